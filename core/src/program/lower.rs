//! From the programs of a step to the instructions of the kernels.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::{Arc, Mutex, PoisonError},
};

use feedbacknets_kernels::{
    self as kernels,
    replay::{Function, Instruction, Listing, Outer, Plan, View, Work},
};

use super::{
    Program, Source,
    backward::Backward,
    split::{Role, Step},
    trace::Leaf,
    width,
};
use crate::primitive::{Along, Primitive, Slice};

/// The plans that a process keeps. The one that was used longest ago gives way.
const KEPT: usize = 64;

pub(super) struct Lowered {
    pub step: Step,
    /// Whether the gradient of each input is wanted.
    wanted: Vec<bool>,
    /// Without a state, and with any gradient wanted, its first pass goes forward and back.
    pub plan: Plan,
    /// The input that each gradient is for: those that are emitted, those that are summed, and the outer products.
    pub targets: [Vec<usize>; 3],
}

/// Where the values of a node are.
#[derive(Clone, Copy)]
enum Operand {
    Rows(View),
    Number(f32),
    /// The weight with this number.
    Weight(usize),
}

#[derive(Default)]
struct Lowering {
    widths: Vec<usize>,
    listing: Listing,
    /// The buffer of each number, by its bits and its width.
    numbers: BTreeMap<(u32, usize), View>,
}

impl Lowered {
    /// The plan of `step` with the gradients that are `wanted`, which is made only the first time.
    pub fn of(step: &Step, wanted: &[bool]) -> Option<Arc<Self>> {
        static PLANS: Mutex<VecDeque<Arc<Lowered>>> = Mutex::new(VecDeque::new());
        let mut plans = PLANS.lock().unwrap_or_else(PoisonError::into_inner);
        let known = plans.iter().position(|own| own.wanted == wanted && own.step == *step);
        let own = known
            .and_then(|at| plans.remove(at))
            .or_else(|| Self::new(step, wanted).map(Arc::new))?;
        plans.truncate(KEPT - 1);
        plans.push_front(own.clone());
        Some(own)
    }

    fn new(step: &Step, wanted: &[bool]) -> Option<Self> {
        let (mut lowering, mut weights, mut state) = (Lowering::default(), 0.., Vec::new());
        let values = lowering.list(&step.program, |lowering, number, shape| {
            if step.roles[number] == Role::Weight {
                return weights.next().map(Operand::Weight);
            }
            let view = lowering.buffer(width(shape));
            match step.roles[number] {
                Role::State => state.push(view.buffer),
                Role::Held => lowering.listing.held.push(view.buffer),
                _ => lowering.listing.fed.push(view.buffer),
            }
            Some(Operand::Rows(view))
        })?;
        let mut results = lowering.results(&step.program, &values)?;
        lowering.listing.emitted = results.split_off(state.len());
        lowering.listing.carried = state.into_iter().zip(results).collect();
        let forward = std::mem::take(&mut lowering.listing);
        let targets = match wanted.contains(&true) {
            true => lowering.list_backward(step, &step.backward(wanted)?, &values)?,
            false => Default::default(),
        };
        let passes = match step.parts_of_state == 0 && wanted.contains(&true) {
            true => [lowering.listing.after(forward), Listing::default()],
            false => [forward, lowering.listing],
        };
        let plan = Plan::new(&lowering.widths, passes);
        Some(Self { step: step.clone(), wanted: wanted.to_vec(), plan, targets })
    }
}

impl Lowering {
    /// Adds the instructions of `program`, and tells where each of its nodes is.
    fn list(
        &mut self,
        program: &Program,
        mut input: impl FnMut(&mut Self, usize, &[usize]) -> Option<Operand>,
    ) -> Option<Vec<Operand>> {
        let mut values = Vec::<Operand>::new();
        for node in &program.nodes {
            values.push(match &node.source {
                Source::Input(number) => input(self, *number, &node.shape)?,
                Source::Apply(op, operands) => {
                    let operands = Vec::from_iter(
                        operands.iter().map(|&at| (values[at], &program.nodes[at].shape[..])),
                    );
                    Operand::Rows(self.operation(op, &operands, width(&node.shape))?)
                }
            });
        }
        Some(values)
    }

