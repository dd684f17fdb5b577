//! The weights that a model starts from.

use std::{
    collections::{BTreeSet, HashSet},
    path::{Path, PathBuf},
};

use feedbacknets_core::{
    is_inside,
    note::{doubt, remark},
    sharing,
    text::listed,
};
use feedbacknets_data::sorted_classes;
use feedbacknets_feedback::LINKS;
use serde_json::Value;

use super::heritage::Heritage;
use crate::{
    Checkpoint, Dataset, Error, Model, Named, Note, Parameters, Result, Task, Weights,
    read_weights,
    trained::{anatomy, finetune, published},
};

/// A file of weights has a few wrappers and extras, and each try goes over all its names.
const MAX_PREFIXES: usize = 64;
/// Of several copies of a model, that under one of these is meant, and not its moving average.
const USUAL_PREFIXES: [&str; 4] = ["model", "net", "network", "module"];

pub(crate) struct Start {
    path: PathBuf,
    weights: Weights,
    /// What a checkpoint was trained for.
    pub task: Option<Task>,
    /// How that was trained.
    pub heritage: Option<Heritage>,
    /// What a published model computes, which weights of the same shapes do not show.
    layers: Vec<Value>,
}

impl Start {
    pub fn read(path: &Path, renames: impl IntoIterator<Item = (String, String)>) -> Result<Self> {
        let (weights, heritage, layers) = match Named::at(path) {
            Named::Published => {
                let (model, task) = published::load(path)?;
                (
                    model.weights(),
                    Some(Heritage::new(task, Some(model.clone()))),
                    anatomy::computing(&model),
                )
            }
            _ => (
                read_weights(path)?,
                Checkpoint::load_without_optimiser(path).ok().as_ref().and_then(Heritage::of),
                Vec::new(),
            ),
        };
        let weights = renames
            .into_iter()
            .try_fold(weights, |weights, (from, to)| weights.renamed(&from, &to))?;
        let task = heritage.as_ref().map(|heritage| heritage.task.clone());
        Ok(Self { path: path.to_owned(), weights, task, heritage, layers })
    }

    /// The classes that the weights were made for, if the data's are all among them: small data may lack some.
    ///
    /// Outputs without names are numbers, or else as many classes in the order of torchvision.
    pub fn classes(&self, model: &Model, data: &Dataset) -> Option<Vec<String>> {
        let named = self
            .task
            .as_ref()
            .map(|task| task.outputs_in(data).unwrap_or_else(|| task.classes().to_vec()));
        let classes = named
            .or_else(|| Some((0..self.outputs(model)?).map(|class| class.to_string()).collect()))?;
        if covers(&classes, data.classes()) {
            return Some(classes);
        }
        (self.is_unnamed() && classes.len() == data.classes().len()).then(|| sorted_classes(data))
    }

    /// The size that the last layer of `model` has in these weights.
    pub fn outputs(&self, model: &Model) -> Option<usize> {
        let head = finetune::head(model)?;
        let (last, _) = model.parameters().into_iter().rfind(|(name, _)| is_inside(name, &head))?;
        self.meant_for(model).0.get(&last)?.shape().first().copied()
    }

    pub fn is_unnamed(&self) -> bool {
        self.task.as_ref().is_none_or(|task| task.source().is_none())
    }

    /// A warning, if the weights have an output for each of `classes` and learnt it for another.
    pub fn other_classes(&self, classes: &[String]) -> Option<Note> {
        let own = self.task.as_ref().filter(|task| task.source().is_some())?.classes();
        (own.len() == classes.len() && own != classes).then(|| {
            let (own, classes) = (listed(own), listed(classes));
            doubt(format!("the outputs were trained for {own}, and now stand for {classes}"))
        })
    }

