//! Running a network until it settles, and differentiating the point that it settles at.

use feedbacknets_core::{
    Build, Cell, Context, Description, Device, Error, Layer, Parameters, Result, Reuse, State,
    Tensor, Unroll, custom_gradients, parameters, print_as, pull_back_all,
};

use crate::Model;

/// The output of a network once its state no longer changes: `z = step(z, x)`.
///
/// It is a [`Layer`], with the parameter names of the network inside. Its gradient is that of the
/// fixed point itself (implicit differentiation), so memory does not grow with the steps taken.
/// If the state or the gradient does not settle, the result is an [`ErrorKind::Diverged`](feedbacknets_core::ErrorKind::Diverged).
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*, feedbacknets_feedback::*};
/// // z = x + z / 2 settles at z = 2x.
/// let net = feedback_chain![Merger::new("z", |z: &Tensor| z / 2.0, add), Splitter::new("z")]?;
/// let settling = Equilibrium::new(net).tolerance(1e-6);
/// let x = Tensor::from([[3.0]]);
/// assert!((settling.call(&x)?.item()? - 6.0).abs() < 1e-4);
/// assert!((gradient(&x, |x| settling.call(x))?.item()? - 2.0).abs() < 1e-4);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Equilibrium {
    model: Model,
    limits: Limits,
}
parameters!(Equilibrium => model);
print_as!(Equilibrium, describe);

#[derive(Clone, Copy)]
struct Limits {
    tolerance: f32,
    max_steps: usize,
}

/// Where a network settled.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settled {
    /// The output there.
    pub output: Tensor,
    /// The state there.
    pub state: State,
    /// The steps taken.
    pub steps: usize,
    /// How much the last of them changed the state, as the tolerance measures it.
    pub change: f32,
}

impl Equilibrium {
    /// With a tolerance of 1e-4 and at most 200 steps.
    pub fn new(cell: impl Cell) -> Self {
        Self { model: Model::new(cell), limits: Limits { tolerance: 1e-4, max_steps: 200 } }
    }

    /// Stops once no value of a sample's state changes by more than this share of the largest in its tensor.
    #[must_use]
    pub fn tolerance(mut self, tolerance: f32) -> Self {
        self.limits.tolerance = tolerance;
        self
    }

    /// Sets the steps after which it gives up, forward and backward.
    #[must_use]
    pub fn max_steps(mut self, steps: usize) -> Self {
        self.limits.max_steps = steps;
        self
    }

    /// The network inside.
    pub fn model(&self) -> &Model {
        &self.model
    }

    pub(crate) fn with_model(&self, model: Model) -> Self {
        Self { model, limits: self.limits }
    }

    /// Like [`Layer::call`], with the state and the number of steps too.
    pub fn solve(&self, x: &Tensor) -> Result<Settled> {
        self.settle(&x.to(&self.device().unwrap_or_else(|| x.device())), &mut Context::automatic())
    }

    fn settle(&self, x: &Tensor, context: &mut Context) -> Result<Settled> {
        self.limits.check()?;
        let mut constant = self.model.clone();
        constant.update(&mut |_, param| param.with_value(param.value().detach()));
        // Every step starts from the same context, so that a random layer draws the same each time.
        let mut map = Map {
            model: constant,
            x: x.detach(),
            context: context.rehearsal(),
            reuse: Reuse::new(context),
        };
        let start = map.model.start(x.shape(), &x.device())?;
        let (point, steps, change) =
            self.limits.iterate("state", start, |state| map.apply(state))?;

        let reuse = &mut Reuse::new(context);
        let state =
            if point.is_empty() { point } else { self.differentiable(point, x, map, reuse)? };
        let output =
            self.model.advance_planned(&state, x, reuse, true, context)?.1.expect("it was wanted");
        Ok(Settled { output, state, steps, change })
    }

    /// `point` with the gradient of a fixed point.
    ///
    /// For `z = f(z, p)`, a gradient `g` of `z` reaches `p` as `u` does through one step of `f`,
    /// where `u = g + (df/dz)' u`. That is solved by iteration too, during the backward pass.
    fn differentiable(
        &self,
        point: State,
        x: &Tensor,
        mut map: Map,
        reuse: &mut Reuse,
    ) -> Result<State> {
        let one_step =
            self.model.advance_planned(&point, x, reuse, false, &mut map.context.clone())?.0;
        let (limits, at) = (self.limits, point.clone());
        let settled = custom_gradients(&tensors(&one_step), &tensors(&point), move |given| {
            let given = at
                .iter()
                .zip(given)
                .map(|((_, like), given)| given.unwrap_or_else(|| like.zeros_like()));
            let given = named_like(&at, given);
            let step_back = |total: &State| {
                let sensitivities: Vec<_> = tensors(total).into_iter().map(Some).collect();
                let step =
                    |state: &[Tensor]| Ok(tensors(&map.apply(&named_like(&at, state.to_vec()))?));
                let back = pull_back_all(&tensors(&at), &sensitivities, step)?;
                Ok(named_like(
                    &at,
                    back.into_iter().zip(tensors(&given)).map(|(back, given)| back + given),
                ))
            };
            Ok(tensors(&limits.iterate("gradient", given.clone(), step_back)?.0))
        })?;
        Ok(named_like(&point, settled))
    }
}

