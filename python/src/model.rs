//! A model with its task. It never changes: each method that would change it gives another.

use std::{collections::BTreeMap, path::PathBuf};

use feedbacknets::{
    binding::{self, Named, Showing, Shown, given, with_changed_model},
    prelude::*,
};
use pyo3::{
    prelude::*,
    types::{PyDict, PyTuple},
};
use serde_json::json;

use crate::{
    arrays::{Data, Numbers, Phases},
    calls::{attached, compute, here, parse, stoppable},
    derivatives,
    stepping::{self, Stepped},
    tensor::Tensor,
};

#[pyclass(frozen, module = "feedbacknets._native")]
pub struct Model(pub Trained);

/// What a batch stands for: `None`, `"film"`, `"step"`, the steps that it is held for, or phases with their later stimuli.
pub struct Course(pub Shown);

impl<'py> FromPyObject<'_, 'py> for Course {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        if object.is_instance_of::<PyTuple>() {
            let (Phases(sequence), later): (_, Vec<Py<Tensor>>) = object.extract()?;
            return Ok(Self(Shown::InSequence(
                sequence,
                later.iter().map(|own| own.get().get()).collect(),
            )));
        }
        Ok(Self(match object.extract::<Option<String>>().as_ref().map(Option::as_deref) {
            Ok(None) => Shown::AsTrained,
            Ok(Some("film")) => Shown::Film,
            Ok(Some(_)) => Shown::Step,
            Err(_) => Shown::Held(object.extract()?),
        }))
    }
}

impl Model {
    fn changed(
        &self,
        py: Python,
        change: impl FnOnce(Trained) -> Result<Trained> + Send,
    ) -> PyResult<Self> {
        compute(py, || change(self.0.clone())).map(Self)
    }
}

fn sources(inputs: Vec<Data>) -> Vec<Source> {
    inputs.into_iter().map(|Data(source)| source).collect()
}

fn tensors(arrays: Vec<(String, Numbers)>) -> Result<Weights> {
    arrays.into_iter().map(|(name, values)| Ok((name, values.into_tensor()?))).collect()
}

#[pymethods]
impl Model {
    #[staticmethod]
    fn describes(name: PathBuf) -> bool {
        matches!(Named::of(name), Named::Zoo | Named::Experiment | Named::Unknown)
    }

    /// `options` are JSON, as for training.
    #[staticmethod]
    fn build(
        py: Python,
        name: Option<PathBuf>,
        options: &str,
        input_shape: Option<Vec<usize>>,
        classes: Option<usize>,
    ) -> PyResult<Self> {
        let options: Vec<(String, _)> = parse(options)?;
        stoppable(py, || {
            let named =
                name.map_or_else(|| Ok(Experiment::new()), |name| given::name(&name, None, false))?;
            let experiment = given::options(named, options)?;
            binding::untrained(&experiment, input_shape, classes).map(Self)
        })
    }

    #[staticmethod]
    fn load(py: Python, path: PathBuf) -> PyResult<Self> {
        stoppable(py, || Trained::load(path)).map(Self)
    }

    /// Whether `name` is a published model whose network only Python can build.
    #[staticmethod]
    fn is_foreign(py: Python, name: PathBuf) -> PyResult<bool> {
        stoppable(py, || binding::is_foreign(&name))
    }

    /// `settings` are the JSON of a `Converted`.
    #[staticmethod]
    fn converted(py: Python, settings: &str, weights: Vec<(String, Numbers)>) -> PyResult<Self> {
        let converted: binding::Converted = parse(settings)?;
        stoppable(py, || converted.with(&tensors(weights)?)).map(Self)
    }

    #[staticmethod]
    fn from_bytes(py: Python, bytes: &[u8]) -> PyResult<Self> {
        let read =
            || Checkpoint::from_bytes(bytes).map_err(|error| error.context("the pickled model"));
        compute(py, || Trained::of(&read()?)).map(Self)
    }

