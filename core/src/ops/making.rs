//! New tensors. They are numbers on the CPU, unless `dtype` and `device` say otherwise or they are like another.

use super::{
    Kind,
    axes::{count, counts, exact, shaped},
    cast, lt, mul,
};
use crate::{Device, Error, Result, Rng, Tensor, dims, in_running_context, primitive::check_room};

/// The random numbers of the running layer or objective, or else those of this thread.
pub(super) fn rng() -> Rng {
    in_running_context(false, |context| context.rng())
}

fn listed(
    values: impl Iterator<Item = f64>,
    shape: &[usize],
    kind: Kind,
    device: Option<Device>,
) -> Result<Tensor> {
    let values = Vec::from_iter(values.take(check_room(shape)?).map(|value| value as f32));
    Ok(cast(Tensor::new(values, shape)?, kind)?.to_again(&device.unwrap_or_default()))
}

fn drawn(
    size: &[i64],
    dtype: Option<Kind>,
    draw: impl FnOnce(&mut Rng, &[usize]) -> Result<Tensor>,
) -> Result<Tensor> {
    if dtype.is_some_and(|kind| kind != Kind::Numbers) {
        return Err(Error::invalid("it draws floats, and no other `dtype`"));
    }
    let shape = counts("size", size)?;
    shaped(&draw(&mut rng(), &[check_room(&shape)?])?, &shape, Kind::Numbers)
}

operations! { "Making";
    /// `fill_value` everywhere, whose kind it has.
    fn full(
        size: Vec<i64>, fill_value: Tensor, dtype: Option<Kind> = None,
        device: Option<Device> = None,
    ) -> Tensor {
        let (shape, kind) = (counts("size", &size)?, dtype.unwrap_or(fill_value.kind()));
        let (value, device) = (exact(cast(fill_value, kind)?)?, device.unwrap_or_default());
        check_room(&shape)?;
        if value.is_differentiated() {
            return super::broadcast_to(shaped(&value.to(&device), &[], kind)?, size);
        }
        Ok(Tensor::full_on(&shape, value.item()?, &device).marked(kind, shape.is_empty()))
    }

    /// All zeros.
    fn zeros(size: Vec<i64>, dtype: Option<Kind> = None, device: Option<Device> = None) -> Tensor {
        full(size, 0.0, dtype, device)
    }

    /// All ones.
    fn ones(size: Vec<i64>, dtype: Option<Kind> = None, device: Option<Device> = None) -> Tensor {
        full(size, 1.0, dtype, device)
    }

    /// `fill_value` with the shape, the kind and the device of `input`.
    fn full_like(
        input: Tensor, fill_value: Tensor, dtype: Option<Kind> = None,
        device: Option<Device> = None,
    ) -> Tensor {
        full(
            dims(&input),
            fill_value,
            dtype.unwrap_or(input.kind()),
            device.unwrap_or(input.device()),
        )
    }

    /// Zeros like `input`.
    fn zeros_like(
        input: Tensor, dtype: Option<Kind> = None, device: Option<Device> = None,
    ) -> Tensor {
        full_like(input, 0, dtype, device)
    }

    /// Ones like `input`.
    fn ones_like(
        input: Tensor, dtype: Option<Kind> = None, device: Option<Device> = None,
    ) -> Tensor {
        full_like(input, 1, dtype, device)
    }

    /// From `start` in steps, up to before `end`. They are places if all three are whole numbers.
    fn arange(
        start: Number, end: Number, step: Number = 1, dtype: Option<Kind> = None,
        device: Option<Device> = None,
    ) -> Tensor {
        let kind = dtype.unwrap_or(start.1.max(end.1).max(step.1));
        let (Number(start, _), Number(end, _), Number(step, _)) = (start, end, step);
        let len = ((end - start) / step).ceil();
        if !len.is_finite() || (end - start) * step < 0.0 {
            return Err(Error::invalid(format!(
                "steps of {step} do not lead from {start} to {end}"
            )));
        }
        let [start, step] =
            [start, step].map(|own| if kind == Kind::Numbers { own } else { own.trunc() });
        listed((0_u64..).map(|at| start + at as f64 * step), &[len as usize], kind, device)
    }

    /// `arange` from zero in steps of one.
    fn arange_to(end: Number, dtype: Option<Kind> = None, device: Option<Device> = None) -> Tensor {
        arange(0, end, 1, dtype, device)
    }

    /// So many numbers at equal distances, of which the first is `start` and the last is `end`.
    fn linspace(
        start: f64, end: f64, steps: i64, dtype: Option<Kind> = None, device: Option<Device> = None,
    ) -> Tensor {
        let kind = dtype.unwrap_or(Kind::Numbers);
        let [start, end] =
            [start, end].map(|own| if kind == Kind::Numbers { own } else { own.trunc() });
        let (len, distance) = (count("steps", steps)?, (end - start) / (steps.max(2) - 1) as f64);
        let values = (0..len)
            .map(|at| if at > 0 && at + 1 == len { end } else { start + at as f64 * distance });
        listed(values, &[len], kind, device)
    }

    /// A matrix of `n` rows with ones on its diagonal. It has `m` columns, or as many as rows.
    fn eye(
        n: i64, m: Option<i64> = None, dtype: Option<Kind> = None, device: Option<Device> = None,
    ) -> Tensor {
        let shape = [count("n", n)?, count("m", m.unwrap_or(n))?];
        let values = (0..).map(|at: usize| f64::from(at / shape[1] == at % shape[1]));
        listed(values, &shape, dtype.unwrap_or(Kind::Numbers), device)
    }

    /// Numbers drawn evenly from 0 to below 1.
    fn rand(size: Vec<i64>, dtype: Option<Kind> = None, device: Option<Device> = None) -> Tensor {
        drawn(&size, dtype, |rng, shape| Ok(rng.units_on(shape[0], &device.unwrap_or_default())))
    }

    /// Normal numbers with mean zero and variance one.
    fn randn(size: Vec<i64>, dtype: Option<Kind> = None, device: Option<Device> = None) -> Tensor {
        drawn(&size, dtype, |rng, shape| rng.normal_on(shape, &device.unwrap_or_default()))
    }

    /// `rand` with the shape and the device of `input`.
    fn rand_like(
        input: Tensor, dtype: Option<Kind> = None, device: Option<Device> = None,
    ) -> Tensor {
        rand(dims(&input), dtype, device.unwrap_or(input.device()))
    }

    /// `randn` with the shape and the device of `input`.
    fn randn_like(
        input: Tensor, dtype: Option<Kind> = None, device: Option<Device> = None,
    ) -> Tensor {
        randn(dims(&input), dtype, device.unwrap_or(input.device()))
    }

    /// One with the probability that `input` has there, and else zero.
    fn bernoulli(input: Tensor) -> Tensor {
        let seen = if input.device().is_cpu() { input.to_vec()? } else { Vec::new() };
        if let Some(wrong) = seen.iter().find(|own| !(0.0..=1.0).contains(*own)) {
            return Err(Error::invalid(format!("a probability must be from 0 to 1, not {wrong}")));
        }
        mul(lt(rand_like(&input, None, None)?, input)?, 1.0)
    }
}

/// A number in full precision, which knows whether it was given as a whole one.
#[derive(Clone, Copy, Debug)]
pub struct Number(pub(super) f64, pub(super) Kind);
