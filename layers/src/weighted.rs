//! What `Dense` and the convolutions share: a weight, a bias and an activation.

use feedbacknets_core::{
    Context, Device, Fact, Facts, Init, Layer, Param, Parameters, Result, Settings, Switch, Tensor,
    Walk, WalkMut,
    functions::{identity, relu},
    fused::{Affine, Following},
};

#[derive(Clone)]
pub(crate) struct Weighted {
    pub weight: Param,
    pub bias: Option<Param>,
    pub activation: Box<dyn Layer>,
    /// With weight normalisation, the length of each row. The weight then only gives its direction.
    lengths: Option<Param>,
}

/// A normalised weight has the names that `torch.nn.utils.weight_norm` gives it.
impl Parameters for Weighted {
    fn visit(&self, walk: &mut Walk) {
        walk.field("weight_g", &self.lengths);
        walk.field(if self.lengths.is_some() { "weight_v" } else { "weight" }, &self.weight);
        walk.field("bias", &self.bias);
        walk.field("activation", &self.activation);
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        walk.field("weight_g", &mut self.lengths);
        walk.field(if self.lengths.is_some() { "weight_v" } else { "weight" }, &mut self.weight);
        walk.field("bias", &mut self.bias);
        walk.field("activation", &mut self.activation);
    }
}

/// The settings of a weight, a bias and an activation.
#[derive(Settings)]
pub(crate) struct WeightSettings {
    /// Whether a trained bias is added.
    #[setting(default = true)]
    bias: bool,
    /// How the weight is drawn, if not by `glorot_uniform`.
    weight_init: Option<Init>,
    /// How the bias is drawn, if it is not to start at zero.
    bias_init: Option<Init>,
    /// Trains the length of each row of the weight on its own, from this number or else from one.
    weight_norm: Switch<f32>,
    /// What is applied to the result.
    #[setting(default = Box::new(identity))]
    activation: Box<dyn Layer>,
}

impl WeightSettings {
    /// With a `weight` of this shape, for so many `outputs`.
    pub fn build(self, weight: &[usize], outputs: usize) -> Weighted {
        let mut own = Weighted::new(weight, outputs, self.activation);
        own.weight = drawn_by(own.weight, self.weight_init);
        own.bias = own.bias.filter(|_| self.bias).map(|bias| drawn_by(bias, self.bias_init));
        self.weight_norm.value(1.0).into_iter().for_each(|length| own.normalise(length));
        own
    }
}

impl Weighted {
    pub fn new(weight: &[usize], outputs: usize, activation: impl Layer) -> Self {
        Self {
            weight: Param::new(weight, Init::GlorotUniform),
            bias: Some(Param::new([outputs], Init::Constant(0.0))),
            activation: <dyn Layer>::boxed(activation),
            lengths: None,
        }
    }

    /// Makes each row of the weight start with this `length`, which is trained on its own.
    pub fn normalise(&mut self, length: f32) {
        self.lengths = Some(Param::new(self.shape_of_lengths(), Init::Constant(length)));
    }

    fn shape_of_lengths(&self) -> Vec<usize> {
        let shape = self.weight.shape();
        [vec![shape[0]], vec![1; shape.len() - 1]].concat()
    }

    fn effective_weight(&self) -> Result<Tensor> {
        let (weight, Some(lengths)) = (self.weight.value(), &self.lengths) else {
            return Ok(self.weight.value().clone());
        };
        let rows = weight.reshape([weight.shape()[0], weight.len() / weight.shape()[0]])?;
        // A row of zeros has no direction, and stays as it is.
        let own = (rows.square().sum_along(1)? + 1e-30).sqrt().reshape(self.shape_of_lengths())?;
        weight.try_mul(&lengths.value().try_div(&own)?)
    }

    /// Makes the weight anew in another shape.
    pub fn reshape_weight(&mut self, shape: &[usize]) {
        self.weight =
            Param::new(shape, self.weight.initialiser().cloned().unwrap_or(Init::GlorotUniform));
    }

