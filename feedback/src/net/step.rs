//! One step of a feedback network.

use std::{collections::BTreeMap, ops::Range};

use feedbacknets_core::{
    Cell, Context, Error, Result, Reuse, State, Tensor,
    functions::relu,
    ops::{self, Following},
};

use super::{Element, FeedbackNet};
use crate::splitter;

/// The signal is the sum of these, and absent if there are none. In a planned step additions wait
/// here, so that they and a ReLU after them take one pass over memory.
type Terms = Vec<Tensor>;

struct Step<'a> {
    net: &'a FeedbackNet,
    state: &'a State,
    next: State,
    needed: Option<&'a [bool]>,
}

impl FeedbackNet {
    /// Takes each element once. Those that `needed` marks `false` are left out.
    pub(super) fn walk(
        &self,
        state: &State,
        x: &Tensor,
        needed: Option<&[bool]>,
        reuse: &mut Reuse,
        context: &mut Context,
    ) -> Result<(State, Option<Tensor>)> {
        let mut step = Step { net: self, state, next: state.clone(), needed };
        // The signals that have come as far as these positions.
        let mut waiting = BTreeMap::from([(0, vec![x.clone()])]);
        let arriving =
            |index: usize, waiting: &mut BTreeMap<usize, Terms>| match self.delayed_before(index) {
                Some(name) => splitter::read(state, name, 1).map(|old| vec![old.clone()]),
                None => Ok(waiting.remove(&index).unwrap_or_default()),
            };
        for run in self.order()? {
            let terms =
                step.run(run.clone(), arriving(run.start, &mut waiting)?, reuse, context)?;
            waiting.insert(run.end, terms);
        }
        Ok((step.next, total(&arriving(self.len(), &mut waiting)?)?))
    }
}

impl Step<'_> {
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
        while let Some(index) = elements.next() {
            let (element, reuse) = (&net[index], reuse.at(index));
            if !self.runs(index) || element.replaces() {
                terms.clear();
            }
            let named = |error: Error| error.raised_by(element.describe().title());
            match (element, &terms[..]) {
                (Element::Merger(merger), [x, ..]) if is_planned && merger.adds() => {
                    let more = context.within(index, |context| {
                        merger.terms(x, [self.state, &self.next], reuse, context).map_err(named)
                    })?;
                    terms.extend(more);
                }
                (Element::Layer(layer), [_, _, ..]) if layer.is(relu) => {
                    terms = vec![ops::sum(&terms, true)?]
                }
                (Element::Layer(layer), [_, ..]) => {
                    let has_relu = elements.next_if(|next| is_planned && is_relu(next)).is_some();
                    terms =
                        vec![reuse.compute(&ops::sum(&terms, false)?, layer.is_pure(), |x| {
                            let mut following = Following::relu(has_relu);
                            let y = context.apply_fused(index, &**layer, x, &mut following)?;
                            following.apply(y)
                        })?];
                }
                _ => {
                    let x = total(&terms)?;
                    let y = context.within(index, |context| {
                        self.pass(index, x, reuse, context).map_err(named)
                    })?;
                    y.iter().for_each(|y| context.report(index, y));
                    terms = Vec::from_iter(y);
                }
            }
            if let Element::Splitter(splitter) = element
                && let Some(stored) = self.next.get(splitter.name())
            {
                context.report(splitter.name(), stored);
            }
        }
        Ok(terms)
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
                return Ok(if net.is_tree {
                    Some(splitter::read(state, splitter.name(), 1)?.clone())
                } else {
                    stored
                });
            }
            (Element::Merger(merger), x) if self.runs(index) => {
                return merger.apply(x.as_ref(), [state, &self.next], reuse, context).map(Some);
            }
            (Element::Net(net), Some(x)) => (net, x),
            (Element::Cell(cell), Some(x)) => (&**cell, x),
            _ => return Ok(None),
        };
        let scope = index.to_string();
        let wants_output = self.needed.is_none_or(|needed| net.is_taken(index, needed));
        let (inner, y) =
            cell.advance_planned(&state.scope(&scope), &x, reuse, wants_output, context)?;
        self.next.insert_scope(&scope, inner);
        Ok(y)
    }
}

fn total(terms: &[Tensor]) -> Result<Option<Tensor>> {
    (!terms.is_empty()).then(|| ops::sum(terms, false)).transpose()
}
