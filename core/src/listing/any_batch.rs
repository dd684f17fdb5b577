//! One graph for any batch, from those for three.
//!
//! Their operators must be the same. A constant may differ: along one axis it may have a part for each sample, and
//! its values may grow evenly with the number of that sample and with the size of the batch.

use super::{Attribute, Graph, Id, Item, Node, Type, unlistable};
use crate::{Error, Result, Tensor, dims};

/// None is 1, for which some operations take a shortcut.
pub(super) const BATCHES: [usize; 3] = [2, 3, 5];

pub(super) fn joined(graphs: [Graph; 3]) -> Result<Graph> {
    let [first, second, third] = &graphs;
    if graphs.iter().any(|own| own.items.len() != first.items.len()) {
        return Err(uneven());
    }
    let (mut joined, mut ids) = (Joined { graph: Graph::default(), samples: None }, Vec::new());
    for at in 0..first.items.len() {
        ids.push(match [first, second, third].map(|own| &own.items[at]) {
            [Item::Input, Item::Input, Item::Input] => joined.graph.push(Item::Input),
            [Item::Node(a), Item::Node(b), Item::Node(c)] if a == b && b == c => {
                let operands = a.operands.iter().map(|&operand| ids[operand]).collect();
                joined.graph.push(Item::Node(Node { operands, ..a.clone() }))
            }
            [own @ Item::Numbers(a), Item::Numbers(b), Item::Numbers(c)]
                if a.is_clone_of(b) && b.is_clone_of(c) =>
            {
                joined.graph.push(own.clone())
            }
            [a, b, c] => joined.constant([Constant::of(a)?, Constant::of(b)?, Constant::of(c)?])?,
        });
    }
    let open = |a: &Vec<Option<usize>>, b: &Vec<Option<usize>>| {
        Vec::from_iter(a.iter().zip(b).map(|(a, b)| a.filter(|_| a == b)))
    };
    Ok(Graph {
        inputs: first.inputs.iter().zip(&second.inputs).map(|(a, b)| open(a, b)).collect(),
        outputs: first
            .outputs
            .iter()
            .zip(&second.outputs)
            .map(|((id, a), (_, b))| (ids[*id], open(a, b)))
            .collect(),
        ..joined.graph
    })
}

fn uneven() -> Error {
    unlistable(
        "a model that draws random numbers in test mode, or whose operations change with the size of the batch or, in one step, with the timestep",
    )
}

#[derive(Clone)]
struct Constant {
    shape: Vec<usize>,
    values: Vec<f64>,
    is_whole: bool,
}

impl Constant {
    fn of(item: &Item) -> Result<Self> {
        let (shape, values) = match item {
            Item::Numbers(x) => {
                (dims(x).to_vec(), x.to_vec()?.into_iter().map(f64::from).collect())
            }
            Item::Integers(shape, values) => {
                (shape.clone(), values.iter().map(|&own| own as f64).collect())
            }
            _ => return Err(uneven()),
        };
        Ok(Self { shape, values, is_whole: matches!(item, Item::Integers(..)) })
    }

    fn item(&self, shape: &[usize], values: &[f64]) -> Result<Item> {
        if self.is_whole {
            return Ok(Item::Integers(
                shape.to_vec(),
                values.iter().map(|&own| own as i64).collect(),
            ));
        }
        let x = Tensor::new(
            values.iter().map(|&own| own as f32).collect::<Vec<_>>(),
            if shape.is_empty() { &[1] } else { shape },
        )?;
        Ok(Item::Numbers(x.marked(crate::ops::Kind::Numbers, shape.is_empty())))
    }
}

/// `a - b`, which is zero for two equal infinities too.
fn difference(a: f64, b: f64) -> f64 {
    if a == b || a.is_nan() && b.is_nan() { 0.0 } else { a - b }
}

struct Joined {
    graph: Graph,
    /// The size of the batch, once something has needed it.
    samples: Option<Id>,
}

impl Joined {
    fn samples(&mut self) -> Id {
        *self.samples.get_or_insert_with(|| {
            let (shape, first) = (self.graph.apply("Shape", &[0]), self.graph.integer(0));
            self.graph.apply_with("Gather", &[shape, first], [("axis", Attribute::Int(0))])
        })
    }

