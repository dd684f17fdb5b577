//! The feedback network: its elements, and what can be asked of it without running it.

mod element;
mod links;
mod liveness;
mod order;
pub(crate) mod shapes;
mod step;
mod wiring;

use std::{
    ops::{Index, RangeBounds},
    slice,
};

pub use element::Element;
use feedbacknets_core::{
    Cell, Context, Description, Device, Error, Result, Reuse, State, Tensor, Trace, Unroll,
    parameters, print_as,
};
use feedbacknets_layers::slice_range;
pub use links::Link;
use liveness::Liveness;
pub use wiring::{FeedbackChain, FeedbackTree};

use crate::Splitter;

/// What [`FeedbackChain`] and [`FeedbackTree`] both are. Each dereferences to it.
///
/// It is a [`Cell`], which is where `step`, `unroll` and `run` come from.
#[derive(Clone)]
pub struct FeedbackNet {
    elements: Vec<Element>,
    is_tree: bool,
}
parameters!(FeedbackNet => elements);
print_as!(FeedbackNet, architecture);

impl FeedbackNet {
    fn new(elements: Vec<Element>, is_tree: bool) -> Result<Self> {
        let net = Self::unlinked(elements, is_tree)?;
        net.check_links()?;
        net.order()?;
        Ok(net)
    }

    /// A network whose mergers may lack their splitters, as those of a slice do.
    pub(crate) fn unlinked(elements: Vec<Element>, is_tree: bool) -> Result<Self> {
        let net = Self { elements, is_tree };
        net.check_elements().map(|()| net)
    }

    /// Whether a splitter passes on its value from the step before, as in a [`FeedbackTree`].
    pub fn is_tree(&self) -> bool {
        self.is_tree
    }

    /// The same elements and weights as a tree.
    pub fn to_tree(&self) -> FeedbackTree {
        FeedbackTree(Self { is_tree: true, ..self.clone() })
    }

    /// The same elements and weights as a chain.
    pub fn to_chain(&self) -> FeedbackChain {
        FeedbackChain(Self { is_tree: false, ..self.clone() })
    }

    /// The number of elements.
    pub fn len(&self) -> usize {
        self.elements.len()
    }

    /// Whether there are no elements.
    pub fn is_empty(&self) -> bool {
        self.elements.is_empty()
    }

    /// The element at `index`.
    pub fn get(&self, index: usize) -> Option<&Element> {
        self.elements.get(index)
    }

    /// The elements in order.
    pub fn iter(&self) -> slice::Iter<'_, Element> {
        self.elements.iter()
    }

    /// The elements in `range`, with their present weights, numbered from zero.
    ///
    /// If that cuts a merger off from its splitter, step the slice with a state that holds the
    /// splitter's name. Entries that no splitter writes are passed on unchanged. A nested cell keeps
    /// its state under its position, so give its entries the new one with `State::renamed`.
    pub fn slice(&self, range: impl RangeBounds<usize>) -> Result<Self> {
        Ok(Self {
            elements: self.elements[slice_range(range, self.len())?].to_vec(),
            is_tree: self.is_tree,
        })
    }

    /// The names of the splitters in order. That of a nested network's has its position in front: `2.fork`.
    pub fn splitter_names(&self) -> Vec<String> {
        let names = self.iter().enumerate().flat_map(|(index, element)| match element {
            Element::Splitter(splitter) => vec![splitter.name().to_owned()],
            Element::Net(net) => {
                net.splitter_names().iter().map(|name| format!("{index}.{name}")).collect()
            }
            _ => Vec::new(),
        });
        names.collect()
    }

    fn splitters(&self) -> impl Iterator<Item = &Splitter> {
        self.iter().filter_map(|element| match element {
            Element::Splitter(splitter) => Some(splitter),
            _ => None,
        })
    }

    /// The position of one of this network's own splitters.
    fn splitter_position(&self, name: &str) -> Option<usize> {
        self.iter().position(
            |element| matches!(element, Element::Splitter(splitter) if splitter.name() == name),
        )
    }

    fn check_elements(&self) -> Result<()> {
        self.for_each_element(|index, element| match element {
            Element::Merger(merger) => merger.check(),
            Element::Splitter(splitter) => match self.splitter_position(splitter.name()) {
                Some(first) if first < index => {
                    let name = splitter.name();
                    Err(Error::name(name, format!("the splitter at {first} is also called {name:?}; give each its own name")))
                }
                _ => splitter.check(),
            },
            _ => Ok(()),
        })
    }

    fn check_links(&self) -> Result<()> {
        self.for_each_element(|_, element| {
            let Element::Merger(merger) = element else { return Ok(()) };
            let Some(name) = merger.names().find(|name| self.splitter_position(name).is_none()) else { return Ok(()) };
            let own = Vec::from_iter(self.splitters().map(Splitter::name));
            let choice = if own.is_empty() { String::new() } else { format!(", or read one of: {}", own.join(", ")) };
            Err(Error::name(name, format!("no splitter is called {name:?}; add `Splitter::new({name:?})` to this network{choice}")))
        })
    }

    /// Stops at the first error, and says which element it came from.
    fn for_each_element(&self, mut visit: impl FnMut(usize, &Element) -> Result<()>) -> Result<()> {
        (self.iter().enumerate()).try_for_each(|(index, element)| {
            visit(index, element).map_err(|error| self.locate(index, error))
        })
    }

    fn locate(&self, index: usize, error: Error) -> Error {
        error.raised_by(self.elements[index].describe().title()).within(index)
    }
}

