//! The steps of `[batch, time, ...]`, which are cut out only if one is read. Stacking them gives the whole back for nothing.

use std::sync::{Arc, OnceLock};

use super::{deferred::Recipe, stretch::Stretch};
use crate::{Result, Tensor, listing::is_listed, ops::Kind, repeatable_gradients};

pub(super) struct Film {
    source: Source,
    steps: OnceLock<Vec<Tensor>>,
}

enum Source {
    Given(Tensor),
    /// The result with this number.
    Stretch(Arc<Stretch>, usize),
}

impl Film {
    pub fn of_stretch(stretch: &Arc<Stretch>, result: usize) -> Arc<Self> {
        Arc::new(Self { source: Source::Stretch(stretch.clone(), result), steps: OnceLock::new() })
    }

    /// Whether its steps are still to be taken.
    pub fn is_awaited(&self) -> bool {
        matches!(&self.source, Source::Stretch(stretch, _) if !stretch.is_over())
    }

    pub fn step(&self, step: usize) -> Tensor {
        if let Some(steps) = self.steps.get() {
            return steps[step].clone();
        }
        let steps = cut(self.whole()).expect("it has an axis of time");
        self.steps.get_or_init(|| steps)[step].clone()
    }

    fn whole(&self) -> &Tensor {
        match &self.source {
            Source::Given(whole) => whole,
            Source::Stretch(stretch, result) => &stretch.results()[*result],
        }
    }
}

/// The steps of `[batch, time, ...]`.
pub fn unstack(x: &Tensor) -> Result<Vec<Tensor>> {
    if !x.suits_kernels() || x.rank() < 3 {
        return cut(x);
    }
    let film = Arc::new(Film { source: Source::Given(x.clone()), steps: OnceLock::new() });
    Ok((0..x.shape()[1]).map(|step| Recipe::Step(film.clone(), step).tensor(frame(x))).collect())
}

fn frame(x: &Tensor) -> Vec<usize> {
    [&x.shape()[..1], &x.shape()[2..]].concat()
}

/// The gradient of a slice is as large as the whole, so that of all slices would grow with the
/// square of the time. Here their gradients are joined once.
fn cut(x: &Tensor) -> Result<Vec<Tensor>> {
    let (constant, frame, device) = (x.detach(), frame(x), x.device());
    let frames = (0..x.shape()[1]).map(|step| constant.slice(1, step..step + 1)?.reshape(&frame));
    let frames = frames.collect::<Result<Vec<_>>>()?;
    if is_listed(x) {
        return Ok(frames);
    }
    repeatable_gradients(std::slice::from_ref(x), &frames, move |gradients| {
        let zeros = Tensor::full_on(&frame, 0.0, &device);
        let gradients = Vec::from_iter(
            gradients.into_iter().map(|given| given.unwrap_or_else(|| zeros.clone())),
        );
        Ok(vec![Tensor::stack(&gradients, 1)?])
    })
}

/// The film that `part` is a step of, and which.
fn place(part: &Tensor) -> Option<(&Arc<Film>, usize)> {
    match &part.deferred()?.recipe {
        Recipe::Step(film, step) => Some((film, *step)),
        _ => None,
    }
}

/// `parts` in runs, each of which is one tensor or consecutive steps of one film.
pub(crate) fn runs(parts: &[Tensor]) -> impl Iterator<Item = &[Tensor]> {
    parts.chunk_by(|a, b| {
        let both = place(a).zip(place(b));
        both.is_some_and(|((film, step), (other, next))| {
            Arc::ptr_eq(film, other) && next == step + 1
        })
    })
}

/// One of the [`runs`] stacked along axis 1, if it is so much of its film that slicing that pays.
pub(crate) fn rejoined(run: &[Tensor]) -> Option<Result<Tensor>> {
    let (film, first) = place(&run[0])?;
    let whole = film.whole();
    match whole.shape()[1] {
        all if all == run.len() => Some(Ok(whole.clone().marked(Kind::Numbers, false))),
        all if all <= 8 * run.len() => Some(whole.slice(1, first..first + run.len())),
        _ => None,
    }
}
