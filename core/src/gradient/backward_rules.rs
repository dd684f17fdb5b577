//! Backward rules written by hand.

use std::sync::{Arc, Mutex, PoisonError};

use crate::{
    Error, Result, Tensor,
    fused::backward::attach,
    pass::tape::Tape,
    primitive::journal::{self, Custom, Rule, Shared},
    tensor::raw::{Raw, is_tracked},
};

/// `output`, with a backward rule of your own in place of however it was computed.
///
/// `backward` gets the gradient of the output and returns that of each of the `inputs`. It runs only
/// once, so it is an error if both an inner and an outer gradient need it.
///
/// ```
/// # use feedbacknets_core::*;
/// // Clamp on the way forward, and let the gradient pass straight through.
/// let slope = gradient(&Tensor::scalar(5.0), |x| {
///     custom_gradient([x], &x.clamp(0.0, 1.0), |gradient| Ok([gradient.clone()]))
/// })?;
/// assert_eq!(slope.item()?, 1.0);
/// # Ok::<(), Error>(())
/// ```
pub fn custom_gradient<const N: usize>(
    inputs: [&Tensor; N],
    output: &Tensor,
    backward: impl FnOnce(&Tensor) -> Result<[Tensor; N]> + Send + 'static,
) -> Result<Tensor> {
    let backward = |gradients: Vec<Option<Tensor>>| {
        backward(gradients[0].as_ref().expect("only a gradient of the output starts the rule"))
            .map(Vec::from)
    };
    Ok(custom_gradients(&inputs.map(Tensor::clone), std::slice::from_ref(output), backward)?
        .remove(0))
}

/// [`custom_gradient`] for any number of outputs. One that does not reach the result has no gradient.
pub fn custom_gradients(
    inputs: &[Tensor],
    outputs: &[Tensor],
    backward: impl FnOnce(Vec<Option<Tensor>>) -> Result<Vec<Tensor>> + Send + 'static,
) -> Result<Vec<Tensor>> {
    let backward = Mutex::new(Some(backward));
    repeatable_gradients(inputs, outputs, move |given| {
        let backward = backward.lock().unwrap_or_else(PoisonError::into_inner).take();
        let problem = "the rule of a `custom_gradient` runs only once, and a second derivative needs it again";
        backward.ok_or_else(|| Error::invalid(problem))?(given)
    })
}

/// [`custom_gradients`] with a rule that each of several gradients can run.
pub fn repeatable_gradients(
    inputs: &[Tensor],
    outputs: &[Tensor],
    backward: impl Fn(Vec<Option<Tensor>>) -> Result<Vec<Tensor>> + Send + Sync + 'static,
) -> Result<Vec<Tensor>> {
    let shapes = Vec::from_iter(inputs.iter().map(|input| input.shape().to_vec()));
    let rule: Arc<Custom> = Arc::new(move |given| checked(backward(given)?, &shapes));
    let Some(journal) = journal::of(inputs)? else { return on_tape(inputs, outputs, rule) };
    let bare = Vec::from_iter(inputs.iter().map(|input| input.bare().clone()));
    let outputs = on_tape(&bare, outputs, rule.clone())?;
    Ok(journal.note(Rule::Custom(rule), inputs.to_vec(), outputs))
}

/// A node of Burn's graph has one output and a fixed number of parents. So the inputs hang in a
/// chain below one hub and the outputs above it, and the gradients are handed over on the side.
fn on_tape(inputs: &[Tensor], outputs: &[Tensor], backward: Arc<Custom>) -> Result<Vec<Tensor>> {
    let Some(first) = outputs.first() else { return Ok(Vec::new()) };
    inputs.iter().chain(outputs).try_for_each(|tensor| first.check_same_device(tensor))?;
    if !inputs.iter().any(Tensor::is_differentiated) {
        return Ok(outputs.iter().map(Tensor::detach).collect());
    }
    let device = first.device();
    let token = Tensor::full_on([1], 0.0, &device).raw();
    let [of_inputs, of_outputs] =
        [inputs, outputs].map(|all| Shared::new(vec![None::<Tensor>; all.len()]));

    let mut chain: Option<Raw> = None;
    for (index, input) in inputs.iter().enumerate().filter(|(_, input)| is_tracked(&input.stored()))
    {
        let (shelf, shape, layout, device) =
            (of_inputs.clone(), input.shape().to_vec(), input.layout(), device.clone());
        chain = Some(attach([Some(input.stored()), chain], token.clone(), move |token, _| {
            // After the rule has failed. Under Burn's own `backward`, NaN is the only way to tell.
            let gradient = shelf
                .with(|slots| slots[index].take())
                .unwrap_or_else(|| Tensor::full_on(shape, f32::NAN, &device));
            [Some(gradient.detach().to(&device).into_raw(layout)), Some(token)]
        }));
    }

    let shelf = of_outputs.clone();
    let hub = attach([chain], token.clone(), move |token, _| {
        match backward(shelf.with(std::mem::take)) {
            Ok(gradients) => {
                of_inputs.with(|slots| *slots = gradients.into_iter().map(Some).collect())
            }
            Err(error) => Tape::fail(error),
        }
        [Some(token)]
    });

    let hang = |(index, output): (usize, &Tensor)| {
        let (shelf, layout, token) = (of_outputs.clone(), output.layout(), token.clone());
        let raw = attach([Some(hub.clone())], output.detach().stored(), move |gradient, _| {
            shelf.with(|slots| slots[index] = Some(Tensor::wrap(gradient, layout)));
            [Some(token)]
        });
        Tensor::wrap(raw, layout).marked_like(output)
    };
    Ok(outputs.iter().enumerate().map(hang).collect())
}

fn checked(gradients: Vec<Tensor>, shapes: &[Vec<usize>]) -> Result<Vec<Tensor>> {
    if gradients.len() != shapes.len() {
        return Err(Error::invalid(format!(
            "a backward rule gave {} gradients for {} inputs",
            gradients.len(),
            shapes.len()
        )));
    }
    match gradients.iter().zip(shapes).find(|(gradient, shape)| gradient.shape() != *shape) {
        Some((wrong, shape)) => {
            Err(Error::shape(format!("{shape:?} from a backward rule"), wrong.shape()))
        }
        None => Ok(gradients),
    }
}

/// `sensitivities` carried back through `f` to each of the tensors `at`.
///
/// This is how a backward rule differentiates a function of several tensors to several others.
pub fn pull_back_all(
    at: &[Tensor],
    sensitivities: &[Option<Tensor>],
    f: impl FnOnce(&[Tensor]) -> Result<Vec<Tensor>>,
) -> Result<Vec<Tensor>> {
    Ok(super::outermost(Tape::for_replay(), &mut at.to_vec(), |at| seeded(f(at)?, sensitivities))?
        .1)
}

/// A number whose gradients at the `outputs` are the `sensitivities`, without the products and sums that would make one.
pub(super) fn seeded(outputs: Vec<Tensor>, sensitivities: &[Option<Tensor>]) -> Result<Tensor> {
    let (outputs, given): (Vec<_>, Vec<_>) = outputs
        .into_iter()
        .zip(sensitivities)
        .filter_map(|(output, sensitivity)| Some((output, sensitivity.clone()?)))
        .unzip();
    let zero = Tensor::full_on([1], 0.0, &outputs.first().map(Tensor::device).unwrap_or_default());
    Ok(custom_gradients(&outputs, &[zero], |_| Ok(given))?.remove(0))
}
