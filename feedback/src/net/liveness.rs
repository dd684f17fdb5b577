//! Which elements can reach something that an unroll keeps, found by walking back from its end.

use feedbacknets_core::Unroll;

use super::FeedbackNet;
use crate::Element;

/// For each step and element, whether the element needs its input. One more mark for each step
/// says whether its output is kept.
pub(super) struct Liveness {
    needed: Vec<bool>,
    elements: usize,
}

impl Liveness {
    pub fn of_unroll(net: &FeedbackNet, unroll: &Unroll) -> Self {
        // A given state may hold a longer history than this network's own mergers read.
        let history = unroll.given_state().map_or(0, |state| state.len());
        Self::new(net, unroll.steps(), unroll.keeps_final_state().then_some(history), |step| {
            unroll.keeps_output(step)
        })
    }

    /// For one step whose state is kept, as in a network inside another.
    pub fn of_step(net: &FeedbackNet, keeps_output: bool) -> Self {
        Self::new(net, 1, Some(0), |_| keeps_output)
    }

    /// If the final state is kept, `history` is the least number of steps that it holds.
    fn new(
        net: &FeedbackNet,
        steps: usize,
        history: Option<usize>,
        keeps_output: impl Fn(usize) -> bool,
    ) -> Self {
        let elements = net.len() + 1;
        // A splitter is marked first by those who read it later, and then by the walk itself.
        let mut needed = vec![false; steps * elements];
        let read = |needed: &mut [bool], splitter: usize, step: usize, delay: usize| {
            if let Some(written) = step.checked_sub(delay) {
                needed[written * elements + splitter] = true;
            }
        };
        let mut reads = vec![Vec::new(); elements];
        let mut memory = 1;
        for (reads, element) in reads.iter_mut().zip(net) {
            if let Element::Merger(merger) = element {
                reads.extend(merger.names().filter_map(|name| net.splitter_position(name)));
                memory = merger.delay.max(memory);
            }
        }

        for step in (0..steps).rev() {
            let is_kept = history.is_some_and(|history| steps - step <= memory.max(history));
            let mut live = keeps_output(step);
            needed[step * elements + net.len()] = live;
            for (index, element) in net.iter().enumerate().rev() {
                live = match element {
                    Element::Layer(layer) => live || !layer.is_pure(),
                    Element::Merger(merger) => {
                        let runs = live || !merger.is_pure();
                        for &splitter in reads[index].iter().filter(|_| runs) {
                            read(&mut needed, splitter, step, merger.delay);
                        }
                        runs
                    }
                    Element::Splitter(splitter) => {
                        let stores =
                            is_kept || needed[step * elements + index] || (live && !net.is_tree);
                        if (live && net.is_tree) || (stores && splitter.is_leaky()) {
                            read(&mut needed, index, step, 1);
                        }
                        stores
                    }
                    Element::Net(_) | Element::Cell(_) => true,
                };
                needed[step * elements + index] = live;
            }
        }
        Self { needed, elements }
    }

    pub fn at(&self, step: usize) -> &[bool] {
        &self.needed[step * self.elements..][..self.elements]
    }
}
