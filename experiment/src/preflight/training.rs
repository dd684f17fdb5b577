//! The trainer of a plan.

use feedbacknets_core::note::remark;
use feedbacknets_data::Course;
use feedbacknets_train::{SUPERVISED, accumulates_across_epochs};

use super::{Parts, Preflight};
use crate::{experiment::function::Fitted, *};

impl Preflight<'_> {
    pub(super) fn trainer<'a>(
        &mut self,
        parts: Option<&Parts>,
        timing: Option<Timing>,
    ) -> Option<(Trainer<'a>, Option<Loss>)> {
        let objective = match self.reader.tree.objective.as_ref() {
            Some(function) => {
                self.reader.keep("objective", function.describe());
                self.function(parts, timing).map(|own| (Box::new(own) as Box<dyn Objective>, None))
            }
            None => {
                self.objective(parts.map(|parts| parts.train.kind()).unwrap_or_default(), timing)
            }
        };
        let Self { reader, train, notes, resumed, weights, base_layers, .. } = self;
        let batches = parts.map_or(1, |parts| parts.train.len().div_ceil(train.batch.0));
        let carry = objective.as_ref().and_then(|(own, _)| Course::of(own.timing()).carry);
        let batches = batches.saturating_mul(carry.unwrap_or(1));
        let updates = match resumed.as_ref().is_some_and(accumulates_across_epochs) {
            true => batches.saturating_mul(train.epochs.0) / train.accumulate.0,
            false => batches.div_ceil(train.accumulate.0).saturating_mul(train.epochs.0),
        };
        let rule = reader.build::<Box<dyn Rule>>("optimiser", "adam", |rule| rule);
        let schedule =
            reader.build("schedule", "constant", |schedule| match schedule.get_or("warm_up", 0) {
                Ok(warm_up) if schedule.kind() == "cosine" && !schedule.has("updates") => {
                    schedule.with("updates", updates.saturating_sub(warm_up).max(1))
                }
                _ => schedule,
            });
        // A length that follows from the epochs has to follow them when the run goes on.
        if reader.tree.get("schedule.updates").is_none() {
            reader.forget("schedule", "updates");
        }
        if schedule.as_ref().is_some_and(|schedule: &Schedule| {
            schedule.factor(updates.saturating_sub(1) as u64) == 0.0
        }) {
            notes.push(remark(format!("the schedule brings the learning rate to 0 before the run's {updates} updates are over")).about("schedule"));
        }
        let augmentation: Augmentation = reader.section("augment");
        reader.attempt("augment", parts?.train.check_augmentation(&augmentation))?;

        let (objective, loss) = objective?;
        let optimiser = Optimiser::new(rule?).schedule(schedule?).accumulate(train.accumulate.0);
        let trainer = Trainer::new(weights.with_rates(optimiser, base_layers.as_deref()))
            .epochs(train.epochs.0)
            .batch(train.batch.0)
            .seed(train.seed)
            .precision(train.precision)
            .objective(objective)
            .augmentation(augmentation)
            .validation(&parts?.validation)
            .across(self.experiment.ranks);
        Some((train.average.into_iter().fold(trainer, Trainer::average), loss))
    }

    /// The objective, if a program has lent one.
    pub(super) fn function(&self, parts: Option<&Parts>, timing: Option<Timing>) -> Option<Fitted> {
        let function = self.reader.tree.objective.clone()?;
        let shown = Course { carry: None, test_steps: None, ..Course::of(timing?) }
            .on(timing?)
            .for_testing();
        Some(Fitted(function, Task::of(&parts?.train, shown)))
    }

    /// Whether the objective is the usual one, which `[time]` and `[loss]` are for.
    pub(super) fn is_supervised(&mut self) -> bool {
        let value = self.reader.value("objective", None);
        let kind = value.as_ref().and_then(|value| value.get("type").unwrap_or(value).as_str());
        kind.is_none_or(|kind| kind == SUPERVISED)
    }

    /// The objective, with the loss of the output if that has one.
    fn objective(
        &mut self,
        kind: TargetKind,
        timing: Option<Timing>,
    ) -> Option<(Box<dyn Objective>, Option<Loss>)> {
        if !self.is_supervised() {
            return Some((self.reader.build("objective", "", |own| own)?, None));
        }
        let Self { reader, blueprint, .. } = self;
        let loss = reader.build::<Loss>("loss", &Loss::usual(kind).to_string(), |loss| loss);
        let mut table = reader.table("objective");
        if !table.is_empty() {
            reader.keep("objective", &table);
        }
        let before = reader.problem_count();
        reader.allow("objective", &table, &["type", "output_weight", "terms"]);
        let terms =
            table.get_mut("terms").and_then(toml::Value::as_array_mut).into_iter().flatten();
        for term in terms.filter_map(toml::Value::as_table_mut) {
            if let Some(kind) = term.insert("type".into(), "Term".into()) {
                reader.problem(
                    "objective.terms",
                    format!("a term has no `type`; write loss = {kind}"),
                );
            }
        }
        let description = reader.description("objective", table.into(), SUPERVISED)?;
        let usual = (reader.problem_count() == before)
            .then(|| reader.attempt("objective", Supervised::build(&description)))??;
        let usual =
            usual.timesteps(timing?).loss(loss.clone()?).loss_at(blueprint.time.loss_at.clone());
        Some((Box::new(usual), loss.filter(|_| kind != TargetKind::Unlabelled)))
    }
}
