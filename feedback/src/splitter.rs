//! Where a network remembers an activation for the next step.

use feedbacknets_core::{
    AUTO, Context, Description, Device, Error, Init, Layer, Param, Result, Settings, State, Switch,
    Tensor, parameters, print_as,
};

/// Stores the activation that passes it, under a name that mergers read at the next step.
///
/// In a [`FeedbackChain`](crate::FeedbackChain) the activation goes on unchanged. In a
/// [`FeedbackTree`](crate::FeedbackTree) the one from the step before goes on in its place.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_feedback::*};
/// let slow = feedback_chain![Splitter::new("rate").time_constant(2.0)]?;
/// let ys = slow.unroll(&Tensor::ones([1, 1]), 2)?;
/// assert_eq!([ys[0].item()?, ys[1].item()?], [0.5, 0.75]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Splitter {
    pub(crate) name: String,
    pub(crate) is_within_step: bool,
    shape: Option<Vec<usize>>,
    time_constant: f32,
    initial: Option<Param>,
    initial_from: Option<Box<dyn Layer>>,
    initial_noise: f32,
    /// For each channel, the logit of one over its time constant.
    leak: Option<Param>,
}
parameters!(Splitter { initial, initial_from, leak });
print_as!(Splitter, describe);

/// Stores the signal under `name` for the next timestep, and passes it on.
///
/// Shapes: Any shape to the same
#[derive(Settings)]
#[settings(Splitter(name))]
pub(crate) struct SplitterSettings {
    /// What mergers read it by.
    name: String,
    /// The shape of one sample's signal, where that cannot be worked out.
    shape: Option<Vec<usize>>,
    /// Integrates leakily: `x` becomes `previous + (x - previous) / time_constant`.
    #[setting(default = 1.0)]
    time_constant: f32,
    /// The shape of a trained first state, in place of zeros.
    learn_initial: Option<Vec<usize>>,
    /// Trains a time constant for each channel. A number states the channels.
    learn_time_constant: Switch<usize>,
    /// Holds the signal only for mergers without a delay. It is then a skip connection, and no part of the state.
    within_step: bool,
    /// A layer that computes the first state from the network's input.
    initial_from: Option<Box<dyn Layer>>,
    /// The deviation of normal noise that is added to the first state.
    #[setting(default = 0.0)]
    initial_noise: f32,
}

impl SplitterSettings {
    pub fn build(self) -> Splitter {
        let Self { name, shape, time_constant, learn_initial, learn_time_constant, .. } = self;
        let splitter = Splitter {
            shape,
            time_constant,
            is_within_step: self.within_step,
            initial_from: self.initial_from,
            initial_noise: self.initial_noise,
            ..Splitter::new(name)
        };
        let channels = learn_time_constant.value(AUTO);
        let splitter = channels.into_iter().fold(splitter, Splitter::learn_time_constant);
        learn_initial.into_iter().fold(splitter, Splitter::learn_initial)
    }
}