    /// Returns remarks on what was renamed or left out. An error ends with the `remedy`.
    ///
    /// A `new_head`, and any link that these weights lack, stay as they are.
    pub fn load(
        &self,
        model: &mut Model,
        partial: bool,
        new_head: Option<&str>,
        remedy: &str,
    ) -> Result<Vec<Note>> {
        let refuse = |problem: String| Error::file(&self.path, format!("{problem}; {remedy}"));
        let (mut weights, renamed) = self.meant_for(model);
        let is_new = |name: &str| {
            is_inside(name, LINKS) && weights.get(name).is_none()
                || new_head.is_some_and(|head| is_inside(name, head))
        };
        let added = Vec::from_iter(model.parameters().into_iter().filter(|(name, _)| is_new(name)));
        weights.extend(added.into_iter().map(|(name, param)| (name, param.value().clone())));
        anatomy::check_directions(model, &weights)
            .map_err(|problem| Error::file(&self.path, problem))?;
        let mut remarks = Vec::from_iter(renamed.map(remark));
        let differs = |(alias, first): &(String, String)| {
            let values = |name: &str| weights.get(name)?.to_vec().ok();
            values(alias).is_some_and(|own| Some(own) != values(first))
        };
        remarks.extend(sharing::aliases(model).into_iter().filter(differs).map(
            |(alias, first)| {
                doubt(format!("the values of {alias} are left out, since it is tied to {first}"))
            },
        ));
        match model.load_weights(&weights) {
            Ok(()) => return Ok(remarks.into_iter().chain(self.other_layers(model)).collect()),
            Err(error) if !partial => return Err(refuse(error.to_string())),
            Err(_) => {}
        }
        let loaded = model.load_matching(&weights);
        if loaded.missing.len() + loaded.misshapen.len() == model.parameters().len() {
            return Err(refuse(format!("no tensor fits the model ({loaded})")));
        }
        remarks.push(remark(format!("weights loaded in part ({loaded})")).about("weights.partial"));
        Ok(remarks)
    }

    /// A warning, if `model` is only a near relative of the published one. Its head may be another.
    fn other_layers(&self, model: &Model) -> Option<Note> {
        let mut own = anatomy::computing(model).into_iter();
        let (_, body) = self.layers.split_last()?;
        let lacking = body.iter().find(|layer| !own.any(|own| own == **layer))?;
        Some(doubt(format!(
            "this model may answer otherwise than {}, which has the layer {lacking}",
            self.path.display()
        )))
    }

    /// The weights as they are, unless none has a name of the model's: then those under the prefix
    /// that most have, such as `module`, or those of a layer that was saved alone.
    fn meant_for(&self, model: &Model) -> (Weights, Option<String>) {
        let (all, wanted) = (&self.weights, model.parameters());
        let found =
            |weights: &Weights| wanted.len() - model.clone().load_matching(weights).missing.len();
        let own = found(all);
        let prefixes = all.names().flat_map(|name| {
            name.match_indices('.')
                .take(3)
                .enumerate()
                .map(|(depth, (end, _))| (depth, &name[..end]))
        });
        let prefixes = BTreeSet::from_iter(prefixes).into_iter().take(MAX_PREFIXES);
        let counts =
            Vec::from_iter(prefixes.map(|(_, prefix)| (prefix, found(&all.scope(prefix)))));
        let most =
            counts.iter().map(|(_, count)| *count).max().unwrap_or(0).max(wanted.len() / 2 + 1);
        let copies = Vec::from_iter(
            counts.iter().filter(|(_, count)| *count == most).map(|(prefix, _)| *prefix),
        );
        let usual = copies
            .iter()
            .find(|prefix| USUAL_PREFIXES.contains(&prefix.split('.').next().unwrap_or_default()));
        let is_under = |name: &str, prefix: &str| {
            name.strip_prefix(prefix).is_some_and(|rest| rest.starts_with('.'))
        };

        if own == wanted.len() && !copies.is_empty() {
            let names = HashSet::<_>::from_iter(wanted.iter().map(|(name, _)| name.as_str()));
            let kept = all.iter().filter(|(name, _)| {
                names.contains(name) || !copies.iter().any(|copy| is_under(name, copy))
            });
            let kept: Weights = kept.map(|(name, tensor)| (name, tensor.clone())).collect();
            let left_out =
                format!("left out another copy of the weights, under {}", listed(&copies));
            // The cells of a module such as `0.weight_ih_l0` fit with their prefix and without.
            let is_copy = kept.len() < all.len() && found(&kept) == own;
            return if is_copy { (kept, Some(left_out)) } else { (all.clone(), None) };
        }
        if let Some(prefix) =
            usual.or(copies.first().filter(|_| copies.len() == 1)).filter(|_| own == 0)
        {
            let outside = listed(all.names().filter(|name| !is_under(name, prefix)));
            return (
                all.scope(prefix),
                Some(format!("the weights are those under {prefix:?}; left out: {outside}")),
            );
        }
        let first = wanted.first().filter(|_| own == 0).map_or("", |(name, _)| name);
        let mut layers = first.match_indices('.').filter_map(|(end, _)| {
            let weights = all
                .renamed("", &first[..end])
                .ok()
                .filter(|weights| found(weights) == wanted.len())?;
            Some((weights, Some(format!("the weights are those of layer {}", &first[..end]))))
        });
        layers.next().unwrap_or_else(|| (all.clone(), None))
    }
}

pub(crate) fn covers(all: &[String], some: &[String]) -> bool {
    let known: HashSet<_> = all.iter().collect();
    some.iter().all(|class| known.contains(class))
}
