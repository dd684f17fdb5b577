//! Products of vectors and matrices.

use std::collections::BTreeMap;

use burn_einsum::{ELLIPSIS, Equation};

use super::{
    Kind,
    axes::{among, exact, reordered, shaped, taken},
    broadcast_to, mul, norm, squeeze, sub, sum, transpose, unsqueeze,
};
use crate::{
    Error, Result, Tensor, dims,
    primitive::{Solve, apply, broadcast},
    program::pointwise::fusing,
};

/// Up to so many differences are held at once for Euclidean distances. Beyond that, a product gives them.
const MAX_DIFFERENCES: usize = 1 << 22;

const DISTANCE_MODES: [&str; 3] = [
    "donot_use_mm_for_euclid_dist",
    "use_mm_for_euclid_dist",
    "use_mm_for_euclid_dist_if_necessary",
];

/// A tensor with a label for each axis. Those of an ellipsis come after the letters, counted from its end.
struct Labelled(Tensor, Vec<usize>);

/// `labels` with so many in place of any ellipsis.
fn spelt_out(labels: &[u8], width: usize) -> Vec<usize> {
    let each = |&label: &u8| {
        let count = if label == ELLIPSIS { width } else { 1 };
        (0..count).rev().map(move |from_end| usize::from(label) + from_end)
    };
    labels.iter().flat_map(each).collect()
}

impl Labelled {
    /// With the diagonal of any axes that have one label.
    fn new(x: &Tensor, mut labels: Vec<usize>) -> Result<Self> {
        let first = |at: usize| labels[..at].iter().position(|label| *label == labels[at]);
        let Some((first, second)) = (0..labels.len()).find_map(|at| Some((first(at)?, at))) else {
            return Ok(Self(x.clone(), labels));
        };
        let side = x.shape()[first];
        if x.shape()[second] != side {
            return Err(Error::shape("one size for the axes that have one label", dims(x)));
        }
        let mut order =
            Vec::from_iter((0..x.rank()).filter(|axis| ![first, second].contains(axis)));
        order.extend([first, second]);
        let squares = super::flatten(reordered(x, &order)?, -2, -1)?;
        let diagonal =
            taken(&squares, x.rank() - 2, &Vec::from_iter((0..side).map(|at| at * (side + 1))))?;
        labels = order[..order.len() - 1].iter().map(|&axis| labels[axis]).collect();
        Self::new(&diagonal, labels)
    }

    /// Summed over the labels that are not in `wanted`, and with the others in that order.
    fn arranged(&self, wanted: &[usize]) -> Result<Tensor> {
        let axes = |is_kept| {
            (0..self.1.len()).filter(move |&axis| wanted.contains(&self.1[axis]) == is_kept)
        };
        let (gone, kept) =
            (Vec::from_iter(axes(false)), Vec::from_iter(axes(true).map(|axis| self.1[axis])));
        let x = if gone.is_empty() { self.0.clone() } else { sum(&self.0, &gone[..], false)? };
        let order = wanted.iter().filter_map(|label| kept.iter().position(|own| own == label));
        reordered(&x, &Vec::from_iter(order))
    }

    /// The product with `other` as one of matrices, summed over the labels that are not `needed` later.
    fn times(
        &self,
        other: &Self,
        needed: &[usize],
        sizes: &BTreeMap<usize, usize>,
    ) -> Result<Self> {
        let group = |kinds: [bool; 3]| {
            let is_in = |label: &usize| {
                [&self.1[..], &other.1, needed].map(|own| own.contains(label)) == kinds
            };
            Vec::from_iter(sizes.keys().copied().filter(is_in))
        };
        let [batch, rows, depth, columns] =
            [[true, true, true], [true, false, true], [true, true, false], [false, true, true]]
                .map(group);
        let matrices = |x: &Self, groups: [&[usize]; 3]| {
            let len = |labels: &[usize]| labels.iter().map(|label| sizes[label]).product::<usize>();
            x.arranged(&groups.concat())?.reshape(groups.map(len))
        };
        let y = matrices(self, [&batch, &rows, &depth])?
            .matmul(&matrices(other, [&batch, &depth, &columns])?)?;
        let labels = [batch, rows, columns].concat();
        let shape = Vec::from_iter(labels.iter().map(|label| sizes[label]));
        Ok(Self(shaped(&y, &shape, self.0.kind().max(other.0.kind()).max(Kind::Places))?, labels))
    }
}

