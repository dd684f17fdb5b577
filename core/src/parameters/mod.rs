//! What can be done with anything that owns parameters.

pub(crate) mod constraint;
pub(crate) mod holders;
mod init;
pub(crate) mod lent;
mod loaded;
mod param;
mod pytorch_names;
pub mod sharing;
pub(crate) mod walk;

pub use init::{CustomInit, GivenInit, Init};
pub use loaded::Loaded;
pub use param::{AUTO, Param};
pub use walk::{Walk, WalkMut};

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    ops::ControlFlow,
};

use dyn_clone::DynClone;

use crate::{Device, Error, Result, Rng, Weights, note::doubt, tensor::checked_len, text::listed};

/// Anything that owns parameters: a layer, a network, a struct of them.
///
/// A parameter's name is its dotted path, such as `1.feedback.bias`.
/// [`#[derive(Parameters)]`](macro@crate::Parameters) writes the two required methods.
#[diagnostic::on_unimplemented(
    note = "derive `Parameters` for it, or keep its layers in a `Vec`, an array, a tuple, a map, an `Option` or a `Box`",
    note = "`#[parameters(skip)]` is only for a field without weights: any that it holds would be neither trained, moved nor saved",
    note = "a `Tensor` that is to move and be saved with a layer goes into a frozen `Param`"
)]
pub trait Parameters {
    /// Calls [`Walk::field`] for each parameter and sub-layer.
    fn visit(&self, walk: &mut Walk);

    /// Calls [`WalkMut::field`] for the same fields in the same order.
    fn visit_mut(&mut self, walk: &mut WalkMut);

    /// Each parameter with its name, in order. A shared one comes once, under its first name.
    fn parameters(&self) -> Vec<(String, Param)> {
        let mut seen = HashSet::new();
        let mut all = every_use(self);
        all.retain(|(_, param)| seen.insert(param.identity()));
        all
    }

    /// The number of values in all parameters, without the running statistics.
    fn parameter_count(&self) -> usize {
        let lens = self
            .parameters()
            .into_iter()
            .filter(|(_, param)| !param.is_statistic())
            .map(|(_, param)| checked_len(param.shape()).unwrap_or(usize::MAX));
        lens.fold(0, usize::saturating_add)
    }

    /// Replaces each of [`Parameters::parameters`], in that order, by what `change` returns.
    fn update(&mut self, change: &mut dyn FnMut(&str, &Param) -> Param) {
        // The old parameter is kept so that no new one can take its identity.
        let mut done = HashMap::new();
        let found = &mut |name: &str, param: &mut Param| {
            let (_, new) = done
                .entry(param.identity())
                .or_insert_with(|| (param.clone(), change(name, param)));
            *param = new.clone();
        };
        self.visit_mut(&mut WalkMut { path: String::new(), found });
    }

    /// The values of all parameters.
    fn weights(&self) -> Weights {
        self.parameters().into_iter().map(|(name, param)| (name, param.latest().detach())).collect()
    }

    /// Takes the values of all parameters from `weights`, each onto its parameter's device.
    ///
    /// Names and shapes must match. If they do not, nothing changes. The names of PyTorch's `RNN`,
    /// `LSTM` and `GRU`, such as `weight_ih_l0`, count as those of the model's cells.
    fn load_weights(&mut self, weights: &Weights) -> Result<()> {
        let weights = &pytorch_names::translated(&self.parameters(), weights);
        let loaded = compare(self, weights);
        if let Some(name) = loaded.missing.first().or(loaded.unused.first()) {
            return Err(Error::name(name, format!("the weights are of another model ({loaded})")));
        }
        if let Some((name, param)) =
            self.parameters().iter().find(|(name, _)| loaded.misshapen.first() == Some(name))
        {
            let expected = format!("{:?} for the parameter {name}", param.shape());
            return Err(Error::shape(expected, weights[name].shape()));
        }
        self.load_matching(weights);
        Ok(())
    }

    /// Takes the `weights` whose names and shapes match, and tells what was left out.
    fn load_matching(&mut self, weights: &Weights) -> Loaded {
        let weights = &pytorch_names::translated(&self.parameters(), weights);
        let loaded = compare(self, weights);
        self.update(&mut |name, param| match weights.get(name) {
            Some(value) if value.shape() == param.shape() => {
                let own = param.with_value(value.detach().to(param.device()));
                if param.constraint().is_some() && own.value().to_vec().ok() != value.to_vec().ok() {
                    doubt(format!("the weights for {name} break its constraint, and are moved to the nearest that keep to it")).tell_once();
                }
                own
            }
            _ => param.clone(),
        });
        loaded
    }

    /// Keeps training from changing the parameter `name`, or all in the layer `name`. `""` means all.
    fn freeze(&mut self, name: &str) -> Result<()> {
        set_frozen(self, name, true)
    }

    /// Undoes [`Parameters::freeze`].
    fn thaw(&mut self, name: &str) -> Result<()> {
        set_frozen(self, name, false)
    }

