//! A graph in ONNX's file format.

use std::{collections::HashMap, fs::File, io::Read, path::Path};

use feedbacknets_core::{
    dims,
    listing::{Attribute, Graph, Item, Node, Type, unlistable},
};
use onnx_ir::{
    AttributeProto, AttributeType, GraphProto, ModelProto, NodeProto, TensorProto, ValueInfoProto,
};
use protobuf::Message;

use crate::{Error, Result, Tensor};

const OPERATOR_SET: i64 = 18;
/// The oldest version of the format that has that set.
const FORMAT: i64 = 8;
const MAX_BYTES: u64 = i32::MAX as u64;

pub(super) struct Contents {
    pub graph: Graph,
    /// The name of each input of the graph.
    pub inputs: Vec<String>,
    pub outputs: Vec<String>,
    /// The constants that keep their names.
    pub weights: Vec<(String, Tensor)>,
    pub metadata: Vec<(&'static str, String)>,
}

/// Whether the file at `path` begins as an ONNX file does, with a small version as its first field.
pub(super) fn is_at(path: &Path) -> Result<bool> {
    let mut start = Vec::new();
    File::open(path)
        .and_then(|file| file.take(2).read_to_end(&mut start))
        .map_err(|error| Error::io("read", path, error))?;
    Ok(matches!(start[..], [0x08, 1..=63]))
}

impl Contents {
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut model = ModelProto {
            ir_version: FORMAT,
            producer_name: "feedbacknets".into(),
            producer_version: env!("CARGO_PKG_VERSION").into(),
            graph: Some(self.graph()?).into(),
            ..Default::default()
        };
        model.opset_import.push_mut(Default::default()).version = OPERATOR_SET;
        for (key, value) in &self.metadata {
            let entry = model.metadata_props.push_mut(Default::default());
            (entry.key, entry.value) = ((*key).to_owned(), value.clone());
        }
        if model.compute_size() > MAX_BYTES {
            return Err(unlistable("more than 2 GiB"));
        }
        model.write_to_bytes().map_err(Error::invalid)
    }

    fn graph(&self) -> Result<GraphProto> {
        let mut graph = GraphProto { name: "model".into(), ..Default::default() };
        // Timesteps repeat their constants, and much of what is made of those.
        let (mut names, mut constants, mut nodes) =
            (Vec::<String>::new(), HashMap::new(), HashMap::new());
        for (at, item) in self.graph.items.iter().enumerate() {
            let mut name = format!("#{at}");
            let (kind, shape, bytes) = match item {
                Item::Input => {
                    names.push(self.inputs[at].clone());
                    continue;
                }
                Item::Node(own) => {
                    let mut node = node(own, &names);
                    let known = nodes
                        .entry(node.write_to_bytes().map_err(Error::invalid)?)
                        .or_insert_with(|| {
                            node.output = (own.operator == "TopK")
                                .then(|| format!("{name}.values"))
                                .into_iter()
                                .chain([name.clone()])
                                .collect();
                            graph.node.push(node);
                            name
                        });
                    names.push(known.clone());
                    continue;
                }
                Item::Numbers(x) => {
                    let is_free =
                        |name: &String| !self.inputs.contains(name) && !self.outputs.contains(name);
                    let own = self
                        .weights
                        .iter()
                        .find(|(name, weight)| weight.is_clone_of(x) && is_free(name));
                    name = own.map_or(name, |(name, _)| name.clone());
                    (
                        Type::Float,
                        dims(x),
                        Vec::from_iter(x.to_vec()?.into_iter().flat_map(f32::to_le_bytes)),
                    )
                }
                Item::Integers(shape, values) => (
                    Type::Int64,
                    &shape[..],
                    values.iter().flat_map(|own| own.to_le_bytes()).collect(),
                ),
            };
            let dims = shape.iter().map(|&size| size as i64).collect();
            let tensor = TensorProto {
                dims,
                data_type: kind as i32,
                raw_data: bytes.into(),
                ..Default::default()
            };
            let known = constants
                .entry((tensor.data_type, tensor.dims.clone(), tensor.raw_data.clone()))
                .or_insert_with(|| {
                    graph.initializer.push(TensorProto { name: name.clone(), ..tensor });
                    name
                });
            names.push(known.clone());
        }
        graph.input = self
            .inputs
            .iter()
            .zip(&self.graph.inputs)
            .map(|(name, shape)| port(name, shape))
            .collect();
        for (name, (id, shape)) in self.outputs.iter().zip(&self.graph.outputs) {
            let (input, output) = (vec![names[*id].clone()], vec![name.clone()]);
            graph.node.push(NodeProto {
                op_type: "Identity".into(),
                input,
                output,
                ..Default::default()
            });
            graph.output.push(port(name, shape));
        }
        Ok(graph)
    }
}

/// `own` without its results. `names` has that of each item before it.
fn node(own: &Node, names: &[String]) -> NodeProto {
    let attribute = |(name, value): &(&str, Attribute)| {
        let of = |kind: AttributeType| AttributeProto {
            name: (*name).to_owned(),
            type_: kind.into(),
            ..Default::default()
        };
        match value {
            Attribute::Int(own) => AttributeProto { i: *own, ..of(AttributeType::INT) },
            Attribute::Ints(own) => AttributeProto { ints: own.clone(), ..of(AttributeType::INTS) },
            Attribute::Text(own) => {
                AttributeProto { s: own.as_bytes().into(), ..of(AttributeType::STRING) }
            }
        }
    };
    NodeProto {
        op_type: own.operator.into(),
        input: own.operands.iter().map(|&id| names[id].clone()).collect(),
        attribute: own.attributes.iter().map(attribute).collect(),
        ..Default::default()
    }
}

fn port(name: &str, shape: &[Option<usize>]) -> ValueInfoProto {
    let mut port = ValueInfoProto { name: name.into(), ..Default::default() };
    let tensor = port.type_.mut_or_insert_default().mut_tensor_type();
    tensor.elem_type = Type::Float as i32;
    for (axis, size) in shape.iter().enumerate() {
        let dim = tensor.shape.mut_or_insert_default().dim.push_mut(Default::default());
        match size {
            Some(size) => dim.set_dim_value(*size as i64),
            None if axis == 0 => dim.set_dim_param("samples".into()),
            None => {}
        }
    }
    port
}
