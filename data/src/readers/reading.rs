//! What every reader is told, and what it tells.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
};

use feedbacknets_core::{
    Error, Note, Result,
    note::{doubt, remark},
};

use super::{
    entries::{Entry, extension},
    parts::{self, Found, Role},
    pictures::Layout,
};
use crate::{
    Dataset, Origin, Per, Source, TargetKind, formats::picture::ENDINGS, schema::Schema,
    source::origin::Rules,
};

pub(super) const EXPECTED: &str = "give `digits`, `mnist`, `fashion-mnist`, an .npz, .csv or .tsv file, or a folder of IDX files, CIFAR batches or class folders";

pub(super) type Parts<T = Dataset> = parts::Parts<T>;

pub(crate) struct Reading<'a> {
    pub source: &'a Source,
    /// What a trained model expects. Then only the test part is read, if there is one.
    pub like: Option<&'a Schema>,
    /// Where the data of that model came from.
    pub origin: Option<&'a Origin>,
    /// What the weights that training starts from expect, to be kept where the data allows.
    pub start: Option<&'a Schema>,
    /// Whether `start` is that of a run which goes on.
    pub resumes: bool,
    pub rules: Rules,
    pub notes: Vec<Note>,
    /// What the parts that were read are called.
    pub names: [Option<String>; 3],
    /// The keys of `source` that only some data has use for, and this did.
    pub used: &'static [&'static str],
    /// The files that belong to a part, whether that was needed or not.
    pub(super) claimed: HashSet<PathBuf>,
    /// How pictures were found, if the data is that.
    pub layout: Option<Layout>,
}

impl<'a> Reading<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self {
            source,
            like: None,
            origin: None,
            start: None,
            resumes: false,
            rules: Rules::NEWEST,
            notes: Vec::new(),
            names: Default::default(),
            used: &[],
            claimed: HashSet::new(),
            layout: None,
        }
    }

    pub(super) fn claim(&mut self, files: impl IntoIterator<Item = impl AsRef<Path>>) {
        self.claimed.extend(files.into_iter().map(|file| file.as_ref().to_owned()));
    }

    /// Whether `file` is a picture by these rules.
    pub(super) fn takes_picture(&self, file: &Entry) -> bool {
        let endings = if self.rules.are_of_first_release() { &ENDINGS[..3] } else { &ENDINGS };
        endings.contains(&&*extension(&file.path))
    }

    /// Whether pictures are the frames of films. Up to release 0.2.0, their colours were.
    pub(super) fn wants_films(&self) -> bool {
        match self.like {
            Some(like) => like.input_shape.len() == 4,
            None => self.source.frames && self.rules.have_layouts(),
        }
    }

    pub fn warn(&mut self, text: impl ToString) {
        self.notes.push(doubt(text));
    }

    pub fn remark(&mut self, text: impl ToString) {
        self.notes.push(remark(text));
    }

    /// Those parts that are needed. `read` gives nothing for one that has no answers.
    pub(super) fn parts<T, U>(
        &mut self,
        Found(mut found): Found<T>,
        mut read: impl FnMut(&mut Self, Role, T) -> Result<Option<U>>,
    ) -> Result<Parts<U>> {
        let (path, mut unanswered) = (self.source.path(), None);
        if self.rules.are_of_first_release() {
            found[Role::Validation as usize] = None;
        }
        if let ([None, ..], None, Some((name, _))) =
            (&found, self.like, found.iter().flatten().next())
        {
            return Err(Error::file(
                path,
                format!("{name:?} is named as a part for testing, but there is no `train`"),
            ));
        }
        let mut take = |reading: &mut Self, role: Role| {
            let Some((name, part)) = found[role as usize].take() else { return Ok(None) };
            let part = read(reading, role, part)?;
            if part.is_none() {
                reading.remark(format!("{name:?} has no answers, and is left for `predict`"));
                unanswered = Some(name.clone());
            }
            Ok::<_, Error>(part.map(|part| (name, part)))
        };
        let (mut main, mut validation, mut test) = (None, None, None);
        if self.like.is_some() {
            let mut roles = [Role::Test, Role::Validation, Role::Train].into_iter();
            main = roles.find_map(|role| take(self, role).transpose()).transpose()?;
        } else if let Some(train) = take(self, Role::Train)? {
            (main, test) = (Some(train), take(self, Role::Test)?);
            if test.is_none() {
                test = take(self, Role::Validation)?;
            } else {
                validation = take(self, Role::Validation)?;
            }
        }
        self.names = [&main, &validation, &test].map(|part| Some(part.as_ref()?.0.clone()));
        let [main, validation, test] = [main, validation, test].map(|part| Some(part?.1));
        let lack =
            || Error::file(path, format!("{:?} has no answers", unanswered.unwrap_or_default()));
        Ok(Parts { main: main.ok_or_else(lack)?, validation, test })
    }

    /// What the targets are, if that is known.
    pub(super) fn kind(&self) -> Option<TargetKind> {
        self.like.map(|schema| schema.kind).or(self.source.task)
    }

    pub(super) fn needs_no_labels(&self) -> bool {
        self.kind().is_some_and(TargetKind::needs_no_labels)
    }

    /// What has a target, if that is known.
    pub(super) fn per(&self) -> Option<Per> {
        let known =
            self.like.map(|schema| schema.grid.as_ref().map_or(Per::Sample, |grid| grid.per));
        known.or(self.source.targets_per)
    }

    pub(super) fn ignored(&self) -> Option<f32> {
        self.source.ignore_value.or_else(|| self.like?.grid.as_ref()?.ignored)
    }

    pub(super) fn has_frames(&self) -> bool {
        self.source.frames || self.like.is_some() && self.per() == Some(Per::Frame)
    }

    /// The shape that samples must have, if one is known.
    pub(super) fn shape(&self) -> Option<&'a [usize]> {
        self.like.map(|schema| &schema.input_shape[..]).or(self.source.input_shape.as_deref())
    }
}
