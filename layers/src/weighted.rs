//! What `Dense` and the convolutions share: a weight, a bias and an activation.

use feedbacknets_core::{
    Context, Description, Device, Error, Fact, Facts, Init, Layer, Param, Parameters, Result,
    Tensor, Walk, WalkMut,
    functions::{identity, relu},
    ops::{Affine, Following},
};

use crate::Builder;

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

impl Weighted {
    /// What [`Weighted::restore`] reads.
    pub const KEYS: [&str; 5] = ["bias", "activation", "weight_init", "bias_init", "weight_norm"];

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

    pub fn describe(&self, layer: Description) -> Description {
        let layer = layer.with_unless("bias", self.bias.is_some(), true);
        let layer = describe_init(layer, "weight_init", Some(&self.weight), Init::GlorotUniform);
        let layer = describe_init(layer, "bias_init", self.bias.as_ref(), Init::Constant(0.0));
        let length =
            |lengths: &Param| lengths.initialiser().cloned().unwrap_or(Init::Constant(1.0));
        let layer = layer.with("weight_norm", self.lengths.as_ref().map(length));
        if self.activation.is(identity) {
            layer
        } else {
            layer.with_part("activation", self.activation.describe())
        }
    }

    /// Takes on what [`Weighted::describe`] wrote.
    pub fn restore(&mut self, description: &Description, build: Builder) -> Result<()> {
        if !description.get_or("bias", true)? {
            self.bias = None;
        }
        restore_init(description, "weight_init", Some(&mut self.weight))?;
        restore_init(description, "bias_init", self.bias.as_mut())?;
        match description.get::<bool>("weight_norm") {
            Ok(true) => self.normalise(1.0),
            Err(_) if description.has("weight_norm") => {
                self.normalise(description.get("weight_norm")?)
            }
            _ => {}
        }
        if description.has("activation") {
            self.activation = build(&description.part("activation")?)
                .map_err(|error| error.within("activation"))?;
        }
        Ok(())
    }
}

/// Adds the initialiser of `param` as `key`, unless it is the `default`.
///
/// A user's own function is left out: the weights that it drew are saved anyway.
pub(crate) fn describe_init(
    layer: Description,
    key: &str,
    param: Option<&Param>,
    default: Init,
) -> Description {
    layer.with(key, param.and_then(Param::initialiser).filter(|init| **init != default))
}

/// Takes on what [`describe_init`] wrote.
pub(crate) fn restore_init(
    description: &Description,
    key: &str,
    param: Option<&mut Param>,
) -> Result<()> {
    if let Some(param) = param.filter(|_| description.has(key)) {
        let init = description.get(key).map_err(|_| {
            let known = [
                "glorot_uniform",
                "glorot_normal",
                "kaiming_uniform",
                "kaiming_normal",
                "fan_out_uniform",
                "fan_out_normal",
                "normal",
                "orthogonal",
                "identity",
                "a number",
            ];
            Error::unknown(
                "initialiser",
                &description.get::<String>(key).unwrap_or_default(),
                known,
            )
        })?;
        *param = Param::new(param.shape(), init);
    }
    Ok(())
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
        feedbacknets_core::print_as!($layer, describe);
    };
}
pub(crate) use weighted_layer;
