//! Running kernels as nodes of the graph.

use feedbacknets_kernels::{Epilogue, Isa, channel_sums};

use super::{Affine, backward::attach};
use crate::{
    Result, Tensor,
    cpu::{Linear, Values},
    custom_gradients,
    tensor::Layout,
};

impl Tensor {
    /// Whether the kernels can take this tensor: they run on the CPU, and an inner gradient cannot look into them.
    pub(crate) fn suits_kernels(&self) -> bool {
        self.device().is_cpu() && !self.is_noted() && !self.is_empty()
    }

    /// The values of a CPU tensor, with the axes in the order of `layout`.
    pub(crate) fn values(&self, layout: Layout) -> Values {
        Values::of(self.constant().into_raw(layout))
    }
}

/// `output` in `layout`, as a node whose backward pass is `rule`. Each input comes with the layout of its gradient.
pub(crate) fn node<const N: usize>(
    inputs: [Option<(&Tensor, Layout)>; N],
    (output, layout): (Values, Layout),
    rule: impl FnOnce(Values, [bool; N]) -> [Option<Values>; N] + Send + 'static,
) -> Tensor {
    if inputs.iter().flatten().all(|(x, _)| x.is_constant()) {
        return Tensor::wrap(output.into_raw(), layout);
    }
    let inputs = inputs.map(|input| input.map(|(x, layout)| x.clone().into_raw(layout)));
    let rule = |gradient, needed| {
        rule(Values::of(gradient), needed).map(|found| found.map(Values::into_raw))
    };
    Tensor::wrap(attach(inputs, output.into_raw(), rule), layout)
}

/// [`node`] for one input, in the layout of the output.
pub(crate) fn unary(
    x: &Tensor,
    (output, layout): (Values, Layout),
    rule: impl FnOnce(Values) -> Values + Send + 'static,
) -> Tensor {
    node([Some((x, layout))], (output, layout), |gradient, _| [Some(rule(gradient))])
}

/// [`node`] for several outputs, with everything in one layout. An output that was not used has no gradient.
pub(super) fn nodes<const INPUTS: usize, const OUTPUTS: usize>(
    inputs: [&Tensor; INPUTS],
    (outputs, layout): ([Values; OUTPUTS], Layout),
    rule: impl FnOnce([Option<Values>; OUTPUTS], [bool; INPUTS]) -> [Option<Values>; INPUTS]
    + Send
    + 'static,
) -> Result<[Tensor; OUTPUTS]> {
    let wrap = move |values: Values| Tensor::wrap(values.into_raw(), layout);
    if inputs.iter().all(|input| input.is_constant()) {
        return Ok(outputs.map(wrap));
    }
    let needed = inputs.map(Tensor::is_differentiated);
    let tracked =
        Vec::from_iter(inputs.into_iter().filter(|input| input.is_differentiated()).cloned());
    let outputs = custom_gradients(&tracked, &outputs.map(wrap), move |gradients| {
        let mut gradients =
            gradients.into_iter().map(|given| Some(Values::of(given?.into_raw(layout))));
        let found = rule(std::array::from_fn(|_| gradients.next().flatten()), needed);
        Ok(found
            .into_iter()
            .zip(needed)
            .filter_map(|(found, is_needed)| found.filter(|_| is_needed))
            .map(wrap)
            .collect())
    })?;
    Ok(outputs.try_into().expect("there is a tensor for each output"))
}

/// Runs `linear` with the bias and ReLU as one node of the graph.
///
/// `shape` is that of the output in `layout`.
pub(super) fn affine(
    linear: Linear,
    input: &Tensor,
    affine: Affine,
    layout: Layout,
    shape: Vec<usize>,
) -> Tensor {
    let (x, weight, uses) =
        (input.values(layout), affine.weight.values(Layout::Plain), affine.weight.uses());
    let bias = affine.bias.map(|bias| bias.values(Layout::Plain));
    let outputs = bias.as_ref().map_or(0, |bias| bias.len());
    let epilogue = Epilogue { bias: bias.as_deref(), relu: affine.relu };
    let y = Values::new(linear.forward(&x, uses.weight(&weight), epilogue), shape);
    let (activated, input_shape) = (affine.relu.then(|| y.clone()), x.shape());
    // Only the gradient of the weight needs the input.
    let x = affine.weight.is_differentiated().then_some(x).inspect(|_| uses.open());

    let inputs = [
        Some((input, layout)),
        Some((affine.weight, Layout::Plain)),
        affine.bias.map(|bias| (bias, Layout::Plain)),
    ];
    node(inputs, (y, layout), move |gradient, [x_needed, _, bias_needed]| {
        let gradient = gradient.before_relu(activated);
        let of_bias = bias_needed
            .then(|| Values::new(channel_sums(Isa::best(), &gradient, outputs), [outputs]));
        let of_input = x_needed.then(|| {
            Values::new(linear.input_gradient(&gradient, uses.weight(&weight)), input_shape)
        });
        [of_input, x.and_then(|x| uses.close(linear, &weight, [x, gradient])), of_bias]
    })
}