/// One step of a network for a fixed input, with nothing tracked but the state.
struct Map {
    model: Model,
    x: Tensor,
    context: Context,
    reuse: Reuse,
}

impl Map {
    fn apply(&mut self, state: &State) -> Result<State> {
        Ok(self
            .model
            .advance_planned(state, &self.x, &mut self.reuse, false, &mut self.context.clone())?
            .0)
    }
}

impl Limits {
    fn check(self) -> Result<()> {
        if !(0.0..1.0).contains(&self.tolerance)
            || !(1..=Unroll::MAX_STEPS).contains(&self.max_steps)
        {
            let (Self { tolerance, max_steps }, most) = (self, Unroll::MAX_STEPS);
            return Err(Error::invalid(format!(
                "the tolerance must be from 0 to below 1 and the steps from 1 to {most}, not {tolerance} and {max_steps}"
            )));
        }
        Ok(())
    }

    /// Applies `step` until it changes nothing, and returns the result, the steps and the last change.
    fn iterate(
        self,
        what: &str,
        mut state: State,
        mut step: impl FnMut(&State) -> Result<State>,
    ) -> Result<(State, usize, f32)> {
        let (mut steps, mut peaks) = (0, State::new());
        loop {
            let next = step(&state)?.detach();
            let change = largest_change(&state, &next, &mut peaks, self.tolerance)?;
            (state, steps) = (next, steps + 1);
            if change <= self.tolerance {
                return Ok((state, steps, change));
            }
            let how = match change.is_finite() {
                true if steps < self.max_steps => continue,
                true => format!(
                    "it still changed by {change:.1e}, and the tolerance is {:.1e}; allow more steps or a larger tolerance, or",
                    self.tolerance
                ),
                false => "it is no longer finite;".to_owned(),
            };
            return Err(Error::diverged(format!(
                "the {what} did not settle in {steps} steps: {how} weaken the feedback"
            )));
        }
    }
}

/// Relative to each sample's own size, so that a large sample cannot hide a small one that still moves.
///
/// A state that decays to zero always changes by the same share. So a size counts as at least
/// `floor` of the largest that it has been, which `peaks` remembers.
fn largest_change(before: &State, after: &State, peaks: &mut State, floor: f32) -> Result<f32> {
    let mut changes = Vec::new();
    for (name, after) in after.iter() {
        let samples = if after.rank() > 1 { after.shape()[0] } else { 1 };
        let largest = |x: Tensor| x.abs().reshape([samples, after.len() / samples])?.max_along(1);
        let difference = after.try_sub(before.require(name)?)?;
        // A maximum need not pass a NaN on; a sum does.
        changes.push((difference.sum() * 0.0).reshape([1, 1])?);
        let larger = |a: &Tensor, b: Tensor| Tensor::concat(&[a.clone(), b], 1)?.max_along(1);
        let size = largest(after.clone())?;
        let peak = larger(&size, peaks.remove(name).unwrap_or_else(|| size.clone()))?;
        changes.push(largest(difference)? / (larger(&size, &peak * floor)? + 1e-30));
        peaks.insert(name, peak);
    }
    let changes =
        if changes.is_empty() { Vec::new() } else { Tensor::concat(&changes, 0)?.to_vec()? };
    Ok(changes.into_iter().map(f32::abs).max_by(f32::total_cmp).unwrap_or(0.0))
}

fn tensors(state: &State) -> Vec<Tensor> {
    state.iter().map(|(_, tensor)| tensor.clone()).collect()
}

fn named_like(state: &State, tensors: impl IntoIterator<Item = Tensor>) -> State {
    state.names().zip(tensors).collect()
}

impl Layer for Equilibrium {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        Ok(self.settle(x, context)?.output)
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        self.limits.check()?;
        self.model.step_shape(input, device)
    }

    fn describe(&self) -> Description {
        let limits = Description::new("Equilibrium")
            .with("tolerance", self.limits.tolerance)
            .with("max_steps", self.limits.max_steps);
        limits.with_part("model", self.model.architecture())
    }
}

impl Build for Equilibrium {
    fn build(description: &Description) -> Result<Self> {
        feedbacknets_layers::registry::expect_kind(description, &["Equilibrium"])?;
        description.allow(&["tolerance", "max_steps", "model"])?;
        let layer = Self::new(Model::build(&description.part("model")?)?);
        let Limits { tolerance, max_steps } = layer.limits;
        Ok(layer
            .tolerance(description.get_or("tolerance", tolerance)?)
            .max_steps(description.get_or("max_steps", max_steps)?))
    }
}
