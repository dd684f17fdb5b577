//! Writing a model's activity to a file, for any number of stimuli.

mod dissimilarity;
mod labels;
mod projection;
mod spool;

use std::{collections::BTreeMap, fs, io, ops::Range, path::Path};

use feedbacknets_core::{
    fused::{self, Pooling},
    key,
};
use feedbacknets_data::{Batch, Course, NpzWriter, unlabelled};
use feedbacknets_feedback::record_in_parts;
use projection::Projection;
use spool::Spool;

use crate::{Axes, Cell, Error, Note, Per, Result, Rng, Stimuli, Tensor, TensorMap, Trained};

pub use dissimilarity::Distance;

/// What follows a layer's name in that of its dissimilarity matrices.
pub(crate) const MATRICES: &str = ".rdm";
/// The most stimuli in a dissimilarity matrix, which then takes 1.6 GB.
const MAX_MATRIX_SIDE: usize = 20_000;
const MAX_PROJECTED: usize = 1 << 20;
const STEPS_AT_ONCE: usize = 8;
const LABELS: &str = "labels";
const TIMES: &str = "milliseconds";

/// Which activity to write to an `.npz` file, and in which form. Memory does not grow with the stimuli or the timesteps.
///
/// Each layer is an array `[timesteps, samples, ...]`. For each stimulus the file also has its name in
/// `files`, its position in `order`, and where they are known its target in `labels` and its class in `classes`.
///
/// ```no_run
/// # use {feedbacknets_analysis::*, feedbacknets_core::*, feedbacknets_experiment::*};
/// let net = Trained::load("runs/linked")?;
/// let recording = Recording::of(["layer2", "layer4"]).pool(1).time_last().dissimilarities(Distance::Correlation);
/// recording.write(&net, &net.task().stimuli(["photos"])?, "seen.npz")?;
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Recording {
    layers: Vec<String>,
    pool: Option<usize>,
    /// The number of outputs, and the seed.
    projection: Option<(usize, u64)>,
    time_last: bool,
    distance: Option<Distance>,
}

/// One layer on its way to the file.
struct Track {
    spool: Spool,
    projection: Option<Projection>,
    /// For correlations after a projection, which does not keep a pattern's mean: the projection of the pattern without its mean.
    centred: Option<Spool>,
}

impl Recording {
    /// A recording of these `layers`, named as for [`record`](crate::record). With none, it is of every splitter.
    pub fn of(layers: impl IntoIterator<Item = impl ToString>) -> Self {
        let layers = layers.into_iter().map(|name| name.to_string()).collect();
        Self { layers, pool: None, projection: None, time_last: false, distance: None }
    }

    /// Averages over space until no side is longer than this. With 1, only the channels are left.
    #[must_use]
    pub fn pool(self, side: usize) -> Self {
        Self { pool: Some(side), ..self }
    }

    /// Keeps so many random sums of each layer's units, after any pooling. They depend only on `seed` and the layer.
    #[must_use]
    pub fn project(self, outputs: usize, seed: u64) -> Self {
        Self { projection: Some((outputs, seed)), ..self }
    }

    /// Makes each array `[samples, features, timesteps]`, which is what rsatoolbox takes.
    #[must_use]
    pub fn time_last(self) -> Self {
        Self { time_last: true, ..self }
    }

    /// Adds `LAYER.rdm`: the `distance` between each two stimuli after any pooling, as `[timesteps, samples, samples]`.
    #[must_use]
    pub fn dissimilarities(self, distance: Distance) -> Self {
        Self { distance: Some(distance), ..self }
    }

