//! One step of a feedback network.

use feedbacknets_core::{
    Cell, Context, Error, Result, Reuse, State, Tensor,
    functions::relu,
    ops::{self, Following},
};

use super::FeedbackNet;
use crate::{Element, splitter};

impl FeedbackNet {
    /// Walks the elements in order. Those that `needed` marks `false` are left out.
    pub(super) fn walk(
        &self,
        state: &State,
        x: &Tensor,
        needed: Option<&[bool]>,
        reuse: &mut Reuse,
        context: &mut Context,
    ) -> Result<(State, Option<Tensor>)> {
        let mut next = state.clone();
        // The signal is the sum of these, and absent if there are none. In a planned step additions
        // wait here, so that they and a ReLU after them take one pass over memory.
        let mut terms = vec![x.clone()];
        let (is_planned, is_needed) =
            (needed.is_some(), |index: usize| needed.is_none_or(|needed| needed[index]));
        let is_relu =
            |element: &Element| matches!(element, Element::Layer(layer) if layer.is(relu));
        let mut elements = self.iter().enumerate().peekable();
        while let Some((index, element)) = elements.next() {
            let reuse = reuse.at(index);
            if !is_needed(index) {
                terms.clear();
            }
            let named = |error: Error| error.raised_by(element.describe().title());
            match (element, &terms[..]) {
                (Element::Merger(merger), [x, ..]) if is_planned && merger.adds() => {
                    let more = context.within(index, |context| {
                        merger.terms(x, state, reuse, context).map_err(named)
                    })?;
                    terms.extend(more);
                }
                (Element::Layer(layer), [_, _, ..]) if layer.is(relu) => {
                    terms = vec![ops::sum(&terms, true)?]
                }
                (Element::Layer(layer), [_, ..]) => {
                    let has_relu =
                        elements.next_if(|(_, next)| is_planned && is_relu(next)).is_some();
                    terms =
                        vec![reuse.compute(&ops::sum(&terms, false)?, layer.is_pure(), |x| {
                            let mut following = Following::relu(has_relu);
                            let y = context.apply_fused(index, &**layer, x, &mut following)?;
                            following.apply(y)
                        })?];
                }
                _ => {
                    let (x, place) = (total(&terms)?, (index, is_needed(index + 1)));
                    let y = context.within(index, |context| {
                        self.pass(place, x, state, &mut next, reuse, context).map_err(named)
                    })?;
                    y.iter().for_each(|y| context.report(index, y));
                    terms = Vec::from_iter(y);
                }
            }
            if let Element::Splitter(splitter) = element
                && let Some(stored) = next.get(splitter.name())
            {
                context.report(splitter.name(), stored);
            }
        }
        Ok((next, total(&terms)?))
    }

    /// Takes the signal through an element that reads or writes the state.
    fn pass(
        &self,
        (index, wants_output): (usize, bool),
        x: Option<Tensor>,
        state: &State,
        next: &mut State,
        reuse: &mut Reuse,
        context: &mut Context,
    ) -> Result<Option<Tensor>> {
        let (cell, x): (&dyn Cell, _) = match (&self[index], x) {
            (Element::Splitter(splitter), x) => {
                splitter.age(state, next)?;
                let stored = x.map(|x| splitter.store(&x, state, next)).transpose()?;
                return Ok(if self.is_tree {
                    Some(splitter::read(state, splitter.name(), 1)?.clone())
                } else {
                    stored
                });
            }
            (Element::Merger(merger), Some(x)) => {
                return merger.apply(&x, state, reuse, context).map(Some);
            }
            (Element::Net(net), Some(x)) => (net, x),
            (Element::Cell(cell), Some(x)) => (&**cell, x),
            _ => return Ok(None),
        };
        let scope = index.to_string();
        let (inner, y) =
            cell.advance_planned(&state.scope(&scope), &x, reuse, wants_output, context)?;
        next.insert_scope(&scope, inner);
        Ok(y)
    }
}

fn total(terms: &[Tensor]) -> Result<Option<Tensor>> {
    (!terms.is_empty()).then(|| ops::sum(terms, false)).transpose()
}
