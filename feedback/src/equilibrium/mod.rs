//! Running a network until it settles, and differentiating the point that it settles at.

mod accelerate;
mod iterate;
mod settling;

use feedbacknets_core::{
    Cell, Context, Description, Device, Error, Facts, Layer, Parameters, Precision, Result, Reuse,
    Rng, Settings, State, Tensor, constant, custom_gradients, in_running_context, is_burn_training,
    is_in_inner_gradient, jacobian_vector_products, key,
    listing::{is_listed, unlistable},
    parameters, print_as, pull_back_all,
};
use feedbacknets_layers::Intervention;
use iterate::{Solution, named_like, tensors};

use crate::{Model, net::intervened};
pub use settling::{Settling, Solver};

/// Steps a feedback network until its state settles: `z = step(z, x)`.
///
/// Shapes: Those of the network
///
/// It is a [`Layer`], with the parameter names of the network inside. Its gradient is that of the
/// fixed point itself (implicit differentiation), so memory does not grow with the steps taken.
/// If the state or the gradient does not settle, the result is an [`ErrorKind::Diverged`](feedbacknets_core::ErrorKind::Diverged).
///
/// It [measures](Context::measure) its `steps` and its `residual`, which a trainer reports.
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
#[derive(Clone, Settings)]
#[settings(Equilibrium(model))]
pub struct Equilibrium {
    #[setting(flatten)]
    settling: Settling,
    /// The network that is stepped.
    model: Model,
}
parameters!(Equilibrium => model);
print_as!(Equilibrium, describe);

/// Where a network settled.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settled {
    /// The output at the fixed point.
    pub output: Tensor,
    /// The state at the fixed point.
    pub state: State,
    /// The steps taken.
    pub steps: usize,
    /// The residual: how much the last step changed the state, as the tolerance measures it.
    pub change: f32,
}

impl Equilibrium {
    /// Settles `cell` by plain iteration, with a tolerance of 1e-4 and at most 200 steps.
    pub fn new(cell: impl Cell) -> Self {
        Self { model: Model::new(cell), settling: Settling::default() }
    }

    /// Stops once no value of a sample's state changes by more than this share of the largest in its tensor.
    #[must_use]
    pub fn tolerance(mut self, tolerance: f32) -> Self {
        self.settling.tolerance = tolerance;
        self
    }

    /// Sets the steps after which it gives up, forward and backward.
    #[must_use]
    pub fn max_steps(mut self, steps: usize) -> Self {
        self.settling.max_steps = steps;
        self
    }

    /// Sets how the fixed point is found, forward and backward.
    #[must_use]
    pub fn solver(mut self, solver: Solver) -> Self {
        self.settling.solver = solver;
        self
    }

    /// Where it does not settle, goes on with each sample's best iterate and gives no error.
    #[must_use]
    pub fn keep_best(mut self) -> Self {
        self.settling.keep_best = true;
        self
    }

    /// Penalises a step that amplifies changes of the state, which keeps the solver quick (Bai et al. 2021).
    ///
    /// In train mode it [measures](Context::measure) `jacobian` with this `weight`: the mean square of `J v`
    /// for a normal `v`. A trainer adds that to the loss, and a loop by hand calls [`Context::penalised`].
    #[must_use]
    pub fn jacobian_penalty(mut self, weight: f32) -> Self {
        self.settling.jacobian_penalty = weight;
        self
    }

    /// Takes the gradient through only so many steps at the fixed point, which spares the backward solver.
    #[must_use]
    pub fn gradient_steps(mut self, steps: usize) -> Self {
        self.settling.gradient_steps = Some(steps);
        self
    }

    /// The network inside.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// Like [`Layer::call`], with the state and the number of steps too.
    pub fn solve(&self, x: &Tensor) -> Result<Settled> {
        let x = x.to(&self.device().unwrap_or_else(|| x.device()));
        in_running_context(is_burn_training(self, &x), |context| self.settle(&x, context))
    }

