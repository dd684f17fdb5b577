//! From the parts that a source has to those that a model learns from and is tested on.

pub mod data;
pub mod sense;
mod stated;
pub mod validation;

use feedbacknets_core::{
    Error, Note, Result, as_remarks, key,
    note::{doubt, remark},
};

use crate::{
    Data, Dataset, Missing, Source, Timing,
    dataset::batching::padded_batch,
    readers::Reading,
    schema::{
        Schema,
        preprocessing::{Preprocessing, frame_of},
        scaling::Scaling,
    },
    source::origin::Origin,
};

/// The share of the samples that is held out for testing where a source has no test part.
const TEST_FRACTION: f64 = 0.2;

impl Data {
    /// Loads a built-in name, a file or a folder. A [`Source`] says how, where that needs saying.
    ///
    /// Data without a test part gives a fifth of its samples to one.
    pub fn load(source: impl Into<Source>) -> Result<Self> {
        for_training(&source.into(), None, false)
            .inspect(|data| data.notes.iter().for_each(Note::tell))
    }
}

/// What a model already knows of its data.
#[derive(Clone, Copy)]
pub struct Known<'a> {
    /// What its samples and targets look like.
    pub schema: &'a Schema,
    /// Where they came from, if they were loaded.
    pub origin: Option<&'a Origin>,
}

/// The data for a new model, or for a `known` one, which is that of a run that `resumes` or one to start from.
pub fn for_training(source: &Source, known: Option<Known>, resumes: bool) -> Result<Data> {
    let earlier = known.and_then(|known| known.origin);
    let source = &source.completed_by(earlier.map(|earlier| &earlier.source));
    let mut reading = Reading::new(source);
    (reading.start, reading.resumes) = (known.map(|known| known.schema), resumes);
    reading.rules = earlier.filter(|_| resumes).map_or(reading.rules, |earlier| earlier.rules);
    let (main, validation, test) = reading.read()?;
    sense::check_rules(&mut reading, [Some(&main), validation.as_ref(), test.as_ref()]);
    let in_source = |problem: String| Error::file(source.path(), problem);
    let split_from = test.is_none().then(|| main.fingerprint());
    let (mut train, test) = match test {
        Some(test) => (main, test),
        None => {
            main.split(TEST_FRACTION, source.split_seed).map_err(|e| in_source(e.to_string()))?
        }
    };
    if let Some(kind) = source.task.filter(|&kind| kind != train.kind()) {
        return Err(in_source(format!("this data is for {}, not for {kind}", train.kind())));
    }
    let own = train.sample_shape();
    if let Some(shape) = source
        .input_shape
        .as_ref()
        .filter(|shape| *shape != own && (*shape != frame_of(own) || train.files().is_none()))
    {
        return Err(in_source(format!("its samples are {own:?}, and cannot be read as {shape:?}")));
    }

    let mut origin = Origin::new(source, split_from, reading.rules);
    origin.test = split_from.is_none().then(|| test.fingerprint());
    origin.has_pictures = train.files().is_some();
    if !resumes {
        reading.notes.extend(earlier.and_then(|earlier| origin.doubt_about_split(earlier)));
    }
    train.origin = Some(origin.clone());
    let schema = learn(&train, &mut reading, resumes)?;
    let mut prepare = |part: Dataset| {
        let (own, grid) = (part.sample_shape(), part.schema.grid.as_ref());
        let resized = schema.resized(own, grid, source.frames).ok_or_else(|| {
            let first = &schema.input_shape;
            in_source(format!("the training samples are {first:?}, but the test samples {own:?}"))
        })?;
        let (mut part, doubt) = resized.prepared(&part);
        doubt.into_iter().for_each(|doubt| reading.warn(doubt));
        part.origin = Some(origin.clone());
        Ok::<_, Error>(part)
    };
    let (train, validation, test) =
        (prepare(train)?, validation.map(&mut prepare).transpose()?, prepare(test)?);
    sense::check_classes(
        &mut reading,
        &train,
        [validation.as_ref(), split_from.is_none().then_some(&test)],
    )?;
    sense::check_inputs(&mut reading, &train, train.len() + test.len());
    let Reading { names, mut notes, layout, .. } = reading;
    notes.dedup();
    Ok(Data { train, validation, test, names, layout, remarks: as_remarks(&notes), notes })
}

