//! Layers in a row.

use std::{
    ops::{Bound, Index, Range, RangeBounds},
    slice,
};

use feedbacknets_core::{
    Context, Description, Device, Error, Fact, Facts, Layer, Parameters, Result, Tensor, Walk,
    WalkMut, check_names, functions::relu, ops::Following, print_as,
};

use crate::Builder;

/// Layers applied one after the other. [`chain!`](crate::chain!) builds one.
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*};
/// let model = chain![Dense::new(4, 8, relu), |x: &Tensor| x * 2.0, head = Dense::new(8, 3, identity), softmax];
/// let x = Tensor::ones([5, 4]);
/// assert_eq!(model.call(&x)?.shape(), [5, 3]);
/// assert_eq!(model.slice(..2)?.call(&x)?.shape(), [5, 8]);
/// assert_eq!(model[0].to_string(), "Dense(inputs=4, outputs=8, activation=relu)");
/// assert_eq!(model["head"].parameter_count(), 27);
/// assert_eq!(model.weights()["head.bias"].shape(), [3]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Chain {
    layers: Vec<Box<dyn Layer>>,
    /// The label of each layer, or else its position.
    names: Vec<String>,
    /// The first label that could not be given. Running the chain reports it.
    bad_label: Option<String>,
}
print_as!(Chain, describe);

/// A [`Chain`] of the given layers, functions and closures. `name = layer` labels one.
#[macro_export]
macro_rules! chain {
    (@add $chain:expr;) => { $chain };
    (@add $chain:expr; $label:ident = $layer:expr $(, $($rest:tt)*)?) => {
        $crate::chain!(@add $chain.then_named(stringify!($label), $layer); $($($rest)*)?)
    };
    (@add $chain:expr; $layer:expr $(, $($rest:tt)*)?) => {
        $crate::chain!(@add $chain.then($layer); $($($rest)*)?)
    };
    ($($layers:tt)*) => { $crate::chain!(@add $crate::Chain::new(); $($layers)*) };
}

impl Chain {
    /// A chain with no layers, which returns its input.
    pub fn new() -> Self {
        Self::default()
    }

    /// With `layer` at the end.
    #[must_use]
    pub fn then(mut self, layer: impl Layer) -> Self {
        self.names.push(self.len().to_string());
        self.layers.push(<dyn Layer>::boxed(layer));
        self
    }

    /// With `layer` at the end, whose `label` takes the place of its position in all names.
    ///
    /// A label has letters, digits, `_` and `-`, is not just a number, and is used once. An empty
    /// label adds nothing to the names inside the layer, so that they can match those of a published model.
    #[must_use]
    pub fn then_named(self, label: &str, layer: impl Layer) -> Self {
        let is_free =
            label.is_empty() || is_name(label) && !self.names.iter().any(|name| name == label);
        let mut chain = self.then(layer);
        match chain.names.last_mut().filter(|_| is_free) {
            Some(name) => label.clone_into(name),
            None => drop(chain.bad_label.get_or_insert_with(|| label.to_owned())),
        }
        chain
    }

    /// The label of each layer, or else its position.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The layer with this label.
    pub fn named(&self, label: &str) -> Result<&dyn Layer> {
        let position = self.names.iter().position(|name| name == label);
        position
            .map(|position| &self[position])
            .ok_or_else(|| Error::unknown("layer", label, &self.names))
    }

    /// The number of layers.
    pub fn len(&self) -> usize {
        self.layers.len()
    }

    /// Whether there are no layers.
    pub fn is_empty(&self) -> bool {
        self.layers.is_empty()
    }

    /// The layer at `index`.
    pub fn get(&self, index: usize) -> Option<&dyn Layer> {
        self.layers.get(index).map(AsRef::as_ref)
    }