impl Splitter {
    /// A splitter whose state starts at zero.
    ///
    /// A name has letters, digits, `_` and `-`, and is not just a number.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            is_within_step: false,
            shape: None,
            time_constant: 1.0,
            initial: None,
            initial_from: None,
            initial_noise: 0.0,
            leak: None,
        }
    }

    /// States the shape of one sample's activation, for the rare network where it cannot be inferred.
    #[must_use]
    pub fn shape(self, shape: impl AsRef<[usize]>) -> Self {
        Self { shape: Some(shape.as_ref().to_vec()), ..self }
    }

    /// Integrates leakily: `x` becomes `previous + (x - previous) / steps`, with `steps` at least one.
    #[must_use]
    pub fn time_constant(self, steps: f32) -> Self {
        let splitter = Self { time_constant: steps, ..self };
        splitter.trained_channels().into_iter().fold(splitter, Self::learn_time_constant)
    }

    /// Trains a time constant for each of so many `channels`, which may be [`AUTO`].
    ///
    /// Each is `1 / sigmoid(leak)` for a parameter `leak`, and starts at [`Splitter::time_constant`], which must be above one.
    #[must_use]
    pub fn learn_time_constant(self, channels: usize) -> Self {
        let start = Init::Constant(-(self.time_constant - 1.0).ln());
        Self { leak: Some(Param::new([channels], start)), ..self }
    }

    fn trained_channels(&self) -> Option<usize> {
        self.leak.as_ref().map(|leak| leak.shape()[0])
    }

    /// Starts from a parameter called `initial`, which starts at zero and is trained.
    ///
    /// Its shape is that of one sample's activation, or one that broadcasts to it.
    #[must_use]
    pub fn learn_initial(self, shape: impl AsRef<[usize]>) -> Self {
        Self { initial: Some(Param::new(shape, Init::Constant(0.0))), ..self }
    }

    /// Starts from what `layer` makes of the network's first input. That must broadcast to the state.
    #[must_use]
    pub fn initial_from(self, layer: impl Layer) -> Self {
        Self { initial_from: Some(Box::new(layer)), ..self }
    }

    /// Adds normal noise of this `deviation` to the first state, in testing too.
    #[must_use]
    pub fn initial_noise(self, deviation: f32) -> Self {
        Self { initial_noise: deviation, ..self }
    }

    /// Whether its first state takes more than a shape to make.
    pub(crate) fn is_primed(&self) -> bool {
        self.initial_from.is_some() || self.initial_noise != 0.0
    }

    /// Adds what is computed from the first input `x`, and what is drawn, to its parts of a fresh `state`.
    pub(crate) fn prime(&self, state: &mut State, x: &Tensor, context: &mut Context) -> Result<()> {
        let mut first = read(state, &self.name, 1)?.clone();
        if let Some(layer) = &self.initial_from {
            let computed = context.apply("initial_from", &**layer, x)?;
            let misfit = |_| {
                let expected = format!("`initial_from` to give the state's {:?}", first.shape());
                Error::shape(expected, computed.shape())
            };
            first = computed.broadcast_to(first.shape()).map_err(misfit)?.try_add(&first)?;
        }
        if self.initial_noise != 0.0 {
            first =
                context.rng().normal(first.shape()).to(&x.device()) * self.initial_noise + first;
        }
        let keys = (1..).map(|delay| state_key(&self.name, delay));
        let keys = Vec::from_iter(keys.take_while(|key| state.get(key).is_some()));
        state.extend(keys.into_iter().map(|key| (key, first.clone())));
        Ok(())
    }

    /// Checks that any layer for the first state takes the network's `input`.
    pub(crate) fn check_source(&self, input: &[usize], device: &Device) -> Result<()> {
        let shape = self.initial_from.as_ref().map(|layer| layer.output_shape(input, device));
        shape.transpose().map(drop).map_err(|error| error.within("initial_from"))
    }

    /// The name of its state.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn check(&self) -> Result<()> {
        let name = &self.name;
        if !feedbacknets_layers::is_name(name) {
            return Err(Error::name(
                name,
                format!(
                    "{name:?} cannot be a name; use letters, digits, `_` and `-`, and not digits alone"
                ),
            ));
        }
        if !(1.0..f32::INFINITY).contains(&self.time_constant) {
            return Err(Error::invalid(format!(
                "the time constant must be at least 1 step, not {}",
                self.time_constant
            )));
        }
        if !(0.0..f32::INFINITY).contains(&self.initial_noise) {
            let wrong = self.initial_noise;
            return Err(Error::invalid(format!("`initial_noise` must be at least 0, not {wrong}")));
        }
        if self.is_within_step && (self.is_leaky() || self.initial.is_some() || self.is_primed()) {
            return Err(Error::invalid(
                "with `within_step` it has no state, so it can have no time constant and no first state",
            ));
        }
        if self.leak.is_some() && !self.is_leaky() {
            let problem = "a time constant that is trained must start above 1; set `time_constant`";
            return Err(Error::invalid(problem));
        }
        Ok(())
    }

    pub(crate) fn check_shape(&self, shape: &[usize]) -> Result<()> {
        let Some(leak) = &self.leak else { return Ok(()) };
        let &channels =
            shape.get(1).ok_or_else(|| Error::shape("[batch, channels, ...]", shape))?;
        leak.check_sized(channels, &[channels])?;
        Error::check_width(shape, 1, leak.shape()[0], "channels")
    }

    pub(crate) fn stated_shape(&self, batch: usize) -> Option<Vec<usize>> {
        self.shape.as_ref().map(|sample| [&[batch], sample.as_slice()].concat())
    }

    pub(crate) fn is_leaky(&self) -> bool {
        self.time_constant != 1.0
    }

    /// The state before the first step.
    pub(crate) fn start(&self, shape: &[usize], device: &Device) -> Result<Tensor> {
        // Without a batch axis there are no samples to repeat.
        let (batch, sample) = if shape.len() > 1 {
            (shape[0], [&[1], &shape[1..]].concat())
        } else {
            (1, shape.to_vec())
        };
        match &self.initial {
            Some(initial) => initial.value().broadcast_to(sample)?.repeat_sample(batch),
            None => Tensor::full_on(sample, 0.0, device).repeat_sample(batch),
        }
    }

    /// Stores `x`, integrated if this splitter leaks, in `next`, and returns what was stored.
    pub(crate) fn store(&self, x: &Tensor, state: &State, next: &mut State) -> Result<Tensor> {
        let stored = match state.get(&self.name) {
            Some(previous) if previous.shape() != x.shape() => {
                return Err(misfit(&self.name, previous.shape(), x.shape()));
            }
            _ if self.is_leaky() => {
                let previous = read(state, &self.name, 1)?;
                self.share_of(x.try_sub(previous)?)? + previous
            }
            _ => x.clone(),
        };
        next.insert(&self.name, stored.clone());
        Ok(stored)
    }

    /// The part of a `change` that one step takes.
    fn share_of(&self, change: Tensor) -> Result<Tensor> {
        let Some(leak) = &self.leak else { return Ok(change / self.time_constant) };
        self.check_shape(change.shape())?;
        let mut shape = vec![1; change.rank()];
        shape[1] = change.shape()[1];
        change.try_mul(&leak.value().sigmoid().reshape(shape)?)
    }

    /// Moves the older values that delayed mergers read one step further back.
    pub(crate) fn age(&self, state: &State, next: &mut State) -> Result<()> {
        for delay in 2.. {
            let key = state_key(&self.name, delay);
            if state.get(&key).is_none() {
                break;
            }
            next.insert(key, read(state, &self.name, delay - 1)?.clone());
        }
        Ok(())
    }

    pub(crate) fn describe(&self) -> Description {
        let settings = SplitterSettings {
            name: self.name.clone(),
            shape: self.shape.clone(),
            time_constant: self.time_constant,
            learn_initial: self.initial.as_ref().map(|initial| initial.shape().to_vec()),
            learn_time_constant: self.trained_channels().map_or(Switch::Off, Switch::To),
            within_step: self.is_within_step,
            initial_from: self.initial_from.clone(),
            initial_noise: self.initial_noise,
        };
        settings.description()
    }
}

/// The entry of a state that holds what splitter `name` stored `delay` steps ago.
pub(crate) fn state_key(name: &str, delay: usize) -> String {
    if delay == 1 { name.to_owned() } else { format!("{name}@{delay}") }
}

pub(crate) fn read<'a>(state: &'a State, name: &str, delay: usize) -> Result<&'a Tensor> {
    let key = state_key(name, delay);
    state.get(&key).ok_or_else(|| missing(&key))
}

pub(crate) fn missing(key: &str) -> Error {
    Error::name(
        key,
        format!(
            "the state has no {key:?}; step with a state that holds it, such as that of the whole network"
        ),
    )
}

pub(crate) fn misfit(name: &str, state: &[usize], arriving: &[usize]) -> Error {
    let remedy = if state[1..] == arriving[1..] {
        "after a change of batch size, start from a new state"
    } else {
        "start from a new state, or state the right shape on the splitter"
    };
    Error::shape(format!("{state:?}, the shape of the state {name:?} ({remedy})"), arriving)
}
