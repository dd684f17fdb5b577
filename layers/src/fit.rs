//! Giving one signal the shape of another.

use feedbacknets_core::{
    AUTO, Axes, Error, Init, Param, Result, Settings, Switch, Tensor,
    fused::{self, Affine, Convolution, Pooling, Slide},
    parameters,
};

use crate::weighted::{drawn_by, init_unless};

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

/// The settings of a merger that say whether and how its feedback is fitted.
#[derive(Settings)]
pub struct FitSettings {
    /// Resamples and projects the feedback to the signal's shape. A list states the channels of both.
    fit: Switch<[usize; 2]>,
    /// Reads signals of three axes as `[batch, length, features]`.
    fit_sequences: bool,
    /// What the axes of the feedback and of the signal mean, in place of `fit_sequences`.
    fit_axes: Option<[Axes; 2]>,
    /// How the projection is drawn, if not by `glorot_uniform`.
    fit_init: Option<Init>,
}

impl FitSettings {
    /// The settings of a merger that has this `fit`, or none.
    pub fn of(fit: Option<&Fit>) -> Self {
        Self {
            fit: fit.map_or(Switch::Off, |fit| match fit.weight.shape() {
                [AUTO, AUTO] => Switch::On,
                shape => Switch::To([shape[1], shape[0]]),
            }),
            fit_sequences: fit.is_some_and(|fit| fit.has_sequences),
            fit_axes: fit.and_then(|fit| fit.axes),
            fit_init: fit.and_then(|fit| init_unless(&fit.weight, Init::GlorotUniform)),
        }
    }

    /// The fit that they ask for, if any.
    pub fn build(self) -> Result<Option<Fit>> {
        let Self { fit, fit_sequences: has_sequences, fit_axes: axes, fit_init } = self;
        match fit.value([AUTO, AUTO]) {
            _ if has_sequences && axes.is_some() => {
                Err(Error::name("fit_axes", "give `fit_axes` or `fit_sequences`, not both"))
            }
            Some([inputs, outputs]) => {
                let weight = drawn_by(Param::new([outputs, inputs], Init::GlorotUniform), fit_init);
                Ok(Some(Fit { weight, has_sequences, axes }))
            }
            None if !has_sequences && axes.is_none() && fit_init.is_none() => Ok(None),
            None => {
                let problem =
                    "`fit` must be true, or the channels of the feedback and of its target";
                Err(Error::name("fit", problem))
            }
        }
    }
}

impl Fit {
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
            fused::adaptive_pool(signal, &least, Pooling::Mean)?
        };
        let (weight, [outputs, inputs]) = (self.weight.value(), [target[1], signal.shape()[1]]);
        let ones = vec![1; sides.len()];
        if own.is_empty() || sides.is_empty() {
            let vector = small.reshape([target[0], inputs])?;
            let projected = fused::dense(&vector, Affine { weight, bias: None, relu: false })?;
            return projected.reshape([&target[..2], &ones].concat())?.broadcast_to(target);
        }
        let slides = vec![Slide::tiling(1); sides.len()];
        let weight = &weight.reshape([weight.shape(), &ones].concat())?;
        let projected = Convolution { inputs, outputs, slides, groups: 1, transposed: None }
            .apply(&small, Affine { weight, bias: None, relu: false })?;
        if least == sides { Ok(projected) } else { fused::upsample(&projected, sides, true) }
    }
}
