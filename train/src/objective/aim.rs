//! The objective of a trainer or an evaluator, and objectives by name.

use std::{any::Any, fmt, sync::Arc};

use feedbacknets_core::{
    Build, Cell, Context, Description, Error, ErrorKind, Registry, Result, Unroll, check_kept,
    in_context, key, unbuildable,
};
use feedbacknets_data::{Batch, Course, Dataset, Schema, TargetKind, Timing, blank_batch};

use super::{Listener, Measured, Objective, SUPERVISED, Supervised};

/// The kind of an objective that is a function in a program's memory.
pub const FUNCTION: &str = "function";

static REGISTERED: Registry<Box<dyn Objective>> = Registry::empty();

/// Lets experiment files and checkpoints name your own [`Objective`], from now on and in this process.
///
/// `build` makes it from a [`Description`], and [`Objective::describe`] must give such a description back.
pub fn register_objective<O: Objective>(
    name: &str,
    build: impl Fn(&Description) -> Result<O> + Send + Sync + 'static,
) -> Result<()> {
    REGISTERED.add(name, [SUPERVISED], move |description| {
        let objective = build(description)?;
        check_kept(description, &objective.describe())?;
        Ok(Box::new(objective))
    })
}

/// [`Supervised`], or one that was [registered](register_objective).
impl Build for Box<dyn Objective> {
    fn build(description: &Description) -> Result<Self> {
        if description.kind() == SUPERVISED {
            return Ok(Box::new(Supervised::build(description)?));
        }
        let unknown = || {
            if description.kind() == FUNCTION {
                let name: String = description.get("name")?;
                return Err(Error::invalid(format!(
                    "the objective is a program's function {name:?}, which a run does not keep; give it again as {}",
                    key("objective")
                )));
            }
            Err(unbuildable(description, REGISTERED.kinds().into_iter().chain([SUPERVISED.into()])))
        };
        REGISTERED.build(description).unwrap_or_else(unknown)
    }
}

/// The usual objective, unless there is another.
#[derive(Clone, Default)]
pub(crate) struct Aim {
    pub usual: Supervised,
    other: Option<Arc<dyn Objective>>,
    /// Whether the usual one was changed, and then its settings were passed over.
    is_overruled: bool,
}

impl Aim {
    pub fn change(mut self, change: impl FnOnce(Supervised) -> Supervised) -> Self {
        self.is_overruled |= self.other.is_some();
        Self { usual: change(self.usual), ..self }
    }

    pub fn replace(self, objective: impl Objective) -> Self {
        let is_overruled = self.usual.describe() != Supervised::new().describe();
        let any = &objective as &dyn Any;
        let boxed = any.downcast_ref::<Box<dyn Objective>>().map(|inner| &**inner as &dyn Any);
        match boxed.unwrap_or(any).downcast_ref::<Supervised>() {
            Some(usual) => Self { usual: usual.clone(), other: None, is_overruled },
            None => Self { other: Some(Arc::new(objective)), is_overruled, ..self },
        }
    }

    fn get(&self) -> &dyn Objective {
        self.other.as_deref().unwrap_or(&self.usual)
    }

    pub fn is_usual(&self) -> bool {
        self.other.is_none()
    }

    pub fn is_function(&self) -> bool {
        self.other.as_ref().is_some_and(|other| other.describe().kind() == FUNCTION)
    }

    /// How the trained model is shown a sample.
    pub fn timing(&self) -> Timing {
        self.get().timing().for_testing()
    }

    /// How a sample is shown in training.
    pub fn course(&self) -> Timing {
        self.get().timing()
    }

    /// The usual one tells the `listener` of its answers, and another keeps any in its result.
    pub fn measure(
        &self,
        model: &dyn Cell,
        batch: &Batch,
        mut context: Context,
        listener: &mut Listener,
    ) -> Result<Measured> {
        self.check_settings()?;
        let measured = match &self.other {
            // The usual one leaves on the host what it reads there.
            None => self.usual.measure(model, batch, &mut context, listener),
            Some(other) => {
                let moved = batch.to(&model.device().unwrap_or_default());
                in_context(&mut context, |context| other.loss(model, &moved, context))
            }
        };
        measured?.completed(&context, batch.len())
    }

    fn check_settings(&self) -> Result<()> {
        match self.is_overruled {
            true => Err(Error::invalid(
                "the timesteps and the loss are the objective's own; set them there",
            )),
            false => Ok(()),
        }
    }

    /// What a checkpoint stores of it, which is nothing for one loss on one row of outputs.
    pub fn stored(&self, data: &Dataset) -> Option<Description> {
        let is_plain =
            self.is_usual() && self.usual.extras().is_empty() && Schema::of(data).grid.is_none();
        (!is_plain).then(|| self.get().describe())
    }

    /// What a resumed run must have in common with this one, in words.
    pub fn settings(&self, kind: TargetKind) -> Vec<(&'static str, String)> {
        let usual @ Supervised { timing, loss_at, .. } = &self.usual;
        match &self.other {
            Some(other) => vec![("loss", other.describe().to_string())],
            None => vec![
                ("loss", format!("{} at {loss_at}{}", usual.loss_for(kind), usual.extras())),
                ("timesteps", timing.to_string()),
                (
                    "truncation",
                    Course::of(*timing).truncate.map_or("none".into(), |steps| steps.to_string()),
                ),
            ],
        }
    }

    /// Checks it against `model` and `data`, of which `first` gives some samples. The usual one gives its steps for one sample.
    pub fn check(
        &self,
        model: &dyn Cell,
        data: &Dataset,
        first: impl FnOnce() -> Result<Batch>,
    ) -> Result<Option<Unroll>> {
        self.check_settings()?;
        self.course().check()?;
        let (usual, mut all) = (&self.usual, None);
        let fewest = Course::of(usual.timing)
            .fewest_steps
            .map(|steps| usual.timing.drawn(Context::testing().shared_rng())?.with_steps(steps));
        for timing in
            fewest.transpose()?.into_iter().chain([usual.timing]).filter(|_| self.is_usual())
        {
            let unroll = all.insert(usual.unroll(timing, model, &blank_batch(data)?)?);
            unroll.check()?;
            usual.check(unroll.steps(), data.kind()).map_err(|error| {
                match timing == usual.timing {
                    true => error,
                    false => Error::name("fewest_steps", format!("with `fewest_steps`, {error}")),
                }
            })?;
        }
        // Only a pass shows whether names and shapes fit.
        if (self.stored(data).is_some() || Course::of(usual.timing).rollout_after.is_some())
            && let Err(error) =
                self.measure(model, &first()?, Context::training(0, 0).rehearsal(), &mut |_| Ok(()))
            && !matches!(error.kind(), ErrorKind::Diverged { .. })
        {
            return Err(error);
        }
        if let Some((unroll, wanted)) = all.as_ref().zip(Schema::of(data).output_shape()) {
            // What else can go wrong in a pass has been reported above.
            usual.check_logits(model, unroll, &wanted).ok();
        }
        Ok(all)
    }
}

impl fmt::Debug for Aim {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(&self.get().describe(), f)
    }
}