    fn list_backward(
        &mut self,
        step: &Step,
        backward: &Backward,
        forward: &[Operand],
    ) -> Option<[Vec<usize>; 3]> {
        let (results, mut state) = (step.program.results.len(), Vec::new());
        let values = self.list(&backward.program, |lowering, number, shape| {
            match number.checked_sub(forward.len()) {
                None => Some(forward[number]),
                Some(result) if result < results => {
                    let view = lowering.buffer(width(shape));
                    let list = if result < step.parts_of_state {
                        &mut state
                    } else {
                        &mut lowering.listing.fed
                    };
                    list.push(view.buffer);
                    Some(Operand::Rows(view))
                }
                Some(leaf) => match backward.numbers[leaf - results] {
                    Leaf::Number(number) => Some(Operand::Number(number)),
                    _ => None,
                },
            }
        })?;
        let mut found =
            backward.targets.iter().copied().zip(self.results(&backward.program, &values)?);
        let [mut emitted, mut summed, mut outers] = <[Vec<usize>; 3]>::default();
        while let Some((target, view)) = found.next() {
            match step.roles[target] {
                Role::State => self.listing.carried.push((state[target], view)),
                Role::Fed => {
                    self.listing.emitted.push(view);
                    emitted.push(target);
                }
                Role::Held => {
                    let sums = self.add(Work::Accumulate, vec![view], view.width);
                    self.listing.summed.push(sums.buffer);
                    summed.push(target);
                }
                Role::Weight => {
                    self.listing.outers.push(Outer(view, found.next()?.1));
                    outers.push(target);
                }
            }
        }
        Some([emitted, summed, outers])
    }

    fn results(&mut self, program: &Program, values: &[Operand]) -> Option<Vec<View>> {
        program
            .results
            .iter()
            .map(|&at| self.rows(values[at], width(&program.nodes[at].shape)))
            .collect()
    }

    /// The result of `op`, which has so many `columns`.
    fn operation(
        &mut self,
        op: &Primitive,
        operands: &[(Operand, &[usize])],
        columns: usize,
    ) -> Option<View> {
        let (first, shape) = operands[0];
        let work = match *op {
            Primitive::Reshape(_) | Primitive::Detach(_) | Primitive::Broadcast(_) => {
                return self.rows(first, columns);
            }
            Primitive::Slice(Slice(axis, ref range)) => {
                let start = range.start * width(&shape[axis..]);
                return Some(self.rows(first, width(shape))?.part(start..start + columns));
            }
            Primitive::Dense(dense) => {
                let (x, Operand::Weight(weight)) = (self.rows(first, width(shape))?, operands[1].0)
                else {
                    return None;
                };
                let dense = kernels::Dense {
                    inputs: x.width,
                    outputs: columns,
                    inputs_first: dense.inputs_first,
                };
                return Some(self.add(Work::Product(weight, dense), vec![x], columns));
            }
            Primitive::Concat(_) => Work::Join,
            Primitive::Along(Along::Sum(_)) => Work::Sum,
            Primitive::Along(Along::Largest(_)) => Work::Largest,
            Primitive::Along(Along::Softmax(_)) => Work::Softmax(false),
            Primitive::Along(Along::LogSoftmax(_)) => Work::Softmax(true),
            Primitive::Unary(op) => Work::Each(Function::Unary(op.kernel())),
            Primitive::Binary(op) => Work::Each(Function::Binary(op.kernel())),
            Primitive::Choose(_) => Work::Each(Function::Choose),
            _ => return None,
        };
        let views = operands.iter().map(|&(own, shape)| {
            self.rows(own, if let Work::Each(_) = work { columns } else { width(shape) })
        });
        let views = views.collect::<Option<_>>()?;
        Some(self.add(work, views, columns))
    }

    /// `operand` with so many `columns`, to which a single one is spread.
    fn rows(&mut self, operand: Operand, columns: usize) -> Option<View> {
        match operand {
            Operand::Rows(view) if view.width == columns => Some(view),
            Operand::Rows(view) if view.width == 1 => {
                Some(self.add(Work::Spread, vec![view], columns))
            }
            Operand::Number(number) => {
                let key = (number.to_bits(), columns);
                if !self.numbers.contains_key(&key) {
                    let view = self.buffer(columns);
                    self.listing.numbers.push((view.buffer, number));
                    self.numbers.insert(key, view);
                }
                Some(self.numbers[&key])
            }
            _ => None,
        }
    }

    fn add(&mut self, work: Work, operands: Vec<View>, columns: usize) -> View {
        let view = self.buffer(columns);
        self.listing.instructions.push(Instruction { work, operands, target: view.buffer });
        view
    }

    fn buffer(&mut self, width: usize) -> View {
        self.widths.push(width);
        View { buffer: self.widths.len() - 1, start: 0, width }
    }
}
