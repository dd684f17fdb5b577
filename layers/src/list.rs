//! The labelled layers that chains and other containers hold.

use std::{
    collections::HashSet,
    ops::{Bound, Range, RangeBounds},
};

use feedbacknets_core::{
    Builder, Description, Device, Error, Fact, Facts, Layer, Parameters, Result, Setting, Sizing,
    Walk, WalkMut, built_layer, check_names,
};

#[derive(Clone, Default)]
pub(crate) struct List {
    pub layers: Vec<Box<dyn Layer>>,
    /// The label of each layer, or else its position.
    pub names: Vec<String>,
    labels: HashSet<String>,
    /// The first label that could not be given. Running the container reports it.
    bad_label: Option<String>,
}

impl List {
    /// With `layer` at the end, under its `label` or else its position.
    pub fn with(mut self, label: Option<&str>, layer: Box<dyn Layer>) -> Self {
        let mut name = self.layers.len().to_string();
        match label {
            Some("") => name.clear(),
            Some(label) if is_name(label) && self.labels.insert(label.to_owned()) => {
                name = label.to_owned()
            }
            Some(label) => _ = self.bad_label.get_or_insert_with(|| label.to_owned()),
            None => {}
        }
        self.names.push(name);
        self.layers.push(layer);
        self
    }

    pub fn label(&self, index: usize) -> Option<&str> {
        Some(self.names[index].as_str()).filter(|name| name.is_empty() || is_name(name))
    }

    /// Each layer with its name, unless a label was refused.
    pub fn children(&self) -> Result<impl Iterator<Item = (&str, &dyn Layer)>> {
        let Some(label) = &self.bad_label else {
            return Ok(self
                .names
                .iter()
                .map(String::as_str)
                .zip(self.layers.iter().map(AsRef::as_ref)));
        };
        let rule = "use each once, with letters, digits, `_` and `-`, and not digits alone";
        Err(Error::name(label, format!("{label:?} cannot be a label; {rule}")))
    }

    /// Refuses two parameters of one name, which only an empty label can bring about.
    pub fn check_names(&self) -> Result<()> {
        if self.names.iter().any(String::is_empty) { check_names(self) } else { Ok(()) }
    }

    /// The output shape of each layer, where all take this `input`.
    pub fn shapes_side_by_side(&self, input: &[usize], device: &Device) -> Result<Vec<Vec<usize>>> {
        Sizing::over(|sizing| {
            let shape = |(name, layer)| {
                sizing.of::<dyn Layer, _>(layer, |layer| layer.shape_as(name, input, device))
            };
            self.children()?.map(shape).collect()
        })
    }

    pub fn is_pure(&self) -> bool {
        self.layers.iter().all(Layer::is_pure)
    }

    /// The facts of the layers, each of which `add` makes a part.
    pub fn facts(&self, add: fn(Facts, String, Facts) -> Facts) -> Facts {
        let parts = self.names.iter().cloned().zip(self.layers.iter().map(Layer::facts));
        parts.fold([Fact::Keeps].into(), |facts, (name, part)| add(facts, name, part))
    }

    /// The description of each layer, with its label.
    pub fn describe_each(&self) -> impl Iterator<Item = Description> {
        let layers = self.layers.iter().enumerate();
        layers.map(|(index, layer)| layer.describe().with("label", self.label(index)))
    }
}

impl<L: Layer> FromIterator<L> for List {
    fn from_iter<I: IntoIterator<Item = L>>(layers: I) -> Self {
        layers
            .into_iter()
            .fold(Self::default(), |list, layer| list.with(None, <dyn Layer>::boxed(layer)))
    }
}

impl Parameters for List {
    fn visit(&self, walk: &mut Walk) {
        self.names.iter().zip(&self.layers).for_each(|(name, layer)| walk.field(name, layer));
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        self.names.iter().zip(&mut self.layers).for_each(|(name, layer)| walk.field(name, layer));
    }
}

impl Setting for List {
    fn read_setting(description: &Description, key: &str, build: Builder) -> Result<Self> {
        let mut list = Self::default();
        for (index, part) in description.parts(key)?.into_iter().enumerate() {
            let within = |error: Error| error.within(index);
            let label: Option<String> = part.get_or("label", None).map_err(within)?;
            list = list.with(
                label.as_deref(),
                built_layer(&part.without("label"), build).map_err(within)?,
            );
        }
        list.children().map(drop).and_then(|()| list.check_names()).map(|()| list)
    }

    fn write_setting(&self, description: Description, key: &str) -> Description {
        description.with_parts(key, self.describe_each())
    }

    fn type_hint() -> String {
        Vec::<Description>::type_hint()
    }
}

/// Whether `name` can be one part of a dotted path, and cannot be taken for a position.
pub fn is_name(name: &str) -> bool {
    name.chars().all(|letter| letter.is_alphanumeric() || "_-".contains(letter))
        && !name.chars().all(|letter| letter.is_ascii_digit())
}

/// The positions that `range` stands for in a container of `len` layers.
pub fn slice_range(range: impl RangeBounds<usize>, len: usize) -> Result<Range<usize>> {
    let start = match range.start_bound() {
        Bound::Included(&start) => start,
        Bound::Excluded(&before) => before.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match range.end_bound() {
        Bound::Included(&last) => last.saturating_add(1),
        Bound::Excluded(&end) => end,
        Bound::Unbounded => len,
    };
    if start > end || end > len {
        return Err(Error::invalid(format!("cannot take the layers {start}..{end} out of {len}")));
    }
    Ok(start..end)
}
