//! Rearranging, cutting, joining and repeating tensors.

use feedbacknets_kernels::build_rows;

use super::{
    Kind,
    axes::{
        MAX_PLACE, among, axes, axis, checked, count, counts, narrowed, reordered, resized, shaped,
        taken, wrapped,
    },
    masked_fill,
};
use crate::{
    Error, Result, Tensor, dims, fused::rearrange, primitive::check_room, tensor::checked_len,
};

/// The place `dim` for a new axis of `x`.
fn gap(x: &Tensor, dim: i64) -> Result<usize> {
    let expected = || format!("room for a new axis {dim}");
    wrapped(dim, dims(x).len() + 1).ok_or_else(|| Error::shape(expected(), dims(x)))
}

/// The axis `dim` of a tensor that must have some.
fn real_axis(x: &Tensor, dim: i64) -> Result<usize> {
    if x.is_single() { Err(Error::shape("at least one axis", &[])) } else { axis(x, dim) }
}

fn parts(x: &Tensor, axis: usize, sizes: impl IntoIterator<Item = usize>) -> Result<Vec<Tensor>> {
    let starts =
        sizes.into_iter().scan(0, |end, size| Some((std::mem::replace(end, *end + size), size)));
    starts.map(|(start, size)| narrowed(x, axis, start, size)).collect()
}

/// `x` so many `times` along `axis`.
fn tiled(x: &Tensor, axis: usize, times: usize) -> Result<Tensor> {
    let (before, after) = (x.shape()[..axis].iter().product(), x.shape()[axis..].iter().product());
    let whole = resized(x.shape(), axis, check_room(&[times, x.shape()[axis]])?);
    shaped(&x.reshape([before, 1, after])?.broadcast_to([before, times, after])?, &whole, x.kind())
}

/// `x` with zeros where `is_cleared` holds for the column less the row.
fn triangle(x: &Tensor, is_cleared: impl Fn(i64) -> bool) -> Result<Tensor> {
    let &[.., rows, columns] = dims(x) else { return Err(Error::shape("a matrix", dims(x))) };
    check_room(&[rows, columns])?;
    let diagonals = Vec::from_iter(
        (0..rows + columns).map(|at| f32::from(is_cleared(at as i64 - rows as i64))),
    );
    let mask = build_rows(rows, columns, 4, |first, out| {
        for (row, out) in (first..).zip(out.chunks_mut(columns.max(1))) {
            out.copy_from_slice(&diagonals[rows - row..][..columns]);
        }
    });
    let mask = Tensor::new(mask, [rows, columns])?;
    masked_fill(x, mask.marked(Kind::Truths, false), 0)
}

/// `x` with so many positions more or fewer at the two ends of `axis`.
fn padded(x: &Tensor, axis: usize, ends: [i64; 2], mode: &str, value: f32) -> Result<Tensor> {
    let size = x.shape()[axis] as i64;
    let widest = match mode {
        "reflect" => size - 1,
        "circular" => size,
        "replicate" if size == 0 => -1,
        _ => i64::from(i32::MAX),
    };
    let [before, after] = ends;
    if before.max(after) > widest || before.min(after) < -size || size + before + after < 0 {
        return Err(Error::shape(
            format!("an axis {axis} that can take the padding {ends:?}"),
            dims(x),
        ));
    }
    check_room(&resized(x.shape(), axis, (size + before + after) as usize))?;
    let (start, end) = (-before.min(0), size + after.min(0));
    if mode == "constant" {
        let fill = |len: i64| {
            Tensor::full_on(resized(x.shape(), axis, len.max(0) as usize), value, &x.device())
        };
        let kept = narrowed(x, axis, start as usize, (end - start) as usize)?;
        return Tensor::concat(&[fill(before), kept, fill(after)], axis);
    }
    let source = |at: i64| match mode {
        "reflect" => (size - 1 - (size - 1 - at.abs()).abs()) as usize,
        "replicate" => at.clamp(0, size - 1) as usize,
        _ => (start + (at - start).rem_euclid((end - start).max(1))) as usize,
    };
    taken(x, axis, &Vec::from_iter((-before..size + after).map(source)))
}

