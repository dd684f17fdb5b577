//! What the axes mean at each place of a model, worked out from the facts of its layers.
//!
//! Places between which the axes are kept share one signal. The layer that gives a signal settles
//! its axes, or else the first that takes it. What is still open is guessed from its neighbours.

use std::collections::HashMap;

use super::facts::{Axes, Fact, Facts, Way, joined};

/// What the axes mean at each place of a model. [`Facts::places`] gives it.
///
/// Where no layer tells, they are [`Axes::Channels`].
#[derive(Clone, Debug)]
pub struct Places {
    input: Axes,
    is_input_taken: bool,
    outputs: HashMap<String, Axes>,
}

impl Places {
    /// The axes of the model's input.
    pub fn input(&self) -> Axes {
        self.input
    }

    /// Whether a layer needs the input to have those axes, as one that flattens it does not.
    pub fn is_input_taken(&self) -> bool {
        self.is_input_taken
    }

    /// The axes of the activation with this dotted `name`, or for `""` of the model's output.
    ///
    /// A place that no container has listed gets those of the layer around it.
    pub fn at(&self, mut name: &str) -> Axes {
        while !self.outputs.contains_key(name) {
            name = name.rsplit_once('.').map_or("", |(outer, _)| outer);
        }
        self.outputs[name]
    }
}

impl Facts {
    /// What the axes mean at each place inside.
    pub fn places(&self) -> Places {
        let mut graph = Graph::default();
        let input = graph.add(None);
        let output = graph.follow(self, "", "", input);
        let is_input_taken = graph.signals[input].axes.is_some();
        graph.guess();
        let Graph { signals, outputs, stored, .. } = graph;
        let axes = |at: usize| signals[at].axes.or(signals[at].suited).unwrap_or_default();
        // A splitter's name stands for what it stores, even if a layer has that label.
        let named = outputs.into_iter().chain(stored).chain([(String::new(), output)]);
        Places {
            input: axes(input),
            is_input_taken,
            outputs: named.map(|(name, at)| (name, axes(at))).collect(),
        }
    }
}

#[derive(Default)]
struct Signal {
    axes: Option<Axes>,
    suited: Option<Axes>,
    /// The signals that are made from it in a way that may keep the axes.
    later: Vec<usize>,
    /// The signals that it is made from in such a way.
    earlier: Vec<usize>,
}

/// The signals of a model, and by their positions what its names stand for.
#[derive(Default)]
struct Graph {
    signals: Vec<Signal>,
    outputs: HashMap<String, usize>,
    stored: HashMap<String, usize>,
    read: Vec<(String, usize)>,
}

impl Graph {
    fn add(&mut self, axes: Option<Axes>) -> usize {
        self.signals.push(Signal { axes, ..Signal::default() });
        self.signals.len() - 1
    }

    fn connect(&mut self, earlier: usize, later: usize) {
        self.signals[earlier].later.push(later);
        self.signals[later].earlier.push(earlier);
    }

    /// Takes the signal `input` through the layer at `place` of a `container`, and returns its output.
    fn follow(&mut self, facts: &Facts, container: &str, place: &str, input: usize) -> usize {
        let mut signal = self.through(&facts.own, container, input);
        let mut fork = signal;
        for part in &facts.parts {
            let input = match part.way {
                Way::After => signal,
                Way::Beside => fork,
                Way::Aside => self.add(None),
            };
            let output = self.follow(&part.facts, place, &joined(place, &part.name), input);
            // Labels that begin alike form a group, whose output is that of its last member.
            let ends = part.name.match_indices('.').map(|(dot, _)| dot).chain([part.name.len()]);
            let names = ends.filter(|&end| end > 0).map(|end| joined(place, &part.name[..end]));
            self.outputs.extend(names.map(|name| (name, output)));
            match part.way {
                Way::After => (fork, signal) = (signal, output),
                Way::Beside if self.signals[signal].axes.is_none() => signal = output,
                _ => {}
            }
        }
        signal
    }

    /// The output of a layer with these `facts`, before any of its parts.
    fn through(&mut self, facts: &[Fact], container: &str, input: usize) -> usize {
        let mut output = None;
        for fact in facts {
            match fact {
                Fact::Takes(axes) => _ = self.signals[input].axes.get_or_insert(*axes),
                Fact::Suits(axes) => _ = self.signals[input].suited.get_or_insert(*axes),
                Fact::Gives(axes) => output = Some(self.add(Some(*axes))),
                Fact::Keeps => output = output.or(Some(input)),
                Fact::Stores(name) => {
                    self.stored.insert(joined(container, name), input);
                    output = output.or(Some(input));
                }
                Fact::Reads(name) => {
                    let read = self.add(None);
                    self.read.push((joined(container, name), read));
                    output = Some(read);
                }
                _ => {}
            }
        }
        output.unwrap_or_else(|| {
            let output = self.add(None);
            self.connect(input, output);
            output
        })
    }

    /// Gives each open signal the axes of an earlier one, or failing that of a later one.
    fn guess(&mut self) {
        for (name, read) in std::mem::take(&mut self.read) {
            if let Some(&stored) = self.stored.get(&name) {
                self.connect(stored, read);
            }
        }
        for both_ways in [false, true] {
            let all = 0..self.signals.len();
            let mut settled = Vec::from_iter(all.filter(|&at| self.signals[at].axes.is_some()));
            settled.reverse();
            while let Some(at) = settled.pop() {
                let Signal { axes, ref later, ref earlier, .. } = self.signals[at];
                for next in [&later[..], if both_ways { &earlier[..] } else { &[] }].concat() {
                    if self.signals[next].axes.is_none() {
                        self.signals[next].axes = axes;
                        settled.push(next);
                    }
                }
            }
        }
    }
}