    /// Shows the `stimuli` to `trained`, and returns the shape of each array of numbers. After an error there is no file.
    pub fn write(
        &self,
        trained: &Trained,
        stimuli: &Stimuli,
        path: impl AsRef<Path>,
    ) -> Result<BTreeMap<String, Vec<usize>>> {
        let (path, task) = (path.as_ref(), trained.task());
        self.checked(trained, stimuli.len())?;
        let failed = |error| Error::io("write", path, error);
        let folder =
            path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        fs::create_dir_all(folder).map_err(failed)?;
        let (mut tracks, mut targets, mut classes) =
            (BTreeMap::<String, Track>::new(), None::<Spool>, Vec::new());
        stimuli.for_each_batch(trained.batch_size(), |batch| {
            self.in_parts(trained, batch, tracks.is_empty(), |name, activity, first, steps| {
                if !tracks.contains_key(name) {
                    let track = self.track(name, steps, &activity.shape()[2..], folder);
                    tracks.insert(name.to_owned(), track.map_err(failed)?);
                }
                let track = tracks.get_mut(name).expect("it was just added");
                track.push(activity.to_vec()?, first..first + activity.shape()[0]).map_err(failed)
            })?;
            if let Some(own) = labels::targets(task, batch)? {
                let spool = targets
                    .take()
                    .map_or_else(|| Spool::new(folder, 1, &own.shape()[1..]), Ok)
                    .map_err(failed)?;
                targets.insert(spool).push(&own.to_vec()?, 0..1).map_err(failed)?;
            }
            let own = batch.labels().iter().filter(|_| task.targets_per() == Per::Sample);
            classes.extend(own.filter_map(|&label| Some(task.classes().get(label)?.as_str())));
            Ok(())
        })?;

        let (is_free, mut shapes) = (|name: &str| !tracks.contains_key(name), BTreeMap::new());
        NpzWriter::create(path, |file| {
            for (name, Track { spool, centred, .. }) in &tracks {
                spool.write(name, self.time_last, file)?;
                shapes.insert(name.to_string(), spool.shape_as(self.time_last));
                if let Some(distance) = self.distance {
                    distance.write(
                        &format!("{name}{MATRICES}"),
                        centred.as_ref().unwrap_or(spool),
                        file,
                    )?;
                    shapes.insert(
                        format!("{name}{MATRICES}"),
                        vec![spool.steps, spool.samples, spool.samples],
                    );
                }
            }
            if let Some(spool) = targets.filter(|_| is_free(LABELS)) {
                let shape =
                    shapes.entry(LABELS.into()).or_insert(spool.shape_as(false).split_off(1));
                file.start(LABELS, shape)?;
                (0..spool.samples)
                    .try_for_each(|sample| file.extend(&spool.read(sample, 0..1)?))?;
            }
            let (step_ms, steps) = (Course::of(task.timing()).step_ms, tracks.values().next());
            if let Some((step_ms, track)) = step_ms.zip(steps).filter(|_| is_free(TIMES)) {
                file.start(TIMES, shapes.entry(TIMES.into()).or_insert(vec![track.spool.steps]))?;
                file.extend(&Vec::from_iter(
                    (1..=track.spool.steps).map(|step| (step as f64 * step_ms) as f32),
                ))?;
            }
            labels::write(stimuli, &classes, is_free, file)
        })?;
        Ok(shapes)
    }

    /// Each layer's activity for one batch of prepared `inputs` after any pooling, as `[timesteps, samples, ...]`.
    ///
    /// Warnings come only with a batch that `is_first`.
    pub fn activity(
        &self,
        trained: &Trained,
        inputs: &Tensor,
        is_first: bool,
    ) -> Result<TensorMap> {
        self.activity_in(trained, &unlabelled(inputs.clone()), is_first)
    }

    /// [`Recording::activity`] for a `batch`, which may have [lengths](Batch::lengths).
    pub fn activity_in(
        &self,
        trained: &Trained,
        batch: &Batch,
        is_first: bool,
    ) -> Result<TensorMap> {
        let mut parts = BTreeMap::<String, Vec<Tensor>>::new();
        self.in_parts(trained, batch, is_first, |name, activity, _, _| {
            parts.entry(name.to_owned()).or_default().push(activity);
            Ok(())
        })?;
        parts.into_iter().map(|(name, parts)| Ok((name, Tensor::concat(&parts, 0)?))).collect()
    }

    /// Gives `take` a layer's name, its activity in a few steps, the number of the first of those, and the count of all.
    fn in_parts(
        &self,
        trained: &Trained,
        batch: &Batch,
        is_first: bool,
        mut take: impl FnMut(&str, Tensor, usize, usize) -> Result<()>,
    ) -> Result<()> {
        let (model, samples) = (trained.model(), batch.len());
        let (places, names) = (model.cell_facts().places(), self.checked(trained, samples)?);
        let unroll = trained.task().timing().unroll_batch(model, batch)?;
        record_in_parts(model, &unroll, &names, STEPS_AT_ONCE, |first, seen| {
            seen.into_iter().try_for_each(|(name, activity)| {
                if activity.shape().get(1) != Some(&samples) {
                    let expected = format!("{name:?} to have a row for each sample");
                    return Err(Error::shape(expected, &activity.shape()[1..]));
                }
                let (whole, activity) = (activity.len(), self.pooled(activity, places.at(&name))?);
                if is_first && first == 0 && self.pool.is_some() && activity.len() == whole {
                    Note::idle("pool", format!("{name:?} is no larger than that")).tell();
                }
                take(&name, activity, first, unroll.steps())
            })
        })
    }

