//! Layers that send one input down several ways.

use feedbacknets_core::{
    Context, Description, Device, Error, Fact, Facts, Layer, Parameters, Result, Tensor, Walk,
    WalkMut, ops::Following, parameters, print_as,
};

use crate::{Builder, Chain, IntoMerge, Joining, Merge, add, merge::build_merge};

/// `op(layer(x), x)`: with [`add`], a residual block.
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*};
/// assert_eq!(SkipConnection::new(relu, add).call(&Tensor::from([[-1.0, 2.0]]))?.to_vec()?, [-1.0, 4.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct SkipConnection {
    layer: Box<dyn Layer>,
    op: Box<dyn Merge>,
}
parameters!(SkipConnection { layer, op });
print_as!(SkipConnection, describe);

impl SkipConnection {
    /// `op` is any [`Merge`], or a function of two tensors.
    pub fn new<M>(layer: impl Layer, op: impl IntoMerge<M>) -> Self {
        Self { layer: <dyn Layer>::boxed(layer), op: op.into_merge() }
    }

    pub(crate) fn restore(description: &Description, build: Builder) -> Result<Self> {
        description.allow(&["layer", "op"])?;
        let layer = build(&description.part("layer")?).map_err(|error| error.within("layer"))?;
        Ok(Self { layer, op: restore_op(description, build)? })
    }
}

/// The `op` of a description, which is `add` if it is left out.
pub fn restore_op(description: &Description, build: Builder) -> Result<Box<dyn Merge>> {
    if !description.has("op") {
        return Ok(add.into_merge());
    }
    build_merge(&description.part("op")?, build).map_err(|error| error.within("op"))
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
    let mut own = Following { residual: Some(other.clone()), relu: following.take_relu() };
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
        Description::new("SkipConnection")
            .with_part("layer", self.layer.describe())
            .with_part("op", self.op.describe())
    }

    fn is_pure(&self) -> bool {
        self.layer.is_pure() && self.op.is_pure()
    }

    fn facts(&self) -> Facts {
        Facts::from([Fact::Keeps]).then("layer", self.layer.facts()).then("op", self.op.facts())
    }
}

/// Gives the input to each branch, and joins their outputs in order by an operation.
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*};
/// let both = Parallel::new(concat).branch(Dense::new(4, 2, relu)).branch(Dense::new(4, 3, tanh));
/// assert_eq!(both.call(&Tensor::ones([1, 4]))?.shape(), [1, 5]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Parallel {
    /// A chain only for its names, numbering and description.
    branches: Chain,
    op: Box<dyn Merge>,
}
print_as!(Parallel, describe);

impl Parallel {
    /// With no branches yet. `op` is any [`Merge`], or a function of two tensors.
    pub fn new<M>(op: impl IntoMerge<M>) -> Self {
        Self { branches: Chain::new(), op: op.into_merge() }
    }

    /// With one more branch.
    #[must_use]
    pub fn branch(self, layer: impl Layer) -> Self {
        Self { branches: self.branches.then(layer), ..self }
    }

    /// With one more branch, which has a `label` as in [`Chain::then_named`].
    #[must_use]
    pub fn branch_named(self, label: &str, layer: impl Layer) -> Self {
        Self { branches: self.branches.then_named(label, layer), ..self }
    }

    /// What `each` gives for the first branch, and for the others.
    fn each<T>(&self, mut each: impl FnMut(&str, &dyn Layer) -> Result<T>) -> Result<(T, Vec<T>)> {
        let mut results = self.branches.children()?.map(|(name, layer)| each(name, layer));
        let first = results
            .next()
            .ok_or_else(|| Error::invalid("it has no branches; add some with `branch`"))?;
        Ok((first?, results.collect::<Result<_>>()?))
    }

    pub(crate) fn restore(description: &Description, build: Builder) -> Result<Self> {
        description.allow(&["op", "layers"])?;
        Ok(Self {
            branches: Chain::restore(&description.clone().without("op"), build)?,
            op: restore_op(description, build)?,
        })
    }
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
            if let [(name, layer), second] = Vec::from_iter(self.branches.children()?)[..] {
                let first = context.apply(name, layer, x)?;
                match add_to_branch(second, x, &*self.op, &first, following, context)? {
                    Branch::Merged(y) => return Ok(y),
                    Branch::Alone(second) => (first, vec![second]),
                }
            } else {
                self.each(|name, layer| context.apply(name, layer, x))?
            };
        context.within("op", |context| self.op.merge(&first, &others, context))
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        self.branches.check_names()?;
        let (first, others) = self.each(|name, layer| layer.shape_as(name, input, device))?;
        self.op.merged_shape(&first, &others, device).map_err(|error| error.within("op"))
    }

    fn describe(&self) -> Description {
        Description::new("Parallel")
            .with_part("op", self.op.describe())
            .with_parts("layers", self.branches.describe_each())
    }

    fn is_pure(&self) -> bool {
        self.branches.is_pure() && self.op.is_pure()
    }

    fn facts(&self) -> Facts {
        self.branches.facts_by(Facts::beside).then("op", self.op.facts())
    }
}

impl Parameters for Parallel {
    fn visit(&self, walk: &mut Walk) {
        self.branches.visit(walk);
        walk.field("op", &self.op);
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        self.branches.visit_mut(walk);
        walk.field("op", &mut self.op);
    }
}

/// The largest of the outputs of several branches, value by value.
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*};
/// let abs = Maxout::new().branch(identity).branch(|x: &Tensor| -x);
/// assert_eq!(abs.call(&Tensor::from([[-1.0, 2.0]]))?.to_vec()?, [1.0, 2.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Maxout(Parallel);
parameters!(Maxout => 0);
print_as!(Maxout, describe);

#[derive(Clone, Parameters)]
struct Largest;

impl Merge for Largest {
    fn merge(&self, x: &Tensor, others: &[Tensor], _: &mut Context) -> Result<Tensor> {
        let all = Vec::from_iter([x].into_iter().chain(others).cloned());
        Tensor::stack(&all, x.rank())?.max_along(x.rank())?.reshape(x.shape())
    }

    fn merged_shape(&self, x: &[usize], others: &[Vec<usize>], _: &Device) -> Result<Vec<usize>> {
        match others.iter().find(|other| *other != x) {
            Some(other) => Err(Error::shape(format!("every branch to give {x:?}"), other)),
            None => Ok(x.to_vec()),
        }
    }

    pure!(Keeps);
}

impl Maxout {
    /// With no branches yet.
    pub fn new() -> Self {
        Self(Parallel::new(Largest))
    }

    /// With one more branch.
    #[must_use]
    pub fn branch(self, layer: impl Layer) -> Self {
        Self(self.0.branch(layer))
    }

    pub(crate) fn restore(description: &Description, build: Builder) -> Result<Self> {
        Ok(Self(Parallel { branches: Chain::restore(description, build)?, ..Self::new().0 }))
    }
}

impl Default for Maxout {
    fn default() -> Self {
        Self::new()
    }
}

impl Layer for Maxout {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        self.0.forward(x, context)
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        self.0.output_shape(input, device)
    }

    fn describe(&self) -> Description {
        self.0.branches.describe().with_kind("Maxout")
    }

    fn is_pure(&self) -> bool {
        self.0.is_pure()
    }

    fn facts(&self) -> Facts {
        self.0.branches.facts_by(Facts::beside)
    }
}
