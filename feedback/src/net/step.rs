//! One step of a feedback network.

use std::{collections::BTreeMap, ops::Range};

use feedbacknets_core::{
    Cell, Change, Context, Error, Result, Reuse, State, Tensor, changing,
    functions::relu,
    fused::{self, Following},
};

use super::{Element, FeedbackNet};
use crate::{Merger, Splitter, merger::States, splitter};

/// The terms whose sum is the signal, which is absent if there are none. In a planned step additions wait
/// here, so that they and a ReLU after them take one pass over memory.
type Terms = Vec<Tensor>;

/// The names that are watched, each with the element whose output it stands for, in the order of those.
type Taps<'a> = [(&'a str, usize)];

struct Step<'a> {
    net: &'a FeedbackNet,
    state: &'a State,
    next: State,
    needed: Option<&'a [bool]>,
    taps: &'a Taps<'a>,
    /// The changes to activations, each with the element that it follows.
    sites: Vec<(usize, Change)>,
    seen: Vec<(&'a str, Tensor)>,
    /// How many mergers are still to read each splitter that holds the signal only within the step.
    unread: BTreeMap<usize, usize>,
}

impl FeedbackNet {
    pub(super) fn taps(&self, context: &Context) -> Vec<(&str, usize)> {
        if !context.is_watching() {
            return Vec::new();
        }
        // A splitter's name stands for what it stores.
        let mut outputs = self.outputs();
        outputs.retain(|name, _| self.splitter_position(name).is_none());
        let watched = context.watched_among(outputs.keys().copied()).into_iter();
        let mut taps = Vec::from_iter(watched.map(|name| (name, outputs[name])));
        taps.sort_by_key(|&(_, at)| at);
        taps
    }

    /// Whether something inside an element is watched, which a planned step cannot show.
    pub(super) fn is_watched_inside(&self, taps: &Taps, context: &Context) -> bool {
        let splitters = context.watched_among(self.splitters().map(Splitter::name));
        taps.len() + splitters.len() < context.watched_count()
    }

    /// Takes each element once. In a planned step, those that `needed` marks `false` are left out.
    pub(super) fn walk(
        &self,
        state: &State,
        x: &Tensor,
        needed: Option<&[bool]>,
        taps: &Taps,
        reuse: &mut Reuse,
        context: &mut Context,
    ) -> Result<(State, Option<Tensor>)> {
        let changes = self.own_changes(context)?;
        if changes.is_empty() {
            return self.walk_watched(state, x, needed, taps, reuse, context);
        }
        changing(context, changes, 1, |context| {
            let (taps, all) = (self.taps(context), vec![true; self.len() + 1]);
            match needed.is_none() || self.is_watched_inside(&taps, context) {
                true => self.walk_watched(state, x, None, &taps, &mut Reuse::default(), context),
                false => self.walk_watched(state, x, Some(&all), &taps, reuse, context),
            }
        })
    }

    fn walk_watched(
        &self,
        state: &State,
        x: &Tensor,
        needed: Option<&[bool]>,
        taps: &Taps,
        reuse: &mut Reuse,
        context: &mut Context,
    ) -> Result<(State, Option<Tensor>)> {
        let mut step = Step {
            net: self,
            state,
            next: state.clone(),
            needed,
            taps,
            sites: self.sites(taps, context),
            seen: Vec::new(),
            unread: BTreeMap::clone(&self.readers),
        };
        let y = match needed {
            Some(_) => context.unwatched(|context| step.take(x, reuse, context))?,
            None => step.take(x, reuse, context)?,
        };
        step.unread
            .keys()
            .filter_map(|&index| self.wire_at(index))
            .for_each(|name| _ = step.next.remove(name));
        step.seen.iter().for_each(|(name, seen)| context.report(name, seen));
        for name in context.watched_among(self.splitters().map(Splitter::name)) {
            step.next.get(name).into_iter().for_each(|stored| context.report(name, stored));
        }
        Ok((step.next, y))
    }
}

