//! What a model is for.

pub mod adapt;

use feedbacknets_core::{
    Cell, Description, Error, Note, Result, Tensor,
    note::{doubt, remark},
    text::listed,
};
use feedbacknets_data::{
    Data, Dataset, Known, Origin, Per, Schema, Source, Stimuli, TargetKind, Timing,
    doubt_about_order, for_testing, for_training, read_unlabelled, renamed, sorted_classes,
};
use serde::{Deserialize, Serialize};

use crate::Prediction;

/// What a model takes and gives, with the preprocessing and the class order of its training.
///
/// ```no_run
/// # use {feedbacknets_core::{*, functions::identity as model}, feedbacknets_data::*, feedbacknets_train::*};
/// let checkpoint = Checkpoint::load("runs/iris/best.ckpt")?;
/// let task = checkpoint.task().expect("a trainer saved it");
/// let evaluator = Evaluator::new().timesteps(task.timing());
/// for prediction in evaluator.predict(&model, &task.read_samples("new.csv")?)? {
///     println!("{:?}", task.labels(&prediction));
/// }
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Task {
    #[serde(flatten)]
    schema: Schema,
    timing: Timing,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) data: Option<Origin>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    objective: Option<Description>,
    /// Whether the classes are a publisher's words, which data may call otherwise.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_published: bool,
}

impl Task {
    /// Samples of `input_shape`, without the batch axis, are shown as `timing` says and get one of `classes`.
    pub fn new(
        input_shape: impl AsRef<[usize]>,
        classes: impl IntoIterator<Item = impl ToString>,
        timing: impl Into<Timing>,
    ) -> Self {
        let classes = classes.into_iter().map(|class| class.to_string()).collect();
        Self {
            schema: Schema::new(input_shape.as_ref(), TargetKind::Classification, classes),
            timing: timing.into(),
            data: None,
            objective: None,
            is_published: false,
        }
    }

    /// The task of a model that has met no data. It may give anything, and a row of outputs counts as logits.
    pub fn untrained(model: &dyn Cell, input_shape: &[usize], timing: Timing) -> Result<Self> {
        let mut task = Self::new(input_shape, 0..0, timing);
        task.schema.check()?;
        let input = [vec![1], timing.frame_shape(input_shape)?].concat();
        if let [1, classes] = model.step_shape(&input, &model.device().unwrap_or_default())?[..] {
            return Ok(task.with_classes(0..classes));
        }
        task.schema.kind = TargetKind::Unlabelled;
        Ok(task)
    }

    /// The task of a model that learns from `data`.
    pub fn of(data: &Dataset, timing: impl Into<Timing>) -> Self {
        Self {
            schema: Schema::of(data).clone(),
            timing: timing.into(),
            data: Origin::of(data).cloned(),
            objective: None,
            is_published: false,
        }
    }

    /// With other `classes`, and so without the data that it was trained on. Inputs are prepared as before.
    #[must_use]
    pub fn with_classes(self, classes: impl IntoIterator<Item = impl ToString>) -> Self {
        let new = Self::new(self.input_shape(), classes, self.timing);
        let Schema { kind, classes, .. } = new.schema;
        Self {
            schema: Schema { kind, classes, grid: None, target_scaling: None, ..self.schema },
            ..new
        }
    }

    pub(crate) fn with_objective(self, objective: Option<Description>) -> Self {
        Self { objective, ..self }
    }

    /// What the model was trained by, unless that was one loss on one row of outputs.
    pub fn objective(&self) -> Option<&Description> {
        self.objective.as_ref()
    }

    /// What has a target of its own.
    pub fn targets_per(&self) -> Per {
        self.schema.grid.as_ref().map_or(Per::Sample, |grid| grid.per)
    }

    /// Whether the model gives one row of outputs for each sample and step.
    pub fn gives_rows(&self) -> bool {
        !self.kind().needs_no_labels()
            && self.schema.output_shape().is_some_and(|shape| shape.len() == 1)
    }

    /// Whether the model gives one row of outputs for each sample as a whole, and not for its pixels, frames or tokens.
    pub fn has_one_answer(&self) -> bool {
        self.gives_rows() && self.targets_per() == Per::Sample
    }

    /// Whether each sample has one class, so that the model can give it as soon as it is confident.
    pub fn is_classifier(&self) -> bool {
        self.kind() == TargetKind::Classification && self.targets_per() == Per::Sample
    }

    /// The shape of one sample.
    pub fn input_shape(&self) -> &[usize] {
        &self.schema.input_shape
    }

