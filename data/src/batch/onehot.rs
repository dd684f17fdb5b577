//! Labels as rows with a single one, and back.

use std::fmt::Debug;

use feedbacknets_core::{Error, Result, Tensor};

/// A one at the position of `label` among the `classes`, and zeros elsewhere.
pub fn onehot<T: PartialEq + Debug>(label: &T, classes: &[T]) -> Result<Tensor> {
    onehotbatch(std::slice::from_ref(label), classes)?.reshape([classes.len()])
}

/// A [`onehot`] row for each of the `labels`: `[labels, classes]`.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*};
/// let rows = onehotbatch(&['b', 'a'], &['a', 'b', 'c'])?;
/// assert_eq!(rows.to_vec()?, [0.0, 1.0, 0.0, 1.0, 0.0, 0.0]);
/// assert_eq!(onecold(&rows, &['a', 'b', 'c'])?, ['b', 'a']);
/// assert_eq!(onehotbatch_or(&['z'], &['a', '?'], &'?')?.to_vec()?, [0.0, 1.0]);
/// # Ok::<(), Error>(())
/// ```
pub fn onehotbatch<T: PartialEq + Debug>(labels: &[T], classes: &[T]) -> Result<Tensor> {
    let positions = labels.iter().map(|label| position(label, classes));
    one_hot_rows(&positions.collect::<Result<Vec<_>>>()?, classes.len())
}

/// [`onehotbatch`] in which a label that is not among the `classes` counts as the class `unknown`.
pub fn onehotbatch_or<T: PartialEq + Debug>(
    labels: &[T],
    classes: &[T],
    unknown: &T,
) -> Result<Tensor> {
    let unknown = position(unknown, classes)?;
    let position = |label| classes.iter().position(|class| class == label).unwrap_or(unknown);
    one_hot_rows(&Vec::from_iter(labels.iter().map(position)), classes.len())
}

/// For each row of `scores`, the one of the `classes` with the largest score.
pub fn onecold<T: Clone>(scores: &Tensor, classes: &[T]) -> Result<Vec<T>> {
    if scores.shape().last() != Some(&classes.len()) {
        return Err(Error::shape(
            format!("{} scores in each row, one for each class", classes.len()),
            scores.shape(),
        ));
    }
    Ok(scores.argmax()?.into_iter().map(|class| classes[class].clone()).collect())
}

fn position<T: PartialEq + Debug>(label: &T, classes: &[T]) -> Result<usize> {
    classes.iter().position(|class| class == label).ok_or_else(|| {
        let label = format!("{label:?}");
        Error::name(&label, format!("the label {label} is not among the {} classes; `onehotbatch_or` takes a class for such labels", classes.len()))
    })
}

/// Every position is below `classes`.
pub fn one_hot_rows(positions: &[usize], classes: usize) -> Result<Tensor> {
    let mut values = vec![0.0; positions.len() * classes];
    positions.iter().enumerate().for_each(|(row, position)| values[row * classes + position] = 1.0);
    Tensor::new(values, [positions.len(), classes])
}
