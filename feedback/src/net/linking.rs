//! Adding a link or a layer to a finished network.

use feedbacknets_core::{
    Axes, Cell, Error, Fact, Facts, Init, Parameters, Result, autosize, is_inside, output_size,
};
use feedbacknets_layers::{Chain, Fit, Joining};

use super::{
    Element, FeedbackNet,
    names::{LINKS, is_silent, plain},
};
use crate::{Merger, Splitter};

/// The place before the first element.
pub(crate) const INPUT: &str = "input";

/// `net` with the output of the place that `merger` names fitted to that of `to`, and merged into it.
///
/// The link is sized for an `input` of this shape, and starts with no effect. All else keeps its name.
pub fn linked(net: &FeedbackNet, merger: Merger, to: &str, input: &[usize]) -> Result<FeedbackNet> {
    autosize(net.add_link(merger, to, input)?, input)
}

/// `net` with an `element` that takes the output of the place `after`, sized for an `input` of this shape. All else keeps its name.
pub fn inserted(
    net: &FeedbackNet,
    after: &str,
    element: Element,
    input: &[usize],
) -> Result<FeedbackNet> {
    let net = net.opened(|name| after != name && is_inside(after, name));
    let position = net.before_splitters(net.place(after, "after")?);
    let label = format!("{LINKS}.after_{}", after.replace(['.', '#'], "_"));
    with_element(net, position, (label, element), input)
}

/// `net` with an `element` at its end, under this `label` or the first like it that is free.
pub fn appended(
    net: &FeedbackNet,
    label: &str,
    element: Element,
    input: &[usize],
) -> Result<FeedbackNet> {
    with_element(net.clone(), net.len(), (label.into(), element), input)
}

pub(super) fn with_element(
    mut net: FeedbackNet,
    position: usize,
    (label, element): (String, Element),
    input: &[usize],
) -> Result<FeedbackNet> {
    let numbered = (2..).map(|number| format!("{label}_{number}"));
    let label = [label.clone()]
        .into_iter()
        .chain(numbered)
        .find(|label| !net.names.iter().any(|own| is_inside(own, label)));
    net.elements.insert(position, element);
    net.names.insert(position, label.expect("there are more numbers than names"));
    autosize(FeedbackNet::new(net.elements, net.names, net.is_tree)?, input)
}

impl FeedbackNet {
    /// The elements of `chain`, under their names, unless one has an empty label.
    pub(crate) fn of_chain(chain: &Chain) -> Option<Self> {
        let (elements, names) =
            (chain.iter().cloned().map(Element::Layer).collect(), chain.names().to_vec());
        (!names.iter().any(String::is_empty)).then(|| Self::unchecked(elements, names, false))
    }

    /// The places that a link can come from or go to: the input, each element, group and splitter,
    /// and the layers inside plain chains.
    pub fn linkable(&self) -> Vec<String> {
        let open = self.opened(|_| true);
        let mut places = open.outputs();
        places.retain(|name, _| !is_inside(name, LINKS) && !is_silent(name));
        for (index, element) in open.iter().enumerate().filter(|(index, _)| !open.is_added(*index))
        {
            if let Element::Splitter(splitter) = element
                && !splitter.is_within_step
            {
                places.insert(splitter.name(), index);
            }
        }
        let mut places = Vec::from_iter(places);
        places.sort_by_key(|&(name, end)| (end, std::cmp::Reverse(name.len())));
        [INPUT]
            .into_iter()
            .chain(places.into_iter().map(|(name, _)| name))
            .map(str::to_owned)
            .collect()
    }

