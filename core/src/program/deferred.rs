//! Tensors that are computed only if something reads them.
//!
//! Reading one runs the plain operations behind it, so code that looks at its values gets what it would without a trace.

use std::sync::{Arc, OnceLock, Weak};

use super::{Obstacle, film::Film, stretch::Stretch, trace};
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
    Apply(Primitive, Vec<Tensor>),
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
            Self::Apply(_, operands) => {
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

    /// The tensor of this `shape` that it stands for, which is not deferred.
    pub fn value(&self, shape: &[usize]) -> &Tensor {
        if let Some(value) = self.value.get() {
            return value;
        }
        if self.is_looped {
            trace::obstruct(Obstacle::Reads);
        }
        // Outside the lock: while a kernel waits, this thread may run a job that asks for these values too.
        let value = trace::suspended(|| {
            let _until_the_end = self.tape.as_ref().and_then(Weak::upgrade).map(Recording::resume);
            self.compute(shape).computed().clone()
        });
        self.value.get_or_init(|| value)
    }

    fn compute(&self, shape: &[usize]) -> Tensor {
        match &self.recipe {
            Recipe::Apply(op, operands) => {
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

    /// Whether it stands for something that feeds back, in a step that is being traced.
    pub(crate) fn is_looped(&self) -> bool {
        self.pending().is_some_and(|deferred| deferred.is_looped)
    }
}