    /// Makes the parameter or layer `name` use the weights of `source`, which must have their shapes.
    ///
    /// From then on the two have one gradient, one update and one saved value.
    fn tie(&mut self, name: &str, source: &str) -> Result<()> {
        let uses = every_use(self);
        let [own, others] = [name, source].map(|layer| {
            let inside =
                uses.iter().filter_map(|(path, param)| Some((rest_of(path, layer)?, param)));
            let inside = BTreeMap::from_iter(inside);
            if inside.is_empty() { Err(unknown(layer, &uses)) } else { Ok(inside) }
        });
        let (own, others) = (own?, others?);
        let shapes = |all: &BTreeMap<&str, &Param>| {
            listed(all.iter().map(|(rest, param)| {
                format!("{}{:?}", rest.trim_start_matches('.'), param.shape())
            }))
        };
        let fits = |(rest, param): (&&str, &&Param)| {
            others.get(rest).is_some_and(|other| other.shape() == param.shape())
        };
        if own.len() != others.len() || !own.iter().all(fits) {
            let (own, others) = (shapes(&own), shapes(&others));
            let problem = format!(
                "{name:?} has {own}, so it cannot be tied to {source:?}, which has {others}"
            );
            return Err(Error::name(name, problem));
        }
        let tied: HashMap<_, _> =
            own.iter().map(|(rest, param)| (param.identity(), others[rest])).collect();
        self.update(&mut |_, param| Param::clone(tied.get(&param.identity()).unwrap_or(&param)));
        Ok(())
    }

    /// The device of the first parameter, if there is one.
    fn device(&self) -> Option<Device> {
        let mut device = None;
        let found = &mut |_: &str, param: &Param| {
            device = Some(param.device().clone());
            ControlFlow::Break(())
        };
        self.visit(&mut Walk::new(found));
        device
    }

    /// Moves everything to `device`.
    fn move_to(&mut self, device: &Device) {
        self.update(&mut |_, param| param.moved_to(device));
    }

    /// A copy on `device`.
    #[must_use]
    fn to(&self, device: &Device) -> Self
    where
        Self: Clone,
    {
        let mut moved = self.clone();
        moved.move_to(device);
        moved
    }

    /// This model with every parameter drawn afresh from `seed` and its name: the same on every device.
    #[must_use]
    fn init(mut self, seed: u64) -> Self
    where
        Self: Sized,
    {
        let rng = Rng::new(seed).derive("init");
        self.update(&mut |name, param| param.redrawn(rng.derive(name)));
        self
    }
}

fn set_frozen(model: &mut (impl Parameters + ?Sized), name: &str, is_frozen: bool) -> Result<()> {
    let uses = every_use(model);
    let meant = uses.iter().filter(|(path, _)| is_inside(path, name));
    let meant: HashSet<_> = meant.map(|(_, param)| param.identity()).collect();
    if meant.is_empty() {
        return Err(unknown(name, &uses));
    }
    model.update(&mut |_, param| {
        if meant.contains(&param.identity()) { param.frozen(is_frozen) } else { param.clone() }
    });
    Ok(())
}

/// What follows `layer` in the `path` of one of its parameters.
fn rest_of<'a>(path: &'a str, layer: &str) -> Option<&'a str> {
    path.strip_prefix(layer).filter(|rest| rest.is_empty() || rest.starts_with('.'))
}

fn unknown(name: &str, uses: &[(String, Param)]) -> Error {
    Error::unknown("parameter or layer with parameters", name, uses.iter().map(|(path, _)| path))
}

/// A copy whose parameters have no gradient.
pub fn constant<M: Parameters + DynClone + ?Sized>(model: &M) -> Box<M> {
    let mut constant = dyn_clone::clone_box(model);
    constant.update(&mut |_, param| param.with_value(param.value().detach()));
    constant
}

/// A copy for test mode. Its statistics are frozen, so its norms are pure and can be computed once.
pub fn for_testing<M: Parameters + DynClone + ?Sized>(model: &M) -> Box<M> {
    let mut copy = dyn_clone::clone_box(model);
    copy.update(&mut |_, param| {
        if param.is_statistic() { param.frozen(true) } else { param.clone() }
    });
    copy
}

/// Refuses labels that give two parameters one name, under which only one could be saved.
pub fn check_names(model: &(impl Parameters + ?Sized)) -> Result<()> {
    let (uses, mut seen) = (every_use(model), HashSet::new());
    match uses.iter().find(|(name, _)| !seen.insert(name)) {
        Some((name, _)) => Err(Error::name(
            name,
            format!("two parameters are called {name:?}; give one another label"),
        )),
        None => Ok(()),
    }
}

/// Whether the dotted `path` is `layer` or lies inside it. Everything lies inside `""`.
pub fn is_inside(path: &str, layer: &str) -> bool {
    layer.is_empty() || rest_of(path, layer).is_some()
}

/// Each parameter with its name. A shared one comes once for each place that it stands in.
pub fn every_use(model: &(impl Parameters + ?Sized)) -> Vec<(String, Param)> {
    let mut all = Vec::new();
    let found = &mut |name: &str, param: &Param| {
        all.push((name.to_owned(), param.clone()));
        ControlFlow::Continue(())
    };
    model.visit(&mut Walk::new(found));
    all
}

fn compare(model: &(impl Parameters + ?Sized), weights: &Weights) -> Loaded {
    let known: HashSet<_> = every_use(model).into_iter().map(|(name, _)| name).collect();
    let unused = weights.names().filter(|name| !known.contains(*name)).map(str::to_owned);
    let mut loaded = Loaded { unused: unused.collect(), ..Loaded::default() };
    for (name, param) in model.parameters() {
        match weights.get(&name) {
            // PyTorch does not save it, so no file of weights has it.
            None if name.contains('#') && param.is_drawn() => {}
            None => loaded.missing.push(name),
            Some(value) if value.shape() != param.shape() => loaded.misshapen.push(name),
            Some(_) => {}
        }
    }
    loaded
}