    fn add_link(&self, mut merger: Merger, to: &str, input: &[usize]) -> Result<Self> {
        if !matches!(
            Joining::of(&*merger.op),
            Joining::Sum | Joining::Modulation | Joining::Unknown
        ) {
            let problem = format!(
                "a link with `{}` cannot start without an effect; use add, subtract or gain",
                merger.op.describe()
            );
            return Err(Error::name("op", problem));
        }
        let from = merger.sources[0].name.clone();
        let mut net =
            self.opened(|name| [&from, to].iter().any(|end| *end != name && is_inside(end, name)));
        let (source, target) = (net.place(&from, "from")?, net.place(to, "to")?);
        let is_there = net
            .splitter_position(&plain(&from))
            .is_some_and(|at| from == plain(&from) || net.is_added(at));
        merger.sources[0].name = plain(&from);
        let fit = Fit::new(Init::Constant(0.0)).sequences(self.has_sequences());
        merger.fit = Some(fit.between(net.ends(&merger, [source, target], input)?));

        let target = net.before_splitters(target);
        let label = format!("{LINKS}.{}_to_{}", plain(&from), plain(to));
        let label =
            if merger.delay == 1 { label } else { format!("{label}_after_{}", merger.delay) };
        if net.names.contains(&label) {
            return Err(Error::name("to", format!("there is a link from {from} to {to} already")));
        }
        let splitter = (!is_there).then(|| {
            (source, format!("{LINKS}.{}", plain(&from)), Splitter::new(plain(&from)).into())
        });
        let mut added =
            Vec::from_iter([(target, label, merger.into())].into_iter().chain(splitter));
        added.sort_by_key(|(position, ..)| *position);
        for (position, label, element) in added.into_iter().rev() {
            net.elements.insert(position, element);
            net.names.insert(position, label);
        }
        if net.is_tree && !is_there {
            let problem =
                "in a tree a new splitter would delay the signal; link from one that it has";
            return Err(Error::name("from", problem));
        }
        Self::new(net.elements, net.names, net.is_tree)
    }

    /// Where something is added at the place that ends before `position`. The splitters there store what it has made of that.
    fn before_splitters(&self, position: usize) -> usize {
        position
            - self.elements[..position]
                .iter()
                .rev()
                .take_while(|own| matches!(own, Element::Splitter(_)))
                .count()
    }

    /// The axes of what `merger` feeds back from before `source` and of what arrives at `target`, with their number.
    fn ends(
        &self,
        merger: &Merger,
        [source, target]: [usize; 2],
        input: &[usize],
    ) -> Result<[(Axes, usize); 2]> {
        let shapes = self.element_shapes(input, &self.device().unwrap_or_default())?;
        let places = self.cell_facts().places();
        let before = |position: usize| match position.checked_sub(1) {
            Some(last) => (places.at(&self.names[last]), &shapes[last][..]),
            None => (places.input(), input),
        };
        let ((stored, shape), (axes, arriving)) = (before(source), before(target));
        let feedback = Facts::from([Fact::Gives(stored)]).then("", merger.feedback.facts());
        // If the feedback does not fit, the finished network says so with the link's name.
        let fed = autosize(merger.feedback.clone(), shape).and_then(|own| output_size(&own, shape));
        let rank = fed.map_or(shape.len(), |fed| fed.len());
        Ok([(feedback.places().at(""), rank), (axes, arriving.len())])
    }

    /// The position that follows the place `name`, which is the value of `key`.
    pub(super) fn place(&self, name: &str, key: &str) -> Result<usize> {
        let last = self.splitter_position(name).or_else(|| self.outputs().get(name).copied());
        let input = || (0..).find(|&index| !self.is_added(index)).filter(|_| name == INPUT);
        last.map(|last| last + 1).filter(|_| !is_inside(name, LINKS)).or_else(input).ok_or_else(
            || Error::name(key, Error::unknown("place to link", name, self.linkable()).to_string()),
        )
    }

    /// With the layers of each plain chain whose name is `wanted` as elements, under the names that they had.
    pub(super) fn opened(&self, wanted: impl Fn(&str) -> bool) -> Self {
        let (mut names, mut elements) = (Vec::new(), Vec::new());
        let mut left = Vec::from_iter(self.names.iter().cloned().zip(self.iter().cloned()).rev());
        while let Some((name, element)) = left.pop() {
            let chain = match &element {
                Element::Layer(layer) => layer.downcast_ref::<Chain>(),
                _ => None,
            };
            match chain.filter(|chain| !chain.is_empty() && wanted(&name)).and_then(Self::of_chain)
            {
                Some(inner) => {
                    let names = inner.names.iter().map(|own| format!("{name}.{own}"));
                    left.extend(names.zip(inner.elements).rev());
                }
                None => {
                    names.push(name);
                    elements.push(element);
                }
            }
        }
        Self::unchecked(elements, names, self.is_tree)
    }

    /// Whether any layer works on sequences. Stored runs have that as `fit_sequences` where it makes no difference.
    fn has_sequences(&self) -> bool {
        let of_sequences = [Fact::Takes(Axes::Features), Fact::Gives(Axes::Features)];
        self.cell_facts().all().iter().any(|(_, fact)| of_sequences.contains(fact))
    }
}
