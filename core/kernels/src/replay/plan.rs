//! The passes over a listing: what leaves the loop, what is fused, and how long each buffer lives.
//!
//! Steps are taken in rounds. A product that needs no state runs before the loop of a round, over all
//! its steps at once, and one that feeds no state runs after it. Between two products the instructions
//! form a stage, which takes a tile of rows through all of them while that is in the first-level cache.

use std::collections::HashMap;

use super::{Instruction, Listing, Work};
use crate::Dense;

/// The rows that a buffer has, from the fewest to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Span {
    /// Those of one tile.
    Tile,
    /// Those of one step.
    Step,
    /// Those of each step of a round.
    Round,
    /// Those of every step, since the backward pass reads them.
    Whole,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Buffer {
    pub width: usize,
    pub span: Span,
    /// The pass that writes it, if any does.
    pub pass: Option<usize>,
}

/// When in a round an instruction runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Before,
    Loop,
    After,
}

/// A product alone, or instructions that run tile by tile.
pub(super) type Stage = Vec<Instruction>;

#[derive(Debug)]
pub(super) struct Pass {
    /// Its instructions have gone to the stages.
    pub listing: Listing,
    /// The stages before the loop, in it, and after it.
    pub phases: [Vec<Stage>; 3],
}

/// A forward and a backward pass, ready for any number of samples and steps.
#[derive(Debug)]
pub struct Plan {
    pub(super) buffers: Vec<Buffer>,
    pub(super) passes: [Pass; 2],
}

impl Plan {
    /// Plans the two `listings`, whose buffers have these `widths`.
    pub fn new(widths: &[usize], listings: [Listing; 2]) -> Self {
        let buffers = widths.iter().map(|&width| Buffer { width, span: Span::Tile, pass: None });
        let passes = listings.map(|listing| Pass::new(listing, widths.len()));
        let mut plan = Self { buffers: buffers.collect(), passes };
        plan.find_spans();
        for pass in &mut plan.passes {
            pass.share_tiles(&mut plan.buffers);
        }
        plan
    }

    /// The multiply-adds, or their like, of one sample's step forward.
    pub(super) fn work(&self) -> usize {
        let work = |instruction: &Instruction| match instruction.work {
            Work::Product(_, dense) => dense.inputs * dense.outputs,
            _ => 8 * self.buffers[instruction.target].width,
        };
        self.passes[0].phases.iter().flatten().flatten().map(work).sum()
    }

    /// For each pass, the products before the loop, in it and after it, and the stages that are fused.
    pub fn counts(&self) -> [[usize; 4]; 2] {
        self.passes.each_ref().map(|pass| {
            let products =
                |stages: &Vec<Stage>| stages.iter().filter(|all| is_product(&all[0])).count();
            let [before, looped, after] = pass.phases.each_ref().map(products);
            [before, looped, after, pass.phases.iter().flatten().count() - before - looped - after]
        })
    }

    /// A buffer is as large as the distance between where it is written and where it is read.
    fn find_spans(&mut self) {
        /// The phase of what is fed and of what is gathered, which happens once in a round.
        const OUTSIDE: usize = 3;
        const EDGE: usize = usize::MAX;
        let mut written = vec![None; self.buffers.len()];
        for (pass, Pass { listing, phases }) in self.passes.iter().enumerate() {
            let constants = listing.numbers.iter().map(|(buffer, _)| buffer).chain(&listing.held);
            for &buffer in constants.chain(&listing.summed) {
                self.buffers[buffer] =
                    Buffer { span: Span::Step, pass: Some(pass), ..self.buffers[buffer] };
            }
            let looped = [pass, Phase::Loop as usize, EDGE];
            let stages = phases.iter().enumerate().flat_map(|(phase, stages)| {
                let each = stages.iter().enumerate();
                each.flat_map(move |(at, stage)| {
                    stage.iter().map(move |own| (own, [pass, phase, at]))
                })
            });
            let writes = (stages.clone().filter(|(own, _)| !matches!(own.work, Work::Accumulate)))
                .map(|(own, place)| (own.target, place))
                .chain(listing.carried.iter().map(|&(buffer, _)| (buffer, looped)))
                .chain(listing.fed.iter().map(|&buffer| (buffer, [pass, OUTSIDE, 0])));
            for (buffer, place @ [_, phase, stage]) in writes {
                written[buffer] = Some(place);
                self.buffers[buffer].pass = Some(pass);
                if phase == OUTSIDE || stage == EDGE || is_product(&phases[phase][stage][0]) {
                    let is_looped = phase == Phase::Loop as usize;
                    self.buffers[buffer].span = if is_looped { Span::Step } else { Span::Round };
                }
            }
            let gathered = listing.outers.iter().flat_map(|outer| [&outer.0, &outer.1]);
            let reads = stages
                .flat_map(|(own, place)| own.operands.iter().map(move |view| (view, place)))
                .chain(listing.carried.iter().map(|(_, view)| (view, looped)))
                .chain(gathered.chain(&listing.emitted).map(|view| (view, [pass, OUTSIDE, 0])));
            for (view, read) in reads {
                let span = match written[view.buffer] {
                    Some([other, ..]) if other != pass => Span::Whole,
                    Some(place) if place == read => Span::Tile,
                    Some(place) if [place[1], read[1]] != [Phase::Loop as usize; 2] => Span::Round,
                    _ => Span::Step,
                };
                self.buffers[view.buffer].span = span.max(self.buffers[view.buffer].span);
            }
        }
    }
}