    /// Runs `op`, and the activation unless `op` can take that on.
    pub fn forward(
        &self,
        following: &mut Following,
        context: &mut Context,
        op: impl FnOnce(Affine) -> Result<Tensor>,
    ) -> Result<Tensor> {
        let fused =
            self.activation.is(relu) || (self.activation.is(identity) && following.take_relu());
        let y = op(Affine {
            weight: &self.effective_weight()?,
            bias: self.bias.as_ref().map(Param::value),
            relu: fused,
        })?;
        if fused || self.activation.is(identity) {
            Ok(y)
        } else {
            context.apply("activation", &*self.activation, &y)
        }
    }

    /// Its weight and bias as they are, if no more than a ReLU follows.
    pub fn plain(&self) -> Option<Affine<'_>> {
        let (relu, bias) = (self.activation.is(relu), self.bias.as_ref().map(Param::value));
        let is_plain = self.lengths.is_none() && (relu || self.activation.is(identity));
        is_plain.then(|| Affine { weight: self.weight.value(), bias, relu })
    }

    pub fn output_shape(&self, before_activation: &[usize], device: &Device) -> Result<Vec<usize>> {
        let shape = self.shape_of_lengths();
        self.lengths.iter().try_for_each(|lengths| lengths.check_sized(shape[0], &shape))?;
        self.activation
            .output_shape(before_activation, device)
            .map_err(|error| error.within("activation"))
    }

    /// The facts of a layer whose product has those that are its `own`.
    pub fn facts(&self, own: [Fact; 2]) -> Facts {
        Facts::from(own).then("activation", self.activation.facts())
    }

    pub fn settings(&self) -> WeightSettings {
        WeightSettings {
            bias: self.bias.is_some(),
            weight_init: init_unless(&self.weight, Init::GlorotUniform),
            bias_init: self.bias.as_ref().and_then(|bias| init_unless(bias, Init::Constant(0.0))),
            weight_norm: match self.lengths.as_ref().map(Param::initialiser) {
                None => Switch::Off,
                Some(Some(&Init::Constant(length))) => Switch::To(length),
                Some(_) => Switch::To(1.0),
            },
            activation: self.activation.clone(),
        }
    }
}

/// The initialiser of `param`, unless it is the `default`.
pub(crate) fn init_unless(param: &Param, default: Init) -> Option<Init> {
    param.initialiser().filter(|init| **init != default).cloned()
}

/// `param`, or one of its shape that `init` draws.
pub(crate) fn drawn_by(param: Param, init: Option<Init>) -> Param {
    init.map_or_else(|| param.clone(), |init| Param::new(param.shape(), init))
}

/// The methods and traits that are the same for every layer with a field `weighted`.
macro_rules! weighted_layer {
    ($layer:ty) => {
        impl $layer {
            /// Without a bias.
            #[must_use]
            pub fn no_bias(mut self) -> Self {
                self.weighted.bias = None;
                self
            }

            /// Draws the weight by `init`.
            #[must_use]
            pub fn weight_init(mut self, init: feedbacknets_core::Init) -> Self {
                self.weighted.weight = feedbacknets_core::Param::new(self.weight().shape(), init);
                self
            }

            /// Draws the bias by `init`.
            #[must_use]
            pub fn bias_init(mut self, init: feedbacknets_core::Init) -> Self {
                self.weighted.bias = self.bias().map(|bias| feedbacknets_core::Param::new(bias.shape(), init));
                self
            }

            /// Weight normalisation: `weight = weight_g * weight_v / |weight_v|` for each entry along the first axis.
            ///
            /// The lengths `weight_g` start at `length`.
            #[must_use]
            pub fn weight_norm(mut self, length: f32) -> Self {
                self.weighted.normalise(length);
                self
            }

            /// The weight, in PyTorch's layout. With [weight normalisation](Self::weight_norm) it is `weight_v`.
            pub fn weight(&self) -> &feedbacknets_core::Param {
                &self.weighted.weight
            }

            /// The bias, with one value for each output.
            pub fn bias(&self) -> Option<&feedbacknets_core::Param> {
                self.weighted.bias.as_ref()
            }
        }

        feedbacknets_core::parameters!($layer => weighted);
    };
}
pub(crate) use weighted_layer;
