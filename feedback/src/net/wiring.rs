//! The two ways to wire a feedback network.

use std::{ops::Deref, slice};

use feedbacknets_core::Result;

use super::FeedbackNet;
use crate::{Element, wrapper::wrap_cell};

/// Layers, splitters and mergers in a row. The input reaches the output within one step.
///
/// [`feedback_chain!`](crate::feedback_chain!) builds one. Its methods are those of
/// [`FeedbackNet`] and [`Cell`](feedbacknets_core::Cell).
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*, feedbacknets_feedback::*};
/// let net = feedback_chain![
///     Merger::new("fork1", Dense::new(5, 10, relu), add),
///     Dense::new(10, 5, relu),
///     Splitter::new("fork1"),
/// ]?;
/// let x = Tensor::ones([3, 10]);
/// let (state, y) = net.step(&net.initial_state(&x)?, &x)?;
/// assert_eq!(state["fork1"].to_vec()?, y.to_vec()?);
/// assert_eq!(net.unroll(&x, 4)?.len(), 4);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct FeedbackChain(pub(super) FeedbackNet);

/// A [`FeedbackChain`] in which every splitter also delays the forward signal by one step.
///
/// So an input needs as many steps to reach the output as there are splitters.
/// [`feedback_tree!`](crate::feedback_tree!) builds one.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_feedback::*};
/// let net = feedback_tree![Splitter::new("a"), Splitter::new("b")]?;
/// let ys = net.unroll(&Tensor::ones([1, 1]), 3)?;
/// assert_eq!(Tensor::concat(&ys, 1)?.to_vec()?, [0.0, 0.0, 1.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct FeedbackTree(pub(super) FeedbackNet);

/// A [`FeedbackChain`] of the given elements, or an error if their names do not match up.
///
/// `name = element` labels one, as in `chain!`. A label may have dots, and may be in quotes.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*, feedbacknets_feedback::*};
/// let net = feedback_chain![V1.dense = Dense::new(4, 8, relu), Splitter::new("V1"), head = Dense::new(8, 2, identity)]?;
/// assert_eq!(net.names(), ["V1.dense", "1", "head"]);
/// # Ok::<(), Error>(())
/// ```
#[macro_export]
macro_rules! feedback_chain {
    ($($element:expr),* $(,)?) => {
        $crate::FeedbackChain::labelled($crate::with_labels!(($crate::Element::from) $(($element))*))
    };
}

/// A [`FeedbackTree`] of the given elements, or an error if their names do not match up.
///
/// `name = element` labels one, as in [`feedback_chain!`](crate::feedback_chain!).
#[macro_export]
macro_rules! feedback_tree {
    ($($element:expr),* $(,)?) => {
        $crate::FeedbackTree::labelled($crate::with_labels!(($crate::Element::from) $(($element))*))
    };
}

macro_rules! wiring {
    ($net:ident, is_tree: $is_tree:literal) => {
        wrap_cell!($net);

        impl $net {
            /// A network of these `elements`. It checks that each splitter has its own name, and that each merger has its splitter.
            pub fn new(elements: impl IntoIterator<Item = Element>) -> Result<Self> {
                Self::labelled(elements.into_iter().enumerate())
            }

            /// With a label for each element, such as `V2.conv1`, which takes the place of its position in all names.
            pub fn labelled(
                elements: impl IntoIterator<Item = (impl ToString, Element)>,
            ) -> Result<Self> {
                let (names, elements) = elements
                    .into_iter()
                    .map(|(label, element)| (label.to_string(), element))
                    .unzip();
                FeedbackNet::new(elements, names, $is_tree).map(Self)
            }
        }

        impl Deref for $net {
            type Target = FeedbackNet;

            fn deref(&self) -> &FeedbackNet {
                &self.0
            }
        }

        impl From<$net> for FeedbackNet {
            fn from(net: $net) -> Self {
                net.0
            }
        }

        impl<'a> IntoIterator for &'a $net {
            type Item = &'a Element;
            type IntoIter = slice::Iter<'a, Element>;

            fn into_iter(self) -> Self::IntoIter {
                self.iter()
            }
        }
    };
}

wiring!(FeedbackChain, is_tree: false);
wiring!(FeedbackTree, is_tree: true);
