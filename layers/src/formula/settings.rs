//! A formula as a file or a checkpoint has it.

use std::collections::BTreeMap;

use feedbacknets_core::{
    AUTO, Axes, Builder, Cell, Constraint, Description, Error, Init, Param, Result, Setting,
    Settings, Tensor, dims, read_with,
};
use feedbacknets_formula::{GRAMMAR, check_grammar};
use serde::{Deserialize, Serialize};

use super::{Declaration, Formula, Size};
use crate::{
    Merge,
    registry::{Built, Kind},
};

const AXES: [(&str, Axes); 3] =
    [("channels", Axes::Channels), ("features", Axes::Features), ("frames", Axes::Frames)];

/// Runs your own [equations](formulas.md), in which `x` is the input and `y` the output.
///
/// Shapes: Whatever its lines take to whatever they give
#[derive(Settings)]
#[settings(Formula(text))]
struct FormulaSettings {
    /// The lines, in Python's syntax.
    text: String,
    /// The layers and cells that the lines call, by their names.
    layers: Named<Box<dyn Cell>>,
    /// The parameters by their names: each a first value, or a table with a `shape`, an `init` and any constraints.
    params: Named<Declaration>,
    /// The numbers and arrays that training leaves alone, by their names.
    constants: Named<Tensor>,
    /// The names that keep their values into the next timestep, or a table with the shape of each.
    state: Kept,
    /// As an `op`, the feedback that has no effect.
    #[setting(default = 0.0)]
    neutral: f32,
    /// States that it treats each sample on its own, where its lines do not show that. Steps can then be skipped.
    per_sample: bool,
    /// What the axes of its output mean, if not what they did in its input: `channels`, `features` or `frames`.
    gives: Option<String>,
    /// The version of the language that the lines are written in.
    #[setting(default = GRAMMAR, always)]
    grammar: usize,
}

pub(crate) fn kinds() -> Vec<Kind> {
    vec![Kind::new(|settings: FormulaSettings| match settings.build()? {
        formula if formula.has_state() => Ok(Built::Cell(Box::new(formula.into_cell()?))),
        formula => Ok(Built::Layer(Box::new(formula.into_layer()?))),
    })]
}

/// The `op` that `description` stands for, if that is a formula.
pub(crate) fn build_merge(
    description: &Description,
    build: Builder,
) -> Option<Result<Box<dyn Merge>>> {
    let merge = || {
        Ok(Box::new(read_with::<FormulaSettings>(description, build)?.build()?.into_merge()?) as _)
    };
    (description.kind() == FormulaSettings::KIND).then(merge)
}

impl FormulaSettings {
    fn build(self) -> Result<Formula> {
        let Self { text, layers, params, constants, state, neutral, per_sample, gives, grammar } =
            self;
        let gives = gives.map(|name| {
            let known = AXES.into_iter().find(|(own, _)| *own == name).map(|(_, axes)| axes);
            known.ok_or_else(|| Error::unknown("axes", &name, AXES.map(|(own, _)| own)))
        });
        let gives = gives.transpose()?;
        check_grammar(grammar)?;
        let formula = Formula {
            layers: layers.0,
            params: params.0,
            state: state.0,
            neutral,
            per_sample,
            gives,
            ..Formula::new(text)
        };
        Ok(constants
            .0
            .iter()
            .fold(formula, |formula, (name, values)| formula.constant(name, values)))
    }
}

impl Formula {
    pub(super) fn description(&self) -> Description {
        let Self { text, layers, params, constants, state, neutral, per_sample, gives } =
            self.clone();
        let constants = Named(constants.into_iter().map(|(name, own)| (name, own.given)).collect());
        let (layers, params, state) = (Named(layers), Named(params), Kept(state));
        FormulaSettings {
            text,
            layers,
            params,
            constants,
            state,
            neutral,
            per_sample,
            gives: AXES
                .into_iter()
                .find(|(_, own)| Some(*own) == gives)
                .map(|(name, _)| name.into()),
            grammar: GRAMMAR,
        }
        .description()
    }
}

/// A table of settings by their names.
struct Named<T>(BTreeMap<String, T>);

impl<T: Setting> Setting for Named<T> {
    fn read_setting(description: &Description, key: &str, build: Builder) -> Result<Self> {
        let table = description.table(key)?;
        let each =
            table.keys().map(|name| Ok((name.to_owned(), T::read_setting(&table, name, build)?)));
        each.collect::<Result<_>>().map(Self)
    }

    fn write_setting(&self, description: Description, key: &str) -> Description {
        let table = self
            .0
            .iter()
            .fold(Description::new(""), |table, (name, own)| own.write_setting(table, name));
        if self.0.is_empty() { description } else { description.with_part(key, table) }
    }

    fn usual() -> Option<Self> {
        Some(Self(BTreeMap::new()))
    }

    fn type_hint() -> String {
        format!("Mapping[str, {}]", T::type_hint())
    }
}

/// The names of a state, each with the shape that is stated for it.
struct Kept(BTreeMap<String, Option<Vec<usize>>>);

#[derive(Deserialize, Serialize)]
#[serde(
    untagged,
    expecting = "expected a list of names, or a table with a shape or `true` for each"
)]
enum WrittenState {
    Names(Vec<String>),
    Shapes(BTreeMap<String, WrittenShape>),
}

#[derive(Deserialize, Serialize)]
#[serde(untagged)]
enum WrittenShape {
    Stated(Vec<usize>),
    IsThere(bool),
}

