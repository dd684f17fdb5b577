//! The loss that a trainer minimises.

use std::{str::FromStr, sync::Arc};

use feedbacknets_core::{Build, Description, Error, Parameters, Registry, Result, Tensor};
use feedbacknets_data::{Batch, TargetKind, weights_of};

use super::{
    classes::{binary_focal_of_logits, focal_of_logits, kl_of_logits},
    *,
};

type Function = dyn Fn(&Tensor, &Batch) -> Result<Tensor> + Send + Sync;
type Weighing = dyn Fn(&Tensor, &Batch) -> Result<f32> + Send + Sync;

/// The loss of one timestep's outputs on a batch, for a [`Trainer`](crate::Trainer). It parses from a name such as `mae`.
///
/// Where each pixel, frame or token has a target, it gets them as the rows of a batch.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_train::*};
/// let robust = Loss::new("huber", |output, batch| huber_loss(output, &batch.targets(1)?, 0.5));
/// let trainer = Trainer::new(Adam::default()).loss(robust.l2(1e-4));
/// ```
#[derive(Clone)]
pub struct Loss {
    name: Description,
    /// Whether `name` says all about it.
    is_built: bool,
    /// Whether its function is a user's, which gets its batch on the output's device.
    pub(crate) is_own: bool,
    pub(crate) takes: Takes,
    function: Arc<Function>,
    weighing: Option<Arc<Weighing>>,
    l1: f32,
    l2: f32,
}

feedbacknets_core::print_as!(Loss, describe);

/// What a loss takes a model's outputs for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Takes {
    Values,
    /// It applies a softmax or a sigmoid itself.
    Logits,
    /// Logits, against the classes of the data and nothing else.
    ClassLogits,
}

const NAMES: [&str; 9] = [
    "cross_entropy",
    "binary_cross_entropy",
    "focal",
    "hinge",
    "kl",
    "mse",
    "mae",
    "huber",
    formula::KIND,
];

impl Loss {
    /// A `function` that gives the mean over a batch. A run is only resumed with a loss of the same `name`.
    ///
    /// The output and the batch are both on the model's device.
    pub fn new(
        name: &str,
        function: impl Fn(&Tensor, &Batch) -> Result<Tensor> + Send + Sync + 'static,
    ) -> Self {
        Self { is_own: true, ..Self::built_in(name, function) }
    }

