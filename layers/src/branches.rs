//! Layers that send one input down several ways.

use feedbacknets_core::{
    Context, Description, Device, Error, Fact, Facts, Layer, Parameters, Result, Settings, Tensor,
    Walk, WalkMut, fused::Following, parameters,
};

use crate::{IntoMerge, Joining, Merge, add, list::List};

register!(SkipConnection, Parallel, Maxout);

/// Gives `op(layer(x), x)`: with `add`, a residual block.
///
/// Shapes: The layer's input to the output of `op`
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*};
/// assert_eq!(SkipConnection::new(relu, add).call(&Tensor::from([[-1.0, 2.0]]))?.to_vec()?, [-1.0, 4.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Parameters, Settings)]
#[settings(SkipConnection(layer, op))]
pub struct SkipConnection {
    /// The layer that the input goes through and around.
    layer: Box<dyn Layer>,
    /// What joins the layer's output with its input.
    #[setting(default = add.into_merge(), always)]
    op: Box<dyn Merge>,
}

impl SkipConnection {
    /// `op` is any [`Merge`], or a function of two tensors.
    pub fn new<M>(layer: impl Layer, op: impl IntoMerge<M>) -> Self {
        Self { layer: <dyn Layer>::boxed(layer), op: op.into_merge() }
    }
}

enum Branch {
    Merged(Tensor),
    Alone(Tensor),
}

/// Runs a branch on `x`. If `op` is a plain sum, it and what is `following` are done in as few passes as can be.
fn add_to_branch(
    (name, layer): (&str, &dyn Layer),
    x: &Tensor,
    op: &dyn Merge,
    other: &Tensor,
    following: &mut Following,
    context: &mut Context,
) -> Result<Branch> {
    if Joining::of(op) != Joining::Sum {
        return context.apply(name, layer, x).map(Branch::Alone);
    }
    let mut own = Following::after(Some(other.clone()), following.take_relu());
    let y = context.apply_fused(name, layer, x, &mut own)?;
    let y = own.take(&y).apply(y)?;
    following.relu |= own.relu;
    Ok(if own.residual.is_none() { Branch::Merged(y) } else { Branch::Alone(y) })
}

impl Layer for SkipConnection {
    fusing!();

    fn forward_fused(
        &self,
        x: &Tensor,
        following: &mut Following,
        context: &mut Context,
    ) -> Result<Tensor> {
        match add_to_branch(("layer", &*self.layer), x, &*self.op, x, following, context)? {
            Branch::Merged(y) => Ok(y),
            Branch::Alone(y) => {
                context.within("op", |context| self.op.merge(&y, std::slice::from_ref(x), context))
            }
        }
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        let y = self.layer.shape_as("layer", input, device)?;
        self.op.merged_shape(&y, &[input.to_vec()], device).map_err(|error| error.within("op"))
    }

    fn describe(&self) -> Description {
        self.description()
    }

    fn is_pure(&self) -> bool {
        self.layer.is_pure() && self.op.is_pure()
    }

    fn facts(&self) -> Facts {
        Facts::from([Fact::Keeps]).then("layer", self.layer.facts()).then("op", self.op.facts())
    }
}

/// Gives one input to all its layers, and joins their outputs in order with `op`.
///
/// Shapes: The layers' input to the output of `op`
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*};
/// let both = Parallel::new(concat).branch(Dense::new(4, 2, relu)).branch(Dense::new(4, 3, tanh));
/// assert_eq!(both.call(&Tensor::ones([1, 4]))?.shape(), [1, 5]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Settings)]
#[settings(Parallel(op, layers))]
pub struct Parallel {
    /// What joins the outputs of the branches.
    #[setting(default = add.into_merge(), always)]
    op: Box<dyn Merge>,
    /// The branches.
    layers: List,
}

impl Parallel {
    /// With no branches yet. `op` is any [`Merge`], or a function of two tensors.
    pub fn new<M>(op: impl IntoMerge<M>) -> Self {
        Self { layers: List::default(), op: op.into_merge() }
    }

    /// With one more branch.
    #[must_use]
    pub fn branch(self, layer: impl Layer) -> Self {
        Self { layers: self.layers.with(None, <dyn Layer>::boxed(layer)), ..self }
    }

