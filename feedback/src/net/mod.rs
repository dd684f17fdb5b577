//! The feedback network: its elements, and what can be asked of it without running it.

mod element;
mod intervening;
mod linking;
mod links;
mod liveness;
mod looping;
mod names;
mod order;
pub(crate) mod shapes;
mod step;
mod wires;
mod wiring;

use std::{
    collections::{BTreeMap, HashMap},
    ops::{Index, RangeBounds},
    slice,
    sync::Arc,
};

pub use element::Element;
use feedbacknets_core::{
    Cell, Context, Description, Device, Error, Fact, Facts, Parameters, Result, Reuse, Settings,
    State, Tensor, Trace, Unroll, Walk, WalkMut, is_tracing, print_as,
};
use feedbacknets_layers::slice_range;
pub(crate) use intervening::intervened;
pub use intervening::needed_samples;
pub(crate) use linking::INPUT;
pub use linking::{appended, inserted, linked};
pub use links::Link;
use liveness::Liveness;
pub use looping::looped;
pub use names::LINKS;
use names::{is_silent, spoken};
pub use wiring::{FeedbackChain, FeedbackTree};

use crate::Splitter;

/// What [`FeedbackChain`] and [`FeedbackTree`] both are. Each dereferences to it.
///
/// It is a [`Cell`], which is where `step`, `unroll` and `run` come from.
#[derive(Clone)]
pub struct FeedbackNet {
    elements: Vec<Element>,
    /// The label of each element, or else its position.
    names: Vec<String>,
    /// The position of each splitter, by its name.
    positions: Arc<HashMap<String, usize>>,
    /// How many mergers read each splitter that holds the signal only within a step, by its position.
    readers: Arc<BTreeMap<usize, usize>>,
    is_tree: bool,
}
print_as!(FeedbackNet, architecture);

/// Is a network with feedback, in which the input reaches the output within one timestep.
///
/// Shapes: The input of the first layer to the output of the last, at each timestep
#[derive(Settings)]
#[settings(FeedbackChain(layers))]
pub(crate) struct ChainSettings {
    /// The layers, cells, splitters and mergers, from the first to the last.
    pub layers: Vec<Description>,
}

/// Is a network with feedback, in which each splitter holds the forward signal up for a timestep.
///
/// Shapes: The input of the first layer to the output of the last, at each timestep
#[derive(Settings)]
#[settings(FeedbackTree(layers))]
pub(crate) struct TreeSettings {
    /// The layers, cells, splitters and mergers, from the first to the last.
    pub layers: Vec<Description>,
}

impl FeedbackNet {
    fn new(elements: Vec<Element>, names: Vec<String>, is_tree: bool) -> Result<Self> {
        let net = Self::unlinked(elements, names, is_tree)?;
        net.check_links()?;
        net.order()?;
        Ok(net)
    }

    /// A network whose mergers may lack their splitters, as those of a slice do.
    pub(crate) fn unlinked(
        elements: Vec<Element>,
        names: Vec<String>,
        is_tree: bool,
    ) -> Result<Self> {
        let net = Self::unchecked(elements, names, is_tree);
        net.check_labels()?;
        net.check_elements().map(|()| net)
    }

    fn unchecked(elements: Vec<Element>, names: Vec<String>, is_tree: bool) -> Self {
        // Backwards, so that the first of two with one name counts.
        let positions =
            elements.iter().enumerate().rev().filter_map(|(index, element)| match element {
                Element::Splitter(splitter) => Some((splitter.name().to_owned(), index)),
                _ => None,
            });
        let net = Self {
            positions: Arc::new(positions.collect()),
            readers: Arc::default(),
            elements,
            names,
            is_tree,
        };
        Self { readers: Arc::new(net.count_readers()), ..net }
    }

    /// Whether a splitter passes on its value from the step before, as in a [`FeedbackTree`].
    pub fn is_tree(&self) -> bool {
        self.is_tree
    }

    /// A tree with the elements and weights of this network.
    pub fn to_tree(&self) -> FeedbackTree {
        FeedbackTree(Self { is_tree: true, ..self.clone() })
    }

    /// A chain with the elements and weights of this network.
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

    /// The elements in `range`, with their present weights and labels, numbered from zero.
    ///
    /// If that cuts a merger off from its splitter, step the slice with a state that holds the
    /// splitter's name. Entries that no splitter writes are passed on unchanged. A nested cell keeps
    /// its state under its position, so give its entries the new one with `State::renamed`.
    pub fn slice(&self, range: impl RangeBounds<usize>) -> Result<Self> {
        let range = slice_range(range, self.len())?;
        let name = |(new, old): (usize, usize)| {
            self.label(old).map_or_else(|| new.to_string(), str::to_owned)
        };
        let names = range.clone().enumerate().map(name).collect();
        Self::unlinked(self.elements[range].to_vec(), names, self.is_tree)
    }

    /// The names of the splitters in order. A splitter in a nested network has that network's position in front: `2.fork`.
    pub fn splitter_names(&self) -> Vec<String> {
        let names = self.names.iter().zip(self).flat_map(|(scope, element)| match element {
            Element::Splitter(splitter) if !splitter.is_within_step => {
                vec![splitter.name().to_owned()]
            }
            Element::Net(net) => {
                net.splitter_names().iter().map(|name| format!("{scope}.{name}")).collect()
            }
            _ => Vec::new(),
        });
        names.collect()
    }

    fn splitters(&self) -> impl Iterator<Item = &Splitter> {
        self.iter().filter_map(|element| match element {
            Element::Splitter(splitter) if !splitter.is_within_step => Some(splitter),
            _ => None,
        })
    }

