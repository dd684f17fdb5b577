//! Tensors that are computed only if something reads them.
//!
//! Reading one runs the plain operations behind it, so code that looks at its values gets what it would without a trace.

use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};

use super::{Obstacle, film::Film, pointwise, stretch::Stretch, trace};
use crate::{
    Tensor,
    pass::tape::{Recording, Tape},
    primitive::Primitive,
};

pub(crate) struct Deferred {
    pub(super) recipe: Recipe,
    /// Whether it depends on the state of the step that is being traced.
    pub(super) is_looped: bool,
    /// The most deferred operations in a row that lead to it.
    pub(super) depth: usize,
    /// The gradient that it is a part of, wherever it is read.
    tape: Option<Weak<Tape>>,
    value: OnceLock<Tensor>,
}

pub(super) enum Recipe {
    Apply {
        op: Primitive,
        /// They are let go of once the result is there, or each tensor would hold all those before it.
        operands: Mutex<Vec<Tensor>>,
        /// Whether it waits to be fused with its neighbours.
        is_pointwise: bool,
    },
    Fill(f32),
    /// The input of a step, wrapped so that reading it shows.
    Input(Tensor),
    /// A part of the state after the steps of a stretch.
    State(Arc<Stretch>, usize),
    /// One step of a film.
    Step(Arc<Film>, usize),
    /// It has a shape and nothing else.
    Symbol,
}

impl Recipe {
    pub fn tensor(self, shape: Vec<usize>) -> Tensor {
        let (is_looped, depth) = match &self {
            Self::Apply { operands, .. } => {
                let operands = operands.lock().unwrap_or_else(PoisonError::into_inner);
                let waiting = operands.iter().filter_map(Tensor::pending);
                waiting.fold((false, 1), |(is_looped, depth), own| {
                    (is_looped || own.is_looped, depth.max(own.depth + 1))
                })
            }
            Self::State(..) | Self::Symbol => (true, 0),
            Self::Fill(_) | Self::Input(_) | Self::Step(..) => (false, 0),
        };
        let (tape, value) = (Tape::current(), OnceLock::new());
        Tensor::of_deferred(Deferred { recipe: self, is_looped, depth, tape, value }, shape)
    }
}

impl Deferred {
    pub(super) fn is_computed(&self) -> bool {
        self.value.get().is_some()
    }

    pub(super) fn is_pointwise(&self) -> bool {
        matches!(self.recipe, Recipe::Apply { is_pointwise: true, .. })
    }

    /// The operands of its operation, if that is still to be done.
    pub(super) fn operands(&self) -> Option<Vec<Tensor>> {
        let Recipe::Apply { operands, .. } = &self.recipe else { return None };
        Some(operands.lock().unwrap_or_else(PoisonError::into_inner).clone())
            .filter(|all| !all.is_empty())
    }

    /// What `x`, which is this, stands for. That is not deferred.
    pub fn value(&self, x: &Tensor) -> &Tensor {
        if let Some(value) = self.value.get() {
            return value;
        }
        if self.is_looped {
            trace::obstruct(Obstacle::Reads);
        }
        // Outside the lock: while a kernel waits, this thread may run a job that asks for these values too.
        self.set(self.in_own_gradient(|| self.compute(x)))
    }

    /// Runs `work` with nothing deferred, as a part of the gradient in which this was made.
    pub(super) fn in_own_gradient<R>(&self, work: impl FnOnce() -> R) -> R {
        trace::suspended(|| {
            let _until_the_end = self.tape.as_ref().and_then(Weak::upgrade).map(Recording::resume);
            work()
        })
    }

    pub(super) fn set(&self, value: Tensor) -> &Tensor {
        let value = value.computed().clone();
        let value = self.value.get_or_init(|| value);
        if let Recipe::Apply { operands, .. } = &self.recipe {
            std::mem::take(&mut *operands.lock().unwrap_or_else(PoisonError::into_inner));
        }
        value
    }

    fn compute(&self, x: &Tensor) -> Tensor {
        let shape = x.shape();
        match &self.recipe {
            Recipe::Apply { is_pointwise: true, .. }
                if let Some(mut fused) = pointwise::in_one_pass(&[x]) =>
            {
                fused.remove(0)
            }
            Recipe::Apply { op, .. } => {
                let Some(operands) = self.operands() else { return self.value.wait().clone() };
                let operands = operands.iter().map(|operand| operand.computed().clone());
                op.apply(operands.collect()).expect("its shapes were checked when it was deferred")
            }
            Recipe::Fill(number) => Tensor::full(shape, *number),
            Recipe::Input(x) => x.clone(),
            Recipe::State(stretch, part) => stretch.results()[*part].clone(),
            Recipe::Step(film, step) => film.step(*step),
            Recipe::Symbol => Tensor::full(shape, f32::NAN),
        }
    }
}

impl Tensor {
    /// What stands in for the values, while nothing has read them.
    pub(super) fn pending(&self) -> Option<&Arc<Deferred>> {
        self.deferred().filter(|deferred| !deferred.is_computed())
    }

    pub(crate) fn waits_for_fusing(&self) -> bool {
        self.pending().is_some_and(|deferred| deferred.is_pointwise())
    }

    /// Whether it stands for something that feeds back, in a step that is being traced.
    pub(crate) fn is_looped(&self) -> bool {
        self.pending().is_some_and(|deferred| deferred.is_looped)
    }
}
