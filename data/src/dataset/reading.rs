//! From a stored sample to the numbers that a model takes.

use feedbacknets_core::{Error, Result, Rng, TensorMap};
use image::DynamicImage;

use super::Dataset;
use crate::{
    Augmentation,
    dataset::inputs::Inputs,
    formats::picture,
    schema::{preprocessing::frame_of, range::Range, resample},
};

/// An augmentation, with the random stream of each sample of a batch.
pub(super) type Changes<'a> = Option<(&'a Augmentation, &'a [Rng])>;

impl Dataset {
    /// Checks that `augmentation` suits these samples and their targets.
    pub fn check_augmentation(&self, augmentation: &Augmentation) -> Result<()> {
        augmentation.check(self.sample_shape())?;
        let is_unit = || self.has_pixels() || self.range().is_some_and(Range::is_from_zero_to_one);
        if augmentation.recolours() && !is_unit() {
            return Err(Error::name(
                "jitter",
                "`jitter` needs pictures, bytes, or numbers from 0 to 1",
            ));
        }
        Ok(())
    }

    pub(crate) fn has_pixels(&self) -> bool {
        self.inputs.are_pixels()
    }

    /// The inputs as a model takes them, and each sample's other tensors.
    pub(super) fn prepared(
        &self,
        inputs: &Inputs,
        samples: &[usize],
        changes: Changes,
    ) -> Result<(Vec<f32>, Vec<TensorMap>)> {
        let (shape, are_pixels) = (self.sample_shape(), inputs.are_pixels());
        let own =
            |place: usize| changes.map(|(augmentation, streams)| (augmentation, &streams[place]));
        let decode = |place: usize, picture| self.picture(picture, own(place));
        let is_slow = changes.is_some() || self.is_slow_to_read();
        inputs.values(samples, shape, is_slow, &decode, &|place, sample| {
            if let (Some((augmentation, rng)), &[.., channels, height, width]) = (own(place), shape)
            {
                // A photograph has been cut already, from all its pixels.
                if let Some(window) =
                    augmentation.window([height, width], rng).filter(|_| !inputs.are_photographs())
                {
                    sample
                        .chunks_mut(height * width)
                        .for_each(|plane| resample::zoom(plane, [height, width], window));
                }
                for frame in sample.chunks_mut(channels * height * width) {
                    augmentation.recolour(frame, channels, rng);
                }
            }
            if !matches!(inputs, Inputs::Resident(_)) {
                self.schema.prepare(sample, self.gain, are_pixels);
            }
            if let Some((augmentation, rng)) = own(place) {
                augmentation.apply(sample, shape, rng.clone());
            }
        })
    }

    fn picture(
        &self,
        picture: DynamicImage,
        change: Option<(&Augmentation, &Rng)>,
    ) -> Result<Vec<f32>> {
        let (steps, change) = (
            self.schema.preprocessing.as_ref(),
            change.filter(|(augmentation, _)| augmentation.zooms()),
        );
        let shape = picture::check_shape(frame_of(self.sample_shape())).map_err(Error::invalid)?;
        if steps.is_none() && change.is_none() {
            return Ok(picture::fitted(picture, shape));
        }
        let (on_black, plain) = (steps.is_none(), Default::default());
        let (steps, own) =
            (steps.unwrap_or(&plain), [picture.height() as usize, picture.width() as usize]);
        let drawn = change.and_then(|(augmentation, rng)| augmentation.window(own, rng));
        let window = drawn.unwrap_or_else(|| steps.window(own, [shape[1], shape[2]]));
        // Up to release 0.2.0, all were cut to 8 bits.
        let is_fine = picture.color().bytes_per_pixel() > picture.color().channel_count()
            && self.origin.as_ref().is_none_or(|origin| origin.rules.have_layouts());
        Ok(match is_fine {
            true => resample::fine_photograph(
                &picture::fine_colours(picture, on_black),
                window,
                shape,
                steps.interpolation,
            ),
            false => resample::photograph(
                &picture::colours(picture, on_black),
                window,
                shape,
                steps.interpolation,
            ),
        })
    }

    /// The inputs of all samples as they are stored, but at the size of a sample.
    pub(crate) fn stored_values(&self) -> Result<Vec<f32>> {
        let decode = |_, picture| self.picture(picture, None);
        Ok(self.inputs.values(&self.samples, self.sample_shape(), false, &decode, &|_, _| {})?.0)
    }
}