    fn to_bytes(&self, py: Python) -> PyResult<Vec<u8>> {
        compute(py, || self.0.checkpoint().to_bytes())
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        compute(py, || match path.extension().and_then(|ending| ending.to_str()) {
            Some("safetensors") => write_safetensors(&path, &self.0.checkpoint().state_dict()),
            Some("pt" | "pth" | "npz" | "npy" | "onnx" | "h5") => Err(Error::file(
                &path,
                "a model is saved as .ckpt, or its weights as .safetensors; `export` writes .onnx",
            )),
            _ => Import::save(&self.0.checkpoint(), &path),
        })
    }

    fn write_onnx(&self, py: Python, path: PathBuf, is_one_step: bool) -> PyResult<()> {
        stoppable(py, || {
            if is_one_step { Onnx::one_step() } else { Onnx::unrolled() }.write(&self.0, path)
        })
    }

    /// The task's sizes and the links, as JSON.
    fn facts(&self, py: Python) -> PyResult<String> {
        compute(py, || {
            let (model, task) = (self.0.model(), self.0.task());
            let is_timed = model.is_recurrent() || task.timing().is_frames();
            let steps = if is_timed { task.timing().step_count(task.input_shape())? } else { 1 };
            let outline = json!(self.0.outline()?);
            let facts = json!({
                "input_shape": task.input_shape(), "classes": task.classes(), "timesteps": steps,
                "links": outline["links"], "places": outline["linkable"],
            });
            Ok(facts.to_string())
        })
    }

    fn summary(&self, py: Python, counted: bool, as_html: bool) -> PyResult<String> {
        compute(py, || {
            let summary = if counted { self.0.summary()? } else { self.0.outline()? };
            Ok(if as_html { binding::diagram_html(&summary) } else { summary.to_string() })
        })
    }

    /// Each parameter's name and values, and whether it is a statistic and is frozen.
    fn parameters(&self, py: Python) -> PyResult<Vec<(String, Numbers, bool, bool)>> {
        let entry = |(name, param): (String, Param)| {
            Ok((name, Numbers::of(param.value())?, param.is_statistic(), param.is_frozen()))
        };
        compute(py, || self.0.model().parameters().into_iter().map(entry).collect())
    }

    /// Each place that has a parameter, in order, with the first name of that parameter.
    fn places(&self) -> Vec<(String, String)> {
        let aliases = binding::aliases(self.0.model());
        let uses = binding::every_use(self.0.model()).into_iter();
        let all = uses.map(|(name, _)| (name.clone(), aliases.get(&name).cloned().unwrap_or(name)));
        all.filter(|(name, first)| binding::is_exported(name, first)).collect()
    }

    /// The model with other weights, and what was left out as JSON.
    fn with_weights(
        &self,
        py: Python,
        weights: Vec<(String, Numbers)>,
        partial: bool,
    ) -> PyResult<(Self, String)> {
        compute(py, || {
            let (model, loaded) = self.0.clone().with_weights(&tensors(weights)?, partial)?;
            Ok((Self(model), json!(loaded).to_string()))
        })
    }

    fn with_time(&self, py: Python, changes: &str) -> PyResult<Self> {
        let changes = parse(changes)?;
        self.changed(py, |model| model.with_time(&changes))
    }

    fn with_head(&self, py: Python, classes: Vec<String>, seed: u64) -> PyResult<Self> {
        self.changed(py, |model| model.with_head(&classes, seed))
    }

    fn with_link(&self, py: Python, link: &str, seed: u64) -> PyResult<Self> {
        let link = parse(link)?;
        self.changed(py, |model| model.link_as(&link, seed))
    }

    fn scale_link(&self, py: Python, name: &str, factor: f32) -> PyResult<Self> {
        self.changed(py, |model| model.scale_link(name, factor))
    }

    fn for_samples(&self, py: Python, shape: Vec<usize>) -> PyResult<Self> {
        self.changed(py, |model| model.for_samples(&shape))
    }

    fn check_padded_axis(&self, py: Python, axis: usize) -> PyResult<()> {
        compute(py, || binding::check_padded_axis(self.0.model(), self.0.task(), axis))
    }

    fn batch(&self, samples: usize) -> Self {
        Self(self.0.clone().batch(samples))
    }

