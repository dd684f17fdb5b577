//! Operations on tensors, with the names, the arguments and the results that they have in PyTorch.
//!
//! Every argument is given, in PyTorch's order. An axis may be negative, a number serves as a
//! tensor, and `None` leaves out what is optional.
//!
//! ```
//! # use feedbacknets_core::*;
//! let x = Tensor::from([[1.0, -2.0, 3.0], [-4.0, 5.0, -6.0]]);
//! let positive = ops::index(&x, ops::gt(&x, 0)?)?;
//! assert_eq!(positive.to_vec()?, [1.0, 3.0, 5.0]);
//! assert_eq!(ops::var(&positive, None, 1, false)?.item()?, 4.0);
//! assert_eq!(ops::max(&x, -1, false)?.indices.to_vec()?, [2.0, 1.0]);
//! # Ok::<(), Error>(())
//! ```
//!
//! Where PyTorch gives a number without axes, the tensor's shape is `[1]`, and these functions go on
//! treating it as one without axes.

#[macro_use]
pub(crate) mod table;

mod activations;
mod arguments;
mod axes;
mod choosing;
mod convolutions;
mod extremes;
mod indexing;
mod losses;
mod making;
mod networks;
mod over_axes;
mod places;
mod pools;
mod products;
mod resizing;
mod shapes;
mod sliding;
pub(crate) mod value;
mod value_by_value;

pub use activations::*;
pub use arguments::Arg;
pub use choosing::*;
pub use convolutions::*;
pub use extremes::*;
pub use indexing::*;
pub use losses::*;
pub use making::*;
pub use networks::*;
pub use over_axes::*;
pub use places::*;
pub use pools::*;
pub use products::*;
pub use resizing::*;
pub use shapes::*;
pub use value_by_value::*;

pub use crate::tensor::Kind;

/// Every operation, in the order of the manual.
pub(crate) static FAMILIES: [table::Family; 14] = [
    value_by_value::FAMILY,
    activations::FAMILY,
    choosing::FAMILY,
    over_axes::FAMILY,
    extremes::FAMILY,
    shapes::FAMILY,
    places::FAMILY,
    making::FAMILY,
    products::FAMILY,
    convolutions::FAMILY,
    pools::FAMILY,
    resizing::FAMILY,
    networks::FAMILY,
    losses::FAMILY,
];
