//! Listing what a function does to tensors as a [`Graph`], for any size of batch.
//!
//! The function runs on a journal, as under an inner gradient, so each fused kernel gives way to its `Op`s. It does so
//! for three sizes of batch. Two of them show how each constant grows with the batch, and the third checks that.

mod any_batch;
mod graph;

use std::collections::{HashMap, HashSet};

pub use graph::{Attribute, Graph, Id, Item, Node, Type};

use crate::{
    Context, Error, Result, Tensor,
    pass::tape::{Recording, Tape},
    primitive::{Listed, journal::Rule},
};

/// The graph of `function`, which runs in test mode. `inputs` draws its operands for so many samples, which are along axis 0 of the first.
pub fn listed(
    inputs: impl Fn(usize) -> Result<Vec<Tensor>>,
    function: impl Fn(&[Tensor], &mut Context) -> Result<Vec<Tensor>>,
) -> Result<Graph> {
    let [first, second, third] = any_batch::BATCHES.map(|samples| {
        // Each gets other random numbers, so that none can pass for a constant.
        for_one_batch(&inputs(samples)?, |inputs| {
            function(inputs, &mut Context::testing_at(samples as u64))
        })
    });
    any_batch::joined([first?, second?, third?])
}

/// Whether what is done to `x` is being listed, so that its values must not be read.
pub fn is_listed(x: &Tensor) -> bool {
    x.noted().is_some_and(|noted| noted.is_listed())
}

/// The error for `what` a graph cannot hold.
pub fn unlistable(what: impl std::fmt::Display) -> Error {
    Error::invalid(format!("an ONNX file cannot hold {what}"))
}

fn for_one_batch(
    inputs: &[Tensor],
    function: impl FnOnce(&[Tensor]) -> Result<Vec<Tensor>>,
) -> Result<Graph> {
    let tape = Recording::resume(Tape::default().into());
    let journal = tape.journal();
    journal.list_all();
    let inputs = Vec::from_iter(inputs.iter().map(|x| journal.leaf(x)));
    let outputs = function(&inputs)?;
    tape.check()?;

    let (entries, entry_of) =
        (journal.entries().split_off(inputs.len()), |x: &Tensor| journal.entry_of(x));
    let mut needed = HashSet::<_>::from_iter(outputs.iter().filter_map(entry_of));
    let mut entries = Vec::from_iter(
        (inputs.len()..inputs.len() + entries.len()).zip(&entries).rev().filter(|(at, entry)| {
            let is_needed = needed.contains(at);
            needed.extend(entry.inputs.iter().filter_map(entry_of).filter(|_| is_needed));
            is_needed
        }),
    );
    entries.reverse();

    let sizes = |x: &Tensor| Vec::from_iter(x.shape().iter().copied().map(Some));
    let mut graph = Graph {
        items: vec![Item::Input; inputs.len()],
        inputs: inputs.iter().map(sizes).collect(),
        outputs: Vec::new(),
    };
    let (mut results, mut constants) =
        (HashMap::<_, _>::from_iter((0..inputs.len()).zip(0..)), HashMap::new());
    let mut id = |x: &Tensor, graph: &mut Graph, results: &HashMap<usize, Id>| match entry_of(x) {
        Some(entry) => results[&entry],
        None => *constants
            .entry(x.identity())
            .or_insert_with(|| graph.push(Item::Numbers(x.clone().marked(x.kind(), false)))),
    };
    for (at, entry) in entries {
        let Rule::Op(op) = &entry.rule else {
            return Err(unlistable("a function with a gradient of its own"));
        };
        let operands = Vec::from_iter(entry.inputs.iter().map(|x| id(x, &mut graph, &results)));
        let step =
            Listed { operands: &operands, inputs: &entry.inputs, shape: entry.outputs[0].shape() };
        results.insert(at, op.export(&mut graph, step)?);
    }
    graph.outputs = outputs.iter().map(|y| (id(y, &mut graph, &results), sizes(y))).collect();
    Ok(graph)
}
