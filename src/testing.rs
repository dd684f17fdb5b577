//! Checks for your own layers and cells, which need no GPU.
//!
//! ```
//! use feedbacknets::{prelude::*, testing::{Aspect, Check}};
//!
//! #[derive(Clone, Parameters)]
//! struct Gate(Dense);
//!
//! impl Layer for Gate {
//!     fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
//!         x.try_mul(&context.apply("0", &self.0, x)?)
//!     }
//! }
//!
//! # if Device::ndarray().is_ok() {
//! testing::check(|| Gate(Dense::new(3, 3, sigmoid)), [4, 3])?;
//! # }
//! // In a build that has only the CPU:
//! Check::new([4, 3]).without(Aspect::SecondDevice).run(|| Gate(Dense::new(3, 3, sigmoid)))?;
//! # Ok::<(), Error>(())
//! ```

use std::{
    fmt,
    panic::{self, AssertUnwindSafe},
};

use feedbacknets_core::{check_names, panic_text};

use crate::{
    Cell, Checkpoint, Context, Device, Error, Param, Parameters, Result, Rng, Tensor, TensorMap,
    Unroll, gradient,
};

/// The steps that a recurrent cell is unrolled for.
const STEPS: usize = 3;
/// The most values of one tensor whose gradient is held against finite differences.
const PROBES: usize = 24;
/// The sizes of finite differences. A large one may cross a kink, and a small one drowns in rounding.
const NUDGES: [f32; 3] = [1e-2, 2e-3, 4e-4];
/// The share by which a gradient may be off.
const GRADIENT_TOLERANCE: f32 = 0.01;
/// The share by which two ways to compute an output may differ.
const OUTPUT_TOLERANCE: f32 = 1e-3;

/// Checks every [`Aspect`] of the layer or cell that `build` makes, on random inputs of this shape, batch first.
///
/// The error names the first fault. A build without a second device is an error too, so turn on
/// the feature `ndarray` for your tests, or leave that aspect out with a [`Check`].
pub fn check<M: Cell + Clone>(build: impl Fn() -> M, input: impl AsRef<[usize]>) -> Result<()> {
    Check::new(input).run(build)
}

/// One of the things that [`check`] looks at, in the order in which it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Aspect {
    /// `output_shape` or `step_shape` gives the shape of the output, for several sizes of batch.
    Shapes,
    /// A layer that says `is_pure` gives each sample the same output in any batch, mode and timestep.
    Purity,
    /// A model that is built anew and loads a checkpoint gives the outputs of the one that was saved.
    Checkpoint,
    /// The gradients by the input and by each parameter agree with finite differences, in both modes.
    Gradients,
    /// `ndarray`, or else a GPU, gives the outputs and gradients of the CPU.
    SecondDevice,
}

/// [`check`] with an input of your own, or without some aspects.
#[derive(Clone, Debug)]
pub struct Check {
    input: Tensor,
    left_out: Vec<Aspect>,
}

impl Check {
    /// Checks on normal random inputs of this shape, batch first.
    pub fn new(input: impl AsRef<[usize]>) -> Self {
        Self::with_input(&Rng::new(0).normal(input))
    }

    /// Checks on this batch. If it has only whole numbers, it counts as positions, which have no gradient.
    pub fn with_input(input: &Tensor) -> Self {
        Self { input: input.detach().to(&Device::cpu()), left_out: Vec::new() }
    }

    /// Leaves an aspect out, such as the gradients of a layer that has a surrogate for them.
    #[must_use]
    pub fn without(mut self, aspect: Aspect) -> Self {
        self.left_out.push(aspect);
        self
    }

    /// Checks the layer or cell that `build` makes. The error names the first fault.
    pub fn run<M: Cell + Clone>(&self, build: impl Fn() -> M) -> Result<()> {
        if self.input.is_empty() {
            return Err(Error::shape("an input with at least one value", self.input.shape()));
        }
        let fresh = |seed| build().to(&Device::cpu()).init(seed);
        let case = Case::new(fresh(0), &self.input)?;
        let checks: [(Aspect, &dyn Fn() -> Result<()>); 5] = [
            (Aspect::Shapes, &|| case.shapes()),
            (Aspect::Purity, &|| case.purity()),
            (Aspect::Checkpoint, &|| case.checkpoint(fresh(1))),
            (Aspect::Gradients, &|| case.gradients()),
            (Aspect::SecondDevice, &|| case.second_device()),
        ];
        for (aspect, check) in checks.iter().filter(|(aspect, _)| !self.left_out.contains(aspect)) {
            caught(check).map_err(|error| {
                let model = case.model.architecture();
                Error::invalid(format!("{} fails the check of {aspect}: {error}", model.title()))
            })?;
        }
        Ok(())
    }
}

