//! Arrays of bytes that are pictures, for a model that has a way with picture files.

use feedbacknets_core::{Note, note::doubt};

use super::arrangement::Arrangement;
use crate::{
    Known,
    dataset::inputs::Inputs,
    formats::{Array, Held, Parsed, picture},
};

/// How an array of bytes is to be shown.
pub(super) enum Shown {
    /// As so many pictures, which are resized and cropped as files are.
    AsFiles(Inputs, usize),
    AsItIs(Held),
}

impl Known<'_> {
    /// Whether it gives one answer for a picture, and was published for files or trained on them.
    fn takes_photographs(self) -> bool {
        let Self { schema, origin } = self;
        let steps = schema.preprocessing.as_ref();
        let crops = steps.is_some_and(|steps| steps.resize.is_some());
        schema.grid.is_none()
            && picture::check_shape(&schema.input_shape).is_ok()
            && origin.map_or(steps.is_some(), |origin| origin.has_pictures || crops)
    }

    /// Bytes of another size than the model's are photographs, if it takes those.
    pub(super) fn shown(self, array: Held, notes: &mut Vec<Note>) -> Parsed<Shown> {
        let (own, wanted) = (array.shape().to_vec(), &self.schema.input_shape[..]);
        if !self.takes_photographs() || !array.is_of_bytes() || own.contains(&0) {
            return Ok(Shown::AsItIs(array));
        }
        let single = [&[1], &own[..]].concat();
        if [&own, &single].iter().any(|shape| Arrangement::fitted(shape, wanted).is_some()) {
            let resize = self.schema.preprocessing.as_ref().and_then(|steps| steps.resize);
            let is_cut = resize.is_some_and(|side| side != wanted[1].min(wanted[2]));
            if is_cut && self.origin.is_none_or(|origin| origin.has_pictures) {
                notes.push(doubt("bytes of the model's own size are taken as cropped already, where a picture is resized and cropped"));
            }
            return Ok(Shown::AsItIs(array));
        }
        let is_single = match own[..] {
            [first, _, last] => first > 4 && [3, 4].contains(&last) || [first, wanted[0]] == [3, 3],
            _ => false,
        };
        let Arrangement { shape, order } =
            Arrangement::usual(if is_single { &single } else { &own }, false);
        let [samples, channels @ (1 | 3 | 4), height, width] = shape[..] else {
            return Ok(Shown::AsItIs(array));
        };
        let array =
            if is_single { Array { shape: single, ..array.into_array()? }.into() } else { array };
        let bytes = Inputs::of_array(array, order, |_, _| Ok(()))?;
        Ok(Shown::AsFiles(Inputs::Unsized(bytes.into(), [channels, height, width]), samples))
    }
}