    /// The name of each output.
    pub fn classes(&self) -> &[String] {
        &self.schema.classes
    }

    /// What the outputs stand for.
    pub fn kind(&self) -> TargetKind {
        self.schema.kind
    }

    /// How a sample is shown over time.
    pub fn timing(&self) -> Timing {
        self.timing
    }

    /// Where the training data came from, if it was loaded.
    pub fn source(&self) -> Option<&Source> {
        self.data.as_ref().map(|origin| &origin.source)
    }

    /// The test part of `other`, or else of the training data, prepared as in training.
    ///
    /// Other data without a test part is taken whole.
    pub fn test_data(&self, other: Option<&Source>) -> Result<Dataset> {
        let data = for_testing(other, self.known())?;
        // The test part of training may have another size, which the model was then seen to take.
        let Schema { input_shape, grid, .. } = Schema::of(&data);
        let resized = self.schema.resized(input_shape, grid.as_ref(), self.timing.is_frames());
        match resized.filter(|_| other.is_none()) {
            Some(schema) => Self { schema, ..self.clone() }.align(&data),
            None => self.align(&data),
        }
    }

    /// Data to train the model further on, with the columns, number range, fill and scaling that it knows.
    ///
    /// Where the model's own source was split, give the same `split_seed` to keep its test part.
    pub fn training_data(&self, source: impl Into<Source>) -> Result<Data> {
        for_training(&source.into(), Some(self.known()), false)
            .inspect(|data| data.notes().iter().for_each(Note::tell))
    }

    /// The seed by which the test part was drawn, if it was.
    pub fn split_seed(&self) -> Option<u64> {
        self.data.as_ref().and_then(Origin::split_seed)
    }

    /// This task, shown in another way over time.
    #[must_use]
    pub fn with_timing(self, timing: impl Into<Timing>) -> Self {
        Self { timing: timing.into(), ..self }
    }

