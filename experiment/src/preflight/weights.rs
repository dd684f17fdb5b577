//! The model of a plan, with its first weights.

use feedbacknets_core::{is_inside, key, note::doubt};
use feedbacknets_data::doubt_about_order;
use feedbacknets_feedback::LINKS;
use feedbacknets_train::RunFolder;

use super::{Preflight, idle};
use crate::{
    folder::REMEMBERED,
    model::{
        base::Base,
        start::{Start, covers},
    },
    settings::{file, stored, tree::Tree},
    trained::finetune,
    *,
};

impl Preflight<'_> {
    pub(super) fn start(&mut self) -> Option<Start> {
        self.notes.extend(idle::of_weights(&self.weights));
        let path = self.reader.weights_at("weights.init", self.weights.init.as_deref()?);
        let renames = self.weights.rename.clone().unwrap_or_default();
        self.reader.attempt("weights.init", Start::read(&path, renames))
    }

    /// A run that goes on has weights of its own, and would pass over others.
    pub(super) fn check_start_is_unchanged(&mut self, folder: &RunFolder) -> Option<()> {
        self.resumed.as_ref()?;
        if self.reader.tree.base.as_ref().is_some_and(|base| !base.is_saved_at(&folder.base())) {
            let problem = "cannot resume: the run started from another model; pass that or the run's own, or choose another folder";
            self.reader.problem("model", problem);
        }
        self.start.as_ref()?;
        let stored = file::read(&folder.settings()).ok()?;
        for key in ["weights.init", "weights.rename", "weights.partial"] {
            let (then, now) = (stored.get(key), self.reader.resolved.get(key));
            if !stored::is_same(then, now) {
                let problem = "cannot resume with other first weights; use the run's settings, or another folder";
                self.reader.problem(key, format!("`{key}` has changed: {problem}"));
            }
        }
        Some(())
    }

    /// The model with its first weights, and the classes of its outputs.
    pub(super) fn model(
        &mut self,
        data: Option<&Dataset>,
        frame: Option<&[usize]>,
    ) -> Option<(Model, Vec<String>)> {
        let Self { weights: settings, start, resumed, blueprint, reader, .. } = self;
        let outputs = data.map_or(10, |data| data.classes().len());
        let kept =
            blueprint.base.as_ref().zip(data).and_then(|(base, data)| base.kept_classes(data));
        let new_head = kept.is_none();
        let (mut model, data) = (blueprint.build(reader, frame, outputs, new_head)?, data?);
        let mut classes = data.classes().to_vec();
        // With `partial`, other classes get a last layer of their own, but the same ones keep their order.
        let of_start = start.as_ref().and_then(|start| start.classes(&model, data));
        let of_start = of_start.filter(|known| !settings.partial || known.len() == classes.len());
        let of_run =
            resumed.as_ref().and_then(Checkpoint::task).map(|task| task.classes().to_vec());
        let known = of_run.filter(|known| covers(known, &classes)).or(of_start.clone()).or(kept);
        if let Some(known) = known.filter(|_| data.kind() == TargetKind::Classification) {
            (model, classes) = (blueprint.build(reader, frame, known.len(), new_head)?, known);
        }
        if let Some(own) =
            resumed.as_ref().and_then(|run| as_first_linked(run, &model, &reader.resolved))
        {
            self.notes.push(doubt("an earlier release fitted the links of this run, which stay as they are; on sequences they may take time for channels").about("model.links"));
            model = own;
        }
        model = model.init(self.train.seed);
        if let Some(base) = &blueprint.base {
            reader.attempt("model.head", base.check_head(!new_head));
            let is_new = if start.is_some() { of_start.is_none() } else { new_head };
            let is_trained = start.is_some() || base.zoo_name().is_none();
            if !is_trained && settings.freeze.iter().any(|name| name == "base") {
                self.notes.push(
                    doubt(format!("the frozen base has random weights, as all of the zoo do; {} gives it others", key("weights.init"))).about("weights.freeze")
                );
            }
            if is_new && is_trained {
                let head = finetune::head(&model).unwrap_or_default();
                let kind = if base.is_own { NoteKind::Doubt } else { NoteKind::Remark };
                let text = format!(
                    "{head:?} is replaced by a new layer for the data's {} outputs",
                    classes.len()
                );
                self.notes.push(Note::new(kind, text).about("model.head"));
            }
            self.base_layers = Some(Base::layers(&model, is_new));
        }
        if let Some(start) = start {
            let remedy = &format!(
                "{} changes names, and {} takes what fits",
                key("weights.rename"),
                key("weights.partial").on()
            );
            let head =
                finetune::head(&model).filter(|_| blueprint.base.is_some() && of_start.is_none());
            let loaded = start.load(&mut model, settings.partial, head.as_deref(), remedy);
            self.notes.extend(reader.attempt("weights.init", loaded).unwrap_or_default());
            self.notes.extend(doubt_about_order(data, &classes).filter(|_| start.is_unnamed()));
            self.notes.extend(start.other_classes(&classes));
        }
        reader.attempt("weights", settings.apply(&mut model, self.base_layers.as_deref()));
        self.notes.extend(idle::of_rates(settings, &model));
        if model.parameters().iter().any(|(_, param)| param.is_frozen())
            && model.parameters().iter().all(|(_, param)| !param.is_trainable())
        {
            self.notes.push(
                doubt("every parameter is frozen, so there is nothing to train")
                    .about("weights.freeze"),
            );
        }
        Some((model, classes))
    }
}

/// The model of a `run` whose links have the `settings` of now, and yet are all that differs from `model`.
///
/// Release 0.2.0 chose the axes of a link for the whole model, and its runs must go on.
fn as_first_linked(run: &Checkpoint, model: &Model, settings: &Tree) -> Option<Model> {
    // The layers, and the settings of an equilibrium around them.
    let opened = |whole: &Description| {
        let inner = whole.part("model").unwrap_or_else(|_| whole.clone());
        Some((inner.parts("layers").ok()?, whole.clone().without("layers").without("model")))
    };
    let ((then, around_then), (now, around)) =
        (opened(run.architecture())?, opened(&model.architecture())?);
    let is_link = |layer: &Description| {
        layer.get::<String>("label").is_ok_and(|label| is_inside(&label, LINKS))
    };
    let is_alike =
        |(then, now): (&Description, &Description)| then == now || is_link(then) && is_link(now);
    if then == now
        || around_then != around
        || then.len() != now.len()
        || !then.iter().zip(&now).all(is_alike)
    {
        return None;
    }
    let stored =
        file::parse("".as_ref(), run.metadata::<String>(REMEMBERED).ok()??.as_bytes()).ok()?;
    let is_same = |key: &str| stored.get(key) == settings.get(key);
    let mut own: Model =
        (is_same("model.links") && is_same("time.tree")).then(|| run.model().ok())??;
    // The settings say what is frozen, and the run checks that against its own.
    own.update(&mut |_, param| param.frozen(false));
    Some(own)
}
