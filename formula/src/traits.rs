//! What can be said of a formula without running it.

use std::{collections::HashSet, sync::Arc};

use feedbacknets_core::{Operation, Value, families, ops::At};

use crate::{
    syntax::{Callee, Expression, Form, Line, Script},
    values::{Builtin, Operator},
};

const RANDOM: [&str; 6] = ["rand", "randn", "rand_like", "randn_like", "bernoulli", "dropout"];

const VALUE_BY_VALUE: [&str; 3] = ["Value by value", "Activations", "Choosing"];

impl Form {
    /// Whether each value of its result comes from one of each operand.
    pub(crate) fn is_value_by_value(&self) -> bool {
        let families = families().iter().filter(|family| VALUE_BY_VALUE.contains(&family.title));
        match self {
            Self::Operator(operator, _) => *operator != Operator::Matmul,
            Self::Call(Callee::Operation(own), ..) => families
                .flat_map(|family| family.operations)
                .any(|other| other.name() == own.name()),
            _ => false,
        }
    }
}

impl Script {
    /// Whether it draws nothing, and asks for neither the timestep nor the mode.
    pub fn is_steady(&self) -> bool {
        self.all(&|form| match form {
            Form::Timestep | Form::Training => false,
            // Attention can have dropout.
            Form::Call(Callee::Operation(own), ..) => {
                !RANDOM.contains(&own.name()) && position(own, "dropout_p").is_none()
            }
            _ => true,
        })
    }

    /// Whether it is sure to treat each sample on its own, if its layers do.
    pub fn keeps_samples_apart(&self) -> bool {
        self.all(&|form| match form {
            Form::Attribute(_, name) => ["values", "indices", "ndim"].contains(&name.as_str()),
            _ if form.is_value_by_value() => true,
            Form::Operator(..) => false,
            Form::Index(parts) => match parts.get(1).map(|first| &first.form) {
                Some(Form::Range(bounds)) => {
                    bounds.iter().all(|own| matches!(own.form, Form::Literal(Value::None)))
                }
                first => matches!(first, Some(Form::Literal(Value::At(At::Rest)))),
            },
            Form::Call(Callee::Operation(own), ordered, named) => {
                let by_name = named.iter().find(|(name, _)| name == "dim").map(|(_, own)| own);
                let axis = by_name.or_else(|| ordered.get(position(own, "dim")?));
                own.name() == "linear"
                    || axis.is_some_and(|own| matches!(own.form, Form::Literal(Value::Int(1..))))
            }
            Form::Call(Callee::Builtin(own), ..) => {
                matches!(own, Builtin::Cast(_) | Builtin::Range | Builtin::Dim)
            }
            Form::Call(Callee::Gradient(_), ..) | Form::Replaced(_) => false,
            _ => true,
        })
    }

    fn all(&self, holds: &dyn Fn(&Form) -> bool) -> bool {
        let (mut left, mut seen) = (Vec::new(), HashSet::new());
        expressions_of(&self.lines, &mut left);
        while let Some(own) = left.pop() {
            if !holds(&own.form) {
                return false;
            }
            left.extend(own.form.parts());
            if let Form::Call(Callee::Function(function) | Callee::Gradient(function), ..) =
                &own.form
                && seen.insert(Arc::as_ptr(function))
            {
                left.push(&function.result);
                expressions_of(&function.lines, &mut left);
            }
        }
        true
    }
}

fn position(operation: &Operation, argument: &str) -> Option<usize> {
    operation.signature().0.iter().position(|(name, ..)| *name == argument)
}

fn expressions_of<'a>(lines: &'a [Line], all: &mut Vec<&'a Expression>) {
    for line in lines {
        match line {
            Line::Assign(_, value) | Line::Assert(value, _) => all.push(value),
            Line::If(condition, first, second) => {
                all.push(condition);
                [first, second].into_iter().for_each(|block| expressions_of(block, all));
            }
            Line::For(_, over, block) => {
                all.push(over);
                expressions_of(block, all);
            }
        }
    }
}
