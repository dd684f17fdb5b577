//! The states that a step leaves as they are, and how the network behaves near them.

mod descent;
mod map;
mod spectrum;

use feedbacknets_core::note::doubt;
use map::Map;

use crate::{Cell, Error, Model, Result, Rng, State, Tensor};

/// The starts that are drawn where none are given.
const DRAWN_STARTS: usize = 64;
/// The plain steps after which a start that was drawn, or that led nowhere, gets a second search.
const SETTLING_STEPS: usize = 300;
/// The values of all states that are searched from at once.
const VALUES_AT_ONCE: usize = 1 << 21;
const MAX_EIGENVALUES: usize = 256;

/// A search for the fixed points of a network under a steady input, stable or not (Sussillo and Barak 2013).
///
/// ```
/// # use {feedbacknets_analysis::*, feedbacknets_core::{*, functions::*}, feedbacknets_feedback::*};
/// // z = tanh(2 z) has two attractors, and an unstable point between them.
/// let net = feedback_chain![Merger::new("z", |z: &Tensor| z * 2.0, |x: &Tensor, f: &Tensor| x + f), tanh, Splitter::new("z")]?;
/// let starts = State::from([("z", Tensor::from([[-2.0], [0.1], [0.9], [2.0]]))]);
/// let points = FixedPoints::new().find(&net, &Tensor::zeros([1, 1]), &starts)?;
/// assert_eq!(Vec::from_iter(points.iter().map(FixedPoint::is_stable)), [true, true, false]);
/// assert!((points[2].eigenvalues[0].0 - 2.0).abs() < 1e-4);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct FixedPoints {
    tolerance: f32,
    merge: f32,
    iterations: usize,
    leading: Option<usize>,
}

/// What [`FixedPoints::find`] gives.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FixedPoint {
    /// The state, with one sample.
    pub state: State,
    /// What the network gives there, with one sample.
    pub output: Tensor,
    /// How far one step moves the state, as a Euclidean distance.
    pub speed: f32,
    /// How many of the starts led here.
    pub starts: usize,
    /// The derivative of each value of the next state by each of this one, unless the state is too large.
    ///
    /// The values are those of the state's parts, in the order of their names.
    pub jacobian: Option<Tensor>,
    /// The real and the imaginary part of the Jacobian's eigenvalues, from the largest in size.
    pub eigenvalues: Vec<(f64, f64)>,
}

impl FixedPoint {
    /// Whether all eigenvalues lie inside the unit circle.
    pub fn is_stable(&self) -> bool {
        self.unstable_directions() == 0
    }

    fn unstable_directions(&self) -> usize {
        self.eigenvalues.iter().filter(|(real, imaginary)| real.hypot(*imaginary) >= 1.0).count()
    }
}

/// Where the search from one start has ended.
#[derive(Clone)]
struct End {
    values: Vec<f32>,
    speed: f32,
}

fn length(values: impl Iterator<Item = f32>) -> f32 {
    values.map(|own| f64::from(own).powi(2)).sum::<f64>().sqrt() as f32
}

impl Default for FixedPoints {
    fn default() -> Self {
        Self { tolerance: 1e-5, merge: 0.01, iterations: 2000, leading: None }
    }
}

impl FixedPoints {
    /// With a tolerance of 1e-5, merging within 0.01, and up to 2000 iterations.
    pub fn new() -> Self {
        Self::default()
    }

    /// Keeps a point whose speed is at most this share of its size. A larger one gives slow points too.
    ///
    /// The size is the state's norm, but at least 1, or the usual norm of the starts if that is less.
    #[must_use]
    pub fn tolerance(self, tolerance: f32) -> Self {
        Self { tolerance, ..self }
    }

    /// Takes points for one if their distance is at most this share of their size.
    #[must_use]
    pub fn merge(self, merge: f32) -> Self {
        Self { merge, ..self }
    }

    /// Sets the iterations after which a search gives up.
    #[must_use]
    pub fn iterations(self, iterations: usize) -> Self {
        Self { iterations, ..self }
    }

    /// Gives only so many eigenvalues, the largest in size.
    ///
    /// A state of more than 1024 values gets no Jacobian. Its leading eigenvalues come from products, and are 6 unless this is set.
    #[must_use]
    pub fn leading(self, count: usize) -> Self {
        Self { leading: Some(count), ..self }
    }