    fn settle(&self, x: &Tensor, context: &mut Context) -> Result<Settled> {
        self.settling.check()?;
        if is_listed(x) {
            let remedy = key("time.timesteps");
            return Err(unlistable(format_args!(
                "an equilibrium, whose steps depend on its input; if it is the whole model, give {remedy} or export one step"
            )));
        }
        context.without_time("an equilibrium has none", |context| {
            // Every step starts from the same context, so that a random layer draws the same each time.
            let mut map = Map {
                model: *constant(&self.model),
                x: x.detach(),
                context: context.rehearsal(),
                reuse: Reuse::new(context),
            };
            let start = map.model.first_state(&map.x, &mut map.context.clone())?;
            let Solution { point, steps, change } =
                self.settling.solve("state", start, |state| map.apply(state))?;
            context.measure("steps", &Tensor::scalar(steps as f32), 0.0);
            context.measure("residual", &Tensor::scalar(change), 0.0);

            let reuse = Reuse::new(context);
            let mut tracked = Map {
                model: self.model.clone(),
                x: x.clone(),
                context: map.context.clone(),
                reuse,
            };
            let weight = self.settling.jacobian_penalty;
            if weight > 0.0 && context.is_training() && !point.is_empty() {
                let penalty = tracked.amplification(&point, context)?;
                context.measure("jacobian", &penalty, weight);
            }
            let state = match self.settling.gradient_steps {
                _ if point.is_empty() => point,
                None if is_in_inner_gradient() => {
                    let steps = self.steps_to_forget(&point, &mut map)?;
                    (0..steps).try_fold(point, |state, _| tracked.apply(&state))?
                }
                None => self.implicit(point, &mut tracked, map)?,
                // The step that gives the output is the last of them.
                Some(steps) => (1..steps).try_fold(point, |state, _| tracked.apply(&state))?,
            };
            let (_, output) =
                self.model.advance_planned(&state, x, &mut tracked.reuse, true, context)?;
            Ok(Settled { output: output.expect("it was wanted"), state, steps, change })
        })
    }

    /// The steps from `point` on whose derivatives, the second too, are those of the fixed point to within the tolerance.
    ///
    /// That is twice as many as a gradient takes to settle without acceleration.
    fn steps_to_forget(&self, point: &State, map: &mut Map) -> Result<usize> {
        let mut rng = Rng::new(0);
        let any = point.map(|z| rng.normal(z.shape()).to(&z.device()));
        let plain = Settling { solver: Settling::default().solver, ..self.settling };
        let step_back = |total: &State| map.carry_back(point, total, &any);
        Ok(2 * plain.solve("gradient by plain steps", any.clone(), step_back)?.steps)
    }

    /// `point` with the gradient of a fixed point.
    ///
    /// For `z = f(z, p)`, a gradient `g` of `z` reaches `p` as `u` does through one step of `f`,
    /// where `u = g + (df/dz)' u`. That is a fixed point too, which the backward pass solves.
    fn implicit(&self, point: State, tracked: &mut Map, mut map: Map) -> Result<State> {
        let (one_step, settling, at) = (tracked.apply(&point)?, self.settling, point.clone());
        let settled = custom_gradients(&tensors(&one_step), &tensors(&point), move |given| {
            let given = at
                .iter()
                .zip(given)
                .map(|((_, like), given)| given.unwrap_or_else(|| like.zeros_like()));
            let given = named_like(&at, given);
            let step_back = |total: &State| map.carry_back(&at, total, &given);
            // A scaled loss may overflow, which the trainer has to see.
            let mut sums = given.iter().map(|(_, given)| given.sum().item());
            if Precision::current() == Precision::F16
                && sums.any(|sum| sum.is_ok_and(|sum| !sum.is_finite()))
            {
                return Ok(tensors(&given));
            }
            Ok(tensors(&settling.solve("gradient", given.clone(), step_back)?.point))
        })?;
        Ok(named_like(&point, settled))
    }
}