impl Setting for Kept {
    fn read_setting(description: &Description, key: &str, _: Builder) -> Result<Self> {
        let part = |(name, shape)| match shape {
            WrittenShape::Stated(shape) => Some((name, Some(shape))),
            WrittenShape::IsThere(is_there) => is_there.then_some((name, None)),
        };
        Ok(Self(match description.get(key)? {
            WrittenState::Names(names) => names.into_iter().map(|name| (name, None)).collect(),
            WrittenState::Shapes(shapes) => shapes.into_iter().filter_map(part).collect(),
        }))
    }

    fn write_setting(&self, description: Description, key: &str) -> Description {
        let part = |(name, shape): (&String, &Option<_>)| {
            (name.clone(), shape.clone().map_or(WrittenShape::IsThere(true), WrittenShape::Stated))
        };
        match self.0.values().any(Option::is_some) {
            _ if self.0.is_empty() => description,
            true => description.with(key, WrittenState::Shapes(self.0.iter().map(part).collect())),
            false => description.with(key, Vec::from_iter(self.0.keys())),
        }
    }

    fn usual() -> Option<Self> {
        Some(Self(BTreeMap::new()))
    }

    fn type_hint() -> String {
        "Sequence[str] | Mapping[str, Sequence[int] | bool]".into()
    }
}

#[derive(Deserialize, Serialize)]
#[serde(untagged, expecting = "a size is a whole number, \"channels\" or \"features\"")]
enum WrittenSize {
    Given(usize),
    Open(Axis),
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
enum Axis {
    Channels,
    Features,
}

impl Setting for Declaration {
    fn read_setting(all: &Description, name: &str, build: Builder) -> Result<Self> {
        let read = || match all.table(name) {
            Ok(table) => Self::read(&table, build),
            Err(_) => Self::read(
                &Tensor::read_setting(all, name, build)?
                    .write_setting(Description::new(""), "init"),
                build,
            ),
        };
        read().map_err(|error| error.context(format_args!("the parameter `{name}`")))
    }

    fn write_setting(&self, all: Description, name: &str) -> Description {
        let written = self.param.shape().iter().zip(&self.sizes).map(|both| match both {
            (&AUTO, Size::Features) => WrittenSize::Open(Axis::Features),
            (&AUTO, _) => WrittenSize::Open(Axis::Channels),
            (&size, _) => WrittenSize::Given(size),
        });
        let table = Description::new("").with("shape", Vec::from_iter(written));
        let table =
            self.param.constraint().into_iter().fold(table, |table, own| own.write_settings(table));
        let init = self.param.initialiser().map(|init| within_bounds(init.clone(), &table));
        let table = table
            .with("name", &self.name)
            .with("trained", self.param.is_statistic().then_some(false));
        all.with_part(name, table.with("init", init))
    }
}

/// `init`, with a first value that is moved to the nearest bound of `table` if it lies outside.
fn within_bounds(init: Init, table: &Description) -> Init {
    let bound = |key, usual| table.get(key).unwrap_or(usual);
    match init {
        Init::Constant(first) if !table.has("sign") => {
            Init::Constant(first.max(bound("min", f32::MIN)).min(bound("max", f32::MAX)))
        }
        other => other,
    }
}

impl Declaration {
    fn read(table: &Description, build: Builder) -> Result<Self> {
        table.allow(&[&["shape", "init", "name", "trained"], &Constraint::keys()[..]].concat())?;
        let array =
            table.has("init").then(|| Tensor::read_setting(table, "init", build).ok()).flatten();
        let of_array = array.iter().flat_map(dims).map(|&size| WrittenSize::Given(size)).collect();
        let size = |written| match written {
            WrittenSize::Given(0) => Err(Error::name("shape", "a size must be at least 1")),
            WrittenSize::Given(size) => Ok(Size::Given(size)),
            WrittenSize::Open(Axis::Channels) => Ok(Size::Channels),
            WrittenSize::Open(Axis::Features) => Ok(Size::Features),
        };
        let mut sizes = table
            .get_or::<Vec<_>>("shape", of_array)?
            .into_iter()
            .map(size)
            .collect::<Result<Vec<_>>>()?;
        sizes.extend(sizes.is_empty().then_some(Size::Given(1)));
        let shape = Vec::from_iter(
            sizes.iter().map(|size| if let Size::Given(size) = size { *size } else { AUTO }),
        );
        if array.is_some_and(|array| !dims(&array).is_empty() && array.shape() != shape) {
            return Err(Error::name(
                "init",
                format!("its first values must be an array of shape {shape:?}"),
            ));
        }
        let usual = if shape.len() > 1 { Init::GlorotUniform } else { Init::Constant(0.0) };
        let init = table.get_setting("init", Some(usual), build)?;
        let mut param = Param::new(&shape, init.clone());
        if Constraint::keys().iter().any(|key| table.has(key)) {
            param = param.constrained(Constraint::read_settings(table, build)?)?;
        }
        if table.has("init") && within_bounds(init.clone(), table) != init {
            return Err(Error::name("init", "its first value lies outside its bounds"));
        }
        let name: Option<String> = table.get_or("name", None)?;
        if name.as_ref().is_some_and(|name| name.split('.').any(str::is_empty)) {
            return Err(Error::name("name", "no part of a name between its dots can be empty"));
        }
        Ok(Self {
            param: if table.get_or("trained", true)? { param } else { param.into_statistic() },
            sizes,
            name,
        })
    }
}
