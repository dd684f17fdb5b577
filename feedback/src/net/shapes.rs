//! The shapes of a network's state and activations, worked out from the shape of its input.
//!
//! A merger usually stands before its splitter, so the shape that it reads is not known yet. It is
//! assumed to keep the forward signal's shape. If it may not, as when it concatenates, the next
//! layer with a fixed input size tells how wide its result must be. A path that starts from a
//! splitter, or joins one of the same step, waits for a later pass until that shape is known.

use std::collections::HashMap;

use feedbacknets_core::{Cell, Device, Error, ErrorKind, Result, Sizing, State};

use super::{Element, FeedbackNet};
use crate::{
    Merger, Splitter,
    splitter::{misfit, missing, state_key},
};

type Shape = Vec<usize>;

/// Walks over the elements with shapes in place of tensors.
struct Walker<'a> {
    net: &'a FeedbackNet,
    device: &'a Device,
    /// The shape of each splitter, as far as it is known, by its position.
    splitters: HashMap<usize, Shape>,
    /// The splitters whose shapes this pass has found, in order.
    found: Vec<usize>,
    /// The width assumed for the result of a merger that may change it, by position.
    widths: HashMap<usize, usize>,
    /// The last merger whose width was assumed in this pass.
    last_assumed: Option<usize>,
    /// The input of each element so far, and the output of the last, unless it has to wait.
    shapes: Vec<Option<Shape>>,
    /// The last input and output of each layer and cell, so that no pass asks it the same again.
    answers: HashMap<usize, [Shape; 2]>,
}

impl<'a> Walker<'a> {
    /// Finds the shape of each splitter, and the input of each element up to the last with a state.
    fn new(
        net: &'a FeedbackNet,
        input: &[usize],
        device: &'a Device,
        sizing: &mut Sizing,
    ) -> Result<Self> {
        let batch = *input.first().ok_or_else(|| Error::shape("a batch axis", input))?;
        net.order()?;
        let stated = net.splitters().filter_map(|splitter| {
            Some((net.splitter_position(splitter.name())?, splitter.stated_shape(batch)?))
        });
        let mut walker = Self {
            net,
            device,
            splitters: stated.collect(),
            found: Vec::new(),
            widths: HashMap::new(),
            last_assumed: None,
            shapes: vec![Some(input.to_vec())],
            answers: HashMap::new(),
        };
        // Closures are run to find their shapes, so go no further than needed.
        let mut corrections = (0..net.len()).filter(|&index| walker.may_widen(index)).count();
        let last_with_state = (0..net.len()).rfind(|&index| {
            net.has_state_at(index) || matches!(net[index], Element::Net(_) | Element::Cell(_))
        });
        let elements =
            if corrections > 0 { net.len() } else { last_with_state.map_or(0, |last| last + 1) };
        loop {
            walker.pass(elements, &mut corrections, sizing)?;
            if !walker.shapes.contains(&None) || walker.found.is_empty() {
                return walker.check_finished().map(|()| walker);
            }
            walker.catch_up(sizing)?;
        }
    }

    fn may_widen(&self, index: usize) -> bool {
        matches!(&self.net[index], Element::Merger(merger) if merger.may_widen())
    }

    /// Walks over the first so many `elements`, and goes back to correct an assumed width while any `corrections` are left.
    fn pass(
        &mut self,
        elements: usize,
        corrections: &mut usize,
        sizing: &mut Sizing,
    ) -> Result<()> {
        self.shapes.truncate(1);
        (self.found, self.last_assumed) = (Vec::new(), None);
        while self.shapes.len() <= elements {
            match (self.output_of(self.shapes.len() - 1, sizing), self.last_assumed) {
                (Ok(shape), _) => self.shapes.push(shape),
                (Err(error), Some(merger))
                    if *corrections > 0 && self.learn_from(merger, &error) =>
                {
                    *corrections -= 1;
                    self.shapes.truncate(merger + 1);
                    while let Some(splitter) = self.found.pop_if(|splitter| *splitter > merger) {
                        self.splitters.remove(&splitter);
                    }
                }
                (Err(error), _) => return Err(error),
            }
        }
        Ok(())
    }

    /// Follows the paths that have waited, from the last to the first, as far as that assumes no width.
    ///
    /// Without this, each path of a top-down pass would take a pass of its own.
    fn catch_up(&mut self, sizing: &mut Sizing) -> Result<()> {
        let elements = if self.widths.is_empty() { self.shapes.len() - 1 } else { 0 };
        for start in (0..elements).rev() {
            let mut index = start;
            while index < elements && self.shapes[index + 1].is_none() && !self.may_widen(index) {
                let Some(shape) = self.output_of(index, sizing)? else { break };
                index += 1;
                self.shapes[index] = Some(shape);
            }
        }
        Ok(())
    }

    fn output_of(&mut self, index: usize, sizing: &mut Sizing) -> Result<Option<Shape>> {
        let net = self.net;
        sizing.of(&net[index], |element| {
            self.through(index, element).map_err(|error| net.locate(index, error))
        })
    }

