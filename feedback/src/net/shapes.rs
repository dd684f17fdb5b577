//! The shapes of a network's state and activations, worked out from the shape of its input.
//!
//! A merger usually stands before its splitter, so the shape that it reads is not known yet. It is
//! assumed to keep the forward signal's shape. If it may not, as when it concatenates, the next
//! layer with a fixed input size tells how wide its result must be. A path that starts from a
//! splitter, or joins one of the same step, waits for a later pass until that shape is known.

use std::collections::HashMap;

use feedbacknets_core::{Cell, Device, Error, ErrorKind, Result, State};

use super::{Element, FeedbackNet};
use crate::{
    Merger,
    splitter::{misfit, missing, state_key},
};

type Shape = Vec<usize>;

/// One walk over the elements with shapes in place of tensors.
struct Pass<'a, 'b> {
    net: &'a FeedbackNet,
    device: &'b Device,
    splitters: HashMap<&'a str, Shape>,
    /// The width assumed for the result of a merger that may change it, by position.
    widths: &'b mut HashMap<usize, usize>,
    /// The last merger whose width was assumed.
    last_assumed: Option<usize>,
    /// The input of each element so far, and the output of the last, unless it has to wait.
    shapes: Vec<Option<Shape>>,
}

impl<'a> Pass<'a, '_> {
    fn run(&mut self, elements: usize) -> Result<()> {
        for (index, element) in self.net.iter().enumerate().take(elements) {
            let shape =
                self.through(index, element).map_err(|error| self.net.locate(index, error))?;
            self.shapes.push(shape);
        }
        Ok(())
    }

    fn through(&mut self, index: usize, element: &'a Element) -> Result<Option<Shape>> {
        let x = self.shapes[index].clone();
        match (element, x) {
            (Element::Merger(merger), x) => self.merged(index, merger, x),
            (Element::Splitter(splitter), None) => Ok(self.splitters.get(splitter.name()).cloned()),
            (_, None) => Ok(None),
            (Element::Layer(layer), Some(x)) => layer.output_shape(&x, self.device).map(Some),
            (Element::Net(net), Some(x)) => net.step_shape(&x, self.device).map(Some),
            (Element::Cell(cell), Some(x)) => cell.step_shape(&x, self.device).map(Some),
            (Element::Splitter(splitter), Some(x)) => {
                let known = self.splitters.entry(splitter.name()).or_insert_with(|| x.clone());
                // The result of a merger whose width is only assumed cannot contradict anything.
                if *known != x && self.last_assumed.is_none() {
                    return Err(misfit(splitter.name(), known, &x));
                }
                splitter.check_shape(known).map(|()| Some(known.clone()))
            }
        }
    }

    fn merged(&mut self, index: usize, merger: &Merger, x: Option<Shape>) -> Result<Option<Shape>> {
        let states = merger.names().map(|name| self.splitters.get(name).map(Vec::as_slice));
        let x = if merger.replaces() { Some(Vec::new()) } else { x };
        Ok(match (x, states.collect::<Option<Vec<_>>>()) {
            (None, _) => None,
            (Some(x), Some(states)) => Some(merger.output_shape(&x, &states, self.device)?),
            (Some(x), None) if let Some(shape) = merger.shape_from(&x, self.device) => Some(shape),
            (_, None) if merger.replaces() || merger.delay == 0 => None,
            (Some(mut x), None) => {
                if x.len() > 1 {
                    x[1] = *self.widths.entry(index).or_insert(x[1]);
                    self.last_assumed = Some(index);
                }
                Some(x)
            }
        })
    }

    /// All shapes, or an error at the merger that still waits.
    fn finish(self) -> Result<Vec<Shape>> {
        let Some(waiting) = self.shapes.iter().position(Option::is_none) else {
            return Ok(self.shapes.into_iter().flatten().collect());
        };
        let problem =
            "the shape of what it reads cannot be worked out; state the `shape` of that splitter";
        Err(self.net.locate(waiting - 1, Error::invalid(problem)))
    }

    /// Corrects the last assumed width from the complaint of a later layer, if that can help.
    fn learn_from(&mut self, error: &Error) -> bool {
        let (Some(merger), ErrorKind::Width { expected, axis: 1, got, .. }) =
            (self.last_assumed, error.kind())
        else {
            return false;
        };
        // In proportion, because a `flatten` may lie between the two.
        let scaled = self.widths[&merger].saturating_mul(*expected);
        self.widths.insert(merger, scaled / got[1]);
        scaled.is_multiple_of(got[1])
    }
}

