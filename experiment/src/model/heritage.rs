//! What a trained model says for the keys that an experiment leaves open.

use feedbacknets_data::{Course, Schema};
use feedbacknets_feedback::Settling;
use feedbacknets_train::adapt;
use toml::{Table, Value};

use crate::{
    Build, Cell, Checkpoint, Description, Model, Settings, TargetKind, Task, settings::tree::Tree,
};

/// The keys of `[data]` that say what a model gives, and those that name a table's columns.
const OF_TARGETS: [&str; 4] = ["task", "targets_per", "ignore_value", "target"];
const OF_TABLES: [&str; 3] = ["target", "ignore", "categorical"];
/// Any of these asks for steps, and so not for an equilibrium.
const OF_STEPS: [&str; 4] = ["timesteps", "blank_after", "rollout_after", "truncate"];

/// How a base, or the model that first weights come from, was trained.
#[derive(Clone)]
pub(crate) struct Heritage {
    pub task: Task,
    /// Unless it has layers that only a program can build.
    model: Option<Model>,
}

impl Heritage {
    pub fn new(task: Task, model: Option<Model>) -> Self {
        Self { task, model }
    }

    pub fn of(checkpoint: &Checkpoint) -> Option<Self> {
        Some(Self::new(checkpoint.task()?.clone(), Model::build(checkpoint.architecture()).ok()))
    }

    pub fn architecture(&self) -> Option<Description> {
        self.model.as_ref().map(|model| model.unsettled().architecture())
    }

    /// Whether its timing made any difference to it.
    pub fn has_state(&self) -> bool {
        self.model.as_ref().is_none_or(|model| model.unsettled().is_recurrent())
    }

    /// The keys of `[time]` that `given` leaves open, and does not rule out.
    pub fn time(&self, given: &Tree) -> Table {
        let get = |key: &str| given.get(&format!("time.{key}"));
        let (timing, mut all) = (self.task.timing(), Table::new());
        let wants_steps = OF_STEPS.iter().any(|key| get(key).is_some())
            || given.get("data.frames") == Some(&true.into());
        let settled = self.model.as_ref().filter(|model| model.is_equilibrium());
        let is_written_out = given.get("model.type") == Some(&Settling::KIND.into());
        let settles = get("equilibrium").and_then(Value::as_bool);
        let settles = settles.unwrap_or(settled.is_some() && !wants_steps) && !is_written_out;
        if let Some(own) = settled.filter(|_| settles).map(Cell::architecture) {
            let keys = Settling::keys().into_iter();
            all.extend(keys.filter_map(|key| Some((key.to_owned(), own.get::<Value>(key).ok()?))));
            all.insert("equilibrium".into(), true.into());
        }
        let Course { blank_after, rollout_after, step_ms, .. } = Course::of(timing);
        all.extend(step_ms.map(|own| ("step_ms".into(), own.into())));
        let has_course = !settles && get("blank_after").or(get("rollout_after")).is_none();
        let counts = [
            ("timesteps", timing.step_count(&[1]).ok()),
            ("blank_after", blank_after.filter(|_| has_course)),
            ("rollout_after", rollout_after.filter(|_| has_course)),
        ];
        let count =
            |(key, steps): (&str, Option<usize>)| Some((key.into(), (steps? as i64).into()));
        all.extend(counts.into_iter().filter_map(count));
        let steps = self.model.as_ref().map(Model::unsettled);
        if steps.as_ref().and_then(Model::as_net).is_some_and(|net| net.is_tree()) {
            all.insert("tree".into(), true.into());
        }
        all.retain(|key, _| get(key).is_none());
        all
    }

    /// The keys of `[data]` that `given` leaves open, to be tried in turn: all, those that any data has, those of its inputs, and none.
    pub fn data(&self, given: &Tree, keeps_targets: bool) -> Vec<Table> {
        let (task, mut all) = (&self.task, Table::new());
        let grid = adapt::known(task).schema.grid.as_ref();
        let mut put =
            |key: &str, value: Option<Value>| all.extend(value.map(|own| (key.into(), own)));
        let is_open = adapt::is_blank(task) || task.kind() == TargetKind::Unlabelled;
        let kind = Some(task.kind()).filter(|kind| *kind != TargetKind::default() && !is_open);
        put("frames", task.timing().is_frames().then_some(true.into()));
        put("task", kind.map(|kind| kind.to_string().into()));
        let grid = grid.filter(|_| !task.kind().needs_no_labels());
        put("targets_per", grid.map(|grid| grid.per.to_string().into()));
        put("ignore_value", grid.and_then(|grid| grid.ignored).map(|own| f64::from(own).into()));
        let source = task.source().and_then(|source| Value::try_from(source).ok());
        for key in OF_TABLES {
            let columns = source.as_ref().and_then(|source| source.get(key)?.as_array());
            put(key, columns.filter(|names| !names.is_empty()).cloned().map(Value::from));
        }
        let is_given = |key: &str| given.get(&format!("data.{key}")).is_some();
        all.retain(|key, _| !is_given(key) && (keeps_targets || !OF_TARGETS.contains(&key)));
        let mut trials = vec![all.clone()];
        for dropped in [&OF_TABLES[..], &OF_TARGETS, &["frames"]] {
            all.retain(|key, _| !dropped.contains(&key));
            trials.push(all.clone());
        }
        trials.dedup();
        trials
    }

    /// Whether data with this `schema` has the sort of samples that the model was made for, at any size.
    pub fn suits(&self, schema: &Schema) -> bool {
        let own = adapt::known(&self.task).schema;
        let frame = |schema: &Schema| self.task.timing().frame_shape(&schema.input_shape).ok();
        frame(own).zip(frame(schema)).is_some_and(|(then, now)| {
            let is_alike =
                then.len() == now.len() && (then[0] == now[0] || !self.task.timing().is_frames());
            is_alike && (own.columns.is_none() || own.has_inputs_of(schema))
        })
    }
}

/// `keys` of a `section` as a file would have them.
pub(crate) fn in_words(section: &str, keys: &Table) -> Vec<String> {
    keys.iter().map(|(key, value)| format!("{section}.{key} = {value}")).collect()
}
