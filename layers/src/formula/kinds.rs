//! A formula as a layer, as a cell and as a merge. Each needs a type, since every layer is a cell already.

use feedbacknets_core::{
    Cell, Context, Description, Device, Facts, Layer, Result, Reuse, State, Tensor, fusing_step,
    parameters, print_as,
};

use super::step::Ready;
use crate::Merge;

/// What [`Formula::into_layer`](super::Formula::into_layer) gives.
#[derive(Clone)]
pub struct FormulaLayer(pub(super) Ready);
parameters!(FormulaLayer => 0);
print_as!(FormulaLayer, describe);

impl Layer for FormulaLayer {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        Ok(self.0.step(&State::new(), std::slice::from_ref(x), &mut Reuse::default(), context)?.1)
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        Ok(self.0.shapes(&[input.to_vec()])?.output.clone())
    }

    fn describe(&self) -> Description {
        self.0.formula.description()
    }

    fn is_pure(&self) -> bool {
        self.0.is_pure()
    }

    fn facts(&self) -> Facts {
        self.0.facts()
    }
}

/// What [`Formula::into_cell`](super::Formula::into_cell) gives.
#[derive(Clone)]
pub struct FormulaCell(pub(super) Ready);
parameters!(FormulaCell => 0);
print_as!(FormulaCell, architecture);

impl Cell for FormulaCell {
    fn start(&self, input: &[usize], device: &Device) -> Result<State> {
        self.0.start(&[input.to_vec()], device)
    }

    fn advance(&self, state: &State, x: &Tensor, context: &mut Context) -> Result<(State, Tensor)> {
        self.0.step(state, std::slice::from_ref(x), &mut Reuse::default(), context)
    }

    fn advance_planned(
        &self,
        state: &State,
        x: &Tensor,
        reuse: &mut Reuse,
        _: bool,
        context: &mut Context,
    ) -> Result<(State, Option<Tensor>)> {
        let (state, y) =
            fusing_step(|| self.0.step(state, std::slice::from_ref(x), reuse, context))?;
        Ok((state, Some(y)))
    }

    fn step_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        Ok(self.0.shapes(&[input.to_vec()])?.output.clone())
    }

    fn architecture(&self) -> Description {
        self.0.formula.description()
    }

    fn cell_facts(&self) -> Facts {
        self.0.facts()
    }

    fn is_recurrent(&self) -> bool {
        self.0.formula.has_state()
    }

    fn has_pure_steps(&self) -> bool {
        self.0.has_pure_steps()
    }
}

/// What [`Formula::into_merge`](super::Formula::into_merge) gives.
#[derive(Clone)]
pub struct FormulaMerge(pub(super) Ready);
parameters!(FormulaMerge => 0);
print_as!(FormulaMerge, describe);

impl Merge for FormulaMerge {
    fn merge(&self, x: &Tensor, feedback: &[Tensor], context: &mut Context) -> Result<Tensor> {
        self.0.check_stateless()?;
        Ok(self.merge_step(&State::new(), x, feedback, context)?.1)
    }

    fn merge_start(&self, x: &[usize], feedback: &[Vec<usize>], device: &Device) -> Result<State> {
        match self.0.formula.has_state() {
            true => self.0.start(&[&[x.to_vec()], feedback].concat(), device),
            false => Ok(State::new()),
        }
    }

    fn merge_step(
        &self,
        state: &State,
        x: &Tensor,
        feedback: &[Tensor],
        context: &mut Context,
    ) -> Result<(State, Tensor)> {
        let inputs = [std::slice::from_ref(x), feedback].concat();
        fusing_step(|| self.0.step(state, &inputs, &mut Reuse::default(), context))
    }

    fn merged_shape(&self, x: &[usize], feedback: &[Vec<usize>], _: &Device) -> Result<Vec<usize>> {
        Ok(self.0.shapes(&[&[x.to_vec()], feedback].concat())?.output.clone())
    }

    fn neutral(&self) -> f32 {
        self.0.formula.neutral
    }

    fn describe(&self) -> Description {
        self.0.formula.description()
    }

    fn is_pure(&self) -> bool {
        self.0.is_pure()
    }

    fn facts(&self) -> Facts {
        self.0.facts()
    }
}
