//! A model that is another with more links: `[model]` with `base` and `links`.

use feedbacknets_core::is_inside;
use feedbacknets_data::sorted_classes;
use feedbacknets_feedback::LINKS;
use feedbacknets_models::{build_like, unknown_model};
use feedbacknets_train::{RunFolder, adapt};
use toml::{Table, Value};

use super::heritage::Heritage;
use crate::{
    Cell, Dataset, Description, Error, Model, Named, Parameters, Result, TargetKind, Task,
    settings::{reader::Reader, sections::BASE},
    trained::{finetune, name::model_at, published},
};

const KEYS: [&str; 3] = ["base", "links", "head"];

/// Far above real use.
const MAX_LINKS: usize = 1000;

pub(crate) struct Base {
    network: Network,
    /// What it was made for, if that is known.
    pub task: Option<Task>,
    /// How it was trained, if that is known.
    pub heritage: Option<Heritage>,
    /// Whether the last layer stays, if the file says so.
    keeps_head: Option<bool>,
    /// Whether it is a program's own model, whose last layer stays wherever it can.
    pub is_own: bool,
}

enum Network {
    Zoo(String),
    /// A model with weights that `init` leaves alone.
    Trained(Model),
}

/// What stands for the base in `model`, if that has one. `model = "hf:..."` is short for a table.
pub(crate) fn name(model: &Value) -> Option<&Value> {
    let is_published = |name: &str| Named::of(name) == Named::Published;
    model.get("base").or(Some(model).filter(|model| model.as_str().is_some_and(is_published)))
}

impl Base {
    /// The model's base, unless it has none or there is a problem with it.
    pub fn read(reader: &mut Reader) -> Option<Self> {
        let model = reader.value("model", Some(1))?;
        let Some(name) = name(&model)?.as_str() else {
            reader.problem(
                BASE,
                "`model.base` must be a name, such as \"hf:timm/resnet18.a1_in1k\", or a path",
            );
            return None;
        };
        reader.allow("model", model.as_table().unwrap_or(&Table::new()), &KEYS);
        let keeps_head = match model.get("head").map(|head| head.as_str()) {
            None => None,
            Some(Some(head @ ("keep" | "new"))) => {
                reader.keep("model.head", head);
                Some(head == "keep")
            }
            Some(other) => reader.attempt(
                "model.head",
                Err(Error::unknown("head", other.unwrap_or_default(), ["keep", "new"])),
            )?,
        };
        if Named::of(name) == Named::Zoo {
            reader.keep(BASE, name);
            return Some(Self {
                network: Network::Zoo(name.into()),
                task: published::usual_task(name),
                heritage: None,
                keeps_head,
                is_own: false,
            });
        }
        let (mut model, task) = match &reader.tree.base {
            Some(lent) => {
                reader.keep(BASE, name);
                (lent.model().to(&Default::default()), Some(lent.task().clone()))
            }
            None => {
                let path = reader.weights_at(BASE, name.as_ref());
                let is_slip = !path.exists() && Named::of(name) == Named::Unknown;
                reader.attempt(
                    BASE,
                    if is_slip { Err(unknown_model(name)) } else { model_at(&path) },
                )?
            }
        };
        // What was frozen in its own training is no concern of this one.
        model.update(&mut |_, param| param.given().frozen(false));
        // The stored file of a run names the copy of a lent model in that run's folder.
        let was_lent = RunFolder::new("").base().as_os_str() == name;
        let is_own = was_lent && task.as_ref().is_some_and(|task| !adapt::is_published(task));
        let heritage = task.clone().map(|task| Heritage::new(task, Some(model.clone())));
        let network = Network::Trained(model.unsettled());
        Some(Self { network, task, heritage, keeps_head, is_own })
    }

    /// Whether the file asks for another last layer.
    pub fn drops_head(&self) -> bool {
        self.keeps_head == Some(false)
    }

    pub fn zoo_name(&self) -> Option<&str> {
        if let Network::Zoo(name) = &self.network { Some(name) } else { None }
    }

