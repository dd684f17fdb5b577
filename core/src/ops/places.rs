//! Reading and writing at places. They are checked on the host, so they may stay on the CPU whatever the device.

use super::{
    Kind,
    axes::{MAX_PLACE, axis, check, checked, narrowed, shaped, taken_at},
};
use crate::{
    Error, Result, Tensor, dims,
    primitive::{Put, Take, check_room},
};

/// The first positions of `x`, as many as `index` has along each axis but the `spared` one.
fn cut_to(x: &Tensor, index: &Tensor, spared: Option<usize>) -> Result<Tensor> {
    let mut cut = (0..x.rank()).filter(|&axis| Some(axis) != spared);
    if index.rank() != x.rank() || cut.clone().any(|axis| index.shape()[axis] > x.shape()[axis]) {
        return Err(Error::shape(format!("an index that fits into {:?}", dims(x)), dims(index)));
    }
    cut.try_fold(x.clone(), |x, axis| narrowed(&x, axis, 0, index.shape()[axis]))
}

operations! { "Places";
    /// The positions `index` along `dim`. A GPU waits, unless the index is on the CPU.
    fn index_select(input: Tensor, dim: i64, index: Tensor) -> Tensor {
        if index.rank() > 1 || input.is_single() && index.len() != 1 {
            return Err(Error::shape("a list of places", dims(&index)));
        }
        let axis = axis(&input, dim)?;
        Ok(taken_at(&input, axis, &index)?.marked_like(&input))
    }

    /// For each entry of `index`, the value at that place along `dim`. A GPU waits, unless the
    /// index is on the CPU.
    fn gather(input: Tensor, dim: i64, index: Tensor) -> Tensor {
        let axis = axis(&input, dim)?;
        if index.is_empty() {
            return Ok(
                Tensor::full_on(index.shape(), 0.0, &input.device()).marked(input.kind(), false)
            );
        }
        let (x, _) =
            (cut_to(&input, &index, Some(axis))?, check(&index, input.shape()[axis], false)?);
        shaped(&Take::each(&x, axis, &index.to_again(&x.device()))?, dims(&index), input.kind())
    }

    /// `input` with each value of `src` added at the place along `dim` that `index` has for it. A
    /// GPU waits, unless the index is on the CPU.
    fn scatter_add(input: Tensor, dim: i64, index: Tensor, src: Tensor) -> Tensor {
        let axis = axis(&input, dim)?;
        if index.is_empty() {
            return Ok(input);
        }
        let (size, values) = (input.shape()[axis], cut_to(&src, &index, None)?);
        cut_to(&input.detach(), &index, Some(axis)).and_then(|_| check(&index, size, false))?;
        let sums = Put::each(&values, axis, &index.to_again(&values.device()), size)?;
        let whole = (0..input.rank()).try_fold(sums, |sums, axis| {
            sums.pad(axis, 0, input.shape()[axis] - sums.shape()[axis])
        })?;
        super::add(&input, whole.marked(src.kind(), input.is_single()))
    }

    /// A new last axis, with a one at each of the places and zeros elsewhere. With -1 it has as
    /// many classes as they need. A GPU waits.
    fn one_hot(input: Tensor, num_classes: i64 = -1) -> Tensor {
        let given = (num_classes != -1)
            .then(|| super::axes::count("num_classes", num_classes))
            .transpose()?;
        let places = checked(&input, given.unwrap_or(MAX_PLACE), false)?;
        let classes =
            given.or(places.iter().max().map(|last| last + 1)).filter(|&classes| classes > 0);
        let classes = classes.ok_or_else(|| Error::invalid("it needs a number of classes"))?;
        let mut values = vec![0.0; check_room(&[places.len(), classes])?];
        places.iter().enumerate().for_each(|(row, place)| values[row * classes + place] = 1.0);
        let hot = Tensor::new(values, [dims(&input), &[classes]].concat())?;
        Ok(hot.to(&input.device()).marked(Kind::Places, false))
    }

    /// The row of `weight` for each place. The row `padding_idx` gets no gradient. A GPU waits,
    /// unless the places are on the CPU.
    fn embedding(input: Tensor, weight: Tensor, padding_idx: Option<i64> = None) -> Tensor {
        let &[rows, width] = dims(&weight) else {
            return Err(Error::shape("a matrix of rows", dims(&weight)));
        };
        let mut chosen = taken_at(&weight, 0, &input)?;
        if let Some(padding) = padding_idx {
            let padding = checked(&super::Arg::into_argument(padding), rows, true)?[0];
            chosen = super::r#where(
                super::unsqueeze(super::eq(input.reshape([input.len()])?, padding as i64)?, 1)?,
                chosen.detach(),
                chosen,
            )?;
        }
        shaped(&chosen, &[dims(&input), &[width]].concat(), weight.kind())
    }

    /// `input[index]`: by places, ranges, new axes, tensors of places and masks. A GPU waits for
    /// those tensors.
    fn index(input: Tensor, index: Vec<super::At>) -> Tensor {
        super::indexing::read(&input, index)
    }

    /// A copy of `input` after `input[index] = value`. Of several values for one place, the last
    /// counts.
    fn assign(input: Tensor, index: Vec<super::At>, value: Tensor) -> Tensor {
        super::indexing::written(&input, index, &value)
    }
}
