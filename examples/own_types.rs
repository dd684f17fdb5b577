//! A data set, a layer and an objective of your own, with checkpoints that load again.
//!
//! The network learns to tell the frequency of a noisy wave, and how sure it can be of that.

use feedbacknets::prelude::*;

const POINTS: usize = 32;

/// Each wave is made when its batch is due.
struct Waves;

impl Samples for Waves {
    fn count(&self) -> usize {
        4000
    }

    fn sample(&self, index: usize) -> Result<TensorMap> {
        let mut rng = Rng::new(0).derive(index);
        let (frequency, noise) = (rng.between(0.2..1.0), rng.between(0.0..0.5));
        let wave = Vec::from_iter(
            (0..POINTS).map(|at| (frequency * at as f32).sin() + noise * rng.gaussian()),
        );
        Ok(TensorMap::from([("inputs", wave.into()), ("frequency", Tensor::scalar(frequency))]))
    }
}

/// Divisive normalisation: `x / (floor + mean |x|)`, with a trained floor.
#[derive(Clone, Parameters)]
struct Divisive {
    floor: Param,
}

impl Divisive {
    fn new(width: usize) -> Self {
        Self { floor: Param::new([width], Init::Constant(0.0)) }
    }
}

impl Layer for Divisive {
    fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
        x.try_div(&x.abs().mean_along(1)?.try_add(&self.floor.value().exp())?)
    }

    fn describe(&self) -> Description {
        Description::new("Divisive").with("width", self.floor.shape()[0])
    }
}

/// The outputs of the last step are a guess and the logarithm of its spread.
struct Likelihood {
    steps: usize,
}

impl Objective for Likelihood {
    fn loss(&self, model: &dyn Cell, batch: &Batch, context: &mut Context) -> Result<Measured> {
        let trace = model.run(&Unroll::repeat(batch.inputs(), self.steps).last_only(), context)?;
        let (guess, spread) =
            (trace.outputs()[0].slice(1, 0..1)?, trace.outputs()[0].slice(1, 1..2)?);
        let miss = guess.try_sub(batch.get("frequency")?)?.abs();
        let loss = (&miss * (-&spread).exp() + spread).mean();
        Ok(Measured::new(loss, batch.len()).with("miss", miss.mean()))
    }

    fn describe(&self) -> Description {
        Description::new("Likelihood").with("steps", self.steps)
    }

    fn timing(&self) -> Timing {
        Timing::steps(self.steps)
    }
}

fn main() -> Result<()> {
    register_layer("Divisive", |settings| Ok(Divisive::new(settings.get("width")?)))?;
    register_objective("Likelihood", |settings| Ok(Likelihood { steps: settings.get("steps")? }))?;

    let (train, held_out) =
        Dataset::from_samples(Waves, Labelling::of(TargetKind::Unlabelled))?.split(0.1, 0)?;
    let mut net = feedback_chain![
        Dense::new(POINTS, 64, relu),
        Merger::new("belief", Dense::new(2, 64, tanh), gain),
        Divisive::new(64),
        Dense::new(64, 2, identity),
        Splitter::new("belief"),
    ]?
    .init(0);
    let folder = std::env::temp_dir().join(format!("own-types-{}", std::process::id()));
    let trainer = Trainer::new(Adam::new(0.003)).objective(Likelihood { steps: 3 }).epochs(5);
    for epoch in trainer.validation(&held_out).out(&folder).fit(&mut net, &train)? {
        println!(
            "epoch {}: loss {:.3}, miss {:.3}",
            epoch.epoch, epoch.loss, epoch.metrics["miss"]
        );
    }

    // The file alone gives back the network, with its layer, and the objective to measure it by.
    let trained = Trained::load(&folder)?;
    let result = trained.evaluator()?.evaluate(trained.model(), &held_out)?;
    println!("loaded from {}: miss {:.3}", folder.display(), result.metrics["miss"]);
    Ok(())
}
