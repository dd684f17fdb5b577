//! Sizes that follow from the shape of the input.

use std::collections::HashMap;

use crate::{Cell, Error, ErrorKind, Result};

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
    let mut given = HashMap::new();
    // The first layer that lacks a size says which it needs.
    while let Err(error) = output_size(&model, &input) {
        let (parameter, shape) = match (error.kind(), error.layer().map(str::to_owned)) {
            (ErrorKind::Unsized { size, parameter, shape }, layer) => {
                given.extend(layer.map(|layer| (layer, *size)));
                (parameter, shape)
            }
            (ErrorKind::Width { expected, axis, got, .. }, Some(layer))
                if given.get(&layer) == Some(expected) =>
            {
                let problem = format!(
                    "its input size came out as both {expected} and {}; after a merger that concatenates, state that size, or the splitter's `shape`",
                    got[*axis]
                );
                return Err(Error::invalid(problem).within(layer));
            }
            _ => return Err(error),
        };
        let mut found = false;
        model.update(&mut |_, param| {
            if param.identity() != parameter.identity() {
                return param.clone();
            }
            found = true;
            param.sized(shape)
        });
        if !found {
            return Err(error);
        }
    }
    Ok(model)
}
