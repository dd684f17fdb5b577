//! A cell that keeps its state inside.

use feedbacknets_core::{
    Cell, Context, Device, Error, Parameters, Result, State, Tensor, Unroll, Walk, WalkMut,
    is_burn_training, on_own_clock,
};

/// A cell with its state kept inside, so that each call is the next step.
///
/// To differentiate through calls, use [`with_gradient_mut`](feedbacknets_core::with_gradient_mut).
/// The state that one such gradient leaves behind is a constant to the next, and outside of one no
/// graph is kept at all.
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*, feedbacknets_feedback::*};
/// let mut total = Recur::new(feedback_chain![Merger::new("sum", identity, add), Splitter::new("sum")]?);
/// total.call(&Tensor::from([[2.0]]))?;
/// assert_eq!(total.call(&Tensor::from([[3.0]]))?.item()?, 5.0);
/// total.reset();
/// assert_eq!(total.call(&Tensor::from([[3.0]]))?.item()?, 3.0);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Recur<C> {
    cell: C,
    /// Empty before the first call.
    state: State,
    /// The samples that the state is of.
    batch: Option<usize>,
}

impl<C: Cell> Recur<C> {
    /// Wraps `cell`. The first call makes the initial state, for the shape of its input.
    pub fn new(cell: C) -> Self {
        Self { cell, state: State::new(), batch: None }
    }

    /// Takes one step in [`Context::automatic`]. After an error the state is as it was.
    pub fn call(&mut self, x: &Tensor) -> Result<Tensor> {
        on_own_clock(is_burn_training(&self.cell, x), |context| {
            context.set_timestep(self.timestep());
            self.forward(x, context)
        })
    }

    /// Takes one step in `context`.
    pub fn forward(&mut self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        let batch = batch_of(x);
        if let Some(held) = self.batch.filter(|&held| Some(held) != batch) {
            let expected = format!(
                "a batch of {held}, as in the state (call `reset` before changing the batch size)"
            );
            return Err(Error::shape(expected, x.shape()).raised_by("Recur"));
        }
        let (state, mut outputs) = self
            .cell
            .run(&Unroll::repeat(x, 1).from_state(self.state.clone()), context)?
            .into_parts();
        self.batch = batch.filter(|_| !state.is_empty());
        self.state = state.at_timestep(self.timestep().saturating_add(1));
        Ok(outputs.remove(0))
    }

    /// Forgets the state, so that the next call is a first step, at any batch size.
    pub fn reset(&mut self) {
        self.set_state(State::new());
    }

    /// Keeps the state's values, but lets no gradient flow back past this point.
    pub fn truncate(&mut self) {
        self.state = self.state.detach();
    }

    /// The state, which is empty before the first call.
    pub fn state(&self) -> &State {
        &self.state
    }

    /// Continues from `state`, such as one from a checkpoint, and from its [timestep](State::timestep).
    pub fn set_state(&mut self, state: State) {
        let batches: Vec<_> = state.iter().map(|(_, tensor)| batch_of(tensor)).collect();
        self.batch = batches
            .first()
            .copied()
            .flatten()
            .filter(|&first| batches.iter().all(|&batch| batch == Some(first)));
        self.state = state;
    }

    /// The calls since the last reset, which layers see as the timestep.
    pub fn timestep(&self) -> usize {
        self.state.timestep()
    }

    /// Sets the count of calls.
    pub fn set_timestep(&mut self, timestep: usize) {
        self.state = self.state.clone().at_timestep(timestep);
    }

    /// The cell that takes each step.
    pub fn cell(&self) -> &C {
        &self.cell
    }

    /// The cell, without the state.
    pub fn into_cell(self) -> C {
        self.cell
    }
}

fn batch_of(x: &Tensor) -> Option<usize> {
    (x.rank() > 1).then(|| x.shape()[0])
}

/// The parameters have the names that they have in the cell.
impl<C: Cell> Parameters for Recur<C> {
    fn visit(&self, walk: &mut Walk) {
        self.cell.visit(walk);
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        self.cell.visit_mut(walk);
    }

    fn move_to(&mut self, device: &Device) {
        self.cell.move_to(device);
        self.state = self.state.to(device);
    }
}
