//! Giving one signal the shape of another.

use feedbacknets_core::{
    AUTO, Description, Error, Init, Param, Result, Tensor,
    ops::{self, Affine, Convolution, Pooling, Slide},
    parameters,
};

use crate::weighted::{describe_init, restore_init};

/// Resamples a signal to the size of a target, and projects it to the target's channels.
///
/// A side shrinks by means and grows linearly. A vector is an image of one pixel.
#[derive(Clone)]
pub struct Fit {
    /// `[the target's channels, the signal's]`
    weight: Param,
    /// Whether three axes are `[batch, length, features]`, and not `[batch, channels, length]`.
    has_sequences: bool,
}
parameters!(Fit { weight });

impl Fit {
    /// What [`Fit::restore`] reads.
    pub const KEYS: [&str; 3] = ["fit", "fit_init", "fit_sequences"];

    /// With channels that `autosize` is to find.
    pub fn new(init: Init) -> Self {
        Self { weight: Param::new([AUTO, AUTO], init), has_sequences: false }
    }

    /// Says whether signals with three axes have their features last.
    #[must_use]
    pub fn sequences(self, has_sequences: bool) -> Self {
        Self { has_sequences, ..self }
    }

    fn channels_first(&self, shape: &[usize]) -> Vec<usize> {
        match *shape {
            [batch, length, features] if self.has_sequences => vec![batch, features, length],
            _ => shape.to_vec(),
        }
    }

    /// Checks that a `signal` of this shape can be given that of `target`.
    pub fn check(&self, signal: &[usize], target: &[usize]) -> Result<()> {
        let ranks = [signal.len(), target.len()];
        if ranks.iter().any(|rank| !(2..=5).contains(rank))
            || ranks[0] != ranks[1] && !ranks.contains(&2)
        {
            let expected =
                format!("a vector, or a signal with the axes of {target:?}, to fit to that");
            return Err(Error::shape(expected, signal));
        }
        let (signal, target) = (&self.channels_first(signal), &self.channels_first(target));
        self.weight.check_sized(signal[1], &[target[1], signal[1]])?;
        Error::check_width(signal, 1, self.weight.shape()[1], "channels")?;
        Error::check_width(target, 1, self.weight.shape()[0], "channels")
    }

    /// `signal` in the shape of `target`.
    pub fn apply(&self, signal: &Tensor, target: &[usize]) -> Result<Tensor> {
        self.check(signal.shape(), target)?;
        let turned = |x: &Tensor| match x.rank() {
            3 if self.has_sequences => x.permute([0, 2, 1]),
            _ => Ok(x.clone()),
        };
        turned(&self.with_channels_first(&turned(signal)?, &self.channels_first(target))?)
    }

    fn with_channels_first(&self, signal: &Tensor, target: &[usize]) -> Result<Tensor> {
        let (own, sides) = (&signal.shape()[2..], &target[2..]);
        // The projection commutes with both, and is cheapest between them.
        let least = Vec::from_iter(
            (0..own.len()).map(|axis| own[axis].min(*sides.get(axis).unwrap_or(&1))),
        );
        let small = if least == own {
            signal.clone()
        } else {
            ops::adaptive_pool(signal, &least, Pooling::Mean)?
        };
        let (weight, [outputs, inputs]) = (self.weight.value(), [target[1], signal.shape()[1]]);
        let ones = vec![1; sides.len()];
        if own.is_empty() || sides.is_empty() {
            let vector = small.reshape([target[0], inputs])?;
            let projected = ops::dense(&vector, Affine { weight, bias: None, relu: false })?;
            return projected.reshape([&target[..2], &ones].concat())?.broadcast_to(target);
        }
        let slides = vec![Slide::tiling(1); sides.len()];
        let weight = &weight.reshape([weight.shape(), &ones].concat())?;
        let projected = Convolution { inputs, outputs, slides, groups: 1, transposed: None }
            .apply(&small, Affine { weight, bias: None, relu: false })?;
        if least == sides { Ok(projected) } else { ops::upsample(&projected, sides, true) }
    }

    /// Adds its settings to those of its `owner`.
    pub fn describe(&self, owner: Description) -> Description {
        let owner = match self.weight.shape() {
            [AUTO, AUTO] => owner.with("fit", true),
            shape => owner.with("fit", [shape[1], shape[0]]),
        };
        let owner = owner.with_unless("fit_sequences", self.has_sequences, false);
        describe_init(owner, "fit_init", Some(&self.weight), Init::GlorotUniform)
    }

    /// What [`Fit::describe`] wrote, if anything.
    pub fn restore(owner: &Description) -> Result<Option<Self>> {
        let shape = match (owner.get_or("fit", false), owner.get::<[usize; 2]>("fit")) {
            (Ok(false), _) if !owner.has("fit_init") && !owner.has("fit_sequences") => {
                return Ok(None);
            }
            (Ok(true), _) => [AUTO, AUTO],
            (_, Ok([inputs, outputs])) => [outputs, inputs],
            _ => {
                let problem =
                    "`fit` must be true, or the channels of the feedback and of its target";
                return Err(Error::name("fit", problem));
            }
        };
        let mut weight = Param::new(shape, Init::GlorotUniform);
        restore_init(owner, "fit_init", Some(&mut weight))?;
        Ok(Some(Self { weight, has_sequences: owner.get_or("fit_sequences", false)? }))
    }
}
