//! Which elements can reach something that an unroll keeps, found by walking back from its end.

use std::collections::HashSet;

use feedbacknets_core::{Result, Unroll};

use super::{Element, FeedbackNet};

/// For each step and element, whether the element runs. One more mark for each step says whether
/// its output is kept.
pub(super) struct Liveness {
    needed: Vec<bool>,
    elements: usize,
}

impl Liveness {
    /// What the `watched` splitters store is needed at every step.
    pub fn of_unroll(net: &FeedbackNet, unroll: &Unroll, watched: &[&str]) -> Result<Self> {
        // A given state may hold a longer history than this network's own mergers read.
        let history = unroll.given_state().map_or(0, |state| state.len());
        let history = unroll.keeps_final_state().then_some(history);
        Self::new(net, unroll.steps(), history, watched, |step| unroll.keeps_output(step))
    }

    /// The marks for one step whose state is kept, as in a network inside another.
    pub fn of_step(net: &FeedbackNet, keeps_output: bool) -> Result<Self> {
        Self::new(net, 1, Some(0), &[], |_| keeps_output)
    }

    /// If the final state is kept, `history` is the least number of steps that it holds.
    fn new(
        net: &FeedbackNet,
        steps: usize,
        history: Option<usize>,
        watched: &[&str],
        keeps_output: impl Fn(usize) -> bool,
    ) -> Result<Self> {
        let (elements, order) = (net.len() + 1, net.order()?);
        // A splitter is marked first by those who read it later, and then by the walk itself.
        let mut needed = vec![false; steps * elements];
        let read = |needed: &mut [bool], splitter: usize, step: usize, delay: usize| {
            if let Some(written) = step.checked_sub(delay) {
                needed[written * elements + splitter] = true;
            }
        };
        let mut reads = vec![Vec::new(); elements];
        let (mut memory, watched) = (1, HashSet::<_>::from_iter(watched.iter().copied()));
        for (reads, element) in reads.iter_mut().zip(net) {
            if let Element::Merger(merger) = element {
                reads.extend(merger.names().filter_map(|name| net.splitter_position(name)));
                memory = merger.delay.max(memory);
            }
        }

        for step in (0..steps).rev() {
            let is_kept = history.is_some_and(|history| steps - step <= memory.max(history));
            let first = step * elements;
            needed[first + net.len()] = keeps_output(step);
            for index in order.iter().cloned().flatten().rev() {
                let live = net.is_taken(index, &needed[first..]);
                needed[first + index] = match &net[index] {
                    Element::Layer(layer) => live || !layer.is_pure(),
                    Element::Merger(merger) => {
                        let runs = live || !merger.is_pure();
                        for &splitter in reads[index].iter().filter(|_| runs) {
                            read(&mut needed, splitter, step, merger.delay);
                        }
                        runs
                    }
                    Element::Splitter(splitter) if splitter.is_within_step => {
                        live || needed[first + index]
                    }
                    Element::Splitter(splitter) => {
                        let is_read =
                            is_kept || needed[first + index] || watched.contains(splitter.name());
                        let stores = is_read || (live && !net.is_tree);
                        if stores && splitter.is_leaky() {
                            read(&mut needed, index, step, 1);
                        }
                        stores
                    }
                    Element::Net(_) | Element::Cell(_) => true,
                };
            }
            // Apart, since what follows a tree's splitter may run before it.
            for index in (0..net.len()).filter(|index| net.delayed_before(index + 1).is_some()) {
                if net.is_taken(index, &needed[first..]) {
                    read(&mut needed, index, step, 1);
                }
            }
        }
        Ok(Self { needed, elements })
    }

    pub fn at(&self, step: usize) -> &[bool] {
        &self.needed[step * self.elements..][..self.elements]
    }
}

impl FeedbackNet {
    /// Whether anything that is `needed` in a step takes the output of the element at `index`.
    pub(super) fn is_taken(&self, index: usize, needed: &[bool]) -> bool {
        needed[index + 1] && !self.get(index + 1).is_some_and(Element::replaces)
    }
}