fn is_product(instruction: &Instruction) -> bool {
    matches!(instruction.work, Work::Product(..))
}

impl Pass {
    fn new(mut listing: Listing, buffers: usize) -> Self {
        let mut phases = <[Vec<Stage>; 3]>::default();
        let found = phases_of(&listing, buffers);
        for instruction in std::mem::take(&mut listing.instructions) {
            let stages = &mut phases[found[instruction.target] as usize];
            match stages
                .last_mut()
                .filter(|last| !is_product(&last[0]) && !is_product(&instruction))
            {
                Some(last) => last.push(instruction),
                None => stages.push(vec![instruction]),
            }
        }
        Self { listing, phases }
    }

    /// The weight and the shape of each product, in the order of the stages.
    pub fn products(&self) -> impl Iterator<Item = (usize, Dense)> {
        self.phases.iter().flatten().filter_map(|stage| match stage[0].work {
            Work::Product(weight, dense) => Some((weight, dense)),
            _ => None,
        })
    }

    /// Lets a tile that has been read for the last time hold a later value of its width.
    fn share_tiles(&mut self, buffers: &mut [Buffer]) {
        let mut all = Vec::from_iter(self.phases.iter_mut().flatten().flatten());
        let reads = all
            .iter()
            .enumerate()
            .flat_map(|(at, own)| own.operands.iter().map(move |view| (view.buffer, at)));
        let mut last_read = HashMap::<_, _>::from_iter(reads);
        let (mut free, mut moved) = (HashMap::<usize, Vec<usize>>::new(), HashMap::new());
        for (at, own) in all.iter_mut().enumerate() {
            let Buffer { width, span, .. } = buffers[own.target];
            if let Some(other) =
                free.get_mut(&width).filter(|_| span == Span::Tile).and_then(Vec::pop)
            {
                buffers[own.target].pass = None;
                moved.insert(std::mem::replace(&mut own.target, other), other);
            }
            for view in &mut own.operands {
                let is_last = last_read.get(&view.buffer) == Some(&at)
                    && last_read.remove(&view.buffer).is_some();
                view.buffer = moved.get(&view.buffer).copied().unwrap_or(view.buffer);
                if is_last && buffers[view.buffer].span == Span::Tile {
                    free.entry(buffers[view.buffer].width).or_default().push(view.buffer);
                }
            }
        }
    }
}

/// The phase in which each buffer is written. Only products gain by leaving the loop, and they take along what they must.
fn phases_of(listing: &Listing, buffers: usize) -> Vec<Phase> {
    let (mut needs_state, mut feeds_state) = (vec![false; buffers], vec![false; buffers]);
    for (buffer, next) in &listing.carried {
        (needs_state[*buffer], feeds_state[next.buffer]) = (true, true);
    }
    for own in &listing.instructions {
        needs_state[own.target] = own.operands.iter().any(|view| needs_state[view.buffer]);
    }
    let mut phases = vec![Phase::Loop; buffers];
    for own in listing.instructions.iter().rev() {
        if is_product(own) && !needs_state[own.target] {
            phases[own.target] = Phase::Before;
        }
        for view in &own.operands {
            feeds_state[view.buffer] |= feeds_state[own.target];
            if phases[own.target] == Phase::Before {
                phases[view.buffer] = Phase::Before;
            }
        }
    }
    for own in &listing.instructions {
        let is_read_out = is_product(own) && needs_state[own.target] && !feeds_state[own.target];
        if is_read_out || own.operands.iter().any(|view| phases[view.buffer] == Phase::After) {
            phases[own.target] = Phase::After;
        }
    }
    phases
}