    /// The outputs that it has been trained for, if `data` is to use them, by the names that `data` has for them.
    pub fn kept_classes(&self, data: &Dataset) -> Option<Vec<String>> {
        let task = self.task.as_ref().filter(|_| self.zoo_name().is_none())?;
        let is_whole = task.classes().len() == data.classes().len();
        // Outputs that stand for nothing yet are whatever the data makes of them.
        let is_open =
            adapt::is_blank(task) && (!task.gives_rows() || is_whole && task.kind() != data.kind());
        match (self.keeps_head.or(self.is_own.then_some(true)), task.outputs_in(data)) {
            (Some(false), _) => None,
            _ if is_open || data.kind() == TargetKind::Unlabelled => Some(data.classes().to_vec()),
            _ if task.kind() != data.kind() => None,
            _ if data.kind() != TargetKind::Classification => {
                (task.classes() == data.classes()).then(|| task.classes().to_vec())
            }
            (Some(true), None) if is_whole => Some(sorted_classes(data)),
            (keeps, names) => names.filter(|_| is_whole || keeps.is_some()),
        }
    }

    /// Refuses a `head = "keep"` that does not suit the data.
    pub fn check_head(&self, is_kept: bool) -> Result<()> {
        if self.keeps_head == Some(true) && !is_kept && self.zoo_name().is_none() {
            return Err(Error::invalid(
                "the head cannot be kept: the data's classes are neither names nor numbers of its outputs",
            ));
        }
        Ok(())
    }

    /// For one `frame` and so many `classes`. A `fresh` head is one even if the old would have the right size.
    pub fn build(
        &self,
        reader: &mut Reader,
        frame: &[usize],
        classes: usize,
        fresh: bool,
        stored: Option<&Description>,
    ) -> Option<Model> {
        let sized = match &self.network {
            Network::Zoo(name) => build_like(name, frame, classes, stored).map(Model::new),
            Network::Trained(model) => {
                self.sized(model, frame, classes, fresh || self.drops_head())
            }
        };
        let mut model = reader.attempt(BASE, sized)?;
        let links = match reader.value("model.links", Some(classes)) {
            None => return Some(model),
            Some(Value::Array(links)) if links.len() <= MAX_LINKS => links,
            Some(_) => {
                let problem = format!(
                    "`model.links` must be a list of up to {MAX_LINKS} tables, such as [{{ from = \"layer4\", to = \"layer2\" }}]"
                );
                return reader.attempt("model.links", Err(Error::invalid(problem)));
            }
        };
        reader.keep("model.links", &links);
        for (index, link) in links.into_iter().enumerate() {
            let path = format!("model.links.{index}");
            let link = reader.description(&path, link, "link")?;
            model =
                reader.attempt(&path, finetune::linked_as(&model, &link, frame)).unwrap_or(model);
        }
        Some(model)
    }

    fn sized(&self, model: &Model, frame: &[usize], classes: usize, fresh: bool) -> Result<Model> {
        let output =
            model.step_shape(&[&[1], frame].concat(), &Default::default()).map_err(|error| {
                let made_for = self
                    .task
                    .as_ref()
                    .map(|task| format!(", and was made for {:?}", task.input_shape()));
                Error::invalid(format!(
                    "the base cannot take samples of shape {frame:?}{}: {error}",
                    made_for.unwrap_or_default()
                ))
            })?;
        let known = self.task.as_ref().filter(|task| task.kind() != TargetKind::Unlabelled);
        match known.map(|task| task.classes().len()).or(output.get(1).copied()) {
            _ if !fresh && (classes == 0 || self.task.is_some() && known.is_none()) => {
                Ok(model.clone())
            }
            Some(old) if old != classes || fresh => {
                finetune::with_head(model, self.task.as_ref(), [old, classes])
            }
            _ => Ok(model.clone()),
        }
    }

    /// What `base` stands for in `[weights]`: each layer of `model` but the links and a head that `is_new`.
    pub fn layers(model: &Model, is_new: bool) -> Vec<String> {
        let head = finetune::head(model).filter(|_| is_new);
        let names = model.parameters().into_iter().map(|(name, _)| name);
        let own = names.filter(|name| {
            !is_inside(name, LINKS) && head.as_ref().is_none_or(|head| !is_inside(name, head))
        });
        // The shortest start of each name that does not take in the head.
        let mut layers = Vec::from_iter(own.map(|name| {
            let mut starts = name.match_indices('.').map(|(dot, _)| &name[..dot]);
            starts
                .find(|start| head.as_ref().is_none_or(|head| !is_inside(head, start)))
                .unwrap_or(&name)
                .to_owned()
        }));
        layers.dedup();
        layers
    }
}