impl<'a> Step<'a> {
    fn take(
        &mut self,
        x: &Tensor,
        reuse: &mut Reuse,
        context: &mut Context,
    ) -> Result<Option<Tensor>> {
        let (net, state) = (self.net, self.state);
        // The signals that have come as far as these positions.
        let mut waiting = BTreeMap::from([(0, vec![x.clone()])]);
        let arriving =
            |index: usize, waiting: &mut BTreeMap<usize, Terms>| match net.delayed_before(index) {
                Some(name) => splitter::read(state, name, 1).map(|old| vec![old.clone()]),
                None => Ok(waiting.remove(&index).unwrap_or_default()),
            };
        for run in net.order()? {
            let terms =
                self.run(run.clone(), arriving(run.start, &mut waiting)?, reuse, context)?;
            waiting.insert(run.end, terms);
        }
        total(&arriving(net.len(), &mut waiting)?)
    }

    fn run(
        &mut self,
        elements: Range<usize>,
        mut terms: Terms,
        reuse: &mut Reuse,
        context: &mut Context,
    ) -> Result<Terms> {
        let (net, is_planned) = (self.net, self.needed.is_some());
        let is_relu =
            |index: &usize| matches!(&net[*index], Element::Layer(layer) if layer.is(relu));
        let mut elements = elements.peekable();
        while let Some(mut index) = elements.next() {
            let (element, name, reuse) = (&net[index], &net.names[index], reuse.at(index));
            if !self.runs(index) || element.replaces() {
                terms.clear();
            }
            let named = |error: Error| error.raised_by(element.describe().title());
            match (element, &terms[..]) {
                _ if element.acts_elsewhere() => {}
                (Element::Merger(merger), [_, ..]) if net.reads_wires(merger) => {
                    let may_fuse = is_planned && !self.is_tapped(index) && merger.adds();
                    let has_relu = elements.next_if(|next| may_fuse && is_relu(next)).is_some();
                    let x = fused::sum(&terms, false)?;
                    terms = vec![context.within(name, |context| {
                        self.join(index, merger, x, has_relu, reuse, context).map_err(named)
                    })?];
                    index += usize::from(has_relu);
                }
                (Element::Merger(merger), [x, ..]) if is_planned && merger.adds() => {
                    let more = context.within(name, |context| {
                        merger
                            .terms(
                                x,
                                States { before: self.state, next: &mut self.next, name },
                                reuse,
                                context,
                            )
                            .map_err(named)
                    })?;
                    terms.extend(more);
                }
                (Element::Layer(layer), [_, _, ..]) if layer.is(relu) => {
                    terms = vec![fused::sum(&terms, true)?]
                }
                (Element::Layer(layer), [_, ..]) => {
                    let may_fuse = is_planned && !self.is_tapped(index);
                    let next = match elements.peek().map(|next| &net[*next]) {
                        Some(Element::Layer(next)) if may_fuse => Following::layer(&**next),
                        _ => None,
                    };
                    index += usize::from(elements.next_if(|_| next.is_some()).is_some());
                    terms =
                        vec![reuse.compute(&fused::sum(&terms, false)?, layer.is_pure(), |x| {
                            let mut following = next.unwrap_or_default();
                            let y = context.within(name, |context| {
                                layer.forward_fused(x, &mut following, context).map_err(named)
                            })?;
                            following.apply(y)
                        })?];
                }
                _ => {
                    let x = total(&terms)?;
                    let y = context.within(name, |context| {
                        self.pass(index, x, reuse, context).map_err(named)
                    })?;
                    terms = Vec::from_iter(y);
                }
            }
            if let Element::Merger(merger) = element {
                self.let_go(merger);
            }
            self.change(index, &mut terms, context)?;
            for (name, _) in self.taps_at(index) {
                self.seen.extend(total(&terms)?.map(|y| (*name, y)));
            }
        }
        Ok(terms)
    }

    /// Applies the changes to the output of the element at `index`, or to what it has stored.
    fn change(&mut self, index: usize, terms: &mut Terms, context: &mut Context) -> Result<()> {
        for (_, change) in self.sites.iter().filter(|(site, _)| *site == index) {
            if let Element::Splitter(splitter) = &self.net[index] {
                let stored =
                    change.apply(splitter::read(&self.next, splitter.name(), 1)?, context)?;
                self.next.insert(splitter.name(), stored.clone());
                if self.net.delayed_before(index + 1).is_none() {
                    *terms = vec![stored];
                }
            } else if let Some(y) = total(terms)? {
                *terms = vec![change.apply(&y, context)?];
            }
        }
        Ok(())
    }

