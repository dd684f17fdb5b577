//! Sizes that follow from the shape of the input.

use crate::{Cell, Error, ErrorKind, Result, Sizing};

/// The shape of what `model` gives for an `input` of this shape, batch first.
///
/// Built-in layers are not run for it, and no weights are drawn.
///
/// ```
/// # use feedbacknets_core::{*, functions::flatten};
/// assert_eq!(output_size(&flatten, [8, 3, 4, 4])?, [8, 48]);
/// # Ok::<(), Error>(())
/// ```
#[doc(alias = "outputsize")]
pub fn output_size(model: &dyn Cell, input: impl AsRef<[usize]>) -> Result<Vec<usize>> {
    model.step_shape(input.as_ref(), &model.device().unwrap_or_default())
}

/// `model` with each [`AUTO`](crate::AUTO) replaced by the size that an `input` of this shape, batch first, gives it.
///
/// It reaches into your own layers too. After a merger that concatenates, either the next layer's
/// size or the splitter's shape must be stated.
pub fn autosize<M: Cell>(mut model: M, input: impl AsRef<[usize]>) -> Result<M> {
    let mut sizing = Sizing::default();
    let result = sizing.of(&model, |model| output_size(model, &input));
    if let Err(error) = result {
        return Err(match (error.kind(), error.layer()) {
            (&ErrorKind::Width { expected, axis, ref got, .. }, Some(layer))
                if sizing.has_given(&model, layer, expected) =>
            {
                let problem = format!(
                    "its input size came out as both {expected} and {}; after a merger that concatenates, state that size, or the splitter's `shape`",
                    got[axis]
                );
                Error::invalid(problem).within(layer)
            }
            _ => error,
        });
    }
    sizing.apply_to(&mut model);
    for (name, param) in model.parameters() {
        let init = param.initialiser();
        init.map_or(Ok(()), |init| init.check(param.shape()))
            .map_err(|error| error.context(name))?;
    }
    Ok(model)
}
