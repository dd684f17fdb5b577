//! Rules that change a gradient before another rule follows it.

use feedbacknets_core::{Description, Error, Result, Tensor};

use super::{Rule, Update};

macro_rules! modifier {
    ($(#[$doc:meta])* $rule:ident { $setting:ident: $default:literal $(, $flag:ident)? }, $apply:expr) => {
        $(#[$doc])*
        #[derive(Clone, Debug)]
        pub struct $rule {
            $setting: f32,
            $($flag: bool,)?
        }

        impl $rule {
            #[doc = concat!("With this `", stringify!($setting), "`. The default is ", $default, ".")]
            pub fn new($setting: f32) -> Self {
                Self { $setting, $($flag: false)? }
            }
        }

        impl Default for $rule {
            fn default() -> Self {
                Self::new($default)
            }
        }

        impl Rule for $rule {
            fn apply(&self, gradient: Tensor, update: &mut Update) -> Result<Tensor> {
                let apply: fn(&Self, Tensor, &Update) -> Result<Tensor> = $apply;
                apply(self, gradient, update)
            }

            fn describe(&self) -> Description {
                Description::new(stringify!($rule)).with(stringify!($setting), self.$setting)$(.with_unless(stringify!($flag), self.$flag, false))?
            }
        }
    };
}

modifier! {
    /// Adds `decay * parameter` to the gradient. Before another rule, that is an L2 penalty of `decay / 2`.
    WeightDecay { decay: 5e-4 },
    |rule, gradient, update| gradient.try_add(&(update.parameter() * rule.decay))
}

modifier! {
    /// Moves each value of the gradient into `-limit..=limit`.
    #[doc(alias = "ClipValue")]
    ClipGrad { limit: 10.0 },
    |rule, gradient, _| Ok(gradient.clamp(-positive(rule.limit)?, rule.limit))
}

modifier! {
    /// Shortens each parameter's gradient to a length of at most `limit`, as in Flux.
    ClipNorm { limit: 10.0, global },
    |rule, gradient, update| {
        let norm = if rule.global { update.total_norm() } else { gradient.square().sum().sqrt() };
        Ok(gradient * (positive(rule.limit)? / norm.clamp(rule.limit, f32::INFINITY)))
    }
}

impl ClipNorm {
    /// Measures all gradients together and shortens them alike, as PyTorch's `clip_grad_norm_` does.
    #[must_use]
    pub fn global(self) -> Self {
        Self { global: true, ..self }
    }
}

fn positive(limit: f32) -> Result<f32> {
    if limit > 0.0 && limit.is_finite() {
        return Ok(limit);
    }
    Err(Error::invalid(format!("gradients must be clipped to a finite limit above 0, not {limit}")))
}