    /// What the `merger` at `index`, which reads wires, makes of `x`. Only one that adds may have a `relu` after it.
    fn join(
        &mut self,
        index: usize,
        merger: &Merger,
        x: Tensor,
        relu: bool,
        reuse: &mut Reuse,
        context: &mut Context,
    ) -> Result<Tensor> {
        let read = merger.names().map(|name| splitter::read(&self.next, name, 1).cloned());
        let inputs = [Ok(x)].into_iter().chain(read).collect::<Result<Vec<_>>>()?;
        let states =
            States { before: self.state, next: &mut self.next, name: &self.net.names[index] };
        reuse.remember(&inputs, merger.is_pure(), || match merger.adds() {
            true => {
                let others = merger.terms(&inputs[0], states, &mut Reuse::default(), context)?;
                fused::sum(&[&inputs[..1], &others].concat(), relu)
            }
            false => merger.apply(Some(&inputs[0]), states, &mut Reuse::default(), context),
        })
    }

    /// Frees what was held within the step, if `merger` was the last to read it.
    fn let_go(&mut self, merger: &Merger) {
        for name in merger.names() {
            let Some(unread) =
                self.net.splitter_position(name).and_then(|at| self.unread.get_mut(&at))
            else {
                continue;
            };
            *unread -= 1;
            if *unread == 0 {
                self.next.remove(name);
            }
        }
    }

    fn taps_at(&self, index: usize) -> &'a Taps<'a> {
        let [start, end] =
            [index, index + 1].map(|end| self.taps.partition_point(|&(_, at)| at < end));
        &self.taps[start..end]
    }

    fn is_tapped(&self, index: usize) -> bool {
        !self.taps_at(index).is_empty() || self.sites.iter().any(|(site, _)| *site == index)
    }

    fn runs(&self, index: usize) -> bool {
        self.needed.is_none_or(|needed| needed[index])
    }

    /// Takes the signal through an element that reads or writes the state.
    fn pass(
        &mut self,
        index: usize,
        x: Option<Tensor>,
        reuse: &mut Reuse,
        context: &mut Context,
    ) -> Result<Option<Tensor>> {
        let (net, state) = (self.net, self.state);
        let (cell, x): (&dyn Cell, _) = match (&net[index], x) {
            (Element::Splitter(splitter), x) => {
                splitter.age(state, &mut self.next)?;
                let stored = x.map(|x| splitter.store(&x, state, &mut self.next)).transpose()?;
                return Ok(if net.is_tree && !splitter.is_within_step {
                    Some(splitter::read(state, splitter.name(), 1)?.clone())
                } else {
                    stored
                });
            }
            (Element::Merger(merger), x) if self.runs(index) => {
                let states =
                    States { before: state, next: &mut self.next, name: &net.names[index] };
                return merger.apply(x.as_ref(), states, reuse, context).map(Some);
            }
            (Element::Net(net), Some(x)) => (net, x),
            (Element::Cell(cell), Some(x)) => (&**cell, x),
            _ => return Ok(None),
        };
        let scope = &net.names[index];
        let wants_output =
            self.needed.is_none_or(|needed| net.is_taken(index, needed)) || self.is_tapped(index);
        let given = state.scope(scope);
        let (inner, y) = cell.advance_planned(&given, &x, reuse, wants_output, context)?;
        if let Some(lost) = given.names().find(|name| inner.get(name).is_none()) {
            let problem = format!(
                "it was given the state {lost:?}, and must return that under the same name"
            );
            return Err(Error::name(lost, problem));
        }
        self.next.insert_scope(scope, inner);
        Ok(y)
    }
}

fn total(terms: &[Tensor]) -> Result<Option<Tensor>> {
    (!terms.is_empty()).then(|| fused::sum(terms, false)).transpose()
}
