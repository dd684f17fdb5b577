//! Layers and whole training steps, each beside stock Burn: `cargo bench -p feedbacknets-benches`.

#[path = "src/stock.rs"]
mod stock;

use std::time::Duration;

use criterion::{Criterion, SamplingMode};
use feedbacknets::prelude::*;

#[global_allocator]
static ALLOCATOR: feedbacknets_kernels::Allocator = feedbacknets_kernels::Allocator::new();

/// Forward and backward, with the gradients of both the input and the weights.
fn layers(criterion: &mut Criterion) -> Result<()> {
    let conv =
        |kernel, inputs, outputs| Conv::new([kernel; 2], inputs, outputs, relu).padding(kernel / 2);
    let cases: [(&str, [usize; 4], Box<dyn Layer>); 15] = [
        ("conv 3x3, 32 to 32", [16, 32, 28, 28], Box::new(conv(3, 32, 32))),
        ("conv 3x3, 512 to 512", [2, 512, 7, 7], Box::new(conv(3, 512, 512))),
        ("conv 3x3, 3 to 16, large", [1, 3, 224, 224], Box::new(conv(3, 3, 16))),
        ("conv 3x3, 8 to 8, many", [512, 8, 8, 8], Box::new(conv(3, 8, 8))),
        ("conv 1x1, 256 to 64", [4, 256, 28, 28], Box::new(conv(1, 256, 64))),
        ("conv 11x11, stride 4", [1, 3, 224, 224], Box::new(conv(11, 3, 64).stride(4))),
        ("conv 5x5, 1 to 1", [16, 1, 56, 56], Box::new(conv(5, 1, 1))),
        ("conv 3x3, 32 to 1", [16, 32, 28, 28], Box::new(conv(3, 32, 1))),
        ("conv 3x3, dilated", [8, 32, 28, 28], Box::new(conv(3, 32, 32).dilation(2))),
        ("conv 3x3, 32 groups of 4", [4, 128, 28, 28], Box::new(conv(3, 128, 128).groups(32))),
        ("conv 3x3, depthwise", [4, 64, 56, 56], Box::new(conv(3, 64, 64).groups(64))),
        (
            "transposed 4x4, stride 2",
            [16, 32, 14, 14],
            Box::new(ConvTranspose::new([4, 4], 32, 16, relu).stride(2)),
        ),
        ("dense 784 to 256", [64, 784, 1, 1], Box::new(Dense::new(784, 256, relu))),
        ("max pool", [16, 32, 28, 28], Box::new(MaxPool::new([2, 2]))),
        ("local response norm", [16, 32, 28, 28], Box::new(LocalResponseNorm::new(5))),
    ];
    for (name, shape, layer) in cases {
        let x = Rng::new(0).normal(shape);
        let rows = if name.starts_with("dense") { flatten(&x) } else { x.clone() };
        let mut group = criterion.benchmark_group(name);
        group.sampling_mode(SamplingMode::Flat);
        let ours = |both: &Both| Ok(both.layer.call(both.x.value())?.sum());
        let theirs = |both: &Both| {
            Ok(Tensor::from(stock::apply(&*both.layer, both.x.value().to_burn()?)?).sum())
        };
        let (for_ours, for_theirs) =
            (Both { layer: layer.clone(), x: rows.into() }, Both { layer, x: x.into() });
        gradient(&for_ours, ours).and(gradient(&for_theirs, theirs))?;
        group.bench_function("feedbacknets", |b| b.iter(|| gradient(&for_ours, ours)));
        group.bench_function("stock Burn", |b| b.iter(|| gradient(&for_theirs, theirs)));
    }
    Ok(())
}

#[derive(Clone, Parameters)]
struct Both {
    layer: Box<dyn Layer>,
    x: Param,
}

fn steps(criterion: &mut Criterion) -> Result<()> {
    let batch = Batch::new(
        Rng::new(0).uniform([64, 1, 28, 28], 0.0..1.0),
        (0..64).map(|sample| sample % 10).collect(),
    )?;
    for name in zoo::NAMES {
        let (mut net, mut trainer) =
            (zoo::build(name, &[1, 28, 28], 10)?.init(0), Trainer::new(Adam::default()));
        trainer.step(&mut net, &batch)?;
        let mut group = criterion.benchmark_group(format!("step/{name}"));
        group.sampling_mode(SamplingMode::Flat);
        group.bench_function("feedbacknets", |b| b.iter(|| trainer.step(&mut net, &batch)));
        group.bench_function("stock Burn, no update", |b| {
            b.iter(|| gradient(&net, |net| stock::loss(net, &batch, 4).map(Tensor::from)))
        });
    }
    Ok(())
}

fn main() -> Result<()> {
    with_threads(|| {
        let short = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(100));
        let mut criterion =
            short.measurement_time(Duration::from_millis(400)).configure_from_args();
        layers(&mut criterion).and_then(|()| steps(&mut criterion))?;
        criterion.final_summary();
        Ok(())
    })
}