    /// One that moves only what it needs of a batch.
    /// The mean of `y` in a formula, which gets the output as `x`, and the `target`. A checkpoint stores it.
    ///
    /// ```
    /// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_train::*};
    /// let loss = Loss::formula("y = abs(x - target) ** 3")?;
    /// let batch = Batch::with_targets(Tensor::zeros([1, 1]), Tensor::ones([1, 1]))?;
    /// assert_eq!(loss.of(&Tensor::full([1, 1], 3.0), &batch)?.item()?, 8.0);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn formula(text: &str) -> Result<Self> {
        Self::build(&Description::new(formula::KIND).with("text", text))
    }

    fn built_in(
        name: &str,
        function: impl Fn(&Tensor, &Batch) -> Result<Tensor> + Send + Sync + 'static,
    ) -> Self {
        let (name, function) = (Description::new(name), Arc::new(function));
        Self {
            name,
            is_built: false,
            is_own: false,
            takes: Takes::Values,
            function,
            weighing: None,
            l1: 0.0,
            l2: 0.0,
        }
    }

    /// Cross-entropy for classification, its binary form for multi-label tasks, and the mean squared error for regression.
    pub fn usual(kind: TargetKind) -> Self {
        let loss = match kind {
            TargetKind::Classification => {
                Self::built_in("cross_entropy", |logits, batch| match batch.labels() {
                    [] if batch.kind() != TargetKind::Classification => {
                        Err(Error::invalid(format!(
                            "`cross_entropy` takes one class for each sample, and this data is for {}",
                            batch.kind()
                        )))
                    }
                    labels => cross_entropy(logits, labels), }).taking(Takes::ClassLogits)
            }
            TargetKind::MultiLabel => {
                Self::of_targets("binary_cross_entropy", logitbinarycrossentropy).of_logits() }
            _ => Self::of_targets("mse", mse),
        };
        Self { is_built: true, ..loss }
    }

    fn of_targets(
        name: &str,
        loss: impl Fn(&Tensor, &Tensor) -> Result<Tensor> + Send + Sync + 'static,
    ) -> Self {
        Self::built_in(name, move |output, batch| loss(output, &targets(output, batch)?))
    }

    /// For a loss that is a weighted mean: `total` gives the sum of the weights of a batch's samples.
    ///
    /// Batches then count by that sum, and not by their size, wherever they are averaged.
    ///
    /// ```
    /// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_train::*};
    /// const WEIGHTS: [f32; 2] = [1.0, 9.0];
    /// let weighted = CrossEntropy::new().class_weights(WEIGHTS);
    /// let loss = Loss::new("rare", move |logits, batch| weighted.of_logits(logits, &batch.targets(2)?))
    ///     .weighted_by(|_, batch| Ok(batch.labels().iter().map(|&label| WEIGHTS[label]).sum()));
    /// ```
    #[must_use]
    pub fn weighted_by(
        self,
        total: impl Fn(&Tensor, &Batch) -> Result<f32> + Send + Sync + 'static,
    ) -> Self {
        Self { weighing: Some(Arc::new(total)), is_built: false, ..self }
    }

    /// Says that it applies a softmax or a sigmoid itself, so that a model which ends in one gets a warning.
    #[must_use]
    pub fn of_logits(self) -> Self {
        self.taking(Takes::Logits)
    }

    /// Whether it takes logits, as the usual losses for classes do.
    pub fn takes_logits(&self) -> bool {
        self.takes != Takes::Values
    }

    fn taking(self, takes: Takes) -> Self {
        Self { takes, ..self }
    }

    pub(crate) fn weight(&self, output: &Tensor, batch: &Batch) -> Result<Weight> {
        let Some(weights) = weights_of(batch)? else { return self.plain_weight(output, batch) };
        if self.weighing.is_none() {
            return Ok(Weight(f64::from(weights.sum().item()?) / weights.shape()[1] as f64));
        }
        let groups = weighted::groups(&output.detach(), batch, &weights)?.into_iter();
        let each = groups
            .map(|(weight, rows, own)| Ok(f64::from(weight) * self.plain_weight(&rows, &own)?.0));
        each.sum::<Result<_>>().map(Weight)
    }

    /// Without any `weights` of the data.
    fn plain_weight(&self, output: &Tensor, batch: &Batch) -> Result<Weight> {
        match self.weighing.as_ref().map_or(Ok(batch.len() as f32), |total| total(output, batch))? {
            weight @ 0.0..f32::INFINITY => Ok(Weight(weight.into())),
            wrong => Err(Error::invalid(format!("a batch cannot have the weight {wrong}"))),
        }
    }

    /// Adds `weight` times the [`l1_penalty`] while training.
    #[must_use]
    pub fn l1(self, weight: f32) -> Self {
        Self { l1: weight, ..self }
    }

    /// Adds `weight` times the [`l2_penalty`] while training.
    #[must_use]
    pub fn l2(self, weight: f32) -> Self {
        Self { l2: weight, ..self }
    }

    /// The loss of `output`, without the penalties. It is a weighted mean if the data has `weights`.
    pub fn of(&self, output: &Tensor, batch: &Batch) -> Result<Tensor> {
        let Some(weights) = weights_of(batch)? else { return self.plain(output, batch) };
        let kind = self.name.kind();
        let is_usual = self.is_built && !self.is_own && self.name == Description::new(kind);
        if let Some(each) = is_usual.then(|| weighted::unreduced(kind, output, batch)).flatten() {
            return weighted::mean(&each?, &weights);
        }
        let total = self.weight(output, batch)?.divisor();
        let mut parts = weighted::groups(output, batch, &weights)?.into_iter();
        parts.try_fold(Tensor::full_on([1], 0.0, &output.device()), |sum, (weight, rows, own)| {
            let share = f64::from(weight) * self.plain_weight(&rows, &own)?.0 / total;
            sum.try_add(&(self.plain(&rows, &own)? * share as f32))
        })
    }

    /// Without any `weights` of the data.
    fn plain(&self, output: &Tensor, batch: &Batch) -> Result<Tensor> {
        let moved = self.is_own.then(|| batch.to(&output.device()));
        (self.function)(output, moved.as_ref().unwrap_or(batch))
    }

    pub(crate) fn penalised(&self, mut loss: Tensor, model: &dyn Parameters) -> Result<Tensor> {
        if self.l1 != 0.0 {
            loss = loss.try_add(&(l1_penalty(model)? * self.l1))?;
        }
        if self.l2 != 0.0 {
            loss = loss.try_add(&(l2_penalty(model)? * self.l2))?;
        }
        Ok(loss)
    }

    pub(crate) fn has_penalties(&self) -> bool {
        self.l1 != 0.0 || self.l2 != 0.0
    }

    fn describe(&self) -> Description {
        self.name.clone().with_unless("l1", self.l1, 0.0).with_unless("l2", self.l2, 0.0)
    }

    /// A description that builds this loss again, or none at all.
    pub(crate) fn stored(&self) -> Description {
        if self.is_built {
            self.describe()
        } else {
            Description::custom("").with("name", self.to_string())
        }
    }
}

