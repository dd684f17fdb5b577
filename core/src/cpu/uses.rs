//! What the uses of one weight share, such as those at each timestep: its packed forms and its gradient.

use std::sync::{Mutex, MutexGuard, PoisonError};

use feedbacknets_kernels::{Packings, Weight};

use super::{linear::Linear, values::Values};

/// Uses wait for one product over them all, until they hold this many times the memory of the weight.
const PATIENCE: usize = 4;

/// What the uses of one weight share. It lives as long as the weight's tensor, which in training is one step of the optimiser.
#[derive(Default)]
pub(crate) struct Uses {
    packings: Packings,
    /// The gradient so far. Only a leaf of the graph has it, since nothing reads that before the backward pass is over.
    gathered: Option<Mutex<Gathered>>,
}

#[derive(Default)]
struct Gathered {
    /// The uses that the backward pass has yet to reach.
    open: usize,
    /// Each input with the gradient of its output.
    waiting: Vec<(Linear, [Values; 2])>,
    total: Option<Values>,
}

impl Uses {
    pub fn of_leaf() -> Self {
        Self { gathered: Some(Mutex::default()), ..Self::default() }
    }

    pub fn weight<'a>(&'a self, values: &'a [f32]) -> Weight<'a> {
        Weight { values, packings: &self.packings }
    }

    /// Announces a call of [`Uses::close`].
    pub fn open(&self) {
        self.lock().iter_mut().for_each(|gathered| gathered.open += 1);
    }

    /// The gradient of `weight` from one use, unless it is gathered for [`Uses::take_gradient`].
    pub fn close(
        &self,
        linear: Linear,
        weight: &Values,
        [x, gradient]: [Values; 2],
    ) -> Option<Values> {
        let Some(mut gathered) = self.lock() else {
            return Some(weight.like(linear.weight_gradient(&[[&x, &gradient]])));
        };
        gathered.open -= 1;
        gathered.waiting.push((linear, [x, gradient]));
        if gathered.open == 0 {
            self.packings.clear();
        }
        let held: usize =
            gathered.waiting.iter().flat_map(|(_, pair)| pair).map(|values| values.len()).sum();
        if gathered.open == 0 || held >= PATIENCE * weight.len() {
            gathered.multiply(&weight.shape());
        }
        None
    }

    /// All that was gathered, for a weight of this `shape`.
    pub fn take_gradient(&self, shape: &[usize]) -> Option<Values> {
        let mut gathered = self.lock()?;
        self.packings.clear();
        gathered.multiply(shape);
        gathered.total.take()
    }

    fn lock(&self) -> Option<MutexGuard<'_, Gathered>> {
        Some(self.gathered.as_ref()?.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl Gathered {
    fn multiply(&mut self, shape: &[usize]) {
        for alike in std::mem::take(&mut self.waiting).chunk_by(|a, b| a.0 == b.0) {
            let uses = Vec::from_iter(alike.iter().map(|(_, [x, gradient])| [&**x, &**gradient]));
            let part = Values::new(alike[0].0.weight_gradient(&uses), shape.to_vec());
            self.total = Some(self.total.take().into_iter().fold(part, Values::plus));
        }
    }
}
