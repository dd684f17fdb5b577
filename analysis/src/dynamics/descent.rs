//! Making the speed of many states as small as it gets, by L-BFGS with a memory and a stride for each.
//!
//! It needs only gradients, so it serves a state of any size. No state waits for another's line search:
//! one whose trial was no slower stays where it is, and tries a shorter stride at the next iteration.

use std::collections::VecDeque;

use super::{End, length, map::Map};
use crate::{Result, Tensor, gradient, ops};

const MEMORY: usize = 12;
/// The iterations after which the states that have stopped gaining leave the batch.
const ROUND: usize = 40;
/// The longest move, as a share of the state's size. It keeps a search near its start.
const REACH: f32 = 0.25;
/// The share of a state's size by which `f32` cannot tell a step from none.
const ROUNDING: f32 = 1e-7;

pub(super) struct Descent<'a> {
    pub map: &'a Map,
    pub least_size: f32,
    pub tolerance: f32,
    pub iterations: usize,
}

/// States as rows, each with its squared speed and the gradient of that.
struct Places {
    z: Tensor,
    cost: Vec<f32>,
    slope: Tensor,
}

/// A move, the change of the gradient over it, and one over their product, or zero where that says nothing.
type Pair = [Tensor; 3];

struct Search {
    at: Places,
    pairs: VecDeque<Pair>,
    /// One over the last curvature.
    scale: Vec<f32>,
    stride: Vec<f32>,
}

fn dots(one: &Tensor, other: &Tensor) -> Result<Tensor> {
    one.try_mul(other)?.sum_along(1)?.reshape([one.shape()[0], 1])
}

fn column(values: Vec<f32>, like: &Tensor) -> Result<Tensor> {
    Ok(Tensor::new(values, [like.shape()[0], 1])?.to(&like.device()))
}

fn picked(values: &[f32], rows: &[usize]) -> Vec<f32> {
    rows.iter().map(|&row| values[row]).collect()
}

impl Descent<'_> {
    /// Where the search from each row of `starts` ends.
    pub fn from(&self, starts: &Tensor) -> Result<Vec<End>> {
        let (count, ones) = (starts.shape()[0], vec![1.0; starts.shape()[0]]);
        let mut search = Search {
            at: self.places(starts.clone())?,
            pairs: VecDeque::new(),
            scale: ones.clone(),
            stride: ones,
        };
        let (mut ends, mut origins) = (vec![None; count], Vec::from_iter(0..count));
        let mut left = self.iterations;
        while !origins.is_empty() {
            let before = search.at.cost.clone();
            (0..left.min(ROUND)).try_for_each(|_| self.iterate(&mut search))?;
            left = left.saturating_sub(ROUND);
            let (all, mut going) = (search.at.z.to_vec()?, Vec::new());
            for (row, values) in all.chunks(self.map.size()).enumerate() {
                let (cost, size) =
                    (search.at.cost[row], length(values.iter().copied()).max(self.least_size));
                let worth = if cost.sqrt() <= self.tolerance * size { 0.5 } else { 0.98 };
                if left > 0 && cost < worth * before[row] && cost.sqrt() > ROUNDING * size {
                    going.push(row);
                } else {
                    ends[origins[row]] = Some(End { values: values.to_vec(), speed: cost.sqrt() });
                }
            }
            origins = going.iter().map(|&row| origins[row]).collect();
            if !going.is_empty() {
                search = search.of_rows(&going)?;
            }
        }
        Ok(ends.into_iter().flatten().collect())
    }

    fn places(&self, z: Tensor) -> Result<Places> {
        let mut cost = Vec::new();
        let slope = gradient(&z, |z| {
            let change = self.map.next(z)?.try_sub(z)?;
            let each = dots(&change, &change)?;
            each.to_vec().map(|own| cost = own).map(|()| each.sum())
        })?;
        Ok(Places { z, cost, slope })
    }

    fn iterate(&self, search: &mut Search) -> Result<()> {
        let (direction, Places { z, cost, slope }) = (search.direction()?, &search.at);
        let (sizes, lengths) = (dots(z, z)?.to_vec()?, dots(&direction, &direction)?.to_vec()?);
        for (row, stride) in search.stride.iter_mut().enumerate() {
            *stride =
                stride.min(REACH * sizes[row].sqrt().max(self.least_size) / lengths[row].sqrt());
        }
        let trial = self.places(z - direction * column(search.stride.clone(), z)?)?;
        let is_better =
            Vec::from_iter(trial.cost.iter().zip(cost).map(|(new, old)| f32::from(new < old)));
        let mask = ops::cast(column(is_better.clone(), z)?, ops::Kind::Truths)?;
        let next = Places {
            z: ops::r#where(&mask, &trial.z, z)?,
            slope: ops::r#where(&mask, &trial.slope, slope)?,
            cost: trial.cost.iter().zip(cost).map(|(new, old)| new.min(*old)).collect(),
        };
        let (moved, change) = (&next.z - z, &next.slope - slope);
        let (products, squares) =
            (dots(&moved, &change)?.to_vec()?, dots(&change, &change)?.to_vec()?);
        let mut inverses = vec![0.0; products.len()];
        for (row, stride) in search.stride.iter_mut().enumerate() {
            let (inverse, scale) = (1.0 / products[row], products[row] / squares[row]);
            if is_better[row] == 0.0 {
                *stride /= 4.0;
            } else if inverse.is_normal() && scale.is_normal() && scale > 0.0 {
                (inverses[row], search.scale[row], *stride) =
                    (inverse, scale, (4.0 * *stride).min(1.0));
            } else {
                *stride *= 2.0;
            }
        }
        search.pairs.truncate(MEMORY - 1);
        search.pairs.push_front([moved, change, column(inverses, z)?]);
        search.at = next;
        Ok(())
    }
}

impl Search {
    /// The gradient times the inverse Hessian that the pairs imply, by the two loops of Nocedal (1980).
    fn direction(&self) -> Result<Tensor> {
        let (mut direction, mut shares) = (self.at.slope.clone(), Vec::new());
        for [moved, change, inverse] in &self.pairs {
            let share = dots(moved, &direction)? * inverse;
            direction = direction - change * &share;
            shares.push(share);
        }
        direction = direction * column(self.scale.clone(), &self.at.z)?;
        for ([moved, change, inverse], share) in self.pairs.iter().zip(shares).rev() {
            direction = moved * (share - dots(change, &direction)? * inverse) + direction;
        }
        Ok(direction)
    }

    fn of_rows(self, rows: &[usize]) -> Result<Self> {
        let Self { at: Places { z, cost, slope }, pairs, scale, stride } = self;
        let pair =
            |[a, b, c]: Pair| Ok([a.select(0, rows)?, b.select(0, rows)?, c.select(0, rows)?]);
        Ok(Self {
            at: Places {
                z: z.select(0, rows)?,
                cost: picked(&cost, rows),
                slope: slope.select(0, rows)?,
            },
            pairs: pairs.into_iter().map(pair).collect::<Result<_>>()?,
            scale: picked(&scale, rows),
            stride: picked(&stride, rows),
        })
    }
}
