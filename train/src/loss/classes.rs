//! Losses for classes, which run along the last axis.

use feedbacknets_core::{Error, Result, Tensor, fused};

use super::matching;

/// The mean of `-log(softmax(logits)[label])` over a batch. `logits` is `[batch, classes]`.
///
/// This is [`logitcrossentropy`] for labels that are numbers, and the quicker of the two.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_train::*};
/// let loss = cross_entropy(&Tensor::zeros([2, 4]), &[0, 3])?;
/// assert!((loss.item()? - 4_f32.ln()).abs() < 1e-6);
/// # Ok::<(), Error>(())
/// ```
pub fn cross_entropy(logits: &Tensor, labels: &[usize]) -> Result<Tensor> {
    fused::cross_entropy(logits, labels)
}

/// The mean of `-sum(target * log(probabilities))`. [`CrossEntropy`] has the options.
pub fn crossentropy(probabilities: &Tensor, target: &Tensor) -> Result<Tensor> {
    CrossEntropy::new().of_probabilities(probabilities, target)
}

/// [`crossentropy`] of `softmax(logits)`, and exact where that would round to zero.
pub fn logitcrossentropy(logits: &Tensor, target: &Tensor) -> Result<Tensor> {
    CrossEntropy::new().of_logits(logits, target)
}

/// Cross-entropy with label smoothing or class weights, as PyTorch defines them.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_train::*};
/// let loss = CrossEntropy::new().smoothing(0.1).class_weights([1.0, 3.0]);
/// let target = onehotbatch(&["cat", "dog"], &["cat", "dog"])?;
/// assert!((loss.of_logits(&Tensor::zeros([2, 2]), &target)?.item()? - 2_f32.ln()).abs() < 1e-6);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CrossEntropy {
    smoothing: f32,
    class_weights: Option<Vec<f32>>,
}

impl CrossEntropy {
    /// Cross-entropy without smoothing or class weights.
    pub fn new() -> Self {
        Self::default()
    }

    /// Spreads this `share` of each target evenly over all classes.
    #[doc(alias = "label_smoothing")]
    #[must_use]
    pub fn smoothing(self, share: f32) -> Self {
        Self { smoothing: share, ..self }
    }

    /// Weighs each class. The sum is divided by the total weight of the batch's targets.
    #[must_use]
    pub fn class_weights(self, weights: impl Into<Vec<f32>>) -> Self {
        Self { class_weights: Some(weights.into()), ..self }
    }

    /// The loss of `logits`. One of minus infinity does no harm where the target is zero.
    pub fn of_logits(&self, logits: &Tensor, target: &Tensor) -> Result<Tensor> {
        self.of_logarithms(&log_shares(logits)?, target)
    }

    /// The loss of `probabilities`.
    pub fn of_probabilities(&self, probabilities: &Tensor, target: &Tensor) -> Result<Tensor> {
        self.of_logarithms(&log(probabilities), target)
    }

    /// The total weight of `target`, whose rows are on the CPU.
    pub(super) fn weight_of(&self, target: &Tensor) -> Result<f32> {
        let Some(weights) = &self.class_weights else { return Ok(target.shape()[0] as f32) };
        Ok(target.to_vec()?.iter().zip(weights.iter().cycle()).map(|(a, b)| a * b).sum())
    }

    fn of_logarithms(&self, logarithms: &Tensor, target: &Tensor) -> Result<Tensor> {
        let (target, classes) = (matching(logarithms, target)?, classes(logarithms));
        if !(0.0..=1.0).contains(&self.smoothing) {
            return Err(Error::name(
                "smoothing",
                format!("the smoothing must be from 0 to 1, not {}", self.smoothing),
            ));
        }
        let terms =
            (&target * (1.0 - self.smoothing) + self.smoothing / classes as f32) * logarithms;
        let Some(weights) = &self.class_weights else { return Ok(-per_sample(&terms)) };
        if weights.len() != classes
            || !weights.iter().all(|weight| (0.0..f32::INFINITY).contains(weight))
        {
            let problem = format!(
                "there must be a weight of 0 or more for each of {classes} classes, not {weights:?}"
            );
            return Err(Error::name("class_weights", problem));
        }
        let weights = Tensor::from(weights.clone()).to_again(&target.device());
        // A batch may hold only classes of weight zero.
        let total = (target * &weights).sum();
        Ok(-(terms * weights).sum() / (1.0 - total.sign() + total))
    }
}

