//! The cells for `[batch, features]`.

use std::any::Any;

use feedbacknets_core::{
    AUTO, Cell, Context, Description, Device, Error, Init, Layer, Param, Parameters, Result, Reuse,
    Settings, State, Tensor, Walk, WalkMut,
    functions::tanh,
    fused::{self, Affine, Gates},
    parameters,
};

use super::state::{entry, gated_step, memory_name, stepping, zeros};

register!(cells: RNNCell = RNNSettings, LSTMCell = LSTMSettings, GRUCell = GRUSettings);

#[derive(Settings)]
struct Sizes {
    /// The features of the input.
    #[setting(default = AUTO)]
    inputs: usize,
    /// The features of the state, which is the output.
    outputs: usize,
}

/// The two products that each of these cells starts with.
#[derive(Clone, Parameters)]
struct Products {
    weight_ih: Param,
    weight_hh: Param,
    bias_ih: Param,
    bias_hh: Param,
}

impl Products {
    fn new(inputs: usize, outputs: usize, gates: usize) -> Self {
        let weight =
            |inputs| Param::new([outputs.saturating_mul(gates), inputs], Init::GlorotUniform);
        let bias = || Param::new([outputs.saturating_mul(gates)], Init::Constant(0.0));
        Self {
            weight_ih: weight(inputs),
            weight_hh: weight(outputs),
            bias_ih: bias(),
            bias_hh: bias(),
        }
    }

    /// The shape of the hidden state, which is the output's too.
    fn shape(&self, input: &[usize]) -> Result<Vec<usize>> {
        let &[batch, features] = input else {
            return Err(Error::shape("one step as [batch, features]", input));
        };
        self.weight_ih.check_sized(features, &[self.weight_ih.shape()[0], features])?;
        fused::dense_shape(input, self.weight_ih.shape())?;
        Ok(vec![batch, self.weight_hh.shape()[1]])
    }

    /// The product of the input, and that of the hidden state.
    fn affine(&self) -> [Affine<'_>; 2] {
        [(&self.weight_ih, &self.bias_ih), (&self.weight_hh, &self.bias_hh)].map(
            |(weight, bias)| Affine {
                weight: weight.value(),
                bias: Some(bias.value()),
                relu: false,
            },
        )
    }

    fn sizes(&self) -> Sizes {
        Sizes { inputs: self.weight_ih.shape()[1], outputs: self.weight_hh.shape()[1] }
    }
}

/// Any of the three cells, as its products and what it does with them.
pub(super) struct DenseCell<'a> {
    products: &'a Products,
    update: Update<'a>,
}

enum Update<'a> {
    Activation(&'a dyn Layer),
    Gated(Gates),
}

impl<'a> DenseCell<'a> {
    pub fn of(cell: &'a dyn Any) -> Option<Self> {
        (cell.downcast_ref().map(RNNCell::parts))
            .or_else(|| cell.downcast_ref().map(LSTMCell::parts))
            .or_else(|| cell.downcast_ref().map(GRUCell::parts))
    }

    /// What inputs give to the gates, for one step or for all at once.
    pub fn drive(&self, x: &Tensor) -> Result<Tensor> {
        fused::dense(x, self.products.affine()[0])
    }

    /// One step, from the [drive](Self::drive) of its input.
    pub fn step(
        &self,
        state: &State,
        drive: &Tensor,
        context: &mut Context,
    ) -> Result<(State, Tensor)> {
        let recurrent =
            fused::dense(self.entry(state, "hidden", drive)?, self.products.affine()[1])?;
        match self.update {
            Update::Gated(gates) => gated_step(gates, state, drive, &recurrent),
            Update::Activation(activation) => {
                let hidden =
                    context.apply("activation", activation, &drive.try_add(&recurrent)?)?;
                Ok((State::from([("hidden", hidden.clone())]), hidden))
            }
        }
    }

    /// The final state and each step's output, if the device can take all of `[batch, time, features]` at once.
    pub fn scan(
        &self,
        state: &State,
        x: &Tensor,
        reversed: bool,
    ) -> Result<Option<(State, Tensor)>> {
        let Update::Gated(gates) = self.update else { return Ok(None) };
        let start = [self.entry(state, "hidden", x)?, self.entry(state, memory_name(gates), x)?];
        let results =
            fused::gated_sequence(gates, x, self.products.affine(), start, reversed).transpose()?;
        Ok(results.map(|[all, hidden, memory]| {
            (State::from([(memory_name(gates), memory), ("hidden", hidden)]), all)
        }))
    }

    fn entry<'s>(&self, state: &'s State, name: &str, batch: &Tensor) -> Result<&'s Tensor> {
        entry(state, name, &[batch.shape()[0], self.products.weight_hh.shape()[1]])
    }
}

