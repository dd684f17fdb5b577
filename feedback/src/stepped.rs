//! A cell where a merger has its layer.

use feedbacknets_core::{
    Cell, Context, Description, Device, Facts, Layer, Parameters, Result, Tensor, Walk, WalkMut,
    has_state,
};

/// It answers for the cell as a layer would, and the merger takes its steps.
#[derive(Clone)]
pub(crate) struct Stepped(pub Box<dyn Cell>);

impl Stepped {
    /// `cell` as a layer, which is one of these only if it must be.
    pub fn wrap(cell: Box<dyn Cell>) -> Box<dyn Layer> {
        match cell.as_layer() {
            Some(layer) => <dyn Layer>::boxed(dyn_clone::clone_box(layer)),
            None => Box::new(Self(cell)),
        }
    }
}

impl Parameters for Stepped {
    fn visit(&self, walk: &mut Walk) {
        self.0.visit(walk);
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        self.0.visit_mut(walk);
    }
}

impl Layer for Stepped {
    fn forward(&self, _: &Tensor, _: &mut Context) -> Result<Tensor> {
        Err(has_state(&self.describe()))
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        self.0.step_shape(input, device)
    }

    fn describe(&self) -> Description {
        self.0.architecture()
    }

    fn facts(&self) -> Facts {
        self.0.cell_facts()
    }
}
