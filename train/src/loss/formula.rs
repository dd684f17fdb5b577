//! A loss that is written as its equations.

use feedbacknets_core::{Description, Error, Result, Tensor, in_running_context};
use feedbacknets_formula::{Declared, GRAMMAR, Host, Script, Way, check_grammar};

pub(super) const KIND: &str = "Formula";

/// The loss that `description` has: the mean of `y`, from the output `x` and the `target`.
pub(super) fn read(
    description: &Description,
) -> Result<impl Fn(&Tensor, &Tensor) -> Result<Tensor> + use<>> {
    check_grammar(description.get_or("grammar", GRAMMAR)?)?;
    let declared = Declared { inputs: vec!["x", "target"], ..Declared::default() };
    let script = Script::read(&description.get::<String>("text")?, &declared)?;
    Ok(move |x: &Tensor, target: &Tensor| {
        let values = [x.clone(), target.to_again(&x.device())].map(|own| Some(own.into()));
        Ok(script.run(values.into(), &x.device(), &mut Scoring, Way::Plain)?.numbers("y")?.mean())
    })
}

struct Scoring;

impl Host for Scoring {
    fn layer(&mut self, _: usize, _: &Tensor, _: bool) -> Result<Tensor> {
        unreachable!("a loss declares no layers")
    }

    fn timestep(&self) -> Result<usize> {
        Err(Error::invalid("a loss does not know the timestep; weigh the steps with `loss_at`"))
    }

    fn is_training(&self) -> bool {
        in_running_context(false, |context| context.is_training())
    }
}
