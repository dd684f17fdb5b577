//! The order in which a step takes the elements.
//!
//! A network is a row of paths, along each of which the signal runs without a break. A merger that
//! reads within the step makes its path wait until the splitter has stored.

use std::ops::Range;

use feedbacknets_core::{Error, Result};

use super::{Element, FeedbackNet};

impl FeedbackNet {
    /// Runs of elements that hold each once. Without links inside a step, it is one run of all.
    pub(super) fn order(&self) -> Result<Vec<Range<usize>>> {
        // What is left of each path.
        let mut paths: Vec<Range<usize>> = Vec::new();
        for index in 0..self.len() {
            match paths.last_mut().filter(|_| self.continues_at(index)) {
                Some(path) => path.end += 1,
                None => paths.push(index..index + 1),
            }
        }
        let mut order: Vec<Range<usize>> = Vec::new();
        while !paths.is_empty() {
            let Some(free) =
                paths.iter().position(|path| self.awaited(path.start, &paths).is_none())
            else {
                return Err(self.cycle(&paths));
            };
            let next = paths[free].next().expect("a path that is left has an element");
            if paths[free].is_empty() {
                paths.remove(free);
            }
            match order.last_mut().filter(|run| run.end == next) {
                Some(run) => run.end += 1,
                None => order.push(next..next + 1),
            }
        }
        Ok(order)
    }

    /// Whether the element at `index` takes what the one before makes in the same step.
    fn continues_at(&self, index: usize) -> bool {
        !self[index].replaces() && self.delayed_before(index).is_none()
    }

    /// The splitter of a tree whose old value arrives at `index`.
    pub(super) fn delayed_before(&self, index: usize) -> Option<&str> {
        match self.get(index.checked_sub(1)?)? {
            Element::Splitter(splitter) if self.is_tree => Some(splitter.name()),
            _ => None,
        }
    }

    /// A splitter in what is `left` that the element at `index` must wait for.
    fn awaited(&self, index: usize, left: &[Range<usize>]) -> Option<usize> {
        let Element::Merger(merger) = &self[index] else { return None };
        let names = merger.names().filter(|_| merger.delay == 0);
        let mut splitters = names.filter_map(|name| self.splitter_position(name));
        splitters.find(|splitter| left.iter().any(|path| path.contains(splitter)))
    }

    /// Each path that is `left` waits for one of them, so following them leads into a cycle.
    fn cycle(&self, left: &[Range<usize>]) -> Error {
        let (mut waits, mut merger) = (Vec::<(usize, usize)>::new(), left[0].start);
        while waits.iter().all(|(earlier, _)| *earlier != merger) {
            let splitter = self.awaited(merger, left).expect("every path waits");
            waits.push((merger, splitter));
            merger = left.iter().find(|path| path.contains(&splitter)).expect("it is left").start;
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