impl Cell for FeedbackNet {
    fn start(&self, input: &[usize], device: &Device) -> Result<State> {
        self.infer_state(input, device)
    }

    fn advance(&self, state: &State, x: &Tensor, context: &mut Context) -> Result<(State, Tensor)> {
        let (state, y) = self.walk(state, x, None, &mut Reuse::default(), context)?;
        Ok((state, y.expect("every element ran")))
    }

    fn advance_planned(
        &self,
        state: &State,
        x: &Tensor,
        reuse: &mut Reuse,
        wants_output: bool,
        context: &mut Context,
    ) -> Result<(State, Option<Tensor>)> {
        let liveness = reuse.is_on().then(|| Liveness::of_step(self, wants_output)).transpose()?;
        self.walk(state, x, liveness.as_ref().map(|liveness| liveness.at(0)), reuse, context)
    }

    fn run(&self, unroll: &Unroll, context: &mut Context) -> Result<Trace> {
        unroll.check()?;
        // What splitters store can be watched in a planned step too.
        let Some(watched) = context.watches_only(self.splitters().map(Splitter::name)) else {
            return unroll.drive(self, context, |state, x, _, context| {
                self.walk(state, x, None, &mut Reuse::default(), context)
            });
        };
        let liveness = Liveness::of_unroll(self, unroll, &watched)?;
        let mut reuse = context.unwatched(|context| Reuse::new(context));
        unroll.drive(self, context, |state, x, step, context| {
            let needed = Some(liveness.at(step));
            let (next, y) =
                context.unwatched(|context| self.walk(state, x, needed, &mut reuse, context))?;
            watched.iter().for_each(|name| context.report(name, &next[name]));
            Ok((next, y))
        })
    }

    fn step_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        Ok(self.element_shapes(input, device)?.pop().unwrap_or_else(|| input.to_vec()))
    }

    fn architecture(&self) -> Description {
        let kind = if self.is_tree { "FeedbackTree" } else { "FeedbackChain" };
        Description::new(kind).with_parts("layers", self.iter().map(Element::describe))
    }

    fn is_recurrent(&self) -> bool {
        self.iter().any(|element| match element {
            Element::Layer(_) => false,
            Element::Splitter(_) | Element::Merger(_) => true,
            Element::Net(net) => net.is_recurrent(),
            Element::Cell(cell) => cell.is_recurrent(),
        })
    }
}

impl Index<usize> for FeedbackNet {
    type Output = Element;

    fn index(&self, index: usize) -> &Element {
        &self.elements[index]
    }
}

impl<'a> IntoIterator for &'a FeedbackNet {
    type Item = &'a Element;
    type IntoIter = slice::Iter<'a, Element>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}