    /// With one more branch, which has a `label` as in [`Chain::then_named`](crate::Chain::then_named).
    #[must_use]
    pub fn branch_named(self, label: &str, layer: impl Layer) -> Self {
        Self { layers: self.layers.with(Some(label), <dyn Layer>::boxed(layer)), ..self }
    }
}

/// The first of what the branches have given, and the rest.
fn first_and_others<T>(mut all: Vec<T>) -> Result<(T, Vec<T>)> {
    if all.is_empty() {
        return Err(Error::invalid("it has no branches; add some with `branch`"));
    }
    Ok((all.remove(0), all))
}

/// The output of the first of the `branches`, and those of the others.
fn outputs(branches: &List, x: &Tensor, context: &mut Context) -> Result<(Tensor, Vec<Tensor>)> {
    let all = branches.children()?.map(|(name, layer)| context.apply(name, layer, x));
    first_and_others(all.collect::<Result<_>>()?)
}

/// The output shape of the first of the `branches`, and those of the others.
fn shapes(
    branches: &List,
    input: &[usize],
    device: &Device,
) -> Result<(Vec<usize>, Vec<Vec<usize>>)> {
    branches.check_names()?;
    first_and_others(branches.shapes_side_by_side(input, device)?)
}

impl Layer for Parallel {
    fusing!();

    fn forward_fused(
        &self,
        x: &Tensor,
        following: &mut Following,
        context: &mut Context,
    ) -> Result<Tensor> {
        let (first, others) =
            if let [(name, layer), second] = Vec::from_iter(self.layers.children()?)[..] {
                let first = context.apply(name, layer, x)?;
                match add_to_branch(second, x, &*self.op, &first, following, context)? {
                    Branch::Merged(y) => return Ok(y),
                    Branch::Alone(second) => (first, vec![second]),
                }
            } else {
                outputs(&self.layers, x, context)?
            };
        context.within("op", |context| self.op.merge(&first, &others, context))
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        let (first, others) = shapes(&self.layers, input, device)?;
        self.op.merged_shape(&first, &others, device).map_err(|error| error.within("op"))
    }

    fn describe(&self) -> Description {
        self.description()
    }

    fn is_pure(&self) -> bool {
        self.layers.is_pure() && self.op.is_pure()
    }

    fn facts(&self) -> Facts {
        self.layers.facts(Facts::beside).then("op", self.op.facts())
    }
}

impl Parameters for Parallel {
    fn visit(&self, walk: &mut Walk) {
        self.layers.visit(walk);
        walk.field("op", &self.op);
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        self.layers.visit_mut(walk);
        walk.field("op", &mut self.op);
    }
}

/// Gives one input to all its layers, and takes the largest output at each place.
///
/// Shapes: Those of its layers
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*};
/// let abs = Maxout::new().branch(identity).branch(|x: &Tensor| -x);
/// assert_eq!(abs.call(&Tensor::from([[-1.0, 2.0]]))?.to_vec()?, [1.0, 2.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Default, Settings)]
#[settings(Maxout(layers))]
pub struct Maxout {
    /// The branches, which all give one shape.
    layers: List,
}
parameters!(Maxout => layers);

impl Maxout {
    /// With no branches yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// With one more branch.
    #[must_use]
    pub fn branch(self, layer: impl Layer) -> Self {
        Self { layers: self.layers.with(None, <dyn Layer>::boxed(layer)) }
    }
}

impl Layer for Maxout {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        let (y, others) = outputs(&self.layers, x, context)?;
        Tensor::stack(&[vec![y.clone()], others].concat(), y.rank())?
            .max_along(y.rank())?
            .reshape(y.shape())
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        let (first, others) = shapes(&self.layers, input, device)?;
        match others.iter().find(|other| **other != first) {
            Some(other) => Err(Error::shape(format!("every branch to give {first:?}"), other)),
            None => Ok(first),
        }
    }

    fn describe(&self) -> Description {
        self.description()
    }

    fn is_pure(&self) -> bool {
        self.layers.is_pure()
    }

    fn facts(&self) -> Facts {
        self.layers.facts(Facts::beside)
    }
}
