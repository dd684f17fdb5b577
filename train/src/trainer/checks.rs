//! What a run checks before it starts, and what it must find unchanged when it resumes.

use std::collections::BTreeMap;

use feedbacknets_core::{
    Cell, Context, Error, ErrorKind, Fact, Note, Result, check_padding, outline,
};
use feedbacknets_data::{
    Dataset, Schema, checksum_of_others, doubt_about_axes, doubt_about_bits, identity_of,
    padded_batch,
};

use super::{Trainer, carry::Carry};
use crate::{Task, adapt, checkpoint::frozen_names, progress::FROZEN};

/// Everything that can be refused before a file is written.
pub(super) fn check(trainer: &Trainer, model: &dyn Cell, data: &Dataset) -> Result<()> {
    if data.is_empty() {
        return Err(Error::invalid("there are no samples to train on"));
    }
    for (name, count) in
        [("the number of epochs", trainer.epochs), ("the batch size", trainer.batch)]
    {
        if count == 0 {
            return Err(Error::invalid(format!("{name} must be at least 1")));
        }
    }
    let (own, timing) = (Schema::of(data), trainer.aim.timing());
    if let Some(other) = &trainer.validation {
        let theirs = Schema::of(other);
        let resized = own.resized(&theirs.input_shape, theirs.grid.as_ref(), timing.is_frames());
        if resized.is_none_or(|own| own.checksum() != theirs.checksum()) {
            return Err(Error::invalid(format!(
                "the validation data, {other:?}, must have the axes, classes and scaling of the training data, {data:?}; see `Task::align`"
            )));
        }
        if trainer.aim.is_usual() {
            adapt::check_size(&Task::of(data, timing), other, model)
                .map_err(|error| error.context("the validation data"))?;
        }
    }
    if model.cell_facts().all().iter().any(|(_, fact)| matches!(fact, Fact::NeedsSamples(_))) {
        return Err(Error::invalid(
            "an intervention has values for each sample, and training would shuffle those",
        ));
    }
    trainer.average.iter().try_for_each(|own| own.check())?;
    if Carry::of(trainer.aim.course(), trainer.batch)?.is_some() && trainer.ranks.count() > 1 {
        let problem = "`carry` is for one process, since each would take another number of steps";
        return Err(Error::name("carry", problem));
    }
    trainer.optimiser.check()?;
    trainer.optimiser.check_names(model.parameters().iter().map(|(name, _)| name))?;
    data.check_augmentation(&trainer.augmentation)?;
    let frame = trainer.aim.timing().frame_shape(data.sample_shape()).ok();
    let doubt = frame.and_then(|frame| doubt_about_axes(&trainer.augmentation, &frame, model));
    doubt.iter().chain(&doubt_about_bits(data, model)).for_each(Note::tell_once);
    if trainer.aim.is_usual() {
        Task::of(data, trainer.aim.timing()).check(model)?;
    }
    // A function may count on the size of its batches.
    let size = if trainer.aim.is_function() { trainer.batch } else { 2 };
    let first =
        || data.batches(size)?.augmented(&trainer.augmentation).next().expect("there are samples");
    let Some(unroll) = trainer.aim.check(model, data, first)? else { return Ok(()) };
    if let Some(padded) = padded_batch(data)? {
        check_padding(model, &timing.unroll_batch(model, &padded)?)?;
    }
    // Batch statistics may refuse a lone sample, and would do so only at the end of an epoch.
    let ranks = trainer.ranks.count();
    let sizes = [trainer.batch.min(data.len()), data.len() % trainer.batch];
    if sizes.iter().any(|size| (1..2 * ranks).contains(size))
        && model.parameters().iter().any(|(_, param)| param.is_statistic())
        && let Err(error) = model.run(&unroll, &mut Context::training(0, 0).rehearsal())
        && matches!(error.kind(), ErrorKind::Shape { .. })
    {
        return Err(error);
    }
    Ok(())
}

pub(super) fn settings(
    trainer: &Trainer,
    model: &dyn Cell,
    data: &Dataset,
) -> BTreeMap<String, String> {
    let identify = |data: &Dataset| {
        let checksum = data.fingerprint() ^ checksum_of_others(data);
        format!("{} samples with checksum {checksum:08x}", data.len())
    };
    let settings = [
        ("augmentation", identity_of(&trainer.augmentation)),
        ("average", trainer.average.as_ref().map_or("none".into(), |own| own.decay.to_string())),
        ("batch", trainer.batch.to_string()),
        ("data", identify(data)),
        (FROZEN, frozen_names(model)),
        ("precision", trainer.precision.to_string()),
        ("preprocessing", format!("that with checksum {:08x}", Schema::of(data).checksum())),
        ("seed", trainer.seed.to_string()),
        ("validation", trainer.validation.as_ref().map_or("none".into(), identify)),
    ];
    settings
        .into_iter()
        .chain(trainer.aim.settings(data.kind()))
        .map(|(name, value)| (name.to_owned(), value))
        .chain(outline(model).into_iter().map(|(path, part)| (format!("the part {path:?}"), part)))
        .collect()
}