    /// The position of one of this network's own splitters.
    fn splitter_position(&self, name: &str) -> Option<usize> {
        self.positions.get(name).copied()
    }

    fn check_elements(&self) -> Result<()> {
        self.for_each_element(|index, element| match element {
            Element::Merger(merger) if is_silent(&self.names[index]) && merger.parameters().len() > merger.op.parameters().len() => {
                Err(Error::invalid("a merger with weights outside its `op` needs a label that does not end in a part with `#`"))
            }
            Element::Merger(merger) => merger.check().and_then(|()| self.check_wires_of(merger)),
            Element::Splitter(splitter) => match self.splitter_position(splitter.name()) {
                Some(first) if first < index => {
                    let name = splitter.name();
                    Err(Error::name(
                        name,
                        format!(
                            "the splitter at {} is also called {name:?}; give each its own name",
                            self.names[first]
                        ),
                    ))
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
        error.raised_by(self.elements[index].describe().title()).within(&self.names[index])
    }
}

impl Cell for FeedbackNet {
    fn start(&self, input: &[usize], device: &Device) -> Result<State> {
        self.for_each_element(|_, element| match element {
            Element::Splitter(splitter) if splitter.is_primed() => Err(Error::invalid(
                "`initial_from` and `initial_noise` need the first input of a whole run, so they are not for a network inside another, or for a single step in ONNX",
            )),
            _ => Ok(()),
        })?;
        self.infer_state(input, device)
    }

    fn first_state(&self, x: &Tensor, context: &mut Context) -> Result<State> {
        let mut state = self.infer_state(x.shape(), &x.device())?;
        for (name, element) in self.names.iter().zip(self) {
            if let Element::Splitter(splitter) = element
                && splitter.is_primed()
            {
                context.within(name, |context| splitter.prime(&mut state, x, context))?;
            }
        }
        Ok(state)
    }

    fn advance(&self, state: &State, x: &Tensor, context: &mut Context) -> Result<(State, Tensor)> {
        let (state, y) =
            self.walk(state, x, None, &self.taps(context), &mut Reuse::default(), context)?;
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
        let needed = liveness.as_ref().map(|liveness| liveness.at(0));
        self.walk(state, x, needed, &self.taps(context), reuse, context)
    }

    fn run(&self, unroll: &Unroll, context: &mut Context) -> Result<Trace> {
        unroll.check()?;
        let (taps, splitters) =
            (self.taps(context), context.watched_among(self.splitters().map(Splitter::name)));
        if self.is_watched_inside(&taps, context) {
            return unroll.drive(self, context, |state, x, _, context| {
                self.walk(state, x, None, &taps, &mut Reuse::default(), context)
            });
        }
        let (mut whole, mut of_trace, all) = (None, [None, None], vec![true; self.len() + 1]);
        let has_changes = !self.sites(&taps, context).is_empty();
        let mut reuse = context.unwatched(|context| Reuse::new(context));
        unroll.drive(self, context, |state, x, step, context| {
            let keeps_output = unroll.keeps_output(step);
            let needed = match (&mut of_trace[usize::from(keeps_output)], &mut whole) {
                _ if !taps.is_empty() || has_changes => &all,
                // Leaving out more at the last steps would give each a program of its own.
                (Some(known), _) if is_tracing() => Liveness::at(known, 0),
                (none, _) if is_tracing() => {
                    none.insert(Liveness::of_step(self, keeps_output)?).at(0)
                }
                (_, Some(known)) => Liveness::at(known, step),
                (_, none) => none.insert(Liveness::of_unroll(self, unroll, &splitters)?).at(step),
            };
            self.walk(state, x, Some(needed), &taps, &mut reuse, context)
        })
    }

    fn step_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        Ok(self.element_shapes(input, device)?.pop().unwrap_or_else(|| input.to_vec()))
    }

    fn architecture(&self) -> Description {
        let labelled = |(index, element): (usize, &Element)| {
            element.describe().with("label", self.label(index))
        };
        let layers = self.iter().enumerate().map(labelled).collect();
        match self.is_tree {
            true => TreeSettings { layers }.description(),
            false => ChainSettings { layers }.description(),
        }
    }

    fn cell_facts(&self) -> Facts {
        let elements = self.names.iter().zip(self);
        elements.fold([Fact::Keeps].into(), |facts, (name, element)| element.add_facts(facts, name))
    }

    fn has_pure_steps(&self) -> bool {
        self.iter().all(|element| match element {
            Element::Layer(layer) => layer.is_pure(),
            Element::Splitter(_) => true,
            Element::Merger(merger) => merger.is_pure(),
            Element::Net(net) => net.has_pure_steps(),
            Element::Cell(cell) => cell.has_pure_steps(),
        })
    }

    fn is_recurrent(&self) -> bool {
        (0..self.len()).any(|index| self.has_state_at(index))
    }
}

/// A merger whose label is silent is silent about its `op` too.
impl Parameters for FeedbackNet {
    fn visit(&self, walk: &mut Walk) {
        for (name, element) in self.names.iter().zip(&self.elements) {
            match element {
                Element::Merger(merger) if is_silent(name) => walk.field(spoken(name), &merger.op),
                _ => walk.field(spoken(name), element),
            }
        }
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        for (name, element) in self.names.iter().zip(&mut self.elements) {
            match element {
                Element::Merger(merger) if is_silent(name) => {
                    walk.field(spoken(name), &mut merger.op)
                }
                _ => walk.field(spoken(name), element),
            }
        }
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
