//! The built-in rules. Their defaults are Flux's.

use feedbacknets_core::{
    Description, Result, State, Tensor,
    fused::{self, AdamStep},
};

use super::{Rule, Update};

/// `change = rate * gradient`. The default rate is 0.1.
#[derive(Clone, Debug)]
pub struct Descent {
    rate: f32,
}

impl Descent {
    /// With this learning rate.
    pub fn new(rate: f32) -> Self {
        Self { rate }
    }
}

impl Default for Descent {
    fn default() -> Self {
        Self::new(0.1)
    }
}

impl Rule for Descent {
    fn apply(&self, gradient: Tensor, _: &mut Update) -> Result<Tensor> {
        Ok(gradient * self.rate)
    }

    fn describe(&self) -> Description {
        Description::new("Descent").with("rate", self.rate)
    }

    fn rate_mut(&mut self) -> Option<&mut f32> {
        Some(&mut self.rate)
    }
}

macro_rules! with_velocity {
    ($(#[$doc:meta])* $rule:ident, rate: $rate:literal, $direction:expr) => {
        $(#[$doc])*
        #[derive(Clone, Debug)]
        pub struct $rule {
            rate: f32,
            decay: f32,
        }

        impl $rule {
            /// With this learning rate.
            pub fn new(rate: f32) -> Self {
                Self { rate, decay: 0.9 }
            }

            /// Sets how much of the velocity is kept at each step. The default is 0.9.
            #[must_use]
            pub fn decay(self, decay: f32) -> Self {
                Self { decay, ..self }
            }
        }

        impl Default for $rule {
            fn default() -> Self {
                Self::new($rate)
            }
        }

        impl Rule for $rule {
            fn init(&self, parameter: &Tensor) -> State {
                State::from([("velocity", parameter.zeros_like())])
            }

            fn apply(&self, gradient: Tensor, update: &mut Update) -> Result<Tensor> {
                let velocity = (update.take("velocity")? * self.decay).try_add(&gradient)?;
                update.keep("velocity", velocity.clone());
                let direction: fn(Tensor, Tensor, f32) -> Tensor = $direction;
                Ok(direction(velocity, gradient, self.decay) * self.rate)
            }

            fn describe(&self) -> Description {
                Description::new(stringify!($rule)).with("rate", self.rate).with("decay", self.decay)
            }

            fn rate_mut(&mut self) -> Option<&mut f32> {
                Some(&mut self.rate)
            }
        }
    };
}

with_velocity! {
    /// `velocity = decay * velocity + gradient`, `change = rate * velocity`. The default rate is 0.01.
    Momentum, rate: 0.01, |velocity, _, _| velocity
}

with_velocity! {
    /// [`Momentum`] that looks ahead: `change = rate * (gradient + decay * velocity)`. The default rate is 0.001.
    Nesterov, rate: 0.001, |velocity, gradient, decay| velocity * decay + gradient
}

/// `change = rate * mean / (sqrt(square) + epsilon)`, from bias-corrected running means of the
/// gradient and of its square. The default rate is 0.001.
#[derive(Clone, Debug)]
pub struct Adam {
    rate: f32,
    betas: [f64; 2],
    epsilon: f32,
}

impl Adam {
    /// With this learning rate.
    pub fn new(rate: f32) -> Self {
        Self { rate, betas: [0.9, 0.999], epsilon: 1e-8 }
    }

    /// Sets how much of the mean and of the mean square is kept at each step: by default 0.9 and 0.999.
    #[must_use]
    pub fn betas(self, mean: f64, square: f64) -> Self {
        Self { betas: [mean, square], ..self }
    }

    /// Sets what keeps the divisor from zero. The default is 1e-8.
    #[must_use]
    pub fn epsilon(self, epsilon: f32) -> Self {
        Self { epsilon, ..self }
    }
}

impl Default for Adam {
    fn default() -> Self {
        Self::new(0.001)
    }
}

impl Rule for Adam {
    fn init(&self, parameter: &Tensor) -> State {
        State::from([("mean", parameter.zeros_like()), ("square", parameter.zeros_like())])
    }

    fn apply(&self, gradient: Tensor, update: &mut Update) -> Result<Tensor> {
        let [first, second] = self.betas.map(|beta| 1.0 - beta.powf(update.count() as f64));
        let step = AdamStep {
            rate: self.rate * (second.sqrt() / first) as f32,
            uptake: self.betas.map(|beta| (1.0 - beta) as f32),
            epsilon: self.epsilon * second.sqrt() as f32,
        };
        let (change, [mean, square], moved) = fused::adam(
            step,
            [&gradient, update.parameter],
            [update.take("mean")?, update.take("square")?],
        )?;
        update.keep("mean", mean);
        update.keep("square", square);
        update.foreseen = moved.map(|moved| [change.clone(), moved]);
        Ok(change)
    }

    fn describe(&self) -> Description {
        Description::new("Adam")
            .with("rate", self.rate)
            .with("betas", self.betas)
            .with("epsilon", self.epsilon)
    }

    fn rate_mut(&mut self) -> Option<&mut f32> {
        Some(&mut self.rate)
    }
}

/// [`Adam`] that also subtracts `rate * decay * parameter`, untouched by the running means.
#[derive(Clone, Debug, Default)]
pub struct AdamW {
    pub(super) adam: Adam,
    pub(super) decay: f32,
}

impl AdamW {
    /// With this learning rate and weight `decay`. The defaults are 0.001 and, as in Flux, 0.
    pub fn new(rate: f32, decay: f32) -> Self {
        Self { adam: Adam::new(rate), decay }
    }

    /// See [`Adam::betas`].
    #[must_use]
    pub fn betas(self, mean: f64, square: f64) -> Self {
        Self { adam: self.adam.betas(mean, square), ..self }
    }

    /// See [`Adam::epsilon`].
    #[must_use]
    pub fn epsilon(self, epsilon: f32) -> Self {
        Self { adam: self.adam.epsilon(epsilon), ..self }
    }
}

impl Rule for AdamW {
    fn init(&self, parameter: &Tensor) -> State {
        self.adam.init(parameter)
    }

    fn apply(&self, gradient: Tensor, update: &mut Update) -> Result<Tensor> {
        Ok(self.adam.apply(gradient, update)? + update.parameter() * (self.adam.rate * self.decay))
    }

    fn describe(&self) -> Description {
        self.adam.describe().with_kind("AdamW").with("weight_decay", self.decay)
    }

    fn rate_mut(&mut self) -> Option<&mut f32> {
        self.adam.rate_mut()
    }
}

macro_rules! with_squares {
    ($(#[$doc:meta])* $rule:ident { rate: $rate:literal $(, $decay:ident: $kept:literal)? }, $gather:expr) => {
        $(#[$doc])*
        #[derive(Clone, Debug)]
        pub struct $rule {
            rate: f32,
            $($decay: f32,)?
            epsilon: f32,
        }

        impl $rule {
            /// With this learning rate.
            pub fn new(rate: f32) -> Self {
                Self { rate, $($decay: $kept,)? epsilon: 1e-8 }
            }

            $(
                #[doc = concat!("Sets how much of the mean square is kept at each step. The default is ", $kept, ".")]
                #[must_use]
                pub fn $decay(self, $decay: f32) -> Self {
                    Self { $decay, ..self }
                }
            )?

            /// Sets what keeps the divisor from zero. The default is 1e-8.
            #[must_use]
            pub fn epsilon(self, epsilon: f32) -> Self {
                Self { epsilon, ..self }
            }
        }

        impl Default for $rule {
            fn default() -> Self {
                Self::new($rate)
            }
        }

        impl Rule for $rule {
            fn init(&self, parameter: &Tensor) -> State {
                State::from([("square", parameter.zeros_like())])
            }

            fn apply(&self, gradient: Tensor, update: &mut Update) -> Result<Tensor> {
                let gather: fn(&Self, Tensor, Tensor) -> Result<Tensor> = $gather;
                let square = gather(self, update.take("square")?, gradient.square())?;
                update.keep("square", square.clone());
                (gradient * self.rate).try_div(&(square.sqrt() + self.epsilon))
            }

            fn describe(&self) -> Description {
                Description::new(stringify!($rule)).with("rate", self.rate)$(.with(stringify!($decay), self.$decay))?.with("epsilon", self.epsilon)
            }

            fn rate_mut(&mut self) -> Option<&mut f32> {
                Some(&mut self.rate)
            }
        }
    };
}

with_squares! {
    /// `change = rate * gradient / (sqrt(square) + epsilon)`, from a running mean of the gradient's square. The default rate is 0.001.
    RMSProp { rate: 0.001, decay: 0.9 },
    |rule, old, new| (old * rule.decay).try_add(&(new * (1.0 - rule.decay)))
}

with_squares! {
    /// [`RMSProp`] with the sum of all squares so far in place of their running mean. The default rate is 0.1.
    AdaGrad { rate: 0.1 },
    |_, old, new| old.try_add(&new)
}
