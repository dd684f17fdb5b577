//! Passing the traits of a cell through a newtype.

/// Makes `$wrapper` the cell that is its field `0`.
macro_rules! wrap_cell {
    ($wrapper:ty) => {
        const _: () = {
            use feedbacknets_core::{
                Cell, Context, Description, Device, Facts, Layer, Parameters, Result, Reuse, State,
                Tensor, Trace, Unroll, Walk, WalkMut,
            };

            impl Parameters for $wrapper {
                fn visit(&self, walk: &mut Walk) {
                    walk.part(|| Some(self.architecture()), |walk| self.0.visit(walk));
                }

                fn visit_mut(&mut self, walk: &mut WalkMut) {
                    self.0.visit_mut(walk);
                }
            }

            impl Cell for $wrapper {
                fn start(&self, input: &[usize], device: &Device) -> Result<State> {
                    self.0.start(input, device)
                }

                fn first_state(&self, x: &Tensor, context: &mut Context) -> Result<State> {
                    self.0.first_state(x, context)
                }

                fn advance(
                    &self,
                    state: &State,
                    x: &Tensor,
                    context: &mut Context,
                ) -> Result<(State, Tensor)> {
                    self.0.advance(state, x, context)
                }

                fn advance_planned(
                    &self,
                    state: &State,
                    x: &Tensor,
                    reuse: &mut Reuse,
                    wants_output: bool,
                    context: &mut Context,
                ) -> Result<(State, Option<Tensor>)> {
                    self.0.advance_planned(state, x, reuse, wants_output, context)
                }

                fn run(&self, unroll: &Unroll, context: &mut Context) -> Result<Trace> {
                    self.0.run(unroll, context)
                }

                fn step_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
                    self.0.step_shape(input, device)
                }

                fn architecture(&self) -> Description {
                    self.0.architecture()
                }

                fn cell_facts(&self) -> Facts {
                    self.0.cell_facts()
                }

                fn is_recurrent(&self) -> bool {
                    self.0.is_recurrent()
                }

                fn has_pure_steps(&self) -> bool {
                    self.0.has_pure_steps()
                }

                fn as_layer(&self) -> Option<&dyn Layer> {
                    self.0.as_layer()
                }
            }

            feedbacknets_core::print_as!($wrapper, architecture);
        };
    };
}
pub(crate) use wrap_cell;
