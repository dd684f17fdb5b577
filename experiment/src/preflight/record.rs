//! What a run keeps of the experiment that it is of.

use feedbacknets_core::note::{progress, remark};
use feedbacknets_train::RunFolder;

use crate::{
    Checkpoint, Error, Plugin, Result, Run,
    folder::{REMEMBERED, Stored},
    settings::{file, stored, tree::Tree},
};

/// The resolved file, with what belongs to it.
pub(super) struct Record {
    pub settings: Tree,
    pub metadata: toml::Table,
    /// A base that was lent, which that file needs beside it.
    pub base: Option<Checkpoint>,
}

/// `[metadata]` as a checkpoint keeps it, with dates as text.
pub(crate) fn entries(metadata: &toml::Table) -> impl Iterator<Item = (&str, toml::Value)> {
    metadata.iter().map(|(key, value)| match value {
        toml::Value::Datetime(date) => (key.as_str(), date.to_string().into()),
        _ => (key.as_str(), value.clone()),
    })
}

/// Stores a record in the run's folder and in its checkpoints.
pub(super) struct Keeper(pub Record, pub RunFolder);

impl Plugin for Keeper {
    fn setup(&mut self, run: &mut Run) -> Result<()> {
        let Self(Record { settings, metadata, base }, folder) = self;
        entries(metadata).try_for_each(|(key, value)| run.remember(key, value))?;
        let (done, wanted) = run.samples();
        if done <= wanted {
            run.remember(
                REMEMBERED,
                file::write(&stored::portable(settings.clone(), folder.path()).root),
            )?;
        }
        if !run.is_lead() {
            return Ok(());
        }
        if done > wanted {
            let epochs = run.epochs();
            remark(format!(
                "the run is already past epoch {epochs}, so it and its settings stay as they are"
            ))
            .about("train.epochs")
            .tell();
            return Ok(());
        }
        let (stored, path) = (Stored::of_run(folder), folder.base());
        if let Some(base) = base.take().filter(|_| done == 0 || !path.exists()) {
            let is_same = || {
                Checkpoint::load(&path).and_then(|old| old.to_bytes()).ok() == base.to_bytes().ok()
            };
            if path.exists() && !stored.is_ours() && !is_same() {
                return Err(Error::file(
                    &path,
                    "the run would replace this; choose another folder",
                ));
            }
            base.save(&path)?;
        }
        // A file of that name may be the user's own, with their comments.
        if stored.path.exists() && !stored.is_ours() {
            let kept = (1..)
                .map(|number| stored.path.with_extension(format!("{number}.toml")))
                .find(|kept| !kept.exists());
            let kept = kept.expect("the numbers have no end");
            std::fs::copy(&stored.path, &kept).map_err(|error| Error::io("write", &kept, error))?;
            progress(format!(
                "the earlier {} is kept as {}",
                stored.path.display(),
                kept.display()
            ))
            .tell();
        }
        stored.write(&file::write(&settings.root))
    }
}