impl fmt::Display for Aspect {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Self::Shapes => "shapes",
            Self::Purity => "purity",
            Self::Checkpoint => "checkpoints",
            Self::Gradients => "gradients",
            Self::SecondDevice => "a second device",
        })
    }
}

/// A model with its input, which is a parameter too, so that one gradient has both.
#[derive(Clone)]
struct Case<M> {
    model: M,
    input: Param,
}

/// The name of the input among the parameters of a [`Case`].
const INPUT: &str = "the input";

impl<M: Parameters> Parameters for Case<M> {
    fn visit(&self, walk: &mut crate::Walk) {
        self.model.visit(walk);
        walk.field(INPUT, &self.input);
    }

    fn visit_mut(&mut self, walk: &mut crate::WalkMut) {
        self.model.visit_mut(walk);
        walk.field(INPUT, &mut self.input);
    }
}

impl<M: Cell + Clone> Case<M> {
    /// Moves the weights off their first values, since a zero or a one there can hide a fault.
    fn new(mut model: M, input: &Tensor) -> Result<Self> {
        model.update(&mut |name, param| {
            let mut rng = Rng::new(0).derive(name);
            let mut noise = |range| rng.uniform(param.shape(), range);
            let is_zero = 1.0 - param.value().sign().abs();
            match param.is_trainable() {
                true => {
                    param.with_value(param.value() * noise(0.9..1.1) + is_zero * noise(0.1..0.3))
                }
                false => param.clone(),
            }
        });
        let is_whole = input.to_vec()?.iter().all(|value| value.fract() == 0.0);
        Ok(Self { model, input: Param::from(input.clone()).frozen(is_whole) })
    }

    /// The output of each step.
    fn outputs(&self, x: &Tensor, context: &mut Context) -> Result<Vec<Tensor>> {
        let steps = if self.model.is_recurrent() { STEPS } else { 1 };
        Ok(self.model.run(&Unroll::repeat(x, steps), context)?.into_outputs())
    }

    /// All outputs in a row, and then the sum of the penalties.
    fn results(&self, is_training: bool) -> Result<Tensor> {
        let mut context = if is_training { Context::training(0, 0) } else { Context::testing() };
        let x = self.input.value();
        let mut all = self.outputs(x, &mut context)?;
        all.push(context.penalised(Tensor::full_on([1], 0.0, &x.device()))?);
        let rows = all.iter().map(|y| y.reshape([y.len()])).collect::<Result<Vec<_>>>()?;
        Tensor::concat(&rows, 0)
    }

    /// The gradient of a sum of the [results](Self::results) with [`coefficients`].
    fn slopes(&self, is_training: bool) -> Result<TensorMap> {
        let found = gradient(self, |case| {
            let y = case.results(is_training)?;
            Ok((coefficients(y.len()).to(&y.device()) * y).sum())
        })?;
        Ok(TensorMap::clone(&found))
    }

    fn shapes(&self) -> Result<()> {
        let batch = self.input.shape()[0];
        for samples in [batch, 1, batch + 1, 2 * batch + 3] {
            let rows = Vec::from_iter((0..samples).map(|row| row % batch));
            let x = self.input.value().select(0, &rows)?;
            let at = |error| Error::invalid(format!("for an input of {:?}, {error}", x.shape()));
            let said = self.model.step_shape(x.shape(), &Device::cpu()).map_err(at)?;
            let outputs = caught(|| self.outputs(&x, &mut Context::testing())).map_err(at)?;
            if let Some(y) = outputs.iter().find(|y| y.shape() != said) {
                let method =
                    if self.model.as_layer().is_some() { "output_shape" } else { "step_shape" };
                let problem = format!("`{method}` says {said:?}, but it gives {:?}", y.shape());
                return Err(at(Error::invalid(problem)));
            }
        }
        Ok(())
    }

