//! The methods that many layers write alike.

/// `Layer::forward`, for a layer that has a `forward_fused`.
macro_rules! fusing {
    () => {
        fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
            self.forward_fused(x, &mut Default::default(), context)
        }
    };
}

/// `Layer::is_pure` and `Layer::facts`, for a layer that is always pure and has these facts.
macro_rules! pure {
    ($($fact:ident $(($axes:ident))?),*) => {
        fn is_pure(&self) -> bool {
            true
        }

        fn facts(&self) -> feedbacknets_core::Facts {
            [$(feedbacknets_core::Fact::$fact $((feedbacknets_core::Axes::$axes))?),*].into()
        }
    };
}
