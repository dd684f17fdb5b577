//! Whether what was read makes sense.

use std::collections::HashSet;

use feedbacknets_core::{Cell, Error, Fact, Note, Result, key, note::doubt, text::listed};

use crate::{
    Dataset, TargetKind, dataset::classes::absent_classes, formats::picture, readers::Reading,
};

/// The samples that stand for all.
const PROBED: usize = 16;

/// Some samples from all over `data`, unless a program makes them.
fn probed(data: &Dataset) -> Option<Dataset> {
    let step = data.len().div_ceil(PROBED).max(1) | 1;
    (!data.is_made()).then(|| data.picked((0..data.len()).step_by(step)))
}

/// The numbers of those samples as they are stored. What cannot be read is reported when its batch is due.
fn values(data: &Dataset) -> Option<Vec<f32>> {
    probed(data)?.stored_values().ok()
}

/// Warns of inputs that cannot be meant as they were read.
pub(super) fn check_inputs(reading: &mut Reading, train: &Dataset, samples: usize) {
    let (all, len) = (values(train).unwrap_or_default(), train.schema.sample_len());
    if all.len() >= 4 * len && all.chunks(len).all(|own| own == &all[..len]) {
        let cause = match train.files() {
            Some(_) if all[0] == 0.0 => {
                "; pictures are put on black, so black ink on a transparent ground needs another ground"
            }
            _ => "",
        };
        reading.warn(format!(
            "the inputs of all {} samples that were tried are the same{cause}",
            all.len() / len
        ));
    }
    let paged = probed(train)
        .and_then(|own| Some(own.files()?.find(|path| picture::has_pages(path))?.to_owned()));
    if let Some(path) = paged {
        reading.warn(format!("only the first page or frame of a picture such as {path:?} is read"));
    }
    // Where there are labels, their number has shown which axis has the samples.
    let frames = train.sample_shape()[0];
    if reading.source.frames
        && train.kind().needs_no_labels()
        && train.files().is_none()
        && !train.is_made()
        && (2..frames / 10).contains(&samples)
    {
        reading.warn(format!(
            "these are {samples} films of {frames} frames; if they are {frames} films, swap the first two axes"
        ));
    }
}

/// A warning, if bytes of just 0 and 1 reach `model` divided by 255.
pub fn doubt_about_bits(data: &Dataset, model: &dyn Cell) -> Option<Note> {
    let is_divided = data.has_pixels()
        && data.schema.input_scaling.is_none()
        && model.cell_facts().need() != Some(&Fact::TakesTokens);
    let all = is_divided.then(|| values(data)).flatten()?;
    let is_one = |own: &f32| (own * 255.0 - 1.0).abs() < 1e-3;
    (all.iter().any(is_one) && all.iter().all(|own| *own == 0.0 || is_one(own))).then(|| {
        let remedy = key("data.standardise").on();
        doubt(format!("the inputs are bytes of just 0 and 1, which are divided by 255; save them as bool or as 0 and 255, or give {remedy}"))
    })
}

/// Warns of classes that a part lacks. It is an error if the data's own `test` part has none of those of training.
pub(super) fn check_classes(
    reading: &mut Reading,
    train: &Dataset,
    [validation, test]: [Option<&Dataset>; 2],
) -> Result<()> {
    if train.kind() != TargetKind::Classification {
        return Ok(());
    }
    if let [only] = train.classes() {
        reading.warn(format!("there is only one class, {only:?}, so there is nothing to learn"));
    }
    let [unlearnt, untested] =
        [Some(train), test].map(|part| part.map(absent_classes).unwrap_or_default());
    let absent = HashSet::<_>::from_iter(unlearnt.iter().chain(&untested));
    if reading.rules.have_layouts() && absent.len() == train.classes().len() && !unlearnt.is_empty()
    {
        let (own, others) = (listed(untested), listed(unlearnt));
        let problem = format!(
            "the test part has no class of training: it has {others}, where that has {own}"
        );
        return Err(Error::file(reading.source.path(), problem));
    }
    let parts = ["training", "validation", "test"].into_iter().zip([Some(train), validation, test]);
    for (name, absent) in parts.filter_map(|(name, part)| Some((name, absent_classes(part?)))) {
        if !absent.is_empty() {
            reading.warn(format!("the {name} part has no sample of {}", listed(absent)));
        }
    }
    Ok(())
}

/// Tells a stored run if its data is now read otherwise than by the rules of its release, which gave these `parts`.
pub(super) fn check_rules(reading: &mut Reading, parts: [Option<&Dataset>; 3]) {
    if reading.rules.have_layouts() || reading.source.is_built_in() || reading.source.is_of_arrays()
    {
        return;
    }
    let mut newest = Reading::new(reading.source);
    (newest.like, newest.origin) = (reading.like, reading.origin);
    let identity = |part: Option<&Dataset>| part.map(Dataset::fingerprint);
    let now = match newest.read() {
        Ok((main, validation, test))
            if [Some(&main), validation.as_ref(), test.as_ref()].map(identity)
                == parts.map(identity) =>
        {
            return;
        }
        Ok((main, ..)) => format!(
            "takes {} samples of {:?} from {}",
            main.len(),
            main.sample_shape(),
            newest.names[0].take().unwrap_or_default()
        ),
        Err(error) => format!("is refused: {error}"),
    };
    reading.warn(format!(
        "this run reads its data as its release did, which was likely wrong; a new run {now}"
    ));
}
