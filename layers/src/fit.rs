//! Giving one signal the shape of another.

use feedbacknets_core::{
    AUTO, Axes, Description, Error, Init, Param, Result, Tensor,
    ops::{self, Affine, Convolution, Pooling, Slide},
    parameters,
};

use crate::weighted::{describe_init, restore_init};

const SIGNAL: usize = 0;
const TARGET: usize = 1;

/// Resamples a signal to the size of a target, and projects it to the target's channels.
///
/// A side shrinks by means and grows linearly. A vector is an image of one pixel.
#[derive(Clone)]
pub struct Fit {
    /// `[the target's channels, the signal's]`
    weight: Param,
    /// Whether three axes are `[batch, length, features]`, and not `[batch, channels, length]`.
    has_sequences: bool,
    /// The axes of the signal and of the target, where `has_sequences` cannot tell them.
    axes: Option<[Axes; 2]>,
}
parameters!(Fit { weight });

impl Fit {
    /// What [`Fit::restore`] reads.
    pub const KEYS: [&str; 4] = ["fit", "fit_init", "fit_sequences", "fit_axes"];

    /// With channels that `autosize` is to find.
    pub fn new(init: Init) -> Self {
        Self { weight: Param::new([AUTO, AUTO], init), has_sequences: false, axes: None }
    }

    /// Says whether signals with three axes have their features last.
    #[must_use]
    pub fn sequences(self, has_sequences: bool) -> Self {
        Self { has_sequences, ..self }
    }

    /// For a signal and a target that have these axes, and so many of them.
    ///
    /// It keeps to [`Fit::sequences`] where that will do, since a resumed run must describe its links as it did.
    #[must_use]
    pub fn between(self, ends: [(Axes, usize); 2]) -> Self {
        let is_right = |fit: &Self| {
            let mut ends = ends.iter().enumerate();
            ends.all(|(end, &(axes, rank))| fit.channel_axis(end, rank) == axes.channel_axis(rank))
        };
        let plain = [self.clone(), self.clone().sequences(!self.has_sequences)];
        plain.into_iter().find(is_right).unwrap_or_else(|| Self {
            axes: Some(ends.map(|(axes, _)| axes)),
            ..self.sequences(false)
        })
    }

    /// The axis of the channels at one `end`, where that has so many axes.
    fn channel_axis(&self, end: usize, rank: usize) -> usize {
        match self.axes {
            Some(axes) => axes[end].channel_axis(rank),
            None => 1 + usize::from(self.has_sequences && rank == 3),
        }
    }

    /// The `shape` at one `end` with its channels moved to axis 1.
    fn channels_first(&self, end: usize, shape: &[usize]) -> Vec<usize> {
        let mut moved = shape.to_vec();
        moved[1..=self.channel_axis(end, shape.len())].rotate_right(1);
        moved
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
        let (signal, target) =
            (&self.channels_first(SIGNAL, signal), &self.channels_first(TARGET, target));
        self.weight.check_sized(signal[1], &[target[1], signal[1]])?;
        Error::check_width(signal, 1, self.weight.shape()[1], "channels")?;
        Error::check_width(target, 1, self.weight.shape()[0], "channels")
    }

    /// `signal` in the shape of `target`.
    pub fn apply(&self, signal: &Tensor, target: &[usize]) -> Result<Tensor> {
        self.check(signal.shape(), target)?;
        let permuted = |x: Tensor, order: Vec<usize>| {
            if order.is_sorted() { Ok(x) } else { x.permute(order) }
        };
        let order = self.channels_first(SIGNAL, &Vec::from_iter(0..signal.rank()));
        let signal = permuted(signal.clone(), order)?;
        let fitted = self.with_channels_first(&signal, &self.channels_first(TARGET, target))?;
        let mut back = Vec::from_iter(0..target.len());
        back[1..=self.channel_axis(TARGET, target.len())].rotate_left(1);
        permuted(fitted, back)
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
        let owner = owner
            .with_unless("fit_sequences", self.has_sequences, false)
            .with("fit_axes", self.axes);
        describe_init(owner, "fit_init", Some(&self.weight), Init::GlorotUniform)
    }

    /// What [`Fit::describe`] wrote, if anything.
    pub fn restore(owner: &Description) -> Result<Option<Self>> {
        let shape = match (owner.get_or("fit", false), owner.get::<[usize; 2]>("fit")) {
            (Ok(false), _) if !Self::KEYS[1..].iter().any(|key| owner.has(key)) => {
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
        Ok(Some(Self {
            weight,
            has_sequences: owner.get_or("fit_sequences", false)?,
            axes: owner.get_or("fit_axes", None)?,
        }))
    }
}
