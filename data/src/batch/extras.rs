//! The true lengths of padded samples, and the weights of samples or targets.

use feedbacknets_core::{Error, Result, Tensor, TensorMap};

use super::{Batch, LENGTHS, WEIGHTS};
use crate::{Per, TargetKind, schema::grid::Grid};

impl Batch {
    /// For samples that are padded at their ends: the true length of each. Targets beyond it are ignored.
    pub fn with_lengths(self, lengths: &[usize]) -> Result<Self> {
        let lengths = Vec::from_iter(lengths.iter().map(|&own| own as f32));
        self.with(LENGTHS, Tensor::from(lengths))?.with_extras()
    }

    /// The true length of each sample, if they are padded.
    pub fn lengths(&self) -> Result<Option<Vec<usize>>> {
        self.tensors.get(LENGTHS).filter(|_| self.has_extras).map(lengths_in).transpose()
    }

    /// With any tensors called `lengths` and `weights` taken for those.
    pub(crate) fn with_extras(self) -> Result<Self> {
        let own = Self { has_extras: true, ..self };
        let (lengths, weights) = (own.lengths()?, own.tensors.get(WEIGHTS));
        let is_weight = |weight: &f32| (0.0..f32::INFINITY).contains(weight);
        let all = weights.map(Tensor::to_vec).transpose()?;
        if let Some(wrong) = all.into_iter().flatten().find(|own| !is_weight(own)) {
            let problem = format!("a weight must be finite and at least 0, not {wrong}");
            return Err(Error::name(WEIGHTS, problem));
        }
        let Some(placed) = own.placed.clone().filter(|_| lengths.is_some() || weights.is_some())
        else {
            let outputs = own.tensors.get(super::TARGETS).map_or(1, |all| all.len() / own.len);
            return match weights.filter(|all| ![1, outputs].contains(&(all.len() / own.len))) {
                Some(wrong) => {
                    Err(Error::shape("a weight for each sample or target", wrong.shape()))
                }
                None => Ok(own),
            };
        };
        let (grid, mut values) = (&placed.grid, placed.values.clone());
        let width = (own.kind != TargetKind::Classification).then_some(placed.outputs);
        if let Some(lengths) = lengths {
            let is_padding = padding(grid, own.kind, width.unwrap_or(1), &lengths)?;
            let each = values.iter_mut().enumerate();
            each.filter(|(at, _)| is_padding(*at)).for_each(|(_, value)| *value = f32::NAN);
        }
        let weights = weights.map(|all| for_each_target(all, grid, width)).transpose()?;
        // What has no weight counts in no measure either.
        if width.is_none_or(|width| width == 1) {
            let each = values.iter_mut().zip(weights.iter().flatten());
            each.filter(|(_, weight)| **weight == 0.0).for_each(|(value, _)| *value = f32::NAN);
        }
        own.placed_and_weighted(grid, placed.outputs, values, weights)
    }
}

/// The weight of each row or value of the targets, for a batch that has one row of them for each of its samples.
pub fn weights_of(batch: &Batch) -> Result<Option<Tensor>> {
    let weights = batch.tensors.get(WEIGHTS).filter(|_| batch.has_extras);
    weights.map(|all| all.reshape([batch.len, all.len() / batch.len])?.to_host()).transpose()
}

pub(crate) fn lengths_in(lengths: &Tensor) -> Result<Vec<usize>> {
    if lengths.len() != lengths.shape()[0] {
        return Err(Error::shape("one of the `lengths` for each sample", lengths.shape()));
    }
    let whole = |own: f32| match own >= 1.0 && own.fract() == 0.0 {
        true => Ok(own as usize),
        false => {
            Err(Error::name(LENGTHS, format!("a length must be a whole number from 1, not {own}")))
        }
    };
    lengths.to_vec()?.into_iter().map(whole).collect()
}

/// The lengths among the further tensors of each sample, if they have any.
pub(crate) fn lengths_among(others: &[TensorMap]) -> Result<Option<Vec<usize>>> {
    let each = others.iter().filter_map(|own| own.get(LENGTHS)).map(Tensor::to_vec);
    let all = each.collect::<Result<Vec<_>>>()?.concat();
    (!all.is_empty() && all.len() == others.len())
        .then(|| lengths_in(&Tensor::from(all)))
        .transpose()
}

/// Tells of each position among the targets of all samples whether it lies beyond their `lengths`.
pub(crate) fn padding<'a>(
    grid: &Grid,
    kind: TargetKind,
    width: usize,
    lengths: &'a [usize],
) -> Result<impl Fn(usize) -> bool + 'a> {
    let (padded, between) = match (grid.per, &grid.places[..]) {
        (Per::Frame, _) => (grid.frames, grid.len() * width),
        (Per::Token, &[tokens]) => (tokens, width),
        (_, &[positions]) if !kind.needs_no_labels() => (positions, 1),
        _ => {
            let problem =
                "`lengths` need a target for each sample, frame, token or place of a signal";
            return Err(Error::name(LENGTHS, problem));
        }
    };
    if let Some(wrong) = lengths.iter().find(|own| **own > padded) {
        let problem = format!("a length is {wrong}, and there are targets for {padded} places");
        return Err(Error::name(LENGTHS, problem));
    }
    let each = grid.frames * grid.len() * width;
    Ok(move |at: usize| at / between % padded >= lengths[at / each])
}

/// `weights` for each sample, frame, place or number, laid out as the targets are.
fn for_each_target(weights: &Tensor, grid: &Grid, width: Option<usize>) -> Result<Vec<f32>> {
    let shape = |width| [vec![weights.shape()[0]], grid.shape(width)].concat();
    let (own, all) = (weights.shape(), shape(width));
    let spread = match own {
        _ if own == shape(None) => shape(width.map(|_| 1)),
        _ if all.starts_with(own) => [own, &vec![1; all.len() - own.len()]].concat(),
        [samples, 1] => [vec![*samples], vec![1; all.len() - 1]].concat(),
        _ => {
            return Err(Error::shape(
                format!("`weights` for each sample or target of {all:?}"),
                own,
            ));
        }
    };
    weights.reshape(spread)?.broadcast_to(all)?.to_vec()
}