operations! { "Shapes";
    /// The same values in another `shape`, in which one size may be -1.
    fn reshape(input: Tensor, shape: Vec<i64>) -> Tensor {
        let open = shape.iter().position(|&size| size == -1);
        let sizes =
            shape.iter().enumerate().map(|(at, &size)| if Some(at) == open { 1 } else { size });
        let mut sizes = counts("shape", &Vec::from_iter(sizes))?;
        if let Some(open) = open {
            let known =
                checked_len(&sizes).filter(|&len| len > 0 && input.len().is_multiple_of(len));
            let misfit = || Error::shape(format!("values to reshape to {shape:?}"), dims(&input));
            sizes[open] = input.len() / known.ok_or_else(misfit)?;
        }
        shaped(&input, &sizes, input.kind())
    }

    /// The axes from `start_dim` to `end_dim` as one.
    fn flatten(input: Tensor, start_dim: i64 = 0, end_dim: i64 = -1) -> Tensor {
        let (first, last, shape) =
            (axis(&input, start_dim)?, axis(&input, end_dim)?, input.shape());
        if first > last {
            return Err(Error::invalid(format!("the axis {start_dim} comes after {end_dim}")));
        }
        let joined = shape[first..=last].iter().product();
        shaped(&input, &[&shape[..first], &[joined], &shape[last + 1..]].concat(), input.kind())
    }

    /// Without those of the axes `dim`, or of all, that have size one.
    fn squeeze(input: Tensor, dim: Option<Vec<i64>> = None) -> Tensor {
        let chosen = dim.map(|given| axes(&input, &given)).transpose()?;
        let is_kept = |&(axis, &size): &(usize, &usize)| {
            size != 1 || chosen.as_ref().is_some_and(|chosen| !chosen.contains(&axis))
        };
        let kept = dims(&input).iter().enumerate().filter(is_kept).map(|(_, &size)| size);
        shaped(&input, &Vec::from_iter(kept), input.kind())
    }

    /// With a new axis of size one at `dim`.
    fn unsqueeze(input: Tensor, dim: i64) -> Tensor {
        let (before, after) = dims(&input).split_at(gap(&input, dim)?);
        shaped(&input, &[before, &[1], after].concat(), input.kind())
    }

    /// The axes in the order of `dims`.
    fn permute(input: Tensor, dims: Vec<i64>) -> Tensor {
        if dims.len() != crate::dims(&input).len() {
            return Err(Error::shape(format!("exactly the axes {dims:?}"), crate::dims(&input)));
        }
        reordered(&input, &axes(&input, &dims)?)
    }

    /// With two axes swapped.
    fn transpose(input: Tensor, dim0: i64, dim1: i64) -> Tensor {
        let mut order = Vec::from_iter(0..input.rank());
        order.swap(axis(&input, dim0)?, axis(&input, dim1)?);
        reordered(&input, &order)
    }

    /// Repeated along its axes of size one, and along new ones in front. A size of -1 stays as it
    /// is.
    fn broadcast_to(input: Tensor, shape: Vec<i64>) -> Tensor {
        let (own, mut sizes) = (dims(&input), shape.clone());
        let kept = sizes.iter_mut().rev().zip(own.iter().rev()).filter(|(size, _)| **size == -1);
        kept.for_each(|(size, &own)| *size = own as i64);
        match counts("shape", &sizes)? {
            sizes if sizes == own => Ok(input),
            sizes => Ok(input.broadcast_to(sizes)?.marked(input.kind(), false)),
        }
    }

    /// The `tensors` joined along an axis that they have.
    fn cat(tensors: Vec<Tensor>, dim: i64 = 0) -> Tensor {
        // As in PyTorch, an empty list goes with any shape.
        let mut parts = Vec::from_iter(tensors.iter().filter(|part| part.shape() != [0]).cloned());
        if parts.is_empty() {
            parts.clone_from(&tensors);
        }
        let axis = parts.iter().rev().try_fold(0, |_, part| real_axis(part, dim))?;
        let kind = tensors.iter().map(Tensor::kind).max().unwrap_or(Kind::Numbers);
        Ok(Tensor::concat(&parts, axis)?.marked(kind, false))
    }

    /// The `tensors` joined along a new axis.
    fn stack(tensors: Vec<Tensor>, dim: i64 = 0) -> Tensor {
        if let Some(other) = tensors.iter().find(|other| dims(other) != dims(&tensors[0])) {
            return Err(Error::shape(
                format!("{:?} like the first", dims(&tensors[0])),
                dims(other),
            ));
        }
        cat(tensors.iter().map(|part| unsqueeze(part, dim)).collect::<Result<Vec<_>>>()?, dim)
    }

    /// Parts along `dim` of these sizes, or all of one size but for a shorter last.
    fn split(input: Tensor, split_size_or_sections: Vec<i64>, dim: i64 = 0) -> Vec<Tensor> {
        let (axis, sizes) =
            (real_axis(&input, dim)?, counts("split_size", &split_size_or_sections)?);
        match (&sizes[..], input.shape()[axis]) {
            ([_], 0) => Ok(vec![input]),
            (&[each @ (1..)], size) => {
                parts(&input, axis, (0..size).step_by(each).map(|at| each.min(size - at)))
            }
            (_, size)
                if sizes.iter().try_fold(size, |left, &own| left.checked_sub(own)) == Some(0) =>
            {
                parts(&input, axis, sizes)
            }
            _ => Err(Error::shape(format!("an axis {dim} to split into {sizes:?}"), dims(&input))),
        }
    }

    /// Up to so many parts along `dim`, all of one size but for a shorter last.
    fn chunk(input: Tensor, chunks: i64, dim: i64 = 0) -> Vec<Tensor> {
        match (count("chunks", chunks)?, input.shape()[real_axis(&input, dim)?]) {
            (0, _) => Err(Error::invalid("`chunks` cannot be 0")),
            (chunks, 0) => Ok(vec![input; chunks.min(MAX_PLACE)]),
            (chunks, size) => split(input, size.div_ceil(chunks), dim),
        }
    }

    /// Each position along `dim`, without that axis.
    fn unbind(input: Tensor, dim: i64 = 0) -> Vec<Tensor> {
        let axis = real_axis(&input, dim)?;
        let (before, size, after) =
            (&input.shape()[..axis], input.shape()[axis], &input.shape()[axis + 1..]);
        let grouped = input.reshape([before.iter().product(), size, after.iter().product()])?;
        let each = match input.is_empty() {
            true => vec![Tensor::full_on([0], 0.0, &input.device()); size],
            false => crate::fused::unstack(&grouped)?,
        };
        each.iter().map(|part| shaped(part, &[before, after].concat(), input.kind())).collect()
    }

    /// Repeated as a whole, so many times along each of its last axes.
    fn tile(input: Tensor, dims: Vec<i64>) -> Tensor {
        let rank = dims.len().max(crate::dims(&input).len());
        let in_full = |sizes: &[usize]| [&vec![1; rank - sizes.len()], sizes].concat();
        let x = shaped(&input, &in_full(crate::dims(&input)), input.kind())?;
        in_full(&counts("dims", &dims)?).into_iter().enumerate().try_fold(x, |x, (axis, times)| {
            if times == 1 { Ok(x) } else { tiled(&x, axis, times) }
        })
    }

    /// Each position along `dim`, or each value, repeated in place. `repeats` is one count, or one
    /// for each.
    fn repeat_interleave(input: Tensor, repeats: Tensor, dim: Option<i64> = None) -> Tensor {
        let x = if dim.is_none() { flatten(&input, 0, -1)? } else { input };
        let (axis, times) = (axis(&x, dim.unwrap_or(0))?, checked(&repeats, MAX_PLACE, false)?);
        let size = x.shape()[axis];
        if repeats.rank() > 1 || times.len() != 1 && times.len() != size {
            return Err(Error::shape(format!("one count, or {size} of them"), dims(&repeats)));
        }
        let each = (0..size).zip(times.iter().copied().cycle());
        check_room(&[each.clone().map(|(_, times)| times).sum(), 2])?;
        taken(
            &x,
            axis,
            &Vec::from_iter(each.flat_map(|(at, times)| std::iter::repeat_n(at, times))),
        )
    }

    /// In reverse order along the axes `dims`.
    fn flip(input: Tensor, dims: Vec<i64>) -> Tensor {
        let flipped =
            axes(&input, &dims)?.into_iter().try_fold(input.clone(), |x, axis| x.flip(axis));
        Ok(flipped?.marked_like(&input))
    }

    /// Moved along each of `dims`, or as one list. What leaves at the end comes in at the start.
    fn roll(input: Tensor, shifts: Vec<i64>, dims: Option<Vec<i64>> = None) -> Tensor {
        let Some(dims) = dims.filter(|given| !given.is_empty()) else {
            return shaped(
                &roll(flatten(&input, 0, -1)?, shifts, 0)?,
                crate::dims(&input),
                input.kind(),
            );
        };
        if shifts.len() != dims.len() {
            return Err(Error::invalid(format!("the shifts {shifts:?} are not one for each axis")));
        }
        shifts.into_iter().zip(dims).try_fold(input, |x, (shift, dim)| {
            let axis = real_axis(&x, dim)?;
            let size = x.shape()[axis];
            let moved = shift.rem_euclid(size.max(1) as i64) as usize;
            // Two slices would each fill a whole gradient.
            if rearrange::suits(&x, x.len()) {
                return taken(&x, axis, &Vec::from_iter((size - moved..size).chain(0..size - moved)));
            }
            let ends =
                [narrowed(&x, axis, size - moved, moved)?, narrowed(&x, axis, 0, size - moved)?];
            Ok(Tensor::concat(&ends, axis)?.marked_like(&x))
        })
    }

    /// With margins before and after the last axis, then the one before it, and so on. A negative
    /// one crops. The `mode` is `constant`, `reflect`, `replicate` or `circular`.
    fn pad(
        input: Tensor, pad: Vec<i64>, mode: String = "constant", value: Option<f64> = None,
    ) -> Tensor {
        let mode = among("mode", &mode, &["constant", "reflect", "replicate", "circular"])?;
        let (pairs, rest) = pad.as_chunks();
        if !rest.is_empty() || pairs.len() > dims(&input).len() {
            return Err(Error::shape(format!("an axis for each pair in {pad:?}"), dims(&input)));
        }
        let value = super::cast(value.unwrap_or(0.0), input.kind())?.item()?;
        if value != 0.0 && mode != "constant" {
            return Err(Error::invalid(format!("the mode {mode} takes no `value`")));
        }
        let mut each = (0..input.rank()).rev().zip(pairs);
        let y =
            each.try_fold(input.clone(), |x, (axis, &ends)| padded(&x, axis, ends, mode, value))?;
        Ok(y.marked_like(&input))
    }

    /// Each matrix with zeros above a `diagonal`. The main one is 0, and those above it are
    /// positive.
    fn tril(input: Tensor, diagonal: i64 = 0) -> Tensor { triangle(&input, |own| own > diagonal) }

    /// Each matrix with zeros below a `diagonal`.
    fn triu(input: Tensor, diagonal: i64 = 0) -> Tensor { triangle(&input, |own| own < diagonal) }

    /// A `diagonal` of a matrix, or the square matrix that has a vector there.
    fn diag(input: Tensor, diagonal: i64 = 0) -> Tensor {
        let [row, column] =
            [diagonal.min(0), diagonal.max(0)].map(|own| own.unsigned_abs() as usize);
        match *dims(&input) {
            [rows, columns] => {
                let places =
                    (row..rows).zip(column..columns).map(|(row, column)| row * columns + column);
                taken(&flatten(input, 0, -1)?, 0, &Vec::from_iter(places))
            }
            [len] => {
                let side = len + row + column;
                let mut places = vec![len; check_room(&[side, side, 2])? / 2];
                (0..len).for_each(|at| places[(row + at) * side + column + at] = at);
                shaped(&taken(&input.pad(0, 0, 1)?, 0, &places)?, &[side, side], input.kind())
            }
            _ => Err(Error::shape("a vector or a matrix", dims(&input))),
        }
    }
}