    fn to(&self, py: Python, device: &str) -> PyResult<Self> {
        self.changed(py, |model| Ok(model.to(&Ranks::default().device(device)?)))
    }

    /// The activity of these `layers`, or else the output under an empty name. Each is `[samples, timesteps, ...]`.
    fn run(
        &self,
        py: Python,
        inputs: Vec<Data>,
        layers: Option<Vec<String>>,
        pool: Option<usize>,
    ) -> PyResult<BTreeMap<String, Numbers>> {
        let recording =
            layers.map(|layers| pool.into_iter().fold(Recording::of(layers), Recording::pool));
        stoppable(py, || {
            let (model, stimuli) = self.0.with_stimuli(&sources(inputs))?;
            let mut all = BTreeMap::<String, Numbers>::new();
            stimuli.for_each_batch(model.batch_size(), |batch| {
                let Some(recording) = &recording else {
                    return all
                        .entry(String::new())
                        .or_default()
                        .push(&binding::outputs_for(&model, batch)?, stimuli.len());
                };
                for (name, activity) in recording.activity_in(&model, batch, all.is_empty())? {
                    let order = Vec::from_iter([1, 0].into_iter().chain(2..activity.rank()));
                    all.entry(name).or_default().push(&activity.permute(order)?, stimuli.len())?;
                }
                Ok(())
            })?;
            Ok(all)
        })
    }

    /// Each sample's output and its steps, by the `rule` of this name with its number or the name of its head.
    fn decide(
        &self,
        py: Python,
        inputs: Vec<Data>,
        rule: Option<(String, Bound<PyAny>)>,
    ) -> PyResult<[Numbers; 2]> {
        let stop = match rule.as_ref().map(|(name, value)| (name.as_str(), value)) {
            None => Stop::AtEnd,
            Some(("confidence", least)) => Stop::Confidence(least.extract()?),
            Some(("entropy", most)) => Stop::Entropy(most.extract()?),
            Some(("settled", most)) => Stop::Settled(most.extract()?),
            Some((_, head)) => Stop::Halting(head.extract()?),
        };
        stoppable(py, || {
            let (model, stimuli) = self.0.with_stimuli(&sources(inputs))?;
            let answers = model.decide(&stimuli, &stop)?;
            Ok([Numbers::of(&answers["outputs"])?, Numbers::of(&answers["steps"])?])
        })
    }

    /// The output and the activity of `layers` as tensors that a gradient sees through, and the state after a step.
    ///
    /// With a function that makes a `number` of those, it gives the gradients of that by the layers.
    #[allow(clippy::too_many_arguments)]
    fn show(
        &self,
        py: Python,
        inputs: &Tensor,
        course: Course,
        layers: Vec<String>,
        start: (Vec<(String, Py<Tensor>)>, usize),
        lengths: Option<Vec<usize>>,
        is_training: bool,
        in_own_units: bool,
        number: Option<Py<PyAny>>,
    ) -> PyResult<(Vec<Tensor>, derivatives::Named)> {
        let (Course(shown), (state, timestep)) = (course, start);
        let state = State::from_iter(state.iter().map(|(name, own)| (name, own.get().get())));
        let showing =
            Showing { shown, layers, state: state.at_timestep(timestep), lengths, in_own_units };
        let (model, inputs) = (self.0.model(), inputs.get());
        if let Some(number) = number {
            let f = |seen: Vec<_>| {
                let seen = Vec::from_iter(seen.into_iter().map(Tensor::from));
                attached(|py| Ok(number.call1(py, (seen,))?.extract::<Py<Tensor>>(py)?.get().get()))
            };
            let run =
                |context: &mut Context| showing.gradient(self.0.task(), model, &inputs, context, f);
            let slopes = here(py, || binding::in_mode(is_training, run))?;
            return Ok((slopes.into_iter().map(Tensor::from).collect(), Vec::new()));
        }
        let run = |context: &mut Context| showing.run(self.0.task(), model, &inputs, context);
        let seen = compute(py, || binding::in_mode(is_training, run))?;
        Ok((seen.outputs.into_iter().map(Tensor::from).collect(), derivatives::named(seen.state)))
    }

