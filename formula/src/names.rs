//! What each name stands for.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use feedbacknets_core::{Error, Result, Value, families, operation};

use crate::{
    syntax::{Callee, Form, Function, Slot},
    tokens::is_name,
    values::Builtin,
};

/// Other names that PyTorch has for an operation.
const SYNONYMS: [(&str, &str); 6] = [
    ("view", "reshape"),
    ("expand", "broadcast_to"),
    ("repeat", "tile"),
    ("clip", "clamp"),
    ("concat", "cat"),
    ("swish", "silu"),
];

const ALWAYS_THERE: [&str; 4] = ["timestep", "training", "pi", "inf"];

/// The names that a formula is given. Their values are handed to it in the order of these lists.
#[derive(Default)]
pub struct Declared<'a> {
    /// What it may assign to, and need not use.
    pub inputs: Vec<&'a str>,
    /// What it must assign to.
    pub state: Vec<&'a str>,
    /// What it must read, and may not assign to.
    pub fixed: Vec<&'a str>,
    /// What it must call.
    pub layers: Vec<&'a str>,
}

#[derive(Clone)]
enum Meaning {
    Variable(Slot),
    Fixed(Slot),
    Layer(usize),
    Function(Arc<Function>),
}

pub(crate) struct Names {
    /// The names of the formula, and those of each function that is being read.
    scopes: Vec<HashMap<String, Meaning>>,
    pub slots: Vec<String>,
    pub assigned: BTreeSet<Slot>,
    used: HashSet<String>,
}

impl Names {
    pub fn new(declared: &Declared) -> Result<Self> {
        let Declared { inputs, state, fixed, layers } = declared;
        let slots =
            Vec::from_iter([&inputs[..], state, fixed].concat().into_iter().map(str::to_owned));
        let first_fixed = inputs.len() + state.len();
        let values = (0..slots.len()).map(|slot| {
            if slot < first_fixed { Meaning::Variable(slot) } else { Meaning::Fixed(slot) }
        });
        let names = slots.iter().map(String::as_str).chain(layers.iter().copied());
        let mut scope = HashMap::new();
        for (name, meaning) in names.zip(values.chain((0..layers.len()).map(Meaning::Layer))) {
            let problem = match name {
                _ if !is_name(name) => "cannot be a name in a formula; use letters, digits and `_`",
                "type" => "cannot be a name in a formula",
                _ if ALWAYS_THERE.contains(&name) => "has a meaning of its own in a formula",
                _ if scope.insert(name.to_owned(), meaning).is_some() => {
                    "stands for two things in this formula"
                }
                _ => continue,
            };
            return Err(Error::name(name, format!("{name:?} {problem}")));
        }
        Ok(Self { scopes: vec![scope], slots, assigned: BTreeSet::new(), used: HashSet::new() })
    }

    /// Refuses what was declared in vain, and a formula without a result.
    pub fn check_used(&self, declared: &Declared) -> Result<()> {
        let is_assigned = |name: &str| matches!(self.scopes[0].get(name), Some(Meaning::Variable(slot)) if self.assigned.contains(slot));
        if let Some(name) = declared.state.iter().chain(&["y"]).find(|name| !is_assigned(name)) {
            let role = if *name == "y" { "its output" } else { "a part of its state" };
            return Err(Error::name(
                name,
                format!("no line of the formula assigns to `{name}`, which is {role}"),
            ));
        }
        match declared.fixed.iter().chain(&declared.layers).find(|name| !self.used.contains(**name))
        {
            Some(name) => Err(Error::name(
                name,
                format!("no line of the formula uses `{name}`; use it, or leave it out"),
            )),
            None => Ok(()),
        }
    }

    fn find(&mut self, name: &str) -> Option<Meaning> {
        let (depth, meaning) = self
            .scopes
            .iter()
            .enumerate()
            .rev()
            .find_map(|(depth, scope)| Some((depth, scope.get(name)?)))?;
        if depth == 0 && !self.used.contains(name) {
            self.used.insert(name.to_owned());
        }
        Some(meaning.clone())
    }

    fn with(&self, wanted: fn(&Meaning) -> bool) -> impl Iterator<Item = &str> {
        let all = self.scopes.iter().flatten().filter(move |(_, meaning)| wanted(meaning));
        BTreeSet::from_iter(all.map(|(name, _)| name.as_str())).into_iter()
    }