    fn through(&mut self, index: usize, element: &Element) -> Result<Option<Shape>> {
        let (x, answer) = (self.shapes[index].clone(), self.answers.get(&index));
        let y = match (element, &x) {
            (Element::Merger(merger), _) => return self.merged(index, merger, x),
            (_, None) => return Ok(self.splitters.get(&index).cloned()),
            (Element::Splitter(splitter), Some(x)) => {
                return self.stored(index, splitter, x).map(Some);
            }
            (_, Some(x))
                if let Some([asked, y]) = answer
                    && asked == x =>
            {
                return Ok(Some(y.clone()));
            }
            (Element::Layer(layer), Some(x)) => layer.output_shape(x, self.device)?,
            (Element::Net(net), Some(x)) => net.step_shape(x, self.device)?,
            (Element::Cell(cell), Some(x)) => cell.step_shape(x, self.device)?,
        };
        self.answers.extend(x.map(|x| (index, [x, y.clone()])));
        Ok(Some(y))
    }

    fn stored(&mut self, index: usize, splitter: &Splitter, x: &Shape) -> Result<Shape> {
        let known = self.splitters.entry(index).or_insert_with(|| {
            self.found.push(index);
            x.clone()
        });
        // The result of a merger whose width is only assumed cannot contradict anything.
        if known != x && self.last_assumed.is_none() {
            return Err(misfit(splitter.name(), known, x));
        }
        if let Some(input) = &self.shapes[0] {
            splitter.check_source(input, self.device)?;
        }
        splitter.check_shape(known).map(|()| known.clone())
    }

    fn merged(&mut self, index: usize, merger: &Merger, x: Option<Shape>) -> Result<Option<Shape>> {
        let state = |name| Some(self.splitters.get(&self.net.splitter_position(name)?)?.as_slice());
        let x = if merger.replaces() { Some(Vec::new()) } else { x };
        Ok(match (x, merger.names().map(state).collect::<Option<Vec<_>>>()) {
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

    /// Gives an error at the first merger that still waits.
    fn check_finished(&self) -> Result<()> {
        let Some(waiting) = self.shapes.iter().position(Option::is_none) else { return Ok(()) };
        let problem =
            "the shape of what it reads cannot be worked out; state the `shape` of that splitter";
        Err(self.net.locate(waiting - 1, Error::invalid(problem)))
    }

    /// Corrects the width assumed for `merger` from the complaint of a later layer, if that can help.
    fn learn_from(&mut self, merger: usize, error: &Error) -> bool {
        let ErrorKind::Width { expected, axis: 1, got, .. } = error.kind() else { return false };
        // In proportion, because a `flatten` may lie between the two.
        let scaled = self.widths[&merger].saturating_mul(*expected);
        self.widths.insert(merger, scaled / got[1]);
        scaled.is_multiple_of(got[1])
    }
}

impl FeedbackNet {
    /// The output shape of each element, with every shape checked.
    pub(crate) fn element_shapes(&self, input: &[usize], device: &Device) -> Result<Vec<Shape>> {
        Sizing::over(|sizing| {
            let mut walker = Walker::new(self, input, device, sizing)?;
            walker.widths.clear();
            walker.pass(self.len(), &mut 0, sizing)?;
            walker.check_finished()?;
            Ok(walker.shapes.into_iter().flatten().skip(1).collect())
        })
    }

    /// The state before the first step.
    pub(super) fn infer_state(&self, input: &[usize], device: &Device) -> Result<State> {
        let Walker { splitters, shapes, .. } =
            Sizing::over(|sizing| Walker::new(self, input, device, sizing))?;
        let inputs = Vec::from_iter(shapes.into_iter().flatten());
        let mut state = State::new();
        self.for_each_element(|index, element| {
            match element {
                Element::Splitter(_) | Element::Merger(_) if !self.has_state_at(index) => {}
                Element::Splitter(splitter) => {
                    state.insert(splitter.name(), splitter.start(&splitters[&index], device)?)
                }
                Element::Net(net) => {
                    state.insert_scope(&self.names[index], net.start(&inputs[index], device)?)
                }
                Element::Cell(cell) => {
                    state.insert_scope(&self.names[index], cell.start(&inputs[index], device)?)
                }
                Element::Merger(merger) => {
                    let read = merger
                        .names()
                        .map(|name| Some(&splitters.get(&self.splitter_position(name)?)?[..]));
                    if let Some(read) = read.collect::<Option<Vec<_>>>() {
                        state.insert_scope(
                            &self.names[index],
                            merger.start(&inputs[index], &read, device)?,
                        );
                    }
                }
                Element::Layer(_) => {}
            }
            Ok(())
        })?;
        self.for_each_element(|_, element| {
            let Element::Merger(merger) = element else { return Ok(()) };
            merger.names().filter(|name| !self.is_wire(name)).try_for_each(|name| {
                let initial = state.get(name).ok_or_else(|| missing(name))?.clone();
                state.extend(
                    (2..=merger.delay).map(|delay| (state_key(name, delay), initial.clone())),
                );
                Ok(())
            })
        })?;
        Ok(state)
    }
}
