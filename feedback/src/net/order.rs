//! The order in which a step takes the elements.
//!
//! A network is a row of paths, along each of which the signal runs without a break. A merger that
//! reads within the step makes its path wait until the splitter has stored.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, HashMap, HashSet},
    ops::Range,
};

use feedbacknets_core::{Error, Result};

use super::{Element, FeedbackNet};

impl FeedbackNet {
    /// The order of a step, as runs of neighbouring elements. Without links inside a step, it is one run of all.
    pub(super) fn order(&self) -> Result<Vec<Range<usize>>> {
        // The next element of each path, unless it waits for a splitter.
        let starts = (0..self.len()).filter(|&index| index == 0 || !self.continues_at(index));
        let mut free = BinaryHeap::from_iter(starts.map(Reverse));
        let mut waiting: HashMap<usize, Vec<Reverse<usize>>> = HashMap::new();
        let (mut done, mut order) = (vec![false; self.len()], Vec::<Range<usize>>::new());
        while let Some(Reverse(next)) = free.pop() {
            if let Some(splitter) = self.awaited(next, &done) {
                waiting.entry(splitter).or_default().push(Reverse(next));
                continue;
            }
            done[next] = true;
            free.extend(waiting.remove(&next).into_iter().flatten());
            if next + 1 < self.len() && self.continues_at(next + 1) {
                free.push(Reverse(next + 1));
            }
            match order.last_mut().filter(|run| run.end == next) {
                Some(run) => run.end += 1,
                None => order.push(next..next + 1),
            }
        }
        match done.iter().position(|is_done| !is_done) {
            Some(merger) => Err(self.cycle(merger, &done)),
            None => Ok(order),
        }
    }

    /// Whether the element at `index` takes what the one before makes in the same step.
    fn continues_at(&self, index: usize) -> bool {
        !self[index].replaces() && self.delayed_before(index).is_none()
    }

    /// The splitter of a tree whose old value arrives at `index`.
    pub(super) fn delayed_before(&self, index: usize) -> Option<&str> {
        match self.get(index.checked_sub(1)?)? {
            Element::Splitter(splitter) if self.is_tree && !splitter.is_within_step => {
                Some(splitter.name())
            }
            _ => None,
        }
    }

    /// A splitter that is not `done`, and that the element at `index` must wait for.
    fn awaited(&self, index: usize, done: &[bool]) -> Option<usize> {
        let Element::Merger(merger) = &self[index] else { return None };
        let names = merger.names().filter(|_| merger.delay == 0);
        let mut splitters = names.filter_map(|name| self.splitter_position(name));
        splitters.find(|&splitter| !done[splitter])
    }

    /// Each path that is not `done` waits for another, so following them from a `merger` leads into a cycle.
    fn cycle(&self, mut merger: usize, done: &[bool]) -> Error {
        let (mut waits, mut seen) = (Vec::<(usize, usize)>::new(), HashSet::new());
        while seen.insert(merger) {
            let splitter = self.awaited(merger, done).expect("every path waits");
            waits.push((merger, splitter));
            let is_next =
                |&index: &usize| index == 0 || done[index - 1] || !self.continues_at(index);
            merger = (0..=splitter).rfind(is_next).expect("a path has a start");
        }
        let first = waits.iter().position(|(earlier, _)| *earlier == merger).unwrap_or(0);
        let links = waits[first..].iter().rev().map(|&(merger, splitter)| {
            let Element::Splitter(source) = &self[splitter] else {
                unreachable!("it was found by name")
            };
            let [splitter, merger] = [splitter, merger].map(|index| &self.names[index]);
            format!(" -> splitter {:?} at {splitter} -> merger at {merger}", source.name())
        });
        let problem = format!(
            "these form a cycle within one step: merger at {}{}; give one of the mergers a delay",
            self.names[merger],
            String::from_iter(links)
        );
        self.locate(merger, Error::invalid(problem))
    }
}
