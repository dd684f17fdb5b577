//! Layers in a row.

use std::{
    ops::{Index, RangeBounds},
    slice,
};

use feedbacknets_core::{
    Build, Context, Description, Device, Error, Facts, Layer, Result, Settings, Sizing, Tensor,
    fused::Following, parameters, read_with,
};

use crate::{BatchNorm, Conv, list::List, registry, slice_range};

/// Applies its layers in order.
///
/// Shapes: The input of the first to the output of the last
///
/// [`chain!`](crate::chain!) builds one.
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
#[derive(Clone, Default, Settings)]
#[settings(Chain(layers))]
pub struct Chain {
    /// The layers, from the first to the last.
    pub(crate) layers: List,
}
parameters!(Chain => layers);
register!(Chain);

impl Chain {
    /// A chain with no layers, which returns its input.
    pub fn new() -> Self {
        Self::default()
    }

    /// With `layer` at the end.
    #[must_use]
    pub fn then(self, layer: impl Layer) -> Self {
        Self { layers: self.layers.with(None, <dyn Layer>::boxed(layer)) }
    }

    /// With `layer` at the end, whose `label` takes the place of its position in all names.
    ///
    /// A label has letters, digits, `_` and `-`, is not just a number, and is used once. An empty
    /// label adds nothing to the names inside the layer, so that they can match those of a published model.
    #[must_use]
    pub fn then_named(self, label: &str, layer: impl Layer) -> Self {
        Self { layers: self.layers.with(Some(label), <dyn Layer>::boxed(layer)) }
    }

    /// The label of each layer, or else its position.
    pub fn names(&self) -> &[String] {
        &self.layers.names
    }

    /// The layer with this label.
    pub fn named(&self, label: &str) -> Result<&dyn Layer> {
        let position = self.names().iter().position(|name| name == label);
        position
            .map(|position| &self[position])
            .ok_or_else(|| Error::unknown("layer", label, self.names()))
    }

    /// The number of layers.
    pub fn len(&self) -> usize {
        self.names().len()
    }

    /// Whether there are no layers.
    pub fn is_empty(&self) -> bool {
        self.names().is_empty()
    }

    /// The layer at `index`.
    pub fn get(&self, index: usize) -> Option<&dyn Layer> {
        self.layers.layers.get(index).map(AsRef::as_ref)
    }

    /// The layers in order.
    pub fn iter(&self) -> slice::Iter<'_, Box<dyn Layer>> {
        self.layers.layers.iter()
    }

    /// A chain of the layers in `range`, with their present weights, numbered from zero.
    pub fn slice(&self, range: impl RangeBounds<usize>) -> Result<Self> {
        let layers = slice_range(range, self.len())?.fold(List::default(), |list, index| {
            list.with(self.layers.label(index), dyn_clone::clone_box(&self[index]))
        });
        Ok(Self { layers })
    }
}

impl Build for Chain {
    fn build(description: &Description) -> Result<Self> {
        registry::expect_kind(description, &[Self::KIND])?;
        read_with(description, registry::build)
    }
}

type Children<'a> = &'a [(&'a str, &'a dyn Layer)];

/// Offers `run` an activation that comes first among the `later` layers, or at the end what is `following`. Gives the layers that are left.
fn offering<'a, E>(
    later: Children<'a>,
    following: &mut Following,
    run: impl FnOnce(&mut Following) -> Result<Tensor, E>,
) -> Result<(Tensor, Children<'a>), E> {
    let Some((_, next)) = later.first() else { return Ok((run(following)?, later)) };
    let mut own = Following::layer(*next).unwrap_or_default();
    let (is_offered, y) = (own.is_due(), run(&mut own)?);
    Ok((y, &later[usize::from(is_offered && !own.is_due())..]))
}

impl Layer for Chain {
    fusing!();

    fn forward_fused(
        &self,
        x: &Tensor,
        following: &mut Following,
        context: &mut Context,
    ) -> Result<Tensor> {
        let (mut x, children) = (x.clone(), Vec::from_iter(self.layers.children()?));
        let mut rest = &children[..];
        while let [(name, layer), others @ ..] = rest {
            let pair = layer
                .downcast_ref::<Conv>()
                .zip(others.first().and_then(|(_, next)| next.downcast_ref::<BatchNorm>()));
            let normalised = pair.and_then(|(conv, norm)| {
                offering(&others[1..], following, |own| {
                    conv.normalised(&x, norm, own, context).ok_or(())
                })
                .ok()
            });
            (x, rest) = match normalised {
                Some(done) => done,
                None => {
                    offering(others, following, |own| context.apply_fused(name, *layer, &x, own))?
                }
            };
        }
        Ok(x)
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        self.layers.check_names()?;
        Sizing::over(|sizing| {
            self.layers.children()?.try_fold(input.to_vec(), |shape, (name, layer)| {
                sizing.of(layer, |layer| layer.shape_as(name, &shape, device))
            })
        })
    }

    fn describe(&self) -> Description {
        self.description()
    }

    fn is_pure(&self) -> bool {
        self.layers.is_pure()
    }

    fn facts(&self) -> Facts {
        self.layers.facts(Facts::then)
    }
}

impl Index<usize> for Chain {
    type Output = dyn Layer;

    fn index(&self, index: usize) -> &dyn Layer {
        &*self.layers.layers[index]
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
        Self { layers: layers.into_iter().collect() }
    }
}

impl<'a> IntoIterator for &'a Chain {
    type Item = &'a Box<dyn Layer>;
    type IntoIter = slice::Iter<'a, Box<dyn Layer>>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}
