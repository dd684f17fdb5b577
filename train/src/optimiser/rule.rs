//! The trait of optimisation rules, and rules in a row.

use std::{any::type_name, cell::OnceCell};

use dyn_clone::DynClone;
use feedbacknets_core::{Description, Error, Result, State, Tensor, TensorMap, fused};

/// How one parameter follows its gradient.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_train::*};
/// #[derive(Clone)]
/// struct Normalised(f32);
///
/// impl Rule for Normalised {
///     fn apply(&self, gradient: Tensor, _: &mut Update) -> Result<Tensor> {
///         Ok(&gradient * self.0 / gradient.square().sum().sqrt())
///     }
/// }
///
/// let mut model = vec![Param::from(Tensor::zeros([2]))];
/// let gradients = TensorMap::from([("0", Tensor::from([6.0, 8.0]))]).into();
/// Optimiser::new(Normalised(5.0)).step(&mut model, &gradients)?;
/// assert_eq!(model[0].value().to_vec()?, [-3.0, -4.0]);
/// # Ok::<(), Error>(())
/// ```
pub trait Rule: DynClone + Send + Sync + 'static {
    /// What to subtract from the parameter.
    fn apply(&self, gradient: Tensor, update: &mut Update) -> Result<Tensor>;

    /// What the rule remembers about `parameter` before the first step.
    fn init(&self, _parameter: &Tensor) -> State {
        State::new()
    }

    /// The rule and its settings, by which a resumed run is checked.
    fn describe(&self) -> Description {
        Description::custom(type_name::<Self>())
    }

    /// The learning rate, if there is one, so that a schedule or the user can change it.
    fn rate_mut(&mut self) -> Option<&mut f32> {
        None
    }

    /// This rule, with what it gives handed to `next` as the gradient.
    fn then(self, next: impl Rule) -> OptimiserChain
    where
        Self: Sized,
    {
        OptimiserChain(vec![Box::new(self), Box::new(next)])
    }
}

dyn_clone::clone_trait_object!(Rule);

impl Rule for Box<dyn Rule> {
    fn apply(&self, gradient: Tensor, update: &mut Update) -> Result<Tensor> {
        (**self).apply(gradient, update)
    }

    fn init(&self, parameter: &Tensor) -> State {
        (**self).init(parameter)
    }

    fn describe(&self) -> Description {
        (**self).describe()
    }

    fn rate_mut(&mut self) -> Option<&mut f32> {
        (**self).rate_mut()
    }
}

/// Rules in a row, each of which takes what the one before gives. [`Rule::then`] builds one.
///
/// ```
/// # use feedbacknets_train::*;
/// let optimiser = Optimiser::new(ClipNorm::new(1.0).then(WeightDecay::new(1e-4)).then(Adam::default()));
/// assert_eq!(optimiser.rate(), Some(0.001));
/// ```
#[derive(Clone)]
pub struct OptimiserChain(pub(super) Vec<Box<dyn Rule>>);
feedbacknets_core::print_as!(OptimiserChain, describe);

impl Rule for OptimiserChain {
    fn init(&self, parameter: &Tensor) -> State {
        let mut state = State::new();
        self.0
            .iter()
            .enumerate()
            .for_each(|(index, rule)| state.insert_scope(&index.to_string(), rule.init(parameter)));
        state
    }

    fn apply(&self, gradient: Tensor, update: &mut Update) -> Result<Tensor> {
        let outer = update.scope.clone();
        let change = self.0.iter().enumerate().try_fold(gradient, |gradient, (index, rule)| {
            update.scope = format!("{outer}{index}.");
            rule.apply(gradient, update)
        });
        update.scope = outer;
        change
    }

    fn describe(&self) -> Description {
        Description::new("OptimiserChain").with_parts("rules", self.0.iter().map(Rule::describe))
    }

    /// The rate of the last rule that has one.
    fn rate_mut(&mut self) -> Option<&mut f32> {
        self.0.iter_mut().rev().find_map(|rule| rule.rate_mut())
    }
}

/// What a [`Rule`] knows about the parameter that it is applied to.
pub struct Update<'a> {
    pub(super) parameter: &'a Tensor,
    pub(super) memory: &'a mut Memory,
    /// Put before each name, so that the rules of a chain keep apart.
    pub(super) scope: String,
    pub(super) gradients: &'a TensorMap,
    pub(super) norm: &'a OnceCell<Tensor>,
    /// A change, with the parameter after it, which a kernel has computed on the way.
    pub(super) foreseen: Option<[Tensor; 2]>,
}

impl Update<'_> {
    /// The parameter after the `change` that the whole rule has given.
    pub(super) fn applied(self, change: Tensor) -> Result<Tensor> {
        match self.foreseen {
            Some([own, moved]) if own.is_clone_of(&change) => Ok(moved),
            _ => fused::descend(self.parameter, change),
        }
    }

    /// The parameter before this update.
    pub fn parameter(&self) -> &Tensor {
        self.parameter
    }

    /// Which update of this parameter this is, from one.
    pub fn count(&self) -> u64 {
        self.memory.count
    }

    /// Takes a tensor of [`Rule::init`] out, so that its memory can be reused. Put it back with [`Update::keep`].
    pub fn take(&mut self, name: &str) -> Result<Tensor> {
        let tensor =
            self.memory.state.remove(&format!("{}{name}", self.scope)).ok_or_else(|| {
                Error::unknown("optimiser state", name, self.memory.state.names())
            })?;
        Ok(tensor.to(&self.parameter.device()))
    }

    /// Remembers a tensor for the next update.
    pub fn keep(&mut self, name: &str, tensor: Tensor) {
        self.memory.state.insert(format!("{}{name}", self.scope), tensor);
    }

    /// The length of all gradients of this step together, as they were before any rule.
    pub fn total_norm(&self) -> Tensor {
        let device = self.parameter.device();
        let norm = self.norm.get_or_init(|| {
            let squares =
                self.gradients.iter().map(|(_, gradient)| gradient.square().sum().to(&device));
            squares.fold(Tensor::full_on([1], 0.0, &device), |total, square| total + square).sqrt()
        });
        norm.to(&device)
    }
}

#[derive(Clone)]
pub(super) struct Memory {
    pub count: u64,
    pub state: State,
}