    fn purity(&self) -> Result<()> {
        if !self.model.as_layer().is_some_and(|layer| layer.is_pure()) {
            return Ok(());
        }
        let impure = |what| Error::invalid(format!("`is_pure` is true, but {what}"));
        let x = self.input.value();
        let run = |x: &Tensor, mut context| Ok(self.outputs(x, &mut context)?.remove(0));
        let usual: Tensor = run(x, Context::testing())?;
        let alone =
            (0..x.shape()[0]).map(|row| run(&x.slice(0, row..row + 1)?, Context::testing()));
        let alone = Tensor::concat(&alone.collect::<Result<Vec<_>>>()?, 0)?;
        let mut later = Context::testing();
        later.set_timestep(STEPS);
        for (other, what) in [
            (run(x, Context::testing())?, "its output differs from one call to the next"),
            (alone, "the output for a sample depends on the rest of the batch"),
            (
                run(x, Context::training(1, 1))?,
                "its output depends on the mode or on random numbers",
            ),
            (run(x, later)?, "its output depends on the timestep"),
        ] {
            compare(&other, &usual, OUTPUT_TOLERANCE, 0.0).map_err(|_| impure(what))?;
        }
        let mut context = Context::training(0, 0);
        let found = gradient(self, |case| Ok(case.outputs(x, &mut context)?[0].sum()))?;
        if context.measured().next().is_some() || !found.statistics().is_empty() {
            return Err(impure("it measures a number or revises a statistic"));
        }
        Ok(())
    }

    fn checkpoint(&self, mut other: M) -> Result<()> {
        check_names(&self.model)?;
        let mut replaced = Vec::new();
        other.update(&mut |name, param| {
            replaced.push(name.to_owned());
            param.clone()
        });
        let read = Vec::from_iter(other.parameters().into_iter().map(|(name, _)| name));
        if read != replaced {
            return Err(Error::invalid(format!(
                "`visit` finds {read:?}, but `visit_mut` {replaced:?}"
            )));
        }
        let folder = tempfile::tempdir()
            .map_err(|error| Error::io("write in", &std::env::temp_dir(), error))?;
        let path = folder.path().join("model.ckpt");
        Checkpoint::new(&self.model).save(&path)?;
        Checkpoint::load(&path)?.load_into(&mut other)?;
        let loaded = Self { model: other, input: self.input.clone() };
        [false, true].into_iter().try_for_each(|is_training| {
            let (got, saved) = (loaded.results(is_training)?, self.results(is_training)?);
            compare(&got, &saved, 1e-5, 0.0).map_err(|error| {
                Error::invalid(format!(
                    "a new model that has loaded the weights {error}. So it has weights that `Parameters` does not reach, \
                     in a skipped field or a closure, or random numbers that are not from `Context::rng`"
                ))
            })
        })
    }

    fn gradients(&self) -> Result<()> {
        for (is_training, mode) in [(false, "test"), (true, "train")] {
            let (slopes, y) = (self.slopes(is_training)?, self.results(is_training)?.to_vec()?);
            if !y.iter().all(|value| value.is_finite()) {
                return Err(Error::invalid(
                    "an output is not finite; give an input that suits it to `Check::with_input`",
                ));
            }
            for (name, slopes) in slopes.iter() {
                let slopes = slopes.to_vec()?;
                let mut places = Vec::from_iter(0..slopes.len());
                Rng::new(0).derive(name).shuffle(&mut places);
                for place in places.into_iter().take(PROBES) {
                    let slope = slopes[place];
                    let allowed = GRADIENT_TOLERANCE * slope.abs().max(typical(&slopes));
                    let mut estimates = Vec::new();
                    for nudge in NUDGES {
                        let difference = |by| self.difference(is_training, &y, name, place, by);
                        let ([left, noise], [right, more]) =
                            (difference(-nudge)?, difference(nudge)?);
                        // At a kink, the gradient is that of either side, or lies between them.
                        let slack = allowed + noise.max(more);
                        if (left.min(right) - slack..=left.max(right) + slack).contains(&slope) {
                            break;
                        }
                        estimates.push((left + right) / 2.0);
                    }
                    if estimates.len() == NUDGES.len() {
                        return Err(Error::invalid(format!(
                            "in {mode} mode the gradient by value {place} of {name} is {slope}, but finite differences give {}; \
                             look for a `detach`, values that are read and made into a new tensor, or a wrong `custom_gradient`",
                            estimates[1]
                        )));
                    }
                }
            }
        }
        Ok(())
    }

