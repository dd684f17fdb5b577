use feedbacknets::prelude::*;

// It keeps the memory of one training step for the next, which is much faster.
#[global_allocator]
static ALLOCATOR: Allocator = Allocator::new();

fn main() -> Result<()> {
    let mut experiment = Experiment::load("experiment.toml")?;
    for assignment in std::env::args().skip(1) {
        experiment = experiment.set(&assignment)?;
    }
    let plan = experiment.check()?;
    println!("{plan}");

    let mut plan = plan.trainer(|trainer| trainer.plugin(ProgressBar::new()).on_epoch(print));
    plan.train()?;
    let accuracy = plan.test()?.accuracy_by_timestep;
    println!("test accuracy by timestep: {accuracy:.3?}");
    Ok(())
}

fn print(run: &mut Run) -> Result<()> {
    if let Some(Epoch { epoch, loss, .. }) = run.history().last() {
        println!("epoch {epoch}: loss {loss:.4}");
    }
    Ok(())
}