/// The mean of `-target * log(p) - (1 - target) * log(1 - p)` over all `probabilities` `p`.
pub fn binarycrossentropy(probabilities: &Tensor, target: &Tensor) -> Result<Tensor> {
    let target = matching(probabilities, target)?;
    Ok(-(&target * log(probabilities) + (1.0 - &target) * log(&(1.0 - probabilities))).mean())
}

/// [`binarycrossentropy`] of `sigmoid(logits)`, and exact where that would round to zero or one.
pub fn logitbinarycrossentropy(logits: &Tensor, target: &Tensor) -> Result<Tensor> {
    let target = matching(logits, target)?;
    Ok((&target * (-logits).softplus() + (1.0 - &target) * logits.softplus()).mean())
}

/// The mean of `sum(target * log(target / probabilities))`.
pub fn kldivergence(probabilities: &Tensor, target: &Tensor) -> Result<Tensor> {
    divergence(&log(probabilities), target)
}

pub(super) fn kl_of_logits(logits: &Tensor, target: &Tensor) -> Result<Tensor> {
    divergence(&log_shares(logits)?, target)
}

fn divergence(logarithms: &Tensor, target: &Tensor) -> Result<Tensor> {
    let target = matching(logarithms, target)?;
    Ok(per_sample(&(&target * (log(&target) - logarithms))))
}

/// The mean of `max(0, 1 - output * target)`, for targets of 1 and -1, summed over the last axis.
pub fn hinge_loss(output: &Tensor, target: &Tensor) -> Result<Tensor> {
    let losses = (1.0 - output * matching(output, target)?).relu();
    Ok(if losses.rank() == 1 { losses.mean() } else { per_sample(&losses) })
}

/// [`crossentropy`] with each term weighed by `(1 - p)^gamma`, so that easy samples count less. Flux's `gamma` is 2.
pub fn focal_loss(probabilities: &Tensor, target: &Tensor, gamma: f32) -> Result<Tensor> {
    Ok(per_sample(&(matching(probabilities, target)? * focal(&log(probabilities), gamma)?)))
}

pub(super) fn focal_of_logits(logits: &Tensor, target: &Tensor, gamma: f32) -> Result<Tensor> {
    Ok(per_sample(&(matching(logits, target)? * focal(&log_shares(logits)?, gamma)?)))
}

/// [`binarycrossentropy`] weighed as in [`focal_loss`].
pub fn binary_focal_loss(probabilities: &Tensor, target: &Tensor, gamma: f32) -> Result<Tensor> {
    binary_focal([log(probabilities), log(&(1.0 - probabilities))], target, gamma)
}

pub(super) fn binary_focal_of_logits(
    logits: &Tensor,
    target: &Tensor,
    gamma: f32,
) -> Result<Tensor> {
    binary_focal([-(-logits).softplus(), -logits.softplus()], target, gamma)
}

/// From the logarithms of the chances of yes and of no.
fn binary_focal([yes, no]: [Tensor; 2], target: &Tensor, gamma: f32) -> Result<Tensor> {
    let target = matching(&yes, target)?;
    Ok((&target * focal(&yes, gamma)? + (1.0 - &target) * focal(&no, gamma)?).mean())
}

fn focal(logarithms: &Tensor, gamma: f32) -> Result<Tensor> {
    if !(0.0..f32::INFINITY).contains(&gamma) {
        return Err(Error::name(
            "gamma",
            format!("gamma must be finite and at least 0, not {gamma}"),
        ));
    }
    // Below one, the power has no finite slope at zero.
    Ok(-(1.0 - logarithms.exp()).clamp(f32::EPSILON, 2.0).powf(gamma) * logarithms)
}

/// The floor keeps a probability of zero finite, and its slope too.
fn log(probabilities: &Tensor) -> Tensor {
    (probabilities + 1e-30).log()
}

/// The clamp is for a logit of minus infinity, whose product with a target of zero must be zero.
fn log_shares(logits: &Tensor) -> Result<Tensor> {
    Ok(logits.log_softmax(logits.rank() - 1)?.clamp(-1e30, 1.0))
}

fn classes(x: &Tensor) -> usize {
    x.shape()[x.rank() - 1]
}

/// The mean of the sums along the last axis.
fn per_sample(terms: &Tensor) -> Tensor {
    terms.sum() / (terms.len() / classes(terms)) as f32
}
