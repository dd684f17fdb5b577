//! The operations under a gradient that is itself inside a gradient.
//!
//! Burn's tape can be gone back along only once, and not differentiated. So it serves the outermost
//! gradient, and all inner ones share a list of their operations. Going back along that list runs
//! more operations, which the gradients further out see like any others.

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError, Weak,
        atomic::{AtomicBool, Ordering},
    },
};

use super::{Back, Op, Reshape, WayBack, input_gradient};
use crate::{Error, Result, Tensor};

/// Gives the gradient of each input, from that of each output which has one.
pub(crate) type Custom = dyn Fn(Vec<Option<Tensor>>) -> Result<Vec<Tensor>> + Send + Sync;

pub(crate) enum Rule {
    Op(Arc<dyn Op>),
    Custom(Arc<Custom>),
}

#[derive(Default)]
pub(crate) struct Journal {
    entries: Mutex<Vec<Arc<Entry>>>,
    pub lent: Shared<Lent>,
    /// Whether it also has the operations without a gradient.
    lists_all: AtomicBool,
}

/// What Burn has got of the journal's tensors.
#[derive(Default)]
pub(crate) struct Lent {
    /// The output of the entry that lent the last. Each such entry takes that of the one before.
    pub token: Option<Tensor>,
    /// The leaves that stand for them, with their gradients so far.
    pub leaves: Vec<(Tensor, Tensor)>,
    /// What Burn made of them, with gradients that are still to be carried back.
    pub results: Vec<(Tensor, Tensor)>,
}

/// Where one backward rule leaves something for another.
#[derive(Default)]
pub(crate) struct Shared<T>(Arc<Mutex<T>>);

impl<T> Shared<T> {
    pub fn new(value: T) -> Self {
        Self(Arc::new(Mutex::new(value)))
    }

