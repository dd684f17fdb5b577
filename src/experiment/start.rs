//! The weights that a model starts from.

use std::{
    collections::{BTreeSet, HashSet},
    path::{Path, PathBuf},
};

use feedbacknets_core::text::listed;

use crate::{Checkpoint, Error, Model, Parameters, Result, Task, Weights, read_weights};

/// A file of weights has a few wrappers and extras, and each try goes over all its names.
const MAX_PREFIXES: usize = 64;

pub(super) struct Start {
    path: PathBuf,
    weights: Weights,
    /// What a checkpoint was trained for.
    pub task: Option<Task>,
}

impl Start {
    pub fn read(path: &Path, renames: impl IntoIterator<Item = (String, String)>) -> Result<Self> {
        let mut renames = renames.into_iter();
        let weights = renames
            .try_fold(read_weights(path)?, |weights, (from, to)| weights.renamed(&from, &to))?;
        let task =
            Checkpoint::load_without_optimiser(path).ok().and_then(|all| all.task().cloned());
        Ok(Self { path: path.to_owned(), weights, task })
    }

    /// The classes that the weights were made for, if the data's are all among them: small data may lack some.
    pub fn classes(&self, model: &Model, of_data: &[String]) -> Option<Vec<String>> {
        let classes = self.task.as_ref().map(|task| task.classes().to_vec()).or_else(|| {
            let (last, _) = model.parameters().pop()?;
            let outputs = *self.weights.get(&last)?.shape().first()?;
            Some((0..outputs).map(|class| class.to_string()).collect())
        })?;
        let known: HashSet<_> = classes.iter().collect();
        of_data.iter().all(|class| known.contains(class)).then_some(classes)
    }

    /// A warning, if the weights have an output for each of `classes` and learnt it for another.
    pub fn other_classes(&self, classes: &[String]) -> Option<String> {
        let own = self.task.as_ref().filter(|task| task.source().is_some())?.classes();
        (own.len() == classes.len() && own != classes).then(|| {
            let (own, classes) = (listed(own), listed(classes));
            format!("warning: the outputs were trained for {own}, and now stand for {classes}")
        })
    }

    /// Returns a remark on what was renamed or left out. An error ends with the `remedy`.
    pub fn load(&self, model: &mut Model, partial: bool, remedy: &str) -> Result<Option<String>> {
        let refuse = |problem: String| Error::file(&self.path, format!("{problem}; {remedy}"));
        let Err(error) = model.load_weights(&self.weights) else { return Ok(None) };
        if let Some(remark) = self.load_wrapped(model) {
            return Ok(Some(remark));
        }
        if !partial {
            return Err(refuse(error.to_string()));
        }
        let loaded = model.load_matching(&self.weights);
        if loaded.missing.len() + loaded.misshapen.len() == model.parameters().len() {
            return Err(refuse(format!("no tensor fits the model ({loaded})")));
        }
        Ok(Some(format!("weights loaded in part ({loaded})")))
    }

    /// Where the whole model is under just one prefix, such as `module` or `net`, or is a single layer that was saved alone.
    fn load_wrapped(&self, model: &mut Model) -> Option<String> {
        let prefixes = self.weights.names().flat_map(|name| {
            name.match_indices('.')
                .take(3)
                .enumerate()
                .map(|(depth, (end, _))| (depth, &name[..end]))
        });
        let unwrapped =
            BTreeSet::from_iter(prefixes).into_iter().take(MAX_PREFIXES).map(|(_, prefix)| {
                let inside = self.weights.scope(prefix);
                let outside =
                    self.weights.names().filter(|name| !name.starts_with(&format!("{prefix}.")));
                (
                    inside,
                    format!(
                        "the weights are those under {prefix:?}; left out: {}",
                        listed(outside)
                    ),
                )
            });
        let first = model.parameters().into_iter().next()?.0;
        let wrapped = first.match_indices('.').filter_map(|(end, _)| {
            let layer = &first[..end];
            Some((
                self.weights.renamed("", layer).ok()?,
                format!("the weights are those of layer {layer}"),
            ))
        });
        let mut fitting = unwrapped
            .chain(wrapped)
            .filter(|(weights, _)| model.clone().load_weights(weights).is_ok());
        let (weights, remark) = fitting.next().filter(|_| fitting.next().is_none())?;
        model.load_weights(&weights).ok().map(|()| remark)
    }
}