    /// The output and the next state as arrays, if `x` and the `state` are small arrays that need no preparing.
    fn step(
        &self,
        x: &Bound<PyAny>,
        state: &Bound<PyDict>,
        timestep: usize,
    ) -> PyResult<Option<Stepped>> {
        stepping::step(&self.0, x, state, timestep)
    }

    /// The shape of what one step takes, and how many of those make a sample if that is a film.
    fn frame(&self) -> PyResult<(Vec<usize>, Option<usize>)> {
        let (shape, timing) = (self.0.task().input_shape(), self.0.task().timing());
        let frame = timing.frame_shape(shape).map_err(crate::calls::exception)?;
        Ok((frame, timing.is_frames().then(|| shape[0])))
    }

    /// `inputs` after the model's standardising, if it has any.
    fn standardised(&self, py: Python, inputs: &Tensor) -> PyResult<Option<Tensor>> {
        let inputs = inputs.get();
        compute(py, || Ok(binding::standardised(self.0.task(), &inputs)?.map(Tensor::from)))
    }

    fn step_ms(&self) -> Option<f64> {
        binding::Course::of(self.0.task().timing()).step_ms
    }

    fn splitters(&self) -> Vec<String> {
        self.0.model().unsettled().as_net().map(|net| net.splitter_names()).unwrap_or_default()
    }

    /// The parameters without the running statistics.
    fn tensors(&self, py: Python) -> PyResult<derivatives::Named> {
        let all = self.0.model().parameters().into_iter().filter(|(_, own)| !own.is_statistic());
        compute(py, || Ok(all.map(|(name, own)| (name, own.value().clone().into())).collect()))
    }

    /// The model with these very tensors for some of its parameters.
    fn with_tensors(&self, py: Python, tensors: BTreeMap<String, Py<Tensor>>) -> PyResult<Self> {
        let replace = |model: &mut feedbacknets::Model| {
            let own = BTreeMap::from_iter(model.parameters());
            for (name, given) in tensors.iter().map(|(name, given)| (name, given.get().get())) {
                let param =
                    own.get(name).ok_or_else(|| Error::unknown("parameter", name, own.keys()))?;
                if param.shape() != given.shape() {
                    return Err(Error::shape(
                        format!("{:?} for {name}", param.shape()),
                        given.shape(),
                    ));
                }
            }
            model.update(&mut |name, param| match tensors.get(name) {
                Some(given) => {
                    param.with_value(given.get().get().to(param.device())).frozen(param.is_frozen())
                }
                None => param.clone(),
            });
            Ok(())
        };
        self.changed(py, |own| with_changed_model(&own, replace))
    }

    fn tied(&self, py: Python, name: &str, source: &str) -> PyResult<Self> {
        self.changed(py, |own| with_changed_model(&own, |model| model.tie(name, source)))
    }

    fn frozen(&self, py: Python, name: &str, is_frozen: bool) -> PyResult<Self> {
        let change = if is_frozen { Parameters::freeze } else { Parameters::thaw };
        self.changed(py, |own| with_changed_model(&own, |model| change(model, name)))
    }

    fn preprocess(&self, py: Python, inputs: Vec<Data>) -> PyResult<Numbers> {
        stoppable(py, || {
            let (stimuli, mut all) =
                (binding::preprocessed(&self.0, sources(inputs))?, Numbers::default());
            let each = |batch: &Batch| all.push(batch.inputs(), stimuli.len());
            stimuli.for_each_batch(self.0.batch_size(), each).map(|()| all)
        })
    }

    fn evaluate(
        &self,
        py: Python,
        data: Option<Data>,
        size: Option<usize>,
        confidences: Vec<f64>,
    ) -> PyResult<String> {
        stoppable(py, || {
            let source = data.map(|Data(source)| source);
            let (model, test) = self.0.with_test_data_of_size(source.as_ref(), size)?;
            let evaluator = binding::early_evaluator(&model, &confidences, &[])?;
            Ok(json!(evaluator.evaluate(model.model(), &test)?).to_string())
        })
    }
}