    pub fn with<R>(&self, access: impl FnOnce(&mut T) -> R) -> R {
        access(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

pub(crate) struct Entry {
    pub rule: Rule,
    pub inputs: Vec<Tensor>,
    pub outputs: Vec<Tensor>,
}

/// The number of an entry, and that of one of its outputs.
type Place = (usize, usize);

/// What a tensor knows of the journal that has it. Once that is gone, this means nothing.
#[derive(Clone)]
pub(crate) struct Noted {
    journal: Weak<Journal>,
    place: Place,
    /// The same tensor without this.
    pub bare: Tensor,
}

impl Noted {
    pub fn is_current(&self) -> bool {
        self.journal.strong_count() > 0
    }

    pub fn is_listed(&self) -> bool {
        self.journal.upgrade().is_some_and(|journal| journal.lists_all.load(Ordering::Relaxed))
    }
}

/// The journal that has any of the `tensors`.
pub(crate) fn of(tensors: &[Tensor]) -> Result<Option<Arc<Journal>>> {
    let mut all = tensors.iter().filter_map(|tensor| tensor.noted()?.journal.upgrade());
    let first = all.next();
    if first.as_ref().is_some_and(|first| all.any(|other| !Arc::ptr_eq(first, &other))) {
        return Err(Error::invalid("these tensors belong to gradients on different threads"));
    }
    Ok(first)
}

impl Journal {
    pub fn list_all(&self) {
        self.lists_all.store(true, Ordering::Relaxed);
    }

    /// The number of the entry that gave `x`, if this journal has it.
    pub fn entry_of(&self, x: &Tensor) -> Option<usize> {
        Some(x.noted().filter(|noted| std::ptr::eq(noted.journal.as_ptr(), self))?.place.0)
    }

    /// Adds an operation, and gives its bare `outputs` back as parts of this journal.
    pub fn note(
        self: &Arc<Self>,
        rule: Rule,
        inputs: Vec<Tensor>,
        outputs: Vec<Tensor>,
    ) -> Vec<Tensor> {
        let mut entries = self.entries();
        let noted = |(output, bare): (usize, Tensor)| {
            Tensor::of_noted(Noted {
                journal: Arc::downgrade(self),
                place: (entries.len(), output),
                bare,
            })
        };
        let outputs = Vec::from_iter(outputs.into_iter().enumerate().map(noted));
        entries.push(Arc::new(Entry { rule, inputs, outputs: outputs.clone() }));
        outputs
    }

    /// `x` as a start of an inner gradient, which the gradients further out see through.
    pub fn leaf(self: &Arc<Self>, x: &Tensor) -> Tensor {
        let pass_on = Rule::Op(Arc::new(Reshape(x.shape().to_vec())));
        self.note(pass_on, vec![x.clone()], vec![x.bare().clone()]).remove(0)
    }

    /// The gradient of the single number `value` at each of the `leaves`.
    ///
    /// If no gradient further out holds the journal, it ends here, and the way back is not noted.
    pub fn back(self: Arc<Self>, value: &Tensor, leaves: &[Tensor]) -> Result<Vec<Tensor>> {
        let own = Arc::downgrade(&self);
        let place = |x: &Tensor| Some(x.noted().filter(|noted| noted.journal.ptr_eq(&own))?.place);
        let starts = Vec::from_iter(leaves.iter().filter_map(|leaf| Some(place(leaf)?.0)));
        let Some(&first) = starts.first() else { return Ok(Vec::new()) };
        let mut entries = self.entries()[first..].to_vec();
        drop(self);

        let mut is_reached = vec![false; entries.len()];
        starts.iter().for_each(|start| is_reached[start - first] = true);
        let wanted = |x: &Tensor, is_reached: &[bool]| {
            place(x).filter(|(entry, _)| entry.checked_sub(first).is_some_and(|at| is_reached[at]))
        };
        for (at, entry) in entries.iter().enumerate() {
            let is_constant = matches!(&entry.rule, Rule::Op(op) if op.way_back() == WayBack::None);
            is_reached[at] |=
                !is_constant && entry.inputs.iter().any(|x| wanted(x, &is_reached).is_some());
        }

        let one = Tensor::full_on(value.shape(), 1.0, &value.device());
        let mut found = HashMap::<_, _>::from_iter(wanted(value, &is_reached).zip(Some(one)));
        while let Some(entry) = entries.pop() {
            let places = Vec::from_iter(entry.inputs.iter().map(|x| wanted(x, &is_reached)));
            if places.iter().all(Option::is_none) {
                continue;
            }
            let outputs = 0..entry.outputs.len();
            let given = outputs.map(|output| found.remove(&(first + entries.len(), output)));
            for (place, part) in entry.back(given.collect(), &places)? {
                let total = match found.remove(&place) {
                    Some(earlier) => earlier.try_add(&part)?,
                    None => part,
                };
                found.insert(place, total);
            }
        }
        let gradient = |leaf| place(leaf).and_then(|place| found.remove(&place));
        let gradients = leaves.iter().map(gradient).zip(leaves);
        Ok(gradients.map(|(found, leaf)| found.unwrap_or_else(|| leaf.zeros_like())).collect())
    }

    pub fn entries(&self) -> MutexGuard<'_, Vec<Arc<Entry>>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Entry {
    /// The gradient of each input that is `wanted`, from those that are `given` for the outputs.
    fn back(
        &self,
        given: Vec<Option<Tensor>>,
        wanted: &[Option<Place>],
    ) -> Result<Vec<(Place, Tensor)>> {
        let wanted = wanted.iter().enumerate().filter_map(|(by, place)| Some((by, (*place)?)));
        match (&self.rule, given.iter().flatten().next()) {
            (_, None) => Ok(Vec::new()),
            (Rule::Op(op), Some(gradient)) => {
                let step =
                    |by| Back { inputs: &self.inputs, output: &self.outputs[0], gradient, by };
                wanted.map(|(by, place)| Ok((place, input_gradient(&**op, step(by))?))).collect()
            }
            (Rule::Custom(rule), _) => {
                let all = rule(given)?;
                Ok(wanted
                    .map(|(by, place)| (place, all[by].to(&self.inputs[by].device())))
                    .collect())
            }
        }
    }
}
