//! The data of a plan, read and split as it was for the first weights.

use feedbacknets_core::{
    key,
    note::{doubt, remark},
    text::listed,
};
use feedbacknets_data::{
    Draw, Schema, absent_classes, could_be_classes, for_training, with_axes_kept, with_other_arrays,
};
use feedbacknets_train::adapt;
use toml::Table;

use super::{Parts, Preflight, idle};
use crate::{
    model::heritage::{Heritage, in_words},
    settings::sections::{SOURCE, Train},
    *,
};

/// The share of the training part that validates, where the data has no part for that.
const VAL_FRACTION: f64 = 0.1;

impl Preflight<'_> {
    /// How the first weights or the base were trained. A run that goes on keeps what it took over from them.
    fn heritage(&self) -> Option<Heritage> {
        let of_start = self.start.as_ref().and_then(|start| start.heritage.as_ref());
        let earlier = of_start.or_else(|| self.blueprint.base.as_ref()?.heritage.as_ref())?;
        self.resumed.as_ref().map_or(Some(earlier.clone()), Heritage::of)
    }

    /// A remark on the keys that were taken over, unless they have their defaults.
    pub(super) fn inheritance(&self) -> Option<Note> {
        let (mut time, changed) = (self.blueprint.inherited.clone(), self.blueprint.time.changed());
        time.retain(|key, _| changed.iter().any(|own| own == key));
        let keys = [in_words("time", &time), in_words("data", &self.inherited)].concat();
        let is_new = self.resumed.is_none() && self.heritage().is_some() && !keys.is_empty();
        is_new.then(|| remark(format!("as in the model's earlier training: {}", keys.join(", "))))
    }

    /// It also settles the timing, which may depend on whether the data has frames.
    pub(super) fn data(&mut self) -> Option<Data> {
        let heritage = self.heritage();
        let of_run = self.resumed.as_ref().map(|run| run.architecture().clone());
        self.blueprint.stored = of_run.or_else(|| heritage.as_ref()?.architecture());
        if let Some(own) = heritage.as_ref().filter(|own| own.has_state() || self.resumed.is_some())
        {
            self.blueprint.follow(&mut self.reader, Some(own));
        }
        let base = self.blueprint.base.as_ref();
        let keeps_targets = !self.weights.partial && !base.is_some_and(|base| base.drops_head());
        let trials = heritage.as_ref().map(|own| own.data(self.reader.tree, keeps_targets));
        let (mut read, mut keys) = (None, Table::new());
        for trial in trials.unwrap_or_else(|| vec![Table::new()]) {
            let result = self.read(&trial)?;
            let suits = |data: &Data| heritage.iter().all(|own| self.suits(data, own, &trial));
            let is_settled = trial.is_empty() || result.as_ref().is_ok_and(suits);
            (read, keys) = (Some(result), trial);
            if is_settled {
                break;
            }
        }
        self.blueprint.frames = self.reader.is_on("data.frames") || keys.contains_key("frames");
        self.inherited = keys;
        let data = self.reader.attempt(SOURCE, read?)?;
        let given_seed =
            self.reader.value("data.split_seed", None).and_then(|seed| seed.as_integer());
        let is_split = Task::of(data.train(), 1).split_seed().is_some();
        let is_own = given_seed.is_some_and(|seed| seed != self.train.seed as i64);
        self.notes.extend(idle::split_seed(is_own && !is_split && self.resumed.is_none()));
        Some(data)
    }

    /// Whether `data`, which was read with these `keys` of `heritage`, is of the kind that they were for.
    fn suits(&self, data: &Data, heritage: &Heritage, keys: &Table) -> bool {
        let is_idle = |note: &Note| {
            let key = note.setting().and_then(|key| key.strip_prefix("data."));
            note.kind() == NoteKind::Idle && key.is_some_and(|key| keys.contains_key(key))
        };
        // Whole numbers in other data are classes, as they are without first weights.
        let has_classes = || {
            let (earlier, own) = (adapt::known(&heritage.task).origin, Task::of(data.train(), 1));
            let is_known = self.resumed.is_some()
                || self.blueprint.base.as_ref().is_some_and(|base| base.is_own)
                || earlier.zip(own.source()).is_some_and(|(earlier, own)| earlier.is_at(own));
            keys.contains_key("task") && !is_known && could_be_classes(data.train())
        };
        heritage.suits(Schema::of(data.train()))
            && !data.notes().iter().any(is_idle)
            && !has_classes()
    }

    /// The data, with `inherited` in place of the defaults of its keys. Nothing is read if a key is wrong.
    fn read(&mut self, inherited: &Table) -> Option<Result<Data>> {
        let before = self.reader.problem_count();
        let mut source: Source = self.reader.section_over("data", inherited);
        let is_supervised = self.is_supervised();
        if !is_supervised {
            source = with_other_arrays(source);
        }
        let resumed = self.resumed.as_ref().and_then(Checkpoint::task);
        let start = self.start.as_ref().and_then(|start| start.task.as_ref());
        let start = start.or(self.blueprint.task.as_ref());
        if self.reader.tree.get("data.split_seed").is_none() {
            // What the first weights were tested on stays the test part.
            let kept = start.and_then(|start| resumed.unwrap_or(start).split_seed());
            source = source.split_seed(kept.unwrap_or(self.train.seed));
            self.reader.keep("data.split_seed", kept.unwrap_or(self.train.seed));
        }
        if let Some(arrays) = self.reader.tree.arrays.clone() {
            source = source.with_arrays(arrays);
        } else if !source.is_built_in() && !source.is_of_arrays() {
            source = source.with_path(self.reader.file(SOURCE, source.path()));
            self.reader.keep_file(SOURCE, source.path());
        }
        // A mirror's address may hold a password.
        self.reader.forget("data", "mirror");
        let read =
            |source| for_training(&source, resumed.or(start).map(adapt::known), resumed.is_some());
        let usual = (self.reader.problem_count() == before).then(|| read(source.clone()))?;
        // Three axes are pictures without their channel, unless only sequences or signals suit the layers.
        let has_layers = self.reader.tree.get("model").is_some_and(|own| !own.is_str());
        let suits = |data: &Data| {
            let (own, timing) = (data.train(), Timing::steps(1));
            let model = self.experiment.model(own.sample_shape(), own.classes().len().max(1));
            model.is_ok_and(|model| !is_supervised || Task::of(own, timing).check(&model).is_ok())
        };
        let is_open = has_layers && self.blueprint.base.is_none() && !source.is_built_in();
        if !is_open
            || usual
                .as_ref()
                .is_ok_and(|own| !matches!(own.train().sample_shape(), [1, _, _]) || suits(own))
        {
            return Some(usual);
        }
        let kept = read(with_axes_kept(source));
        match kept.ok().filter(|own| own.train().sample_shape().len() == 2 && suits(own)) {
            Some(kept) => Some(Ok(kept)),
            None => Some(usual),
        }
    }

    pub(super) fn split(&mut self, data: &Data, classes: &[String]) -> Result<Parts> {
        let Train { limit, val_fraction, seed, .. } = self.train;
        let (all, from) = (data.train(), data.train().fingerprint());
        let heritage = self.heritage();
        let earlier = heritage.as_ref().and_then(|own| adapt::known(&own.task).origin);
        // What the first weights were validated on stays the validation part.
        let kept = earlier.and_then(|earlier| earlier.draw);
        let kept = kept.filter(|draw| draw.from == from && draw.fraction > 0.0);
        let own = data.validation().filter(|_| val_fraction.is_none());
        let usual =
            if own.is_some() { 0.0 } else { kept.map_or(VAL_FRACTION, |draw| draw.fraction) };
        let mut draw = Draw {
            from,
            limit: limit.map_or(all.len(), usize::from),
            fraction: val_fraction.unwrap_or(usual),
            seed: kept.map_or(seed, |draw| draw.seed),
            is_spoilt: kept.is_some_and(|draw| draw.is_spoilt),
        };
        if own.is_none() {
            self.reader.keep("train.val_fraction", draw.fraction);
        }
        if own.is_none() && data.validation().is_some() {
            let set = key("train.val_fraction");
            let left_out =
                remark(format!("{set} is set, so the data's validation part is left out"));
            self.notes.push(left_out.about(&set.path));
        }
        let earlier = earlier.filter(|_| self.resumed.is_none());
        let leak = earlier.and_then(|earlier| draw.doubt(all, earlier));
        draw.is_spoilt |= leak.is_some();
        self.notes.extend(leak);

        let (train, drawn) = draw.of(all)?;
        let [train, validation, test] =
            [&train, own.unwrap_or(&drawn), data.test()].map(|part| part.with_classes(classes));
        let parts = Parts { train: train?, validation: validation?, test: test? };
        let absent = absent_classes(&parts.train);
        if absent.len() > absent_classes(&all.with_classes(classes)?).len() {
            self.notes.push(doubt(format!("no sample of {} is left to train on", listed(absent))));
        }
        Ok(parts)
    }
}