    fn constant(&mut self, all: [Constant; 3]) -> Result<Id> {
        let [first, second, _] = &all;
        let axis = first.shape.iter().zip(&second.shape).position(|(a, b)| a != b);
        let parts = |samples: usize| if axis.is_some() { samples } else { 1 };
        let outer = first.shape[..axis.unwrap_or(0)].iter().product::<usize>();
        let inner = first.values.len() / (outer * parts(BATCHES[0])).max(1);
        let shape_for = |samples: usize| {
            let mut shape = first.shape.clone();
            axis.into_iter().for_each(|axis| shape[axis] = shape[axis] / BATCHES[0] * samples);
            shape
        };
        if all.iter().zip(BATCHES).any(|(own, samples)| own.shape != shape_for(samples)) {
            return Err(uneven());
        }
        let value = |graph: usize, part: usize, at: usize| {
            all[graph].values[(at / inner * parts(BATCHES[graph]) + part) * inner + at % inner]
        };
        let each = |term: &dyn Fn(usize) -> f64| Vec::from_iter((0..outer * inner).map(term));
        let by_batch = each(&|at| {
            difference(value(1, 0, at), value(0, 0, at)) / (BATCHES[1] - BATCHES[0]) as f64
        });
        let by_part = each(&|at| difference(value(0, parts(2) - 1, at), value(0, 0, at)));
        let start = each(&|at| value(0, 0, at) - by_batch[at] * BATCHES[0] as f64);
        let fits = |graph: usize, part: usize, at: usize| {
            let expected =
                start[at] + by_batch[at] * BATCHES[graph] as f64 + by_part[at] * part as f64;
            difference(expected, value(graph, part, at)) == 0.0
        };
        if !(0..3).all(|graph| {
            (0..parts(BATCHES[graph]))
                .all(|part| (0..outer * inner).all(|at| fits(graph, part, at)))
        }) {
            return Err(uneven());
        }

        let is_plain = |terms: &[f64]| terms.iter().all(|&term| term == terms[0]);
        let stored = if axis.is_some() { vec![outer, 1, inner] } else { first.shape.clone() };
        let term = |joined: &mut Self, terms: &[f64]| match axis.is_some() && is_plain(terms) {
            true => first.item(&[], &terms[..1]).map(|item| joined.graph.push(item)),
            false => first.item(&stored, terms).map(|item| joined.graph.push(item)),
        };
        let mut sum = term(self, &start)?;
        for (slopes, is_by_part) in [(by_batch, false), (by_part, true)] {
            if slopes.iter().any(|&slope| slope != 0.0) {
                let count = if is_by_part { self.numbers_of_samples() } else { self.samples() };
                let count =
                    if first.is_whole { count } else { self.graph.cast(count, Type::Float) };
                let slopes = term(self, &slopes)?;
                let growth = self.graph.apply("Mul", &[count, slopes]);
                sum = self.graph.apply("Add", &[sum, growth]);
            }
        }
        if axis.is_none() {
            return Ok(sum);
        }
        let by_samples = self.sizes(|samples| vec![outer, samples, inner])?;
        let (spread, whole) =
            (self.graph.apply("Expand", &[sum, by_samples]), self.sizes(shape_for)?);
        Ok(self.graph.apply("Reshape", &[spread, whole]))
    }

    /// From zero on, as a column.
    fn numbers_of_samples(&mut self) -> Id {
        let operands = [self.graph.integer(0), self.samples(), self.graph.integer(1)];
        let numbers = self.graph.apply("Range", &operands);
        self.graph.with_sizes("Unsqueeze", numbers, &[1])
    }

    fn sizes(&mut self, for_batch: impl Fn(usize) -> Vec<usize>) -> Result<Id> {
        self.constant(BATCHES.map(for_batch).map(|sizes| Constant {
            shape: vec![sizes.len()],
            values: sizes.into_iter().map(|size| size as f64).collect(),
            is_whole: true,
        }))
    }
}