    /// The names of the layers, if the settings are sound for so many `samples`.
    fn checked(&self, trained: &Trained, samples: usize) -> Result<Vec<String>> {
        let splitters = || {
            trained.model().unsettled().as_net().map(|net| net.splitter_names()).unwrap_or_default()
        };
        let names = if self.layers.is_empty() { splitters() } else { self.layers.clone() };
        let problem = match self.projection {
            _ if names.is_empty() => {
                format!(
                    "the model has no splitters; name a position from `summary` with {}",
                    key("layer")
                )
            }
            _ if samples == 0 => "there are no samples to record".into(),
            _ if self.pool == Some(0) => "the side to pool to must be at least 1".into(),
            _ if self.distance.is_some() && samples > MAX_MATRIX_SIDE => {
                format!(
                    "{samples} stimuli are over the limit of {MAX_MATRIX_SIDE} for dissimilarity matrices"
                )
            }
            Some((outputs, _)) if !(1..=MAX_PROJECTED).contains(&outputs) => {
                format!("a projection must have 1 to {MAX_PROJECTED} outputs, not {outputs}")
            }
            _ => return Ok(names),
        };
        Err(Error::invalid(problem))
    }

    /// `activity` as `[steps, samples, ...]`, averaged over space. In a sequence the tokens stand for space.
    fn pooled(&self, activity: Tensor, axes: Axes) -> Result<Tensor> {
        let (Some(side), &[steps, samples, _, _, ..]) = (self.pool, activity.shape()) else {
            return Ok(activity);
        };
        let batch = activity.reshape([&[steps * samples], &activity.shape()[2..]].concat())?;
        // Pooling takes the channels to be axis 1.
        let (mut there, channels) =
            (Vec::from_iter(0..batch.rank()), axes.channel_axis(batch.rank()));
        let mut back = there.clone();
        there[1..=channels].rotate_right(1);
        back[1..=channels].rotate_left(1);
        let maps = batch.permute(there)?;
        let sides = Vec::from_iter(maps.shape()[2..].iter().map(|&own| own.min(side)));
        let pooled = fused::adaptive_pool(&maps, &sides, Pooling::Mean)?.permute(back)?;
        let shape = if side == 1 { &maps.shape()[1..2] } else { &pooled.shape()[1..] };
        pooled.reshape([&[steps, samples], shape].concat())
    }

    fn track(&self, name: &str, steps: usize, shape: &[usize], folder: &Path) -> io::Result<Track> {
        let Some((outputs, seed)) = self.projection else {
            let spool = Spool::new(folder, steps, shape)?;
            return Ok(Track { spool, projection: None, centred: None });
        };
        let (spool, rng) = (|| Spool::new(folder, steps, &[outputs]), Rng::new(seed).derive(name));
        Ok(Track {
            spool: spool()?,
            projection: Some(Projection::new(shape.iter().product(), outputs, rng)),
            centred: (self.distance == Some(Distance::Correlation)).then(spool).transpose()?,
        })
    }
}

impl Track {
    fn push(&mut self, mut values: Vec<f32>, steps: Range<usize>) -> io::Result<()> {
        let Some(projection) = &self.projection else { return self.spool.push(&values, steps) };
        let rows = (values.len() / projection.features()) as u64;
        feedbacknets_data::memory::check(4 * rows * projection.outputs as u64)
            .map_err(io::Error::other)?;
        self.spool.push(&projection.apply(&values), steps.clone())?;
        let Some(centred) = &mut self.centred else { return Ok(()) };
        for pattern in values.chunks_mut(projection.features()) {
            let mean = pattern.iter().copied().map(f64::from).sum::<f64>() / pattern.len() as f64;
            pattern.iter_mut().for_each(|value| *value -= mean as f32);
        }
        centred.push(&projection.apply(&values), steps)
    }
}
