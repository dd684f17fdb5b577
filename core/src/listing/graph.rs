//! A computation in the operators of ONNX, with none of its file format.

use crate::Tensor;

/// The position of an [`Item`] in its [`Graph`].
pub type Id = usize;

/// Values that are each assigned once, after their operands.
#[derive(Clone, Default)]
pub struct Graph {
    /// The inputs come first.
    pub items: Vec<Item>,
    /// The shape of each input. A size that grows with the batch is `None`.
    pub inputs: Vec<Vec<Option<usize>>>,
    /// Each output with its shape.
    pub outputs: Vec<(Id, Vec<Option<usize>>)>,
}

/// One value of a [`Graph`].
#[derive(Clone)]
pub enum Item {
    /// The input at this position.
    Input,
    /// A constant of `f32`.
    Numbers(Tensor),
    /// A constant of whole numbers, with its shape.
    Integers(Vec<usize>, Vec<i64>),
    /// The last result of an operator.
    Node(Node),
}

/// An operator of ONNX's set 18, with its operands.
#[derive(Clone, PartialEq)]
pub struct Node {
    /// Its name.
    pub operator: &'static str,
    /// Its operands.
    pub operands: Vec<Id>,
    /// Its attributes by their names.
    pub attributes: Vec<(&'static str, Attribute)>,
}

/// A setting of a [`Node`].
#[derive(Clone, PartialEq)]
#[allow(missing_docs, reason = "the variants are named after their types")]
pub enum Attribute {
    Int(i64),
    Ints(Vec<i64>),
    Text(&'static str),
}

/// ONNX's numbers for its types of value.
#[derive(Clone, Copy)]
#[allow(missing_docs, reason = "the variants are named after their types")]
pub enum Type {
    Float = 1,
    Int64 = 7,
    Bool = 9,
}

impl From<usize> for Attribute {
    fn from(number: usize) -> Self {
        Self::Int(number as i64)
    }
}

impl FromIterator<usize> for Attribute {
    fn from_iter<I: IntoIterator<Item = usize>>(numbers: I) -> Self {
        Self::Ints(numbers.into_iter().map(|number| number as i64).collect())
    }
}

impl Graph {
    pub(crate) fn push(&mut self, item: Item) -> Id {
        self.items.push(item);
        self.items.len() - 1
    }

    pub(crate) fn apply(&mut self, operator: &'static str, operands: &[Id]) -> Id {
        self.apply_with(operator, operands, [])
    }

    pub(crate) fn apply_with(
        &mut self,
        operator: &'static str,
        operands: &[Id],
        attributes: impl IntoIterator<Item = (&'static str, Attribute)>,
    ) -> Id {
        let (operands, attributes) = (operands.to_vec(), attributes.into_iter().collect());
        self.push(Item::Node(Node { operator, operands, attributes }))
    }

    pub(crate) fn cast(&mut self, x: Id, to: Type) -> Id {
        self.apply_with("Cast", &[x], [("to", Attribute::Int(to as i64))])
    }

    pub(crate) fn number(&mut self, number: f32) -> Id {
        self.push(Item::Numbers(Tensor::scalar(number).marked(crate::ops::Kind::Numbers, true)))
    }

    /// An `operator` of `x` and a `number`.
    pub(crate) fn with_number(&mut self, operator: &'static str, x: Id, number: f32) -> Id {
        let number = self.number(number);
        self.apply(operator, &[x, number])
    }

    /// A whole number without axes.
    pub(crate) fn integer(&mut self, number: i64) -> Id {
        self.push(Item::Integers(Vec::new(), vec![number]))
    }

    pub(crate) fn integers(&mut self, numbers: &[i64]) -> Id {
        self.push(Item::Integers(vec![numbers.len()], numbers.to_vec()))
    }

    pub(crate) fn sizes(&mut self, sizes: &[usize]) -> Id {
        self.integers(&Vec::from_iter(sizes.iter().map(|&size| size as i64)))
    }

    /// An `operator` of `x` and a list of `sizes`.
    pub(crate) fn with_sizes(&mut self, operator: &'static str, x: Id, sizes: &[usize]) -> Id {
        let sizes = self.sizes(sizes);
        self.apply(operator, &[x, sizes])
    }
}
