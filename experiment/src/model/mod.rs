//! The model of an experiment.

pub mod base;
pub mod heritage;
pub mod start;

use base::Base;
use heritage::Heritage;
use toml::{Table, Value};

use crate::{
    Build, Cell, Description, Element, Error, Experiment, FeedbackTree, Model, Parameters, Result,
    Task, Timing, autosize,
    settings::{reader::Reader, time::Time},
    trained::published,
};

/// What the file says of the model, before anything is known of the data.
pub(crate) struct Blueprint {
    pub base: Option<Base>,
    /// What the base or a published network of the zoo was made for.
    pub task: Option<Task>,
    pub time: Time,
    /// The keys of `time` that come from an earlier training.
    pub inherited: Table,
    /// Whether the first axis of a sample is time.
    pub frames: bool,
    /// The architecture of the run that goes on, or else of the first weights.
    pub stored: Option<Description>,
}

/// The zoo's name for the model, if it is from there.
pub(crate) fn zoo_name(reader: &mut Reader, sample: Option<&[usize]>) -> Option<String> {
    match reader.tree.get("model") {
        None if sample.is_none_or(|shape| shape.len() == 3) => Some("lenet5-fb".into()),
        None => Some("mlp".into()),
        Some(Value::String(_)) => {
            let name = reader.value("model", Some(1)).filter(|name| base::name(name).is_none())?;
            name.as_str().map(str::to_owned)
        }
        Some(_) => None,
    }
}

impl Experiment {
    /// The model alone, for samples of `input_shape` and so many `classes`. No data is read.
    pub fn model(&self, input_shape: &[usize], classes: usize) -> Result<Model> {
        let mut reader = Reader::new(&self.tree);
        let model =
            Blueprint::read(&mut reader).build(&mut reader, Some(input_shape), classes, false);
        reader.finish(model)
    }
}

impl Blueprint {
    pub fn read(reader: &mut Reader) -> Self {
        let base = Base::read(reader);
        let of_zoo = || published::usual_task(&zoo_name(reader, None)?);
        let task = base.as_ref().map_or_else(of_zoo, |base| base.task.clone());
        let heritage = base.as_ref().and_then(|base| base.heritage.clone());
        let heritage = heritage.or_else(|| Some(Heritage::new(task.clone()?, None)));
        let mut own = Self {
            base,
            task,
            time: Time::default(),
            inherited: Table::new(),
            frames: false,
            stored: None,
        };
        own.follow(reader, heritage.as_ref());
        own
    }

    /// Reads `[time]`, in which what is left open is as in `heritage`.
    pub fn follow(&mut self, reader: &mut Reader, heritage: Option<&Heritage>) {
        self.inherited = heritage.map(|heritage| heritage.time(reader.tree)).unwrap_or_default();
        self.time = reader.section_over("time", &self.inherited);
        self.frames = match reader.tree.get("data.frames") {
            Some(_) => reader.is_on("data.frames"),
            None => heritage.is_some_and(|heritage| heritage.task.timing().is_frames()),
        };
    }

    pub fn timing(&self, reader: &mut Reader) -> Option<Timing> {
        reader.attempt("time", self.time.timing(self.frames))
    }

    /// The model for one `frame`. Without a frame it is only checked, as far as it can be.
    ///
    /// With `new_head`, a base gets a fresh last layer even if it has so many `classes`.
    pub fn build(
        &self,
        reader: &mut Reader,
        frame: Option<&[usize]>,
        classes: usize,
        new_head: bool,
    ) -> Option<Model> {
        let model = match (&self.base, zoo_name(reader, frame)) {
            (Some(base), _) => {
                base.build(reader, frame?, classes, new_head, self.stored.as_ref())?
            }
            (None, Some(name)) => {
                reader.keep("model", &name);
                let usual = self.task.as_ref().map_or(&[1, 28, 28][..], Task::input_shape);
                Model::new(reader.attempt(
                    "model",
                    feedbacknets_models::build_like(
                        &name,
                        frame.unwrap_or(usual),
                        classes,
                        self.stored.as_ref(),
                    ),
                )?)
            }
            (None, None) => described(reader, classes)?,
        };
        self.finished(model, reader, frame)
    }

    fn finished(
        &self,
        mut model: Model,
        reader: &mut Reader,
        frame: Option<&[usize]>,
    ) -> Option<Model> {
        // First weights may go into a model without feedback.
        let (time, has_state) = (&self.time, model.is_recurrent());
        let is_net = model.as_net().is_some();
        let applies =
            |key: &str| has_state && (is_net || key != "tree") || !self.inherited.contains_key(key);
        if time.tree && applies("tree") {
            let tree = model.as_net().map(|net| Model::new(net.to_tree()));
            model = reader.attempt(
                "time.tree",
                tree.ok_or_else(|| {
                    Error::invalid("only a feedback network can be wired as a tree")
                }),
            )?;
        }
        model = reader.attempt("model", autosize(model, [&[1], frame?].concat()))?;
        for (name, source) in reader.table("weights.tie") {
            reader.attempt("weights.tie", model.tie(&name, source.as_str()?))?;
        }
        if time.equilibrium && applies("equilibrium") {
            model = reader.attempt("time", model.settled(&time.settling()))?;
        }
        for key in ["tree", "equilibrium"].into_iter().filter(|key| !applies(key)) {
            reader.keep(&format!("time.{key}"), false);
        }
        Some(model)
    }
}

fn described(reader: &mut Reader, classes: usize) -> Option<Model> {
    // A base that could not be read has been noted.
    let value = reader.value("model", Some(classes)).filter(|model| base::name(model).is_none())?;
    if value.get("links").is_some() {
        reader.problem(
            "model.links",
            "`links` are added to a `base`; among `layers`, write a Splitter and a Merger",
        );
        return None;
    }
    let description = reader.description("model", value, "FeedbackChain")?;
    reader.keep("model", &description);
    if ["FeedbackChain", "FeedbackTree"].contains(&description.kind()) {
        // One by one, so that a bad layer does not hide the next.
        let parts = reader.attempt(
            "model",
            description.allow(&["layers"]).and_then(|()| description.parts("layers")),
        )?;
        let built = parts.iter().enumerate().map(|(index, part)| {
            reader.attempt(
                "model",
                Element::build(&part.clone().without("label")).map_err(|error| error.within(index)),
            )
        });
        let elements: Option<Vec<_>> = built.collect::<Vec<_>>().into_iter().collect();
        // A file holds a whole network, so each merger needs its splitter. Any order that a chain can have, a tree can.
        reader.attempt("model", FeedbackTree::new(elements?))?;
    }
    reader.attempt("model", Model::build(&description))
}