operations! { "Products";
    /// The matrix product over the last two axes, before which all broadcast. A vector counts as a
    /// row or a column.
    fn matmul(input: Tensor, other: Tensor) -> Tensor {
        if input.is_single() || other.is_single() {
            return Err(Error::shape("a vector or a matrix to multiply", &[]));
        }
        let (kind, [is_row, is_column]) =
            (input.kind().max(other.kind()), [&input, &other].map(|x| x.rank() == 1));
        let a = if is_row { unsqueeze(&input, 0)? } else { input };
        let b = if is_column { unsqueeze(&other, 1)? } else { other };
        let y = a.matmul(&b)?.marked(kind.max(Kind::Places), false);
        let lone = Vec::from_iter(
            [(is_row, -2), (is_column, -1)].into_iter().filter(|own| own.0).map(|own| own.1),
        );
        exact(if lone.is_empty() { y } else { squeeze(y, lone)? })
    }

    /// Each value of one vector times each of another.
    fn outer(input: Tensor, vec2: Tensor) -> Tensor {
        match [&input, &vec2].into_iter().find(|own| dims(own).len() != 1) {
            Some(wrong) => Err(Error::shape("a vector", dims(wrong))),
            None if input.kind() == Kind::Numbers => matmul(unsqueeze(&input, 1)?, unsqueeze(&vec2, 0)?),
            None => mul(unsqueeze(&input, 1)?, &vec2),
        }
    }

    /// Products and sums by Einstein's notation, such as `bij,bjk->bik`, from left to right.
    fn einsum(equation: String, operands: Vec<Tensor>) -> Tensor {
        let parsed = Equation::parse(&equation)
            .map_err(|error| Error::invalid(format!("{equation:?}: {error}")))?;
        if parsed.inputs().len() != operands.len() {
            return Err(Error::invalid(format!(
                "{equation:?} is not for {} tensors",
                operands.len()
            )));
        }
        let (mut all, mut sizes, mut widest) = (Vec::new(), BTreeMap::new(), 0);
        for (written, x) in parsed.inputs().iter().zip(&operands) {
            let width = (dims(x).len() + 1).saturating_sub(written.len())
                * usize::from(written.contains(&ELLIPSIS));
            let labels = spelt_out(written, width);
            let misfit = || Error::shape(format!("the axes that {equation:?} gives it"), dims(x));
            let own = (labels.len() == dims(x).len())
                .then(|| Labelled::new(x, labels))
                .ok_or_else(misfit)??;
            for (&label, &size) in own.1.iter().zip(dims(&own.0)) {
                let known = sizes.entry(label).or_insert(size);
                *known = broadcast(&[&[*known], &[size]]).map_err(|_| misfit())?[0];
            }
            widest = widest.max(width);
            all.push(own);
        }
        for Labelled(x, labels) in &mut all {
            *x = broadcast_to(&*x, &Vec::from_iter(labels.iter().map(|label| sizes[label]))[..])?;
        }
        let (output, mut product) = (spelt_out(parsed.output(), widest), all.remove(0));
        for (at, next) in all.iter().enumerate() {
            let needed = Vec::from_iter(
                all[at + 1..].iter().flat_map(|later| &later.1).chain(&output).copied(),
            );
            product = product.times(next, &needed, &sizes)?;
        }
        exact(product.arranged(&output)?)
    }

    /// The distance of each row of `x1` from each of `x2`, by the norm of order `p`. Many Euclidean
    /// ones come from a product, unless the mode is `donot_use_mm_for_euclid_dist`.
    fn cdist(
        x1: Tensor, x2: Tensor, p: f64 = 2.0,
        compute_mode: String = "use_mm_for_euclid_dist_if_necessary",
    ) -> Tensor {
        let is_exact = among("mode", &compute_mode, &DISTANCE_MODES)? == DISTANCE_MODES[0];
        let ([.., _, width], [.., rows, other]) = (dims(&x1), dims(&x2)) else {
            return Err(Error::shape("two matrices", dims(if x1.rank() < 2 { &x1 } else { &x2 })));
        };
        if width != other || p < 0.0 {
            return Err(Error::shape(
                format!("rows of {width} values, and an order of at least 0"),
                dims(&x2),
            ));
        }
        if p != 2.0 || is_exact || x1.len().saturating_mul(*rows) <= MAX_DIFFERENCES {
            return norm(sub(unsqueeze(x1, -2)?, unsqueeze(x2, -3)?)?, p, -1, false);
        }
        // Around their mean, the squares cancel less.
        let centre = super::mean(x2.detach(), -2, true)?;
        let (a, b) = (sub(x1, &centre)?, transpose(sub(x2, centre)?, -2, -1)?);
        let (lengths, products) = ([sum(a.square(), -1, true)?, sum(b.square(), -2, true)?], a.matmul(&b)?);
        let distances = || {
            let lengths = lengths[0].try_add(&lengths[1])?;
            let squares = &lengths - products * 2.0;
            let is_rounding = super::le(&squares, lengths * 1e-6)?;
            super::masked_fill(super::masked_fill(squares, &is_rounding, 1)?.sqrt(), is_rounding, 0)
        };
        fusing(distances, |y| vec![y])
    }

    /// The `x` for which `a @ x` is `b`, a matrix or a vector. A singular `a` is an error. A GPU
    /// waits.
    fn solve(a: Tensor, b: Tensor) -> Tensor {
        let (batch, side) = match dims(&a) {
            [batch @ .., rows, columns] if rows == columns => (batch, *rows),
            other => return Err(Error::shape("a square matrix", other)),
        };
        if dims(&b).len() == 1 || dims(&b) == &dims(&a)[..a.rank() - 1] {
            return squeeze(solve(&a, unsqueeze(b, -1)?)?, -1);
        }
        let (other, width) = match dims(&b) {
            [batch @ .., rows, columns] if *rows == side => (batch, *columns),
            other => return Err(Error::shape(format!("a right side of {side} rows"), other)),
        };
        let batch = broadcast(&[batch, other])?;
        let spread = |x: &Tensor, columns| x.broadcast_to([&batch[..], &[side, columns]].concat());
        apply(Solve, vec![spread(&a, side)?, spread(&b, width)?])
    }
}
