//! The trait of everything that is stepped through time.

use std::any::{Any, type_name};

use dyn_clone::DynClone;

use crate::{
    Context, Description, Device, Facts, Layer, Parameters, Result, Reuse, State, Tensor, Trace,
    Unroll, fusing_step,
    parameters::lent::is_burn_training,
    pass::running::{self, offer, on_own_clock},
};

/// Anything that is stepped through time: `(state, x) -> (state, y)`.
///
/// A whole feedback network is one cell. A [`Layer`] is a cell with an empty state, so whatever
/// trains or saves a cell takes a layer too.
///
/// ```
/// # use feedbacknets_core::*;
/// #[derive(Clone, Parameters)]
/// struct Total;
///
/// impl Cell for Total {
///     fn start(&self, input: &[usize], device: &Device) -> Result<State> {
///         Ok(State::from([("sum", Tensor::full_on(input, 0.0, device))]))
///     }
///
///     fn advance(&self, state: &State, x: &Tensor, _: &mut Context) -> Result<(State, Tensor)> {
///         let sum = state.require("sum")?.try_add(x)?;
///         Ok((State::from([("sum", sum.clone())]), sum))
///     }
/// }
///
/// assert_eq!(Total.unroll(&Tensor::scalar(2.0), 3)?[2].item()?, 6.0);
/// # Ok::<(), Error>(())
/// ```
pub trait Cell: Parameters + DynClone + Any + Send + Sync {
    /// The state before the first step, for an input of this shape on `device`.
    fn start(&self, input: &[usize], device: &Device) -> Result<State>;

    /// One step: the next state and the output. Everything is on one device.
    fn advance(&self, state: &State, x: &Tensor, context: &mut Context) -> Result<(State, Tensor)>;

    /// [`Cell::advance`] as one of several steps that share `reuse`. The output may be left out unless it is wanted.
    #[doc(hidden)]
    fn advance_planned(
        &self,
        state: &State,
        x: &Tensor,
        _reuse: &mut Reuse,
        _wants_output: bool,
        context: &mut Context,
    ) -> Result<(State, Option<Tensor>)> {
        let mut advance = || offer(context, true, |context| self.advance(state, x, context));
        let (state, y) = match self.as_layer() {
            Some(_) => advance()?,
            None => fusing_step(advance)?,
        };
        Ok((state, Some(y)))
    }

    /// The state that a run on `x` starts from. That is [`Cell::start`], unless the cell computes it from `x` or draws it.
    fn first_state(&self, x: &Tensor, _context: &mut Context) -> Result<State> {
        self.start(x.shape(), &x.device())
    }

    /// The state before the first step for inputs like `x`: zero, unless the cell learns it.
    fn initial_state(&self, x: &Tensor) -> Result<State> {
        let x = x.to(&self.device().unwrap_or_else(|| x.device()));
        self.first_state(&x, &mut Context::testing())
    }

    /// One step from `state`, where an empty state stands for the initial one.
    ///
    /// Both arguments are moved to this cell's device, and the mode is [`Context::automatic`]. So
    /// layers see timestep zero, where [`Cell::run`] and a `Recur` count on, and those that go by it refuse.
    ///
    /// Inside a layer or cell that the library runs, it has the mode, seed and watchers of that one.
    /// Inside an `advance` it has its timestep too.
    fn step(&self, state: &State, x: &Tensor) -> Result<(State, Tensor)> {
        let unroll = Unroll::repeat(x, 1).from_state(state.clone());
        let reason = "`step` counts none; use `unroll`, `run` or a `Recur`";
        let outer = running::with(|outer| outer.time()).filter(|_| running::is_step());
        let (timestep, timeless) = outer.unwrap_or((0, Some(reason)));
        let trace = on_own_clock(is_burn_training(self, x), |context| {
            context.set_timestep(timestep);
            match timeless {
                Some(reason) => context.without_time(reason, |context| self.run(&unroll, context)),
                None => self.run(&unroll, context),
            }
        });
        let (state, mut outputs) = trace?.into_parts();
        Ok((state, outputs.remove(0)))
    }

    /// The output of each of `steps` steps with the same input `x`, from the initial state.
    ///
    /// Inside [`gradient`](crate::gradient()) this is backpropagation through time. Inside a layer
    /// or cell that the library runs, it has the mode, seed and watchers of that one, and counts from zero.
    fn unroll(&self, x: &Tensor, steps: usize) -> Result<Vec<Tensor>> {
        let unroll = Unroll::repeat(x, steps).without_final_state();
        Ok(on_own_clock(is_burn_training(self, x), |context| self.run(&unroll, context))?
            .into_outputs())
    }

    /// Takes the steps that `unroll` lays out. An override must give the results of the default.
    ///
    /// The timestep of `context` counts on from where it stands, so make a new one for each batch.
    fn run(&self, unroll: &Unroll, context: &mut Context) -> Result<Trace> {
        let mut reuse = Reuse::new(context);
        unroll.drive(self, context, |state, x, _, context| {
            self.advance_planned(state, x, &mut reuse, true, context)
        })
    }

    /// The shape of one step's output. The default takes a step on zeros in test mode.
    fn step_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        let (state, x) = (self.start(input, device)?, Tensor::full_on(input, 0.0, device));
        let (_, y) =
            offer(&mut Context::testing(), true, |context| self.advance(&state, &x, context))?;
        Ok(y.shape().to_vec())
    }

    /// What is printed, and what a checkpoint stores to rebuild the cell from.
    fn architecture(&self) -> Description {
        Description::custom(type_name::<Self>()).with_shapes_of(self)
    }

    /// What the rest of a network needs to know about this cell: [`Layer::facts`] for cells.
    fn cell_facts(&self) -> Facts {
        self.as_layer().map(Layer::facts).unwrap_or_default()
    }

    /// Whether there is a state. Training and evaluation take only one step if there is none.
    fn is_recurrent(&self) -> bool {
        self.as_layer().is_none()
    }

    /// Whether a step depends on nothing but the state, the input and the parameters, and has no other effect.
    ///
    /// An unroll then works such a step out once, and replays it without calling [`Cell::advance`] again.
    /// The default is `false`, which is always safe, or for a layer [`Layer::is_pure`].
    fn has_pure_steps(&self) -> bool {
        self.as_layer().is_some_and(Layer::is_pure)
    }

    /// This cell as a layer, if it is one.
    fn as_layer(&self) -> Option<&dyn Layer> {
        None
    }
}

dyn_clone::clone_trait_object!(Cell);

impl<L: Layer> Cell for L {
    fn start(&self, _: &[usize], _: &Device) -> Result<State> {
        Ok(State::new())
    }

    fn advance(&self, state: &State, x: &Tensor, context: &mut Context) -> Result<(State, Tensor)> {
        let y = offer(context, false, |context| {
            self.forward_fused(x, &mut Default::default(), context)
        });
        Ok((state.clone(), y.map_err(|error| error.raised_by(self.describe().title()))?))
    }

    fn step_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        self.output_shape(input, device).map_err(|error| error.raised_by(self.describe().title()))
    }

    fn architecture(&self) -> Description {
        self.describe()
    }

    fn as_layer(&self) -> Option<&dyn Layer> {
        Some(self)
    }
}

impl dyn Cell {
    /// The cell as a `C`, if it is one.
    pub fn downcast_ref<C: Cell>(&self) -> Option<&C> {
        (self as &dyn Any).downcast_ref()
    }
}
