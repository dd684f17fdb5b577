//! Changing a named activation as it passes. Interventions and gradients by activations both do that.

use std::{
    collections::BTreeSet,
    fmt,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
};

use super::Context;
use crate::{Error, Result, Tensor};

type Function = dyn Fn(&Tensor, usize, &mut Context) -> Result<Tensor> + Send + Sync;

/// The activations that containers must not fuse away or skip, by their dotted names.
#[derive(Clone, Debug, Default)]
pub(super) struct Watched {
    /// Those that are kept for [`Context::seen`].
    pub kept: BTreeSet<String>,
    /// In the order in which they apply.
    changes: Vec<Change>,
}

impl Watched {
    pub fn has(&self, name: &str) -> bool {
        self.kept.contains(name) || self.changes.iter().any(|own| own.name == name)
    }

    pub fn count(&self) -> usize {
        let others = self.changes.iter().map(|own| &own.name);
        let others = BTreeSet::from_iter(others.filter(|name| !self.kept.contains(*name)));
        self.kept.len() + others.len()
    }
}

/// What takes the place of an activation.
#[derive(Clone)]
pub struct Change {
    name: String,
    function: Arc<Function>,
    calls: Arc<AtomicUsize>,
}

impl Change {
    /// A `function` of the activation called `name`. It is told how often it was called before.
    pub fn new(
        name: &str,
        function: impl Fn(&Tensor, usize, &mut Context) -> Result<Tensor> + Send + Sync + 'static,
    ) -> Self {
        Self { name: name.to_owned(), function: Arc::new(function), calls: Arc::default() }
    }

    /// What it makes of `activation`.
    pub fn apply(&self, activation: &Tensor, context: &mut Context) -> Result<Tensor> {
        let earlier = self.calls.fetch_add(1, Ordering::Relaxed);
        context.unwatched(|context| (self.function)(activation, earlier, context))
    }
}

impl fmt::Debug for Change {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.name)
    }
}

/// Runs `work`, which takes so many `steps`, with `changes` to activations inside the running layer.
///
/// They apply before those that are there already. Each must be reached just once in a step.
pub fn changing<T>(
    context: &mut Context,
    changes: Vec<Change>,
    steps: usize,
    work: impl FnOnce(&mut Context) -> Result<T>,
) -> Result<T> {
    let (outer, mut own) = (context.watched.clone(), Watched::default());
    let placed = |own: &Change| Change { name: context.inside(&own.name), ..own.clone() };
    own.changes.extend(changes.iter().map(placed));
    if let Some(outer) = &outer {
        own.changes.extend(outer.changes.iter().cloned());
        own.kept.clone_from(&outer.kept);
    }
    context.watched = Some(own.into());
    let result = work(context);
    context.watched = outer;
    let result = result?;
    let calls = |own: &Change| own.calls.load(Ordering::Relaxed);
    let Some(wrong) = changes.iter().find(|own| calls(own) != steps) else { return Ok(result) };
    let problem = match calls(wrong) {
        0 => {
            "is no activation that can be changed; name a splitter, or a position in the model's summary"
        }
        _ => "is not computed just once in a step; name the layer around it",
    };
    Err(Error::name(&wrong.name, format!("{:?} {problem}", wrong.name)))
}

/// The changes to the activation called `name` inside the running layer.
pub fn changes_to(context: &Context, name: &str) -> Vec<Change> {
    let all = context.watched.as_ref().map_or(&[][..], |watched| &watched.changes);
    if all.is_empty() || name.is_empty() {
        return Vec::new();
    }
    let name = context.inside(name);
    all.iter().filter(|own| own.name == name).cloned().collect()
}

/// The `activation` called `name` inside the running layer, after any changes.
pub fn changed(context: &mut Context, name: &str, activation: Tensor) -> Result<Tensor> {
    changes_to(context, name).iter().try_fold(activation, |own, change| change.apply(&own, context))
}

/// [`changed`], which is then offered to the watchers.
pub fn passed_on(context: &mut Context, name: &str, activation: Tensor) -> Result<Tensor> {
    changed(context, name, activation).inspect(|own| context.report(name, own))
}
