//! Products and quotients of matrices, in the last two axes.

use std::sync::atomic::{AtomicBool, Ordering};

use burn::backend::{Dispatch, ops::FloatTensorOps};
use feedbacknets_kernels::build_rows;

use super::{Back, Listed, Op, WayBack, apply, broadcast, operands};
use crate::{
    Error, Result, Tensor,
    fused::{self, Affine},
    listing::{Graph, Id, unlistable},
    pass::{precision::multiplied, tally},
};

#[derive(Clone, PartialEq)]
pub(crate) struct Matmul;

impl Op for Matmul {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        let (a, b) = (inputs[0], inputs[1]);
        let ([batch @ .., rows, depth], [other_batch @ .., height, columns]) = (a, b) else {
            return Err(Error::shape("a matrix to multiply", if a.len() < 2 { a } else { b }));
        };
        let batch = broadcast(&[batch, other_batch]).ok().filter(|_| depth == height);
        let expected = || format!("a matrix of {depth} rows to multiply {a:?} with");
        Ok([batch.ok_or_else(|| Error::shape(expected(), b))?, vec![*rows, *columns]].concat())
    }

    fn evaluate(&self, inputs: Vec<Tensor>, shape: &[usize]) -> Result<Tensor> {
        tally::add(shape.iter().product(), inputs[0].shape()[inputs[0].rank() - 1]);
        if let Some(product) = fused::matmul(&inputs[0], &inputs[1], shape) {
            return product;
        }
        let both = operands(inputs).map(|x| x.with_rank(shape.len()).raw());
        Ok(Tensor::plain(multiplied(both, None, |a, b, _| Dispatch::float_matmul(a, b))))
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        match step.by {
            0 => step.gradient.matmul(&step.inputs[1].transpose()?),
            _ => step.inputs[0].transpose()?.matmul(step.gradient),
        }
    }

    fn export(&self, graph: &mut Graph, step: Listed) -> Result<Id> {
        Ok(graph.apply("MatMul", step.operands))
    }
}

/// The product of the last axis with a weight, which is `[outputs, inputs]` unless the inputs come first.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Dense {
    pub inputs_first: bool,
}

impl Op for Dense {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        Ok([&inputs[0][..inputs[0].len() - 1], &[inputs[1][usize::from(self.inputs_first)]]]
            .concat())
    }

    fn evaluate(&self, inputs: Vec<Tensor>, shape: &[usize]) -> Result<Tensor> {
        let ([x, weight], inputs_first) = (operands(inputs), self.inputs_first);
        let (inputs, outputs) = (x.shape()[x.rank() - 1], shape[shape.len() - 1]);
        let dense = fused::Dense { rows: x.len() / inputs, inputs, outputs, inputs_first };
        dense.apply(&x, Affine { weight: &weight, bias: None, relu: false }, shape.to_vec())
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        if step.by == 0 {
            let turned = Self { inputs_first: !self.inputs_first };
            return apply(turned, vec![step.gradient.clone(), step.inputs[1].clone()]);
        }
        let [x, gradient] = [&step.inputs[0], step.gradient].map(|own| {
            let columns = own.shape()[own.rank() - 1];
            own.reshaped(&[own.len() / columns, columns])
        });
        if self.inputs_first {
            x.transpose()?.matmul(&gradient)
        } else {
            gradient.transpose()?.matmul(&x)
        }
    }

    fn export(&self, graph: &mut Graph, step: Listed) -> Result<Id> {
        let weight = if self.inputs_first {
            step.operands[1]
        } else {
            graph.apply("Transpose", &step.operands[1..])
        };
        Ok(graph.apply("MatMul", &[step.operands[0], weight]))
    }
}

/// The `x` for which `a x = b`. Both have the same axes before their matrices.
pub(crate) struct Solve;

impl Op for Solve {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        Ok(inputs[1].to_vec())
    }

    fn evaluate(&self, inputs: Vec<Tensor>, shape: &[usize]) -> Result<Tensor> {
        let (side, width) = (shape[shape.len() - 2], shape[shape.len() - 1]);
        let (a, b, is_singular) =
            (inputs[0].to_vec()?, inputs[1].to_vec()?, AtomicBool::new(false));
        let solutions = build_rows(
            a.len() / (side * side),
            side * width,
            8 * side * (side / width + 1),
            |first, out| {
                let systems = a.chunks(side * side).zip(b.chunks(side * width)).skip(first);
                for (out, (a, b)) in out.chunks_mut(side * width).zip(systems) {
                    let joined = a.chunks(side).zip(b.chunks(width));
                    let rows =
                        joined.map(|(a, b)| a.iter().chain(b).copied().map(f64::from).collect());
                    let Some(rows) = eliminated(rows.collect()) else {
                        return is_singular.store(true, Ordering::Relaxed);
                    };
                    out.iter_mut()
                        .zip(rows.iter().flat_map(|row| &row[side..]))
                        .for_each(|(out, &x)| *out = x as f32);
                }
            },
        );
        if is_singular.into_inner() {
            return Err(Error::invalid("the matrix is singular"));
        }
        Ok(Tensor::new(solutions, shape)?.to(&inputs[0].device()))
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        let of_b = apply(Self, vec![step.inputs[0].transpose()?, step.gradient.clone()])?;
        if step.by == 1 { Ok(of_b) } else { Ok(-of_b.matmul(&step.output.transpose()?)?) }
    }

    fn way_back(&self) -> WayBack {
        WayBack::Rule
    }

    fn export(&self, _: &mut Graph, _: Listed) -> Result<Id> {
        Err(unlistable("`solve`"))
    }
}

/// Gaussian elimination with partial pivoting, which leaves the solution after the square part. A singular matrix gives `None`.
fn eliminated(mut rows: Vec<Vec<f64>>) -> Option<Vec<Vec<f64>>> {
    let clear = |rows: &mut [Vec<f64>], at: usize, pivot: &[f64], from: usize| {
        for row in rows {
            let factor = row[at];
            row[from..]
                .iter_mut()
                .zip(&pivot[from..])
                .for_each(|(own, other)| *own -= factor * other);
        }
    };
    let side = rows.len();
    for at in 0..side {
        let larger = |&a: &usize, &b: &usize| rows[a][at].abs().total_cmp(&rows[b][at].abs());
        let best = (at..side).max_by(larger).unwrap_or(at);
        rows.swap(at, best);
        let (pivot, below) = rows[at..].split_first_mut()?;
        let divisor = Some(pivot[at]).filter(|&divisor| divisor != 0.0)?;
        pivot[at..].iter_mut().for_each(|value| *value /= divisor);
        clear(below, at, pivot, at);
    }
    for at in (0..side).rev() {
        let (pivot, above) = rows[..=at].split_last_mut()?;
        clear(above, at, pivot, side);
    }
    Some(rows)
}