    /// What `name` gives as a value. `is_assigned_later` is asked only if it has none.
    pub fn value(&mut self, name: &str, is_assigned_later: impl FnOnce() -> bool) -> Result<Form> {
        Ok(match (self.find(name), name) {
            (Some(Meaning::Variable(slot) | Meaning::Fixed(slot)), _) => Form::Variable(slot),
            (None, "timestep") => Form::Timestep,
            (None, "training") => Form::Training,
            (None, "pi") => Form::Literal(Value::Float(std::f64::consts::PI)),
            (None, "inf") => Form::Literal(Value::Float(f64::INFINITY)),
            (None, _) if is_assigned_later() => {
                let remedy =
                    "to read what the timestep before has left in it, list it under `state`";
                return Err(Error::name(name, format!("`{name}` has no value yet; {remedy}")));
            }
            (None, "f") => {
                return Err(Error::name(
                    name,
                    "there is no `f`; only the `op` of a merger gets feedback",
                ));
            }
            (None, _) if operation(name).is_none() => {
                let known = self
                    .with(|meaning| matches!(meaning, Meaning::Variable(_) | Meaning::Fixed(_)));
                return Err(Error::unknown("name", name, known.chain(ALWAYS_THERE)));
            }
            _ => {
                return Err(Error::name(
                    name,
                    format!("`{name}` is no value; call it, as in `{name}(x)`"),
                ));
            }
        })
    }

    /// What a call of `name` runs.
    pub fn callee(&mut self, name: &str) -> Result<Callee> {
        let is_callable =
            |meaning: &Meaning| matches!(meaning, Meaning::Layer(_) | Meaning::Function(_));
        let own = self
            .scopes
            .iter()
            .rev()
            .find_map(|scope| scope.get(name).filter(|meaning| is_callable(meaning)))
            .cloned();
        match own {
            Some(Meaning::Layer(number)) => {
                self.used.insert(name.to_owned());
                Ok(Callee::Layer(number))
            }
            Some(Meaning::Function(function)) => Ok(Callee::Function(function)),
            _ => method(name).ok_or_else(|| {
                Error::unknown(
                    "layer or function",
                    name,
                    self.with(is_callable).chain(operations()),
                )
            }),
        }
    }

    /// The slot that assigning to `name` fills. Inside a function, that is one of its own.
    pub fn assign(&mut self, name: &str) -> Result<Slot> {
        let (next, is_outermost) = (self.slots.len(), self.scopes.len() == 1);
        let scope = self.scopes.last_mut().expect("the formula's own is always there");
        let what = match *scope.entry(name.to_owned()).or_insert(Meaning::Variable(next)) {
            _ if ["timestep", "training"].contains(&name) => "is given by the network",
            Meaning::Variable(slot) => {
                self.slots.extend((slot == next).then(|| name.to_owned()));
                self.assigned.extend(is_outermost.then_some(slot));
                return Ok(slot);
            }
            Meaning::Fixed(_) => "is a parameter or a constant",
            Meaning::Layer(_) | Meaning::Function(_) => "is a layer or a function",
        };
        Err(Error::name(
            name,
            format!("`{name}` {what}, and cannot be assigned to; take another name"),
        ))
    }

    pub fn define(&mut self, name: &str, function: Function) -> Result<()> {
        let scope = self.scopes.last_mut().expect("the formula's own is always there");
        match scope.insert(name.to_owned(), Meaning::Function(function.into())) {
            Some(_) => {
                Err(Error::name(name, format!("`{name}` stands for something else already")))
            }
            None => Ok(()),
        }
    }

    pub fn enter_function(&mut self) {
        self.scopes.push(HashMap::new());
    }

    pub fn leave_function(&mut self) {
        self.scopes.pop();
    }
}

/// The function of the library with this `name`, which can also be written after its first argument.
pub(crate) fn method(name: &str) -> Option<Callee> {
    let name = SYNONYMS.iter().find(|(other, _)| *other == name).map_or(name, |(_, own)| own);
    Builtin::called(name).map(Callee::Builtin).or_else(|| operation(name).map(Callee::Operation))
}

pub(crate) fn operations<'a>() -> impl Iterator<Item = &'a str> {
    let all = families().iter().flat_map(|family| family.operations).map(|own| own.name());
    all.chain(Builtin::names()).chain(["grad"]).map(|name| -> &'a str { name })
}
