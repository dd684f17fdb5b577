//! Not computing a pure function twice: neither for an input that it had at the step before, nor for
//! samples that are all the same, as in a zero state.

use std::fmt::Display;

use crate::{Context, Layer, Result, Tensor};

/// What one place in a model remembers from step to step, with the places inside it.
#[derive(Default)]
pub struct Reuse {
    is_on: bool,
    /// The inputs and the output.
    last: Option<(Vec<Tensor>, Tensor)>,
    inner: Vec<Reuse>,
}

impl Reuse {
    /// A memory for the steps of one run. The default remembers nothing, and so does this if every activation must be seen.
    pub fn new(context: &Context) -> Self {
        Self { is_on: !context.is_watching(), ..Self::default() }
    }

    /// Whether work may be left out.
    pub fn is_on(&self) -> bool {
        self.is_on
    }

    /// The place with this number inside this one.
    pub fn at(&mut self, index: usize) -> &mut Self {
        let (is_on, len) = (self.is_on, self.inner.len().max(index + 1));
        self.inner.resize_with(len, || Self { is_on, ..Self::default() });
        &mut self.inner[index]
    }

    /// `function(x)`, for the one function of this place. See [`Layer::is_pure`].
    pub fn compute(
        &mut self,
        x: &Tensor,
        is_pure: bool,
        function: impl FnOnce(&Tensor) -> Result<Tensor>,
    ) -> Result<Tensor> {
        let is_on = self.is_on && is_pure && !x.is_looped();
        self.remember(std::slice::from_ref(x), is_pure, || {
            match x.repeated_sample().filter(|_| is_on) {
                Some(sample) => function(sample)?.repeat_sample(x.shape()[0]),
                None => function(x),
            }
        })
    }

    /// What the one `function` of this place makes of these `inputs`, which it has been given already.
    pub fn remember(
        &mut self,
        inputs: &[Tensor],
        is_pure: bool,
        function: impl FnOnce() -> Result<Tensor>,
    ) -> Result<Tensor> {
        // What stands for the state in a trace must not outlive its step.
        if !(self.is_on && is_pure) || inputs.iter().any(Tensor::is_looped) {
            return function();
        }
        let last = self
            .last
            .take()
            .filter(|(old, _)| old.iter().zip(inputs).all(|(old, new)| old.is_clone_of(new)));
        let (inputs, y) = last.map_or_else(|| function().map(|y| (inputs.to_vec(), y)), Ok)?;
        Ok(self.last.insert((inputs, y)).1.clone())
    }

    /// [`Context::apply`] for the one layer of this place.
    pub fn apply(
        &mut self,
        name: impl Display,
        layer: &dyn Layer,
        x: &Tensor,
        context: &mut Context,
    ) -> Result<Tensor> {
        self.compute(x, layer.is_pure(), |x| context.apply(name, layer, x))
    }
}