    /// The slope from the results `y` to those with one value moved `by` so much, and what rounding may add to it.
    fn difference(
        &self,
        is_training: bool,
        y: &[f32],
        name: &str,
        place: usize,
        by: f32,
    ) -> Result<[f32; 2]> {
        let mut weights = self.weights();
        let mut values = weights[name].to_vec()?;
        let before = values[place];
        values[place] += by * before.abs().max(1.0);
        let step = values[place] - before;
        weights.insert(name, Tensor::new(values, weights[name].shape())?);
        let mut moved = self.clone();
        moved.load_weights(&weights)?;

        let (after, size) = (moved.results(is_training)?.to_vec()?, typical(y));
        let (mut change, mut rounding) = (0.0, size);
        for ((before, after), factor) in y.iter().zip(after).zip(coefficients(y.len()).to_vec()?) {
            if after != *before {
                change += factor * (after - before);
                rounding = rounding.hypot(factor * before.abs().max(size));
            }
        }
        Ok([change / step, 4.0 * f32::EPSILON * rounding / step.abs()])
    }

    fn second_device(&self) -> Result<()> {
        let device = Device::ndarray().or_else(|_| Device::gpu()).map_err(|_| {
            Error::invalid(
                "this build has none, though the other checks have passed. Add `features = [\"ndarray\"]` to feedbacknets \
                 under `[dev-dependencies]`, or use `Check::new(shape).without(Aspect::SecondDevice)`",
            )
        })?;
        let on = |error| Error::invalid(format!("on {device}, {error}"));
        let moved = self.to(&device);
        for is_training in [false, true] {
            let got = caught(|| moved.results(is_training)).map_err(on)?;
            compare(&got, &self.results(is_training)?, OUTPUT_TOLERANCE, 0.0)
                .map_err(|error| on(Error::invalid(format!("it {error}"))))?;
            let (got, expected) =
                (caught(|| moved.slopes(is_training)).map_err(on)?, self.slopes(is_training)?);
            // A gradient that is zero but for rounding has no size of its own to go by.
            let sizes = expected.iter().map(|(_, slopes)| Ok(typical(&slopes.to_vec()?)));
            let floor = OUTPUT_TOLERANCE
                * sizes.collect::<Result<Vec<_>>>()?.into_iter().fold(0.0, f32::max);
            for (name, expected) in expected.iter() {
                compare(&got[name], expected, GRADIENT_TOLERANCE, floor).map_err(|error| {
                    on(Error::invalid(format!("the gradient by {name} {error}")))
                })?;
            }
        }
        Ok(())
    }
}

/// Random factors for so many results, since a plain sum would hide the gradient of a softmax or a norm.
fn coefficients(count: usize) -> Tensor {
    Rng::new(0).derive("coefficients").normal([count])
}

/// The root of the mean square.
fn typical(values: &[f32]) -> f32 {
    values.iter().fold(0.0_f32, |length, value| length.hypot(*value)) / (values.len() as f32).sqrt()
}

/// Allows each value to differ by a share of its own or of the typical size, and by `floor`.
fn compare(got: &Tensor, expected: &Tensor, tolerance: f32, floor: f32) -> Result<()> {
    if got.shape() != expected.shape() {
        return Err(Error::invalid(format!(
            "gives {:?} in place of {:?}",
            got.shape(),
            expected.shape()
        )));
    }
    let (got, expected) = (got.to_vec()?, expected.to_vec()?);
    let size = typical(&Vec::from_iter(expected.iter().copied().filter(|value| value.is_finite())));
    let agree = |got: f32, expected: f32| {
        got == expected
            || got.is_nan() && expected.is_nan()
            || (got - expected).abs() <= floor + tolerance * expected.abs().max(size)
    };
    match got.into_iter().zip(expected).find(|&(got, expected)| !agree(got, expected)) {
        Some((got, expected)) => Err(Error::invalid(format!("gives {got} in place of {expected}"))),
        None => Ok(()),
    }
}

/// Runs `work`, with a panic as an error: that is how the operators tell of a wrong shape or device.
fn caught<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    panic::catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|cause| Err(Error::invalid(format!("it panics: {}", panic_text(&*cause)))))
}
