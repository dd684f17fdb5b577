//! The arithmetic of one step of Adam.

use feedbacknets_kernels::Isa;

use super::AdamStep;
use crate::{Error, Result, Tensor, cpu::Values, tensor::Layout};

/// The change to subtract from a `parameter`, with the new running mean and mean square.
///
/// On the CPU the moments are updated in place, unless something else holds them. A GPU also gives the parameter after that change.
pub fn adam(
    step: AdamStep,
    [gradient, parameter]: [&Tensor; 2],
    moments: [Tensor; 2],
) -> Result<(Tensor, [Tensor; 2], Option<Tensor>)> {
    for moment in moments.iter().chain([parameter]) {
        gradient.check_same_device(moment)?;
        if moment.shape() != gradient.shape() {
            return Err(Error::shape(
                format!("a parameter and moments of the gradient's shape {:?}", gradient.shape()),
                moment.shape(),
            ));
        }
    }
    if gradient.device().is_cpu() {
        let [mut mean, mut square] =
            moments.map(|moment| Values::of(moment.into_raw(Layout::Plain)));
        let change = step.apply(Isa::best(), &Values::of(gradient.raw()), &mut mean, &mut square);
        let moments = [mean, square].map(|moment| Tensor::plain(moment.into_raw()));
        return Ok((Tensor::from_values(change, gradient.shape()), moments, None));
    }
    let [mean, square] = moments;
    #[cfg(feature = "cube")]
    if super::gpu::suits(gradient) {
        let [change, moved, mean, square] =
            super::gpu::adam(step, [gradient, parameter, &mean, &square]);
        return Ok((change, [mean, square], Some(moved)));
    }
    let mean = mean * (1.0 - step.uptake[0]) + gradient * step.uptake[0];
    let square = square * (1.0 - step.uptake[1]) + gradient.square() * step.uptake[1];
    Ok((&mean * step.rate / (square.sqrt() + step.epsilon), [mean, square], None))
}
