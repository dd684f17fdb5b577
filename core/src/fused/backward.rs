//! Putting an operation with a hand-written backward into Burn's graph, on any back end.

use std::fmt;

use burn::backend::{
    Autodiff, AutodiffBackend, Backend, DispatchAutodiffContext, DispatchKindConversion,
    DispatchTensorKind, Flex, TensorMetadata,
    autodiff::{
        checkpoint::{base::Checkpointer, strategy::NoCheckpointing},
        grads::Gradients,
        ops::{Backward, Ops},
    },
};

use crate::{
    cpu::Values,
    pass::{ambient, tape::Tape},
    tensor::raw::{Raw, erase, is_tracked, primitive},
};

/// Takes the output's gradient and which inputs need one. Gives the gradients of at least those inputs.
type Rule<const N: usize> = Box<dyn FnOnce(Raw, [bool; N]) -> [Option<Raw>; N] + Send>;

/// Makes the untracked `output` depend on the `inputs`, which are on its device, through `rule`.
pub(crate) fn attach<const N: usize>(
    inputs: [Option<Raw>; N],
    output: Raw,
    rule: impl FnOnce(Raw, [bool; N]) -> [Option<Raw>; N] + Send + 'static,
) -> Raw {
    let Some(context) =
        inputs.iter().flatten().find(|input| is_tracked(input)).map(|input| input.autodiff)
    else {
        return output;
    };
    let rule = Box::new(rule);
    let tracked = match output.kind {
        DispatchTensorKind::Flex(_) => attach_on::<Flex, N>(inputs, output, rule),
        #[cfg(feature = "cube")]
        DispatchTensorKind::Cube(_) => attach_on::<burn::backend::Cube, N>(inputs, output, rule),
        #[cfg(feature = "ndarray")]
        #[allow(deprecated, reason = "it is the reference device")]
        DispatchTensorKind::NdArray(_) => {
            attach_on::<burn::backend::NdArray, N>(inputs, output, rule)
        }
        _ => {
            Tape::fail(crate::Error::device(
                "a custom backward rule needs the device cpu, gpu or ndarray",
            ));
            return output;
        }
    };
    Raw { autodiff: context, ..tracked }
}

fn attach_on<B: Backend, const N: usize>(
    inputs: [Option<Raw>; N],
    output: Raw,
    rule: Rule<N>,
) -> Raw
where
    Raw: DispatchKindConversion<B> + DispatchKindConversion<Autodiff<B>>,
{
    let output = primitive::<B>(output);
    let nodes = inputs.map(|input| match input.filter(is_tracked) {
        // A node is the same under either of Burn's recomputation strategies.
        Some(input) => primitive::<Autodiff<B>>(Raw {
            autodiff: DispatchAutodiffContext::Enabled(Default::default()),
            ..input
        })
        .node(),
        None => Autodiff::<B>::from_inner(output.clone()).node(),
    });
    let step = Backward::<B, N>::prepare::<NoCheckpointing>(Step(rule), nodes);
    erase::<Autodiff<B>>(step.compute_bound().stateless(output))
}

struct Step<const N: usize>(Rule<N>);

impl<B: Backend, const N: usize> Backward<B, N> for Step<N>
where
    Raw: DispatchKindConversion<B>,
{
    type State = ();

    fn backward(self, ops: Ops<(), N>, gradients: &mut Gradients, _: &mut Checkpointer) {
        ambient::in_rule(|| self.take::<B>(ops, gradients));
    }
}

impl<const N: usize> Step<N> {
    fn take<B: Backend>(self, ops: Ops<(), N>, gradients: &mut Gradients)
    where
        Raw: DispatchKindConversion<B>,
    {
        let gradient = erase::<B>(gradients.consume::<B>(&ops.node));
        let found = (self.0)(gradient, ops.parents.each_ref().map(Option::is_some));
        for (parent, gradient) in ops.parents.into_iter().zip(found) {
            let (Some(parent), Some(mut gradient)) = (parent, gradient) else { continue };
            // Burn would add it to an earlier one on one thread. That of a leaf cannot be taken back.
            if matches!(gradient.kind, DispatchTensorKind::Flex(_))
                && gradient.shape().num_elements() >= Values::MANY
                && !parent.parents.is_empty()
                && Tape::reaches_again(parent.id.value)
            {
                let earlier = Values::of(erase::<B>(gradients.consume::<B>(&parent)));
                gradient = earlier.plus(Values::of(gradient)).into_raw();
            }
            gradients.register::<B>(parent.id, primitive::<B>(gradient));
        }
    }
}

impl<const N: usize> fmt::Debug for Step<N> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a hand-written backward")
    }
}
