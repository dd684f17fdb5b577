//! An objective that is a function in another language, which gets the model as a whole.

use std::{fmt, sync::Arc};

use feedbacknets_train::FUNCTION;

use crate::{
    Batch, Cell, Context, Description, Experiment, Measured, Model, Objective, Result, Task,
    Timing, Trained,
};

type Loss = dyn Fn(Trained, &Batch, bool) -> Result<Measured> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Function {
    name: String,
    loss: Arc<Loss>,
}

/// A [`Function`] for the models of one task.
#[derive(Clone)]
pub(crate) struct Fitted(pub Function, pub Task);

/// `experiment` with `loss` as its objective, which is told whether it trains. The run keeps only the `name`, so resuming needs the function again.
pub fn lend_objective(
    mut experiment: Experiment,
    name: &str,
    loss: impl Fn(Trained, &Batch, bool) -> Result<Measured> + Send + Sync + 'static,
) -> Result<Experiment> {
    let function = Function { name: name.to_owned(), loss: Arc::new(loss) };
    experiment.tree.root.remove("objective");
    experiment = experiment.set_value("objective", function.describe())?;
    experiment.tree.objective = Some(function);
    Ok(experiment)
}

impl Function {
    pub fn describe(&self) -> Description {
        Description::new(FUNCTION).with("name", &self.name)
    }
}

impl Objective for Fitted {
    fn loss(&self, model: &dyn Cell, batch: &Batch, context: &mut Context) -> Result<Measured> {
        (self.0.loss)(Trained::new(Model::of(model), self.1.clone()), batch, context.is_training())
    }

    fn describe(&self) -> Description {
        self.0.describe()
    }

    fn timing(&self) -> Timing {
        self.1.timing()
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.name)
    }
}