static REGISTERED: Registry<Loss> = Registry::empty();

/// Lets experiment files and checkpoints name your own [`Loss`], from now on and in this process.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_train::*};
/// register_loss("power", |settings| {
///     let exponent: f32 = settings.get_or("exponent", 4.0)?;
///     Ok(Loss::new("power", move |y, batch| Ok(y.try_sub(batch.get("targets")?)?.abs().powf(exponent).mean())))
/// })?;
/// assert_eq!("power".parse::<Loss>()?.to_string(), "power");
/// # Ok::<(), Error>(())
/// ```
pub fn register_loss(
    name: &str,
    build: impl Fn(&Description) -> Result<Loss> + Send + Sync + 'static,
) -> Result<()> {
    REGISTERED.add(name, NAMES, build)
}

impl FromStr for Loss {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::build(&Description::new(name))
    }
}

fn targets(output: &Tensor, batch: &Batch) -> Result<Tensor> {
    batch.targets(output.shape()[output.rank() - 1])
}

/// The `[loss]` table of an experiment file. Each loss for classes takes logits.
impl Build for Loss {
    fn build(description: &Description) -> Result<Self> {
        let mut name = description.clone().without("l1").without("l2");
        if name.kind() == formula::KIND && !name.has("grammar") {
            name = name.with("grammar", feedbacknets_formula::GRAMMAR);
        }
        let allow = |keys: &[&str]| description.allow(&[keys, &["l1", "l2"]].concat());
        let number = |key: &str, default: f32| match description.get_or(key, default)? {
            number @ 0.0..f32::INFINITY => Ok(number),
            wrong => {
                Err(Error::name(key, format!("`{key}` must be finite and at least 0, not {wrong}")))
            }
        };
        let complete = |loss: Self| {
            let (l1, l2) = (number("l1", loss.l1)?, number("l2", loss.l2)?);
            Ok(Self { name: name.clone(), is_built: true, l1, l2, ..loss })
        };
        let (keys, loss): (&[&str], _) = match description.kind() {
            "cross_entropy" if name == Description::new("cross_entropy") => {
                (&[], Self::usual(TargetKind::Classification))
            }
            "cross_entropy" => {
                let plain = CrossEntropy::new().smoothing(number("smoothing", 0.0)?);
                let weights = description.get_or::<Option<Vec<f32>>>("class_weights", None)?;
                let loss = weights.into_iter().fold(plain, CrossEntropy::class_weights);
                let same = loss.clone();
                let loss =
                    Self::of_targets("", move |logits, target| loss.of_logits(logits, target))
                        .weighted_by(move |logits, batch| same.weight_of(&targets(logits, batch)?));
                (&["smoothing", "class_weights"], loss.taking(Takes::ClassLogits))
            }
            "binary_cross_entropy" => (&[], Self::usual(TargetKind::MultiLabel)),
            "focal" => {
                let gamma = number("gamma", 2.0)?;
                let loss = move |logits: &Tensor, batch: &Batch| {
                    let is_binary = batch.kind() == TargetKind::MultiLabel;
                    let focal = if is_binary { binary_focal_of_logits } else { focal_of_logits };
                    focal(logits, &targets(logits, batch)?, gamma)
                };
                (&["gamma"], Self::built_in("", loss).of_logits())
            }
            "hinge" => (
                &[],
                Self::of_targets("", |output, target| hinge_loss(output, &(target * 2.0 - 1.0))),
            ),
            "kl" => (&[], Self::of_targets("", kl_of_logits).of_logits()),
            "mse" => (&[], Self::usual(TargetKind::Regression)),
            "mae" => (&[], Self::of_targets("", mae)),
            "huber" => {
                let delta = number("delta", 1.0)?;
                (
                    &["delta"],
                    Self::of_targets("", move |output, target| huber_loss(output, target, delta)),
                )
            }
            formula::KIND => {
                let loss =
                    Self { is_own: true, ..Self::of_targets("", formula::read(description)?) };
                (
                    &["text", "logits", "grammar"],
                    if description.get_or("logits", false)? { loss.of_logits() } else { loss },
                )
            }
            _ if let Some(own) = REGISTERED.build(&name) => return complete(own?),
            _ => {
                let known = NAMES.map(String::from).into_iter().chain(REGISTERED.kinds());
                return Err(Error::unknown("loss", description.title(), known));
            }
        };
        allow(keys).and_then(|()| complete(loss))
    }
}
