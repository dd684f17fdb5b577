//! What the places of a network are called.
//!
//! An element has a dotted label, or else its position. Labels that begin alike form a group, such
//! as `V2` for `V2.conv` and `V2.norm`, whose output is that of its last element.
//! A part may end in `#` and a number. One that has nothing else is silent: the names of parameters leave it out.

use std::{
    borrow::Cow,
    collections::{BTreeMap, HashSet},
};

use feedbacknets_core::{Error, Result, check_names};
use feedbacknets_layers::is_name;

use super::FeedbackNet;

/// The group of the splitters and mergers that were added to a finished network.
pub const LINKS: &str = "links";

impl FeedbackNet {
    /// The label of each element, or else its position.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    pub(super) fn label(&self, index: usize) -> Option<&str> {
        Some(self.names[index].as_str()).filter(|name| *name != index.to_string())
    }

    pub(super) fn check_labels(&self) -> Result<()> {
        if (0..self.len()).all(|index| self.label(index).is_none()) {
            return Ok(());
        }
        let is_number = |text: &str| text.parse::<u32>().is_ok_and(|n| n.to_string() == text);
        let is_part = |part: &str| match part.split_once('#') {
            Some((name, number)) => {
                (name.is_empty() || is_name(name) || is_number(name)) && is_number(number)
            }
            None => is_name(part) || is_number(part),
        };
        let mut seen = HashSet::new();
        let wrong =
            self.names.iter().find(|name| !name.split('.').all(is_part) || !seen.insert(*name));
        let Some(label) = wrong else { return check_names(self) };
        let rule = "use each once, with letters, digits, `_` and `-`, and dots between its parts";
        Err(Error::name(label, format!("{label:?} cannot be a label; {rule}")))
    }

    pub(crate) fn is_added(&self, index: usize) -> bool {
        self.names
            .get(index)
            .is_some_and(|name| name.split_once('.').is_some_and(|(group, _)| group == LINKS))
    }

    /// Each element and group, with the position whose output is its own: that takes in the links that were added there.
    pub(super) fn outputs(&self) -> BTreeMap<&str, usize> {
        let mut outputs = BTreeMap::new();
        for (index, name) in self.names.iter().enumerate() {
            if self.is_added(index) {
                outputs.insert(name.as_str(), index);
                continue;
            }
            let end = (index..self.len()).find(|last| !self.is_added(last + 1)).unwrap_or(index);
            let groups = name.match_indices('.').map(|(dot, _)| &name[..dot]);
            outputs.extend(groups.chain([name.as_str()]).map(|name| (name, end)));
        }
        outputs
    }
}

/// A place as the name of the splitter that an added link puts there.
pub(super) fn plain(place: &str) -> String {
    let name = place.replace(['.', '#'], "_");
    if name.starts_with(char::is_numeric) { format!("at_{name}") } else { name }
}

/// Whether the last part of `label` is silent. It then stands for no place.
pub(super) fn is_silent(label: &str) -> bool {
    label.rsplit('.').next().is_some_and(|last| last.starts_with('#'))
}

/// `label` without its silent parts.
pub(super) fn spoken(label: &str) -> Cow<'_, str> {
    match label.contains('#') {
        true => {
            Vec::from_iter(label.split('.').filter(|part| !part.starts_with('#'))).join(".").into()
        }
        false => label.into(),
    }
}
