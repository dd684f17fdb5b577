//! `stock-burn MODEL BATCH TIMESTEPS SECONDS` times what `feedbacknets bench` does, on Burn alone.

mod stock;

use std::time::Instant;

use burn::{
    module::Module,
    optim::{AdamConfig, GradientsParams},
};
use feedbacknets::prelude::*;

#[global_allocator]
static ALLOCATOR: feedbacknets_kernels::Allocator = feedbacknets_kernels::Allocator::new();

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, model, batch, timesteps, seconds] = &Vec::from_iter(std::env::args())[..] else {
        return Err("usage: stock-burn MODEL BATCH TIMESTEPS SECONDS".into());
    };
    let (samples, timesteps, seconds): (usize, usize, f64) =
        (batch.parse()?, timesteps.parse()?, seconds.parse()?);
    let net = zoo::build(model, &[1, 28, 28], 10)?.init(0);
    let batch = Batch::new(
        Rng::new(0).uniform([samples, 1, 28, 28], 0.0..1.0),
        (0..samples).map(|sample| sample % 10).collect(),
    )?;

    let ours = Trainer::new(Adam::default())
        .timesteps(timesteps)
        .step(&mut net.clone(), &batch)?
        .item()?;
    let (mut module, mut optimiser) = (BurnModule::new(net).train(), AdamConfig::new().init());
    let (mut times, mut total) = (Vec::new(), 0.0);
    while times.len() < 4 || total < seconds {
        let start = Instant::now();
        let loss = stock::loss(&module, &batch, timesteps)?;
        if times.is_empty() && (Tensor::from(loss.clone()).item()? - ours).abs() > 1e-4 {
            return Err("this is not the model that feedbacknets runs: their losses differ".into());
        }
        let gradients = GradientsParams::from_grads(loss.backward(), &module);
        module = optimiser.step(1e-3, module, gradients);
        times.push(start.elapsed().as_secs_f64());
        total += times[times.len() - 1];
    }
    let after_warm_up = &mut times[1..];
    after_warm_up.sort_by(f64::total_cmp);
    println!("{{\"median_ms\": {}}}", 1e3 * after_warm_up[after_warm_up.len() / 2]);
    Ok(())
}