    fn known(&self) -> Known<'_> {
        Known { schema: &self.schema, origin: self.data.as_ref() }
    }

    /// The samples in a picture, an npy file or a table, prepared as in training.
    pub fn read_samples(&self, source: impl Into<Source>) -> Result<Tensor> {
        let mut batches = Vec::new();
        self.stimuli([source])?.for_each_batch(usize::MAX, |batch| {
            batches.push(batch.inputs().clone());
            Ok(())
        })?;
        Tensor::concat(&batches, 0)
    }

    /// The samples in any number of pictures, npy files, tables or folders of pictures, to be read batch by batch.
    pub fn stimuli(&self, sources: impl IntoIterator<Item = impl Into<Source>>) -> Result<Stimuli> {
        read_unlabelled(&Vec::from_iter(sources.into_iter().map(Into::into)), self.known())
    }

    /// `data` with the classes and the scaling of training, if its samples have this shape.
    pub fn align(&self, data: &Dataset) -> Result<Dataset> {
        self.schema.check()?;
        if data.sample_shape() != self.input_shape() {
            return Err(Error::shape(
                format!("samples of shape {:?}, as the model was made for", self.input_shape()),
                data.sample_shape(),
            ));
        }
        if data.kind() != self.kind() {
            return Err(Error::invalid(format!(
                "the model is for {}, and this data for {}",
                self.kind(),
                data.kind()
            )));
        }
        let places = |schema: &Schema| {
            let grid = schema.grid.as_ref();
            grid.map_or("each sample".into(), |grid| {
                format!("each {} of {:?}", grid.per, grid.places)
            })
        };
        if places(&self.schema) != places(Schema::of(data)) {
            let (own, other) = (places(&self.schema), places(Schema::of(data)));
            return Err(Error::invalid(format!(
                "the model answers for {own}, and this data has targets for {other}"
            )));
        }
        if let (Some(own), Some(other)) = (&self.schema.columns, &&Schema::of(data).columns)
            && !own.agree(other)
        {
            return Err(Error::invalid(
                "the table has other columns than that of training, or has them in another order; read it with `Task::test_data`, which matches them by name",
            ));
        }
        if Schema::of(data).fill.is_some() && self.schema.fill.is_none() {
            return Err(Error::invalid(
                "this data fills in missing values, and the model has learnt none",
            ));
        }
        let schema = Schema { grid: Schema::of(data).grid.clone(), ..self.schema.clone() };
        let (aligned, misfit) = schema.prepared(&self.matched(data)?);
        misfit.map(doubt).iter().for_each(Note::tell);
        Ok(aligned)
    }

    /// Whether no data has named the outputs.
    fn is_unnamed(&self) -> bool {
        let is_numbered =
            || self.classes().iter().zip(0..).all(|(class, number)| *class == number.to_string());
        self.data.is_none() && (self.is_published || is_numbered())
    }

    /// What `data` calls each output, if all its classes are outputs: by their names, or else by their numbers.
    pub fn outputs_in(&self, data: &Dataset) -> Option<Vec<String>> {
        if data.with_classes(self.classes()).is_ok() {
            return Some(self.classes().to_vec());
        }
        let mut names = Some(self.classes().to_vec()).filter(|_| self.is_unnamed())?;
        for class in data.classes() {
            names.get_mut(class.parse::<usize>().ok()?)?.clone_from(class);
        }
        data.with_classes(&names).is_ok().then_some(names)
    }

    /// What `data` calls each output, if its classes are numbers: that of a class with the same value, or else its position.
    fn by_position(&self, data: &Dataset) -> Option<Vec<String>> {
        let values = Vec::from_iter(self.classes().iter().map(|class| class.parse::<usize>().ok()));
        let mut names = Vec::from_iter(self.classes().iter().map(|class| format!("not {class}")));
        for class in data.classes() {
            let number = class.parse::<usize>().ok()?;
            let at = if values.contains(&None) {
                Some(number)
            } else {
                values.iter().position(|own| *own == Some(number))
            };
            names.get_mut(at?)?.clone_from(class);
        }
        let is_mixed = values.contains(&None) && values.iter().any(Option::is_some);
        Some(names).filter(|names| {
            !is_mixed
                && self.kind() == TargetKind::Classification
                && data.with_classes(names).is_ok()
        })
    }

    /// Outputs that no data has named take as many classes in sorted order, as in torchvision.
    fn matched(&self, data: &Dataset) -> Result<Dataset> {
        let is_unnamed = self.is_unnamed();
        let matched = match self.outputs_in(data) {
            None if is_unnamed && data.classes().len() == self.classes().len() => {
                let names = sorted_classes(data);
                let what = if self.is_published { "" } else { "have no names, and " };
                remark(format!("the model's outputs {what}are taken as {}", listed(&names))).tell();
                data.with_classes(&names)?
            }
            None if let Some(names) = self.by_position(data) => {
                let pairs = names
                    .iter()
                    .zip(self.classes())
                    .filter(|(own, _)| data.classes().contains(own));
                remark(format!(
                    "the labels are taken as {}",
                    listed(pairs.map(|(own, class)| format!("{own} for {class:?}")))
                ))
                .tell();
                renamed(data.with_classes(&names)?, self.classes())
            }
            names => data.with_classes(names.as_deref().unwrap_or(self.classes()))?,
        };
        doubt_about_order(data, matched.classes())
            .filter(|_| {
                is_unnamed && (!self.is_published || data.classes().len() == self.classes().len())
            })
            .iter()
            .for_each(Note::tell);
        Ok(matched)
    }

    /// The classes that a prediction names: the likeliest, or in a multi-label task each that is likelier than not.
    pub fn labels(&self, prediction: &Prediction) -> Vec<&str> {
        let is_named = |class: usize, logit: f32| match self.kind() {
            TargetKind::Classification => class == prediction.class,
            TargetKind::MultiLabel => logit > 0.0,
            _ => false,
        };
        let outputs = self.classes().iter().zip(prediction.last()).enumerate();
        outputs
            .filter(|(class, (_, logit))| is_named(*class, **logit))
            .map(|(_, (name, _))| name.as_str())
            .collect()
    }

    /// The outputs of one timestep in the units of the targets, which may have been standardised.
    pub fn values(&self, outputs: &[f32]) -> Vec<f32> {
        let mut values = outputs.to_vec();
        self.schema.output_scaling().iter().for_each(|scaling| scaling.undo(&mut values));
        values
    }

    /// Checks that `model` turns such samples into one output for each class, at each place that has a target.
    pub fn check(&self, model: &dyn Cell) -> Result<()> {
        self.schema.check()?;
        let input = [vec![1], self.timing.frame_shape(self.input_shape())?].concat();
        let output = model.step_shape(&input, &model.device().unwrap_or_default())?;
        let wanted = self.schema.output_shape().map(|shape| [vec![1], shape].concat());
        let Some(wanted) = wanted.filter(|wanted| *wanted != output) else { return Ok(()) };
        let each = match self.kind() {
            TargetKind::Classification | TargetKind::MultiLabel => "a logit for each class",
            _ => "a number for each target",
        };
        Err(Error::shape(format!("the model to give {wanted:?} for one sample, {each}"), &output))
    }
}