    /// The layers in order.
    pub fn iter(&self) -> slice::Iter<'_, Box<dyn Layer>> {
        self.layers.iter()
    }

    /// A chain of the layers in `range`, with their present weights, numbered from zero.
    pub fn slice(&self, range: impl RangeBounds<usize>) -> Result<Self> {
        Ok(slice_range(range, self.len())?.fold(Self::new(), |chain, index| {
            chain.with(self.label(index), self.layers[index].clone())
        }))
    }

    fn label(&self, index: usize) -> Option<&str> {
        Some(self.names[index].as_str()).filter(|name| name.is_empty() || is_name(name))
    }

    fn with(self, label: Option<&str>, layer: Box<dyn Layer>) -> Self {
        match label {
            Some(label) => self.then_named(label, layer),
            None => self.then(layer),
        }
    }

    pub(crate) fn children(&self) -> Result<impl Iterator<Item = (&str, &dyn Layer)>> {
        match &self.bad_label {
            Some(label) => Err(Error::name(
                label,
                format!(
                    "{label:?} cannot be a label; use each once, with letters, digits, `_` and `-`, and not digits alone"
                ),
            )),
            None => Ok(self.names.iter().map(String::as_str).zip(self.iter().map(AsRef::as_ref))),
        }
    }

    /// Only through an empty label can two parameters meet in one name.
    pub(crate) fn check_names(&self) -> Result<()> {
        if self.names.iter().any(String::is_empty) { check_names(self) } else { Ok(()) }
    }

    /// The facts of the layers, each of which `add` makes a part.
    pub(crate) fn facts_by(&self, add: fn(Facts, String, Facts) -> Facts) -> Facts {
        let parts = self.names.iter().cloned().zip(self.iter().map(Layer::facts));
        parts.fold([Fact::Keeps].into(), |facts, (name, part)| add(facts, name, part))
    }

    pub(crate) fn describe_each(&self) -> impl Iterator<Item = Description> {
        self.iter()
            .enumerate()
            .map(|(index, layer)| layer.describe().with("label", self.label(index)))
    }

    pub(crate) fn restore(description: &Description, build: Builder) -> Result<Self> {
        description.allow(&["layers"])?;
        let chain =
            description.parts("layers")?.into_iter().try_fold(Self::new(), |chain, part| {
                let index = chain.len();
                let label: Option<String> =
                    part.get_or("label", None).map_err(|error| error.within(index))?;
                let layer = build(&part.without("label")).map_err(|error| error.within(index))?;
                Ok::<_, Error>(chain.with(label.as_deref(), layer))
            })?;
        chain.children().map(drop).and_then(|()| chain.check_names()).map(|()| chain)
    }
}

/// Whether `name` can be one part of a dotted path, and cannot be taken for a position.
#[doc(hidden)]
pub fn is_name(name: &str) -> bool {
    name.chars().all(|letter| letter.is_alphanumeric() || "_-".contains(letter))
        && !name.chars().all(|letter| letter.is_ascii_digit())
}

/// `range` within a container of `len` layers.
#[doc(hidden)]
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

impl Layer for Chain {
    fusing!();

    fn forward_fused(
        &self,
        x: &Tensor,
        following: &mut Following,
        context: &mut Context,
    ) -> Result<Tensor> {
        let (mut x, mut children) = (x.clone(), self.children()?.peekable());
        while let Some((name, layer)) = children.next() {
            let Some((_, next)) = children.peek() else {
                return context.apply_fused(name, layer, &x, following);
            };
            let offered = next.is(relu);
            let mut own = Following::relu(offered);
            x = context.apply_fused(name, layer, &x, &mut own)?;
            children.next_if(|_| offered && !own.relu);
        }
        Ok(x)
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        self.check_names()?;
        self.children()?
            .try_fold(input.to_vec(), |shape, (name, layer)| layer.shape_as(name, &shape, device))
    }

    fn describe(&self) -> Description {
        Description::new("Chain").with_parts("layers", self.describe_each())
    }

    fn is_pure(&self) -> bool {
        self.iter().all(Layer::is_pure)
    }

    fn facts(&self) -> Facts {
        self.facts_by(Facts::then)
    }
}

impl Parameters for Chain {
    fn visit(&self, walk: &mut Walk) {
        self.names.iter().zip(&self.layers).for_each(|(name, layer)| walk.field(name, layer));
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        self.names.iter().zip(&mut self.layers).for_each(|(name, layer)| walk.field(name, layer));
    }
}

impl Index<usize> for Chain {
    type Output = dyn Layer;

    fn index(&self, index: usize) -> &dyn Layer {
        &*self.layers[index]
    }
}

/// Panics if no layer has this label.
impl Index<&str> for Chain {
    type Output = dyn Layer;

    #[track_caller]
    fn index(&self, label: &str) -> &dyn Layer {
        self.named(label).unwrap_or_else(|error| panic!("{error}"))
    }
}

impl<L: Layer> FromIterator<L> for Chain {
    fn from_iter<I: IntoIterator<Item = L>>(layers: I) -> Self {
        layers.into_iter().fold(Self::new(), Self::then)
    }
}

impl<'a> IntoIterator for &'a Chain {
    type Item = &'a Box<dyn Layer>;
    type IntoIter = slice::Iter<'a, Box<dyn Layer>>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}
