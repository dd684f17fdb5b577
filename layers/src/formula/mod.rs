//! A mechanism that is written as its equations.

mod kinds;
mod settings;
mod shapes;
mod step;

use std::collections::BTreeMap;

use feedbacknets_core::{Axes, Cell, Param, Result, Tensor};
pub use kinds::{FormulaCell, FormulaLayer, FormulaMerge};
pub(crate) use settings::{build_merge, kinds};
use step::Ready;

/// A mechanism that is written as its equations, in Python's syntax. `x` is the input and `y` the output.
///
/// It is data: a checkpoint stores it, and then opens anywhere. `docs/formulas.md` has the language.
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*};
/// let adapting = Formula::new("y = relu(x - beta * s); s = 0.5 * s + 0.5 * y")
///     .param("beta", Param::new([1], Init::Constant(1.0)))
///     .state("s")
///     .into_cell()?;
/// let ys = adapting.unroll(&Tensor::ones([1, 1]), 3)?;
/// assert_eq!(Tensor::concat(&ys, 1)?.to_vec()?, [1.0, 0.5, 0.5]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Formula {
    text: String,
    layers: BTreeMap<String, Box<dyn Cell>>,
    params: BTreeMap<String, Declaration>,
    constants: BTreeMap<String, Constant>,
    /// With the shape of one sample's part, if that is stated.
    state: BTreeMap<String, Option<Vec<usize>>>,
    neutral: f32,
    /// Whether it is said to treat each sample on its own.
    per_sample: bool,
    gives: Option<Axes>,
}

/// A parameter, with the axis of the input that gives each size which it leaves open.
#[derive(Clone)]
struct Declaration {
    param: Param,
    sizes: Vec<Size>,
    /// What it is called among the parameters, if not as in the lines.
    name: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Size {
    Given(usize),
    /// That of axis 1 of the input.
    Channels,
    /// That of the last axis of the input.
    Features,
}

#[derive(Clone)]
struct Constant {
    /// On the CPU, as it was given.
    given: Tensor,
    /// What moves and is saved with the model, unless it is a plain number.
    held: Option<Param>,
}

impl Formula {
    /// A formula with these lines. They are read when it is turned into a layer, a cell or a merge.
    pub fn new(text: impl Into<String>) -> Self {
        let (layers, params, constants, state) = Default::default();
        Self {
            text: text.into(),
            layers,
            params,
            constants,
            state,
            neutral: 0.0,
            per_sample: false,
            gives: None,
        }
    }

    /// With a layer or a cell that the lines call by `name`. A call of a cell takes one step.
    #[must_use]
    pub fn layer(mut self, name: &str, layer: impl Cell) -> Self {
        self.layers.insert(name.to_owned(), Box::new(layer));
        self
    }

    /// With a parameter. A size of [`AUTO`](feedbacknets_core::AUTO) stands for that of axis 1 of the input.
    #[must_use]
    pub fn param(mut self, name: &str, param: impl Into<Param>) -> Self {
        let param = param.into();
        let size = |&size| {
            if size == feedbacknets_core::AUTO { Size::Channels } else { Size::Given(size) }
        };
        self.params.insert(
            name.to_owned(),
            Declaration { sizes: param.shape().iter().map(size).collect(), param, name: None },
        );
        self
    }

    /// With values that training leaves alone.
    #[must_use]
    pub fn constant(mut self, name: &str, values: &Tensor) -> Self {
        let given = values.detach().to(&Default::default());
        let is_number = feedbacknets_core::dims(&given).is_empty();
        let held = (!is_number)
            .then(|| Param::statistic(given.shape(), 0.0).with_value(given.clone()).given());
        self.constants.insert(name.to_owned(), Constant { given, held });
        self
    }

    /// With a `name` that is zero at first, and keeps its value into the next timestep.
    #[must_use]
    pub fn state(mut self, name: &str) -> Self {
        self.state.insert(name.to_owned(), None);
        self
    }

    /// [`Formula::state`] with the `shape` of one sample's part, where that does not follow from the lines.
    #[must_use]
    pub fn state_of_shape(mut self, name: &str, shape: impl AsRef<[usize]>) -> Self {
        self.state.insert(name.to_owned(), Some(shape.as_ref().to_vec()));
        self
    }

    /// For a merge: the feedback that has no effect, which a lesion puts in its place. The default is zero.
    #[must_use]
    pub fn neutral(self, neutral: f32) -> Self {
        Self { neutral, ..self }
    }

    /// As a layer, which has no state.
    pub fn into_layer(self) -> Result<FormulaLayer> {
        let ready = Ready::new(self, false)?;
        ready.check_stateless().map(|()| FormulaLayer(ready))
    }

    /// As a cell.
    pub fn into_cell(self) -> Result<FormulaCell> {
        Ready::new(self, false).map(FormulaCell)
    }

    /// As the `op` of a merger. It gets the feedback as `f`, which is a list if there are several.
    pub fn into_merge(self) -> Result<FormulaMerge> {
        Ready::new(self, true).map(FormulaMerge)
    }

    fn has_state(&self) -> bool {
        !self.state.is_empty() || self.layers.values().any(|layer| layer.is_recurrent())
    }
}