/// The number range, fill and scaling for `train`: those of the first weights where they fit.
fn learn(train: &Dataset, reading: &mut Reading, resumes: bool) -> Result<Schema> {
    let (source, own) = (reading.source, &train.schema);
    let timing = if source.frames { Timing::frames() } else { Timing::steps(1) };
    let start = reading.start.filter(|start| start.has_inputs_of(own));
    if !resumes && start.is_none() && reading.start.is_some_and(Schema::is_prepared) {
        reading.warn("the first weights were trained on other inputs, so their columns and scaling are not kept");
    }
    let preprocessing = preprocessing(train, reading)?;
    let mut schema = Schema { range: train.range(), preprocessing, ..own.clone() };
    if let Some(range) =
        start.and_then(|start| start.range).filter(|_| schema.preprocessing.is_none())
    {
        let (gain, doubt) = schema.range.map_or((1.0, None), |own| range.adapt(own));
        doubt.into_iter().for_each(|doubt| reading.warn(doubt));
        schema.range = if gain == 1.0 { schema.range } else { Some(range) };
    }
    schema.fill = start.and_then(|start| start.fill.clone());
    if schema.fill.is_none() && own.columns.is_some() && source.missing == Some(Missing::Fill) {
        schema.fill = Some(schema.prepared(train).0.means()?);
    }
    if source.standardise {
        if padded_batch(train)?.is_some() {
            let problem = "`standardise` would count the padding; standardise the samples before you pad them";
            return Err(Error::name("standardise", problem));
        }
        let frame = timing.frame_shape(train.sample_shape())?;
        schema = schema.prepared(train).0.standardised(&frame)?;
        let mut scalings = schema.input_scaling.iter().chain(&schema.target_scaling);
        if let Some(mean) = scalings.find_map(Scaling::blurred) {
            reading.warn(format!("numbers near {mean:e} differ by little more than they are rounded by, with the 7 digits of f32; subtract a constant from them first"));
        }
    }
    // A run that resumes with another `standardise` is to be refused, so it keeps only what it took over.
    let Some(start) = start.filter(|start| !resumes || start.keeps_scaling) else {
        return Ok(schema);
    };
    if let Some(scaling) = &start.input_scaling {
        let frame = timing.frame_shape(train.sample_shape())?;
        (schema.input_scaling, schema.keeps_scaling) = (Some(scaling.for_frame(&frame)), true);
        if start.target_scaling.is_some()
            && (start.kind, &start.classes) == (own.kind, &own.classes)
        {
            schema.target_scaling = start.target_scaling.clone();
        }
        reading.remark("the data is scaled as it was for the first weights");
    } else if source.standardise && (start.range.is_some() || start.preprocessing.is_some()) {
        reading.warn(
            "the first weights were trained without `standardise`, and now get other numbers",
        );
    }
    Ok(schema)
}

/// That of the first weights, with whatever the source says in its place.
fn preprocessing(train: &Dataset, reading: &mut Reading) -> Result<Option<Preprocessing>> {
    let (source, own) = (reading.source, &train.schema);
    let start = reading.start.filter(|start| start.has_inputs_of(own));
    let known = start.and_then(|start| {
        Some(start.preprocessing.as_ref()?.for_shape(&start.input_shape, &own.input_shape))
    });
    let of_files =
        [("resize", source.resize.is_some()), ("interpolation", source.interpolation.is_some())];
    let of_pixels = [("mean", source.mean.is_some()), ("std", source.std.is_some())];
    if known.is_none() && !source.prepares_pictures() {
        return Ok(None);
    }
    let limits = [
        (of_files, train.files().is_some(), "picture files"),
        (of_pixels, train.has_pixels(), "pictures and arrays of uint8"),
    ];
    for (keys, applies, what) in limits {
        for (key, _) in keys.into_iter().filter(|(_, is_set)| *is_set && !applies) {
            reading.notes.push(Note::idle(&format!("data.{key}"), format!("it is for {what}")));
        }
    }
    let has_masks = own.grid.is_some() && !own.kind.needs_no_labels();
    if has_masks && source.resize.is_some() {
        return Err(Error::name(
            "resize",
            "`resize` would crop the pictures and not their masks; leave it out",
        ));
    }
    let mut steps = known.unwrap_or_default().changed_by(source);
    steps.resize.take_if(|_| has_masks);
    steps.check(&own.input_shape)?;
    if train.files().is_some() {
        reading.remark(format!("pictures are {steps}"));
    }
    Ok(Some(steps))
}

/// The test part of `other`, or of the data that a model was trained on, read as that was.
pub fn for_testing(other: Option<&Source>, Known { schema, origin }: Known) -> Result<Dataset> {
    let source = other.or(origin.map(|origin| &origin.source)).ok_or_else(|| {
        let data = key("data.source");
        Error::invalid(format!(
            "the checkpoint does not say what it was trained on; name the data with {data}"
        ))
        .about(&data.path)
    })?;
    let read = || {
        let source = &source.completed_by(origin.map(|origin| &origin.source));
        let mut reading = Reading::new(source);
        (reading.like, reading.origin) = (Some(schema), origin);
        reading.rules =
            origin.filter(|own| own.is_at(source)).map_or(reading.rules, |own| own.rules);
        let all = reading.read()?.0;
        let told = reading.notes.len();
        sense::check_rules(&mut reading, [Some(&all), None, None]);
        reading.notes.drain(told..).for_each(|note| note.tell());
        let mut test = match origin.and_then(|origin| Some((origin.split_from?, origin))) {
            Some((checksum, origin)) if checksum == all.fingerprint() => {
                all.split(TEST_FRACTION, origin.source.split_seed)?.1
            }
            Some(_) if other.is_none() => {
                let problem = "it has changed, so which samples were held out is not known";
                return Err(Error::file(source.path(), problem));
            }
            Some((_, origin)) if origin.is_at(source) => {
                reading
                    .warn("the data has changed, so all of it is taken, with what was trained on");
                all
            }
            _ => all,
        };
        if let Some(origin) = origin.filter(|own| other.is_none() && own.split_from.is_none()) {
            let path = source.path().display();
            match origin.test.map(|checksum| checksum == test.fingerprint()) {
                Some(false) => {
                    doubt(format!("the test part of {path} is not that of training")).tell()
                }
                None if origin.has_moved => {
                    remark(format!("{path} is taken for the data of training")).tell()
                }
                _ => {}
            }
        }
        test.origin = Some(Origin::new(source, None, reading.rules));
        // The remarks on the data of training were made then.
        reading.notes.iter().filter(|_| other.is_some()).for_each(Note::tell);
        Ok(test)
    };
    read().map_err(|error| match other {
        Some(_) => error,
        None => Error::invalid(format!(
            "{error} (this is the data of training; {} names other data)",
            key("data.source")
        ))
        .caused_by(error),
    })
}