    /// The points of `model` for the input `x`, which is a batch of one. The stable ones come first.
    ///
    /// Each sample of `starts` is searched from, and a part that it lacks is that of the first state.
    /// For an empty state, 64 starts are drawn around the first state.
    pub fn find(&self, model: &dyn Cell, x: &Tensor, starts: &State) -> Result<Vec<FixedPoint>> {
        self.check()?;
        let map = Map::new(&Model::of(model).unsettled(), x)?;
        let are_drawn = starts.is_empty();
        let starts = match are_drawn {
            true => {
                let noise = Rng::new(0).normal([DRAWN_STARTS, map.size()]);
                let spreads = (0..DRAWN_STARTS).map(|row| 2.0 * row as f32 / DRAWN_STARTS as f32);
                let noise = noise * Tensor::new(Vec::from_iter(spreads), [DRAWN_STARTS, 1])?;
                map.joined(&State::new(), 1)?.try_add(&noise.to(&map.device()))?
            }
            false => map.given(starts)?,
        };
        let count = starts.shape()[0];
        let usual = length(starts.to_vec()?.into_iter()) / (count as f32).sqrt();
        let least_size = if usual > 0.0 { usual.min(1.0) } else { 1.0 };
        let size = |values: &[f32]| length(values.iter().copied()).max(least_size);
        let is_still = |end: &End| end.speed <= self.tolerance * size(&end.values);

        let (mut ends, rows) = (Vec::new(), (VALUES_AT_ONCE / map.size()).max(1));
        let search = descent::Descent {
            map: &map,
            least_size,
            tolerance: self.tolerance,
            iterations: self.iterations,
        };
        for first in (0..count).step_by(rows) {
            let own = starts.slice(0, first..count.min(first + rows))?;
            let found = search.from(&own)?;
            let stuck =
                Vec::from_iter((0..found.len()).filter(|&row| are_drawn || !is_still(&found[row])));
            ends.extend(found);
            if !stuck.is_empty() {
                let settled =
                    (0..SETTLING_STEPS).try_fold(own.select(0, &stuck)?, |z, _| map.next(&z))?;
                ends.extend(search.from(&settled)?);
            }
        }
        ends.retain(|end| end.speed.is_finite());
        ends.sort_by(|one, other| one.speed.total_cmp(&other.speed));

        let mut distinct = Vec::<(&End, usize)>::new();
        for end in ends.iter().filter(|end| is_still(end)) {
            let reach = self.merge * size(&end.values);
            let distance =
                |other: &End| length(end.values.iter().zip(&other.values).map(|(a, b)| a - b));
            match distinct.iter_mut().find(|(other, _)| distance(other) <= reach) {
                Some((_, starts)) => *starts += 1,
                None => distinct.push((end, 1)),
            }
        }
        if distinct.is_empty() {
            let slowest = ends.first().map_or(f32::NAN, |end| end.speed / size(&end.values));
            doubt(format!("no fixed point was found; the slowest state moves by {slowest:.1e} of its size in a step, which a `tolerance` above that would keep")).tell();
        }
        let points = distinct.into_iter().map(|(end, starts)| self.examined(&map, end, starts));
        let mut points = points.collect::<Result<Vec<_>>>()?;
        points.sort_by_key(|point| (point.unstable_directions(), std::cmp::Reverse(point.starts)));
        Ok(points)
    }

    fn examined(&self, map: &Map, end: &End, starts: usize) -> Result<FixedPoint> {
        let z = Tensor::new(end.values.clone(), [1, map.size()])?.to(&map.device());
        let (jacobian, eigenvalues) = spectrum::at(map, &z, self.leading)?;
        let (state, output) = (map.parts(&z)?, map.output(&z)?);
        Ok(FixedPoint { state, output, speed: end.speed, starts, jacobian, eigenvalues })
    }

    fn check(&self) -> Result<()> {
        let shares = [("tolerance", self.tolerance), ("merge", self.merge)];
        if let Some((key, wrong)) =
            shares.into_iter().find(|(_, own)| !(0.0..f32::INFINITY).contains(own))
        {
            return Err(Error::name(key, format!("`{key}` must be at least 0, not {wrong}")));
        }
        match self.leading.filter(|own| !(1..=MAX_EIGENVALUES).contains(own)) {
            Some(wrong) => Err(Error::name(
                "leading",
                format!("`leading` must be from 1 to {MAX_EIGENVALUES}, not {wrong}"),
            )),
            None => Ok(()),
        }
    }
}
