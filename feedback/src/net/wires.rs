//! Splitters that hold the signal only within a step, and the mergers that read them.
//!
//! They make a network of any graph of layers. They are no feedback, so they have no part in the state or the links.

use std::collections::BTreeMap;

use feedbacknets_core::{Cell, Error, Result};

use super::{Element, FeedbackNet};
use crate::Merger;

impl FeedbackNet {
    /// The name of the splitter at `index`, if it holds the signal only within a step.
    pub(super) fn wire_at(&self, index: usize) -> Option<&str> {
        match &self[index] {
            Element::Splitter(splitter) if splitter.is_within_step => Some(splitter.name()),
            _ => None,
        }
    }

    pub(super) fn is_wire(&self, name: &str) -> bool {
        self.splitter_position(name).is_some_and(|index| self.wire_at(index).is_some())
    }

    /// Whether all that `merger` reads is held only within a step.
    pub(crate) fn reads_wires(&self, merger: &Merger) -> bool {
        merger.delay == 0 && merger.names().all(|name| self.is_wire(name))
    }

    /// Whether the element at `index` keeps anything for the next step, or reads what was kept.
    pub(crate) fn has_state_at(&self, index: usize) -> bool {
        match &self[index] {
            Element::Layer(_) => false,
            Element::Splitter(splitter) => !splitter.is_within_step,
            Element::Merger(merger) => !self.reads_wires(merger),
            Element::Net(net) => net.is_recurrent(),
            Element::Cell(cell) => cell.is_recurrent(),
        }
    }

    pub(super) fn count_readers(&self) -> BTreeMap<usize, usize> {
        let mut readers = BTreeMap::from_iter(
            (0..self.len()).filter(|&index| self.wire_at(index).is_some()).map(|index| (index, 0)),
        );
        for element in self {
            let Element::Merger(merger) = element else { continue };
            for position in merger.names().filter_map(|name| self.splitter_position(name)) {
                readers.entry(position).and_modify(|count| *count += 1);
            }
        }
        readers
    }

    pub(super) fn check_wires_of(&self, merger: &Merger) -> Result<()> {
        match merger.names().find(|name| self.is_wire(name)).filter(|_| !self.reads_wires(merger)) {
            Some(name) => Err(Error::name(
                name,
                format!(
                    "{name:?} is held only within a step, so it is read with a delay of 0, and with no other kind of splitter"
                ),
            )),
            None => Ok(()),
        }
    }
}