/// [`Cell`] for a cell with a field `products`, the methods `parts` and `settings`, and these names in its state.
macro_rules! dense_cell {
    ($cell:ident, [$($name:literal),*]) => {
        impl $cell {
            fn step_with(
                &self,
                state: &State,
                x: &Tensor,
                reuse: &mut Reuse,
                context: &mut Context,
            ) -> Result<(State, Tensor)> {
                self.products.shape(x.shape())?;
                let drive = reuse.compute(x, true, |x| self.parts().drive(x))?;
                self.parts().step(state, &drive, context)
            }
        }

        impl Cell for $cell {
            stepping!();

            fn start(&self, input: &[usize], device: &Device) -> Result<State> {
                zeros(&[$($name),*], &self.products.shape(input)?, device)
            }

            fn step_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
                self.products.shape(input)
            }

            fn has_pure_steps(&self) -> bool {
                !matches!(self.parts().update, Update::Activation(own) if !own.is_pure())
            }

            fn architecture(&self) -> Description {
                self.settings().description()
            }
        }
    };
}

/// `hidden = activation(W x + U hidden + b)`, which is also the output.
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*};
/// let (state, y) = RNNCell::new(3, 8, tanh).step(&State::new(), &Tensor::ones([2, 3]))?;
/// assert_eq!(state["hidden"].to_vec()?, y.to_vec()?);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct RNNCell {
    products: Products,
    activation: Box<dyn Layer>,
}
dense_cell!(RNNCell, ["hidden"]);

/// Is one step of a plain recurrent layer.
///
/// Shapes: `[N, inputs]` to `[N, outputs]`
#[derive(Settings)]
#[settings(RNNCell(inputs, outputs, activation))]
pub(super) struct RNNSettings {
    #[setting(flatten)]
    sizes: Sizes,
    /// What makes the next state of the two products.
    #[setting(default = Box::new(tanh), always)]
    activation: Box<dyn Layer>,
}

impl RNNSettings {
    pub fn build(self) -> Result<RNNCell> {
        Ok(RNNCell::new(self.sizes.inputs, self.sizes.outputs, self.activation))
    }
}

impl RNNCell {
    /// From `inputs` features to a state of `outputs`.
    pub fn new(inputs: usize, outputs: usize, activation: impl Layer) -> Self {
        Self {
            products: Products::new(inputs, outputs, 1),
            activation: <dyn Layer>::boxed(activation),
        }
    }

    fn parts(&self) -> DenseCell<'_> {
        DenseCell { products: &self.products, update: Update::Activation(&*self.activation) }
    }

    fn settings(&self) -> RNNSettings {
        RNNSettings { sizes: self.products.sizes(), activation: self.activation.clone() }
    }
}

impl Parameters for RNNCell {
    fn visit(&self, walk: &mut Walk) {
        self.products.visit(walk);
        walk.field("activation", &self.activation);
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        self.products.visit_mut(walk);
        walk.field("activation", &mut self.activation);
    }
}

macro_rules! gated_cell {
    ($(#[$doc:meta])* $cell:ident, $settings:ident, $gates:expr, $names:tt) => {
        impl $settings {
            pub fn build(self) -> Result<$cell> {
                Ok($cell::new(self.0.inputs, self.0.outputs))
            }
        }

        $(#[$doc])*
        #[derive(Clone)]
        pub struct $cell {
            products: Products,
        }
        parameters!($cell => products);
        dense_cell!($cell, $names);

        impl $cell {
            /// From `inputs` features to a state of `outputs`.
            pub fn new(inputs: usize, outputs: usize) -> Self {
                Self { products: Products::new(inputs, outputs, $gates.count()) }
            }

            fn parts(&self) -> DenseCell<'_> {
                DenseCell { products: &self.products, update: Update::Gated($gates) }
            }

            fn settings(&self) -> $settings {
                $settings(self.products.sizes())
            }
        }
    };
}

/// Is one step of a long short-term memory.
///
/// Shapes: `[N, inputs]` to `[N, outputs]`
#[derive(Settings)]
#[settings(LSTMCell(inputs, outputs))]
pub(super) struct LSTMSettings(Sizes);

/// Is one step of a gated recurrent unit.
///
/// Shapes: `[N, inputs]` to `[N, outputs]`
#[derive(Settings)]
#[settings(GRUCell(inputs, outputs))]
pub(super) struct GRUSettings(Sizes);

gated_cell! {
    /// `cell = forget * cell + input * candidate`, then `hidden = output * tanh(cell)`, which is returned.
    ///
    /// The candidate is a `tanh` and the three gates are sigmoids, each of `W x + U hidden + b`.
    ///
    /// ```
    /// # use {feedbacknets_core::*, feedbacknets_layers::*};
    /// let (state, _) = LSTMCell::new(3, 8).step(&State::new(), &Tensor::ones([2, 3]))?;
    /// assert_eq!(Vec::from_iter(state.names()), ["cell", "hidden"]);
    /// # Ok::<(), Error>(())
    /// ```
    LSTMCell, LSTMSettings, Gates::Lstm, ["hidden", "cell"]
}

gated_cell! {
    /// `hidden = update * hidden + (1 - update) * tanh(W x + b + reset * (U hidden + c))`, as in PyTorch.
    GRUCell, GRUSettings, Gates::Gru, ["hidden"]
}