/// One step of a network for a fixed input.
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

    /// `given` plus `total` carried back through a step from `point`.
    fn carry_back(&mut self, point: &State, total: &State, given: &State) -> Result<State> {
        let sensitivities: Vec<_> = tensors(total).into_iter().map(Some).collect();
        let step = |state: &[Tensor]| Ok(tensors(&self.apply(&named_like(point, state.to_vec()))?));
        let back = pull_back_all(&tensors(point), &sensitivities, step)?;
        Ok(named_like(
            point,
            back.into_iter().zip(tensors(given)).map(|(back, given)| back + given),
        ))
    }

    /// Hutchinson's estimate of the squared Frobenius norm of the Jacobian at `point`, for each value of the state.
    fn amplification(&mut self, point: &State, context: &mut Context) -> Result<Tensor> {
        let (at, mut rng) = (tensors(point), context.rng());
        let directions =
            at.iter().map(|z| rng.normal_on(z.shape(), &z.device())).collect::<Result<Vec<_>>>()?;
        let step = |at| Ok(tensors(&self.apply(&named_like(point, at))?));
        let changes = jacobian_vector_products(&at, &directions, step)?;
        let squares = changes.iter().map(|change| change.square().sum()).reduce(|a, b| a + b);
        Ok(squares.expect("there is a state") / at.iter().map(Tensor::len).sum::<usize>() as f32)
    }
}

impl Layer for Equilibrium {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        Ok(self.settle(x, context)?.output)
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        self.settling.check()?;
        self.model.step_shape(input, device)
    }

    fn describe(&self) -> Description {
        self.description()
    }

    fn facts(&self) -> Facts {
        self.model.cell_facts()
    }
}

impl Model {
    /// The network inside, if this is an [`Equilibrium`], and otherwise this model.
    #[must_use]
    pub fn unsettled(&self) -> Self {
        self.as_equilibrium().map_or(self, Equilibrium::model).clone()
    }

    /// This model as an [`Equilibrium`] with the settings that `changes` has, such as `tolerance`.
    ///
    /// One that is an equilibrium already keeps its other settings.
    pub fn settled(&self, changes: &Description) -> Result<Self> {
        let own = self.as_equilibrium().cloned();
        let own = own.unwrap_or_else(|| Equilibrium::new(self.clone()));
        Ok(Self::new(Equilibrium { settling: own.settling.changed_by(changes)?, ..own }))
    }

    /// [`FeedbackNet::scale_link`](crate::FeedbackNet::scale_link), also for a network inside an [`Equilibrium`].
    pub fn scale_link(&self, name: &str, factor: f32) -> Result<Self> {
        match (self.as_net(), self.as_equilibrium()) {
            (Some(net), _) => net.scale_link(name, factor).map(Self::new),
            (_, Some(Equilibrium { model, settling })) => Ok(Self::new(Equilibrium {
                model: model.scale_link(name, factor)?,
                settling: *settling,
            })),
            _ => Err(Error::unknown::<&str>("feedback link", name, [])),
        }
    }

    /// With an `intervention`, for samples of which it sees a `frame` at a step. All else keeps its name.
    ///
    /// ```
    /// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*, feedbacknets_feedback::*};
    /// let counter = Model::new(feedback_chain![Merger::new("sum", identity, add), Splitter::new("sum")]?);
    /// let reset = counter.intervene(Intervention::new(|x: &Tensor| x * 0.0).at("sum").steps([1]), &[1])?;
    /// assert_eq!(Tensor::concat(&reset.unroll(&Tensor::ones([1, 1]), 4)?, 1)?.to_vec()?, [1.0, 0.0, 1.0, 2.0]);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn intervene(&self, intervention: Intervention, frame: &[usize]) -> Result<Self> {
        if let Some(Equilibrium { model, settling }) = self.as_equilibrium() {
            let model = model.intervene(intervention, frame)?;
            return Ok(Self::new(Equilibrium { model, settling: *settling }));
        }
        let net = self.to_net().ok_or_else(|| {
            Error::invalid(
                "an intervention needs a chain or a feedback network; put the layer into one",
            )
        })?;
        intervened(&net, intervention, &[&[1], frame].concat()).map(Self::new)
    }

    /// Whether it is an [`Equilibrium`].
    pub fn is_equilibrium(&self) -> bool {
        self.as_equilibrium().is_some()
    }

    fn as_equilibrium(&self) -> Option<&Equilibrium> {
        self.as_layer()?.downcast_ref()
    }
}
