//! What a network needs of an [`Intervention`].

use feedbacknets_core::{Change, Context, Error, Result, autosize, output_size};

use crate::Intervention;

/// The name of the activation that `intervention` is for, unless that is its own input.
pub fn target(intervention: &Intervention) -> Option<&str> {
    intervention.at.as_deref()
}

/// What `intervention` does to its [`target`] in the step of `context`.
pub fn change(intervention: &Intervention, at: &str, context: &Context) -> Result<Change> {
    let due = intervention.is_due(context)?.then(|| intervention.clone());
    let name = format!("the intervention at {at:?}");
    Ok(Change::new(at, move |x, _, context| match &due {
        Some(own) => own.replaced(x, context).map_err(|error| error.context(&name)),
        None => Ok(x.clone()),
    }))
}

/// `intervention` sized for an activation of this `shape`, which has one sample and is the one `at` a name.
pub fn fitted(
    intervention: Intervention,
    at: Option<&str>,
    shape: &[usize],
) -> Result<Intervention> {
    if intervention.steps.as_ref().is_some_and(Vec::is_empty) {
        return Err(Error::name("steps", "`steps` is empty, so the intervention would do nothing"));
    }
    let layer = autosize(intervention.layer, shape)?;
    let given = output_size(&layer, shape)?;
    let samples = given.first().copied().filter(|own| *own > 1 && given.len() == shape.len());
    let whole = [&[samples.unwrap_or(1)], &shape[1..]].concat();
    let mut pairs = given.iter().rev().zip(whole.iter().rev());
    if given.len() > whole.len() || pairs.any(|(own, size)| own != size && *own != 1) {
        let expected = format!("the intervention to keep the shape {:?} of a sample", &shape[1..]);
        return Err(Error::shape(expected, &given));
    }
    Ok(Intervention { layer, samples, at: at.map(str::to_owned), ..intervention })
}
