//! Where the targets of a sample lie, if it has one for each pixel, frame or token.

use feedbacknets_core::key;
use serde::{Deserialize, Serialize};

use crate::{Per, formats::Parsed};

/// The places of a sample that have a target.
///
/// A target is a class or a row of numbers. Its values lie as the model gives them: after the
/// frames and before the pixels, or after the tokens.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grid {
    /// Never [`Per::Sample`].
    pub per: Per,
    /// One, unless each has its own targets.
    pub frames: usize,
    /// The sides of an image, the number of tokens, or nothing.
    pub places: Vec<usize>,
    /// What stands in the data where there is no target.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ignored: Option<f32>,
}

/// What [`Grid::find`] makes of a shape.
pub(crate) struct Layout {
    pub grid: Grid,
    /// The numbers for each place.
    pub width: usize,
    /// Whether those are stored last, where the model has them before the pixels.
    pub has_channels_last: bool,
}

impl Grid {
    /// For one sample's `targets` of this shape, which is shown as so many `frames` of the shape `frame`.
    pub(crate) fn find(
        per: Per,
        targets: &[usize],
        frames: Option<usize>,
        frame: &[usize],
    ) -> Parsed<Layout> {
        let misfit = |expected: String| {
            format!("are {targets:?} for each sample, but one for each {per} means {expected}")
        };
        let (frames, own) = match (per, targets, frames) {
            (Per::Frame, [first, rest @ ..], Some(frames)) if *first == frames => (frames, rest),
            (Per::Frame, _, Some(frames)) => return Err(misfit(format!("[{frames}, ...]"))),
            (Per::Frame, _, None) => {
                return Err(misfit(format!("samples of frames ({})", key("data.frames").on())));
            }
            _ => (1, targets),
        };
        let sides = &frame[1..];
        let (places, width, has_channels_last) = match (per, own) {
            (Per::Token, [_]) => (own, 1, false),
            (Per::Token, [_, width]) => (&own[..1], *width, false),
            (Per::Token, _) => return Err(misfit("[tokens] or [tokens, outputs]".into())),
            (Per::Frame, []) => (own, 1, false),
            (Per::Frame, [width]) => (&own[1..], *width, false),
            _ if own.len() == sides.len() => (own, 1, false),
            (_, [first @ .., last]) if first == sides && own[1..] != *sides => (first, *last, true),
            (_, [width, rest @ ..]) if rest.len() == sides.len() => (rest, *width, false),
            _ => {
                return Err(misfit(format!("a shape such as {sides:?}, with or without channels")));
            }
        };
        let grid = Self { per, frames, places: places.to_vec(), ignored: None };
        Ok(Layout { grid, width, has_channels_last })
    }

    /// What has a target, going by the shapes alone. A single axis is one row for the whole sample.
    pub(crate) fn guess(targets: &[usize], frames: Option<usize>, frame: &[usize]) -> Per {
        match targets {
            [] | [_] => Per::Sample,
            [first, ..] if frames == Some(*first) && *targets != frame[1..] => Per::Frame,
            [first, _] if frame.len() < 3 && *first == frame[0] => Per::Token,
            _ => Per::Pixel,
        }
    }

    /// The shape of one step's output for one sample, with so many `outputs` for each place.
    pub fn output_shape(&self, outputs: usize) -> Vec<usize> {
        match self.per {
            Per::Token => [&self.places[..], &[outputs]].concat(),
            _ => [&[outputs], &self.places[..]].concat(),
        }
    }

    /// The shape of one sample's targets: classes, or else rows of this `width`.
    pub(crate) fn shape(&self, width: Option<usize>) -> Vec<usize> {
        let frames = Vec::from_iter((self.per == Per::Frame).then_some(self.frames));
        [frames, width.map_or_else(|| self.places.clone(), |width| self.output_shape(width))]
            .concat()
    }

    /// The places of one frame.
    pub(crate) fn len(&self) -> usize {
        self.places.iter().product()
    }

    /// For each place, where its row of `width` values lies among the targets of one frame.
    pub(crate) fn rows(
        &self,
        width: usize,
    ) -> impl Iterator<Item = impl Iterator<Item = usize> + Clone> {
        let (between, within) = if self.per == Per::Token { (width, 1) } else { (1, self.len()) };
        (0..self.len())
            .map(move |place| (0..width).map(move |value| place * between + value * within))
    }
}
