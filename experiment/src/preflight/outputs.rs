//! The folder of a plan, and the plugins that write there.

use std::{
    fs,
    io::ErrorKind::AlreadyExists,
    path::{Path, PathBuf},
};

use feedbacknets_core::key;
use feedbacknets_data::paths::Pinned;
use feedbacknets_train::RunFolder;

use super::{
    Preflight,
    record::{Keeper, Record},
};
use crate::{
    folder::{Holds, numbered},
    settings::sections::*,
    *,
};

/// The `[plugins]` of a run whose folder is not settled yet.
pub(super) struct Outputs {
    saving: Saving,
    resume: bool,
    stopping: Option<Stopping>,
    logging: Option<Logging>,
    /// The name under which this process is to find a new folder, if none was set.
    name: Option<String>,
}

impl Preflight<'_> {
    /// The folder of the run. Unless one is set: `runs/NAME`, then `runs/NAME-2` and so on. The first free one, or to resume the last taken.
    pub(super) fn folder(&self, name: &str) -> PathBuf {
        if let Some(out) = &self.train.out {
            return self.reader.file(OUT, out);
        }
        let taken = (1..).take_while(|&number| numbered(name, number).exists()).count();
        numbered(name, if self.train.resume { taken } else { taken + 1 })
    }

    pub(super) fn outputs(&mut self, name: &str, folder: &Path) -> Outputs {
        let Self { reader, experiment, train, .. } = self;
        let given = reader.table("plugins");
        reader.allow("plugins", &given, &PLUGINS);
        let saving = reader.section("plugins.checkpoints");
        let (is_new, is_lead) =
            (train.out.is_none() && !train.resume, experiment.ranks.rank() == 0);
        // Another run may be taking a new folder just now, so only that around it can be checked.
        match folder.parent().filter(|_| is_new) {
            _ if !is_lead => None,
            Some(around) => reader.attempt(OUT, RunFolder::new(around).check()),
            None => reader.attempt(OUT, Checkpoints::new(folder).resume(train.resume).check()),
        };
        if !is_new && Holds::of(folder) == Holds::Sweep {
            let problem = format!("it holds a sweep; choose another folder ({})", key(OUT));
            reader.problem(OUT, Error::file(folder, problem));
        }
        let stopping =
            given.contains_key("early_stopping").then(|| reader.section("plugins.early_stopping"));
        if stopping.is_some() && train.val_fraction == Some(0.0) {
            reader.problem(
                "plugins.early_stopping",
                "early stopping needs validation data; set `train.val_fraction` above 0",
            );
        }
        let logging =
            given.contains_key("tensorboard").then(|| reader.section("plugins.tensorboard"));
        let name = (is_new && is_lead).then(|| name.to_owned());
        Outputs { saving, resume: train.resume, stopping, logging, name }
    }
}

impl Outputs {
    /// The folder that was `planned`, or a new one is made. Only one process can make each.
    pub fn claim(&self, planned: &Pinned) -> Result<Pinned> {
        let Some(name) = &self.name else { return Ok(planned.clone()) };
        let made = |number| {
            let own = numbered(name, number);
            let folder = planned.shown().with_file_name(own.file_name().unwrap_or_default());
            let around = folder.parent().map_or(Ok(()), fs::create_dir_all);
            match around.map(|()| fs::create_dir(&folder)) {
                Ok(Ok(())) => Some(Ok(Pinned::new(folder))),
                Ok(Err(error)) if error.kind() == AlreadyExists => None,
                Ok(Err(error)) | Err(error) => Some(Err(Error::io("write to", &folder, error))),
            }
        };
        (1..).find_map(made).expect("the numbers have no end")
    }

    pub fn plugins(self, folder: &Pinned, record: Record) -> Vec<Box<dyn Plugin>> {
        let files = RunFolder::new(folder.whole());
        let checkpoints = self.saving.apply(Checkpoints::new(folder.shown())).resume(self.resume);
        let mut all: Vec<Box<dyn Plugin>> =
            vec![Box::new(Metrics::new(files.metrics())), Box::new(checkpoints)];
        if let Some(Stopping { patience }) = self.stopping {
            all.push(Box::new(EarlyStopping::new(patience.0)));
        }
        if let Some(Logging { steps }) = self.logging {
            all.push(Box::new(TensorBoard::new(files.tensorboard()).every_steps(steps)));
        }
        all.push(Box::new(Keeper(record, files)));
        all
    }
}