impl FeedbackNet {
    /// The output shape of each element, with every shape checked.
    pub(crate) fn element_shapes(&self, input: &[usize], device: &Device) -> Result<Vec<Shape>> {
        let (splitters, _) = self.infer(input, device)?;
        let widths = &mut HashMap::new();
        let mut pass = Pass {
            net: self,
            device,
            splitters,
            widths,
            last_assumed: None,
            shapes: vec![Some(input.to_vec())],
        };
        pass.run(self.len())?;
        Ok(pass.finish()?.split_off(1))
    }

    /// The state before the first step.
    pub(super) fn infer_state(&self, input: &[usize], device: &Device) -> Result<State> {
        let (splitters, inputs) = self.infer(input, device)?;
        let mut state = State::new();
        self.for_each_element(|index, element| {
            match element {
                Element::Splitter(splitter) => state
                    .insert(splitter.name(), splitter.start(&splitters[splitter.name()], device)?),
                Element::Net(net) => {
                    state.insert_scope(&self.names[index], net.start(&inputs[index], device)?)
                }
                Element::Cell(cell) => {
                    state.insert_scope(&self.names[index], cell.start(&inputs[index], device)?)
                }
                Element::Layer(_) | Element::Merger(_) => {}
            }
            Ok(())
        })?;
        self.for_each_element(|_, element| {
            let Element::Merger(merger) = element else { return Ok(()) };
            merger.names().try_for_each(|name| {
                let initial = state.get(name).ok_or_else(|| missing(name))?.clone();
                state.extend(
                    (2..=merger.delay).map(|delay| (state_key(name, delay), initial.clone())),
                );
                Ok(())
            })
        })?;
        Ok(state)
    }

    /// The shape of each splitter, and the input shape of each element up to the last with a state.
    fn infer(
        &self,
        input: &[usize],
        device: &Device,
    ) -> Result<(HashMap<&str, Shape>, Vec<Shape>)> {
        let batch = *input.first().ok_or_else(|| Error::shape("a batch axis", input))?;
        self.order()?;
        let stated = self
            .splitters()
            .filter_map(|splitter| Some((splitter.name(), splitter.stated_shape(batch)?)));
        let mut known: HashMap<_, _> = stated.collect();
        // Closures are run to find their shapes, so go no further than needed.
        let may_widen = self
            .iter()
            .filter(|element| matches!(element, Element::Merger(merger) if merger.may_widen()))
            .count();
        let last_with_state =
            self.iter().rposition(|element| !matches!(element, Element::Layer(_)));
        let elements =
            if may_widen > 0 { self.len() } else { last_with_state.map_or(0, |last| last + 1) };

        let (mut widths, mut corrections) = (HashMap::new(), 0);
        loop {
            let (splitters, shapes) = (known.clone(), vec![Some(input.to_vec())]);
            let mut pass = Pass {
                net: self,
                device,
                splitters,
                widths: &mut widths,
                last_assumed: None,
                shapes,
            };
            match pass.run(elements) {
                Ok(()) if pass.shapes.contains(&None) && pass.splitters.len() > known.len() => {
                    known = pass.splitters
                }
                Ok(()) => return Ok((pass.splitters.clone(), pass.finish()?)),
                Err(error) if corrections < may_widen && pass.learn_from(&error) => {
                    corrections += 1
                }
                Err(error) => return Err(error),
            }
        }
    }
}
