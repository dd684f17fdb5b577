//! The kernels alone: `cargo bench -p feedbacknets-benches --no-default-features`.
//!
//! For convolutions and matrices, read `Gelem/s` as GFLOP/s of the direct sum. Winograd does fewer
//! operations than that, so it can pass the processor's peak.

use std::time::Duration;

use criterion::{Criterion, Throughput};
use feedbacknets_kernels::{
    Activation, Attention, ChannelNorm, Conv, Dense, Epilogue, Gates, Isa, Lrn, MaxPool, Output,
    Packings, Resample, RowNorm, Softmax, Weight, Window,
};

#[global_allocator]
static ALLOCATOR: feedbacknets_kernels::Allocator = feedbacknets_kernels::Allocator::new();

fn values(len: usize) -> Vec<f32> {
    (0..len).map(|index| (index * 7919 % 1009) as f32 / 1009.0 - 0.5).collect()
}

fn square(size: usize, stride: usize, padding: usize) -> Window {
    let (size, stride, padding) = ([1, size, size], [1, stride, stride], [0, padding, padding]);
    Window { size, stride, padding, dilation: [1; 3] }
}

fn convolutions(criterion: &mut Criterion, isa: Isa) {
    for (name, batch, side, inputs, outputs, groups, window) in [
        ("lenet-first", 64, 28, 1, 6, 1, square(5, 1, 2)),
        ("lenet-second", 64, 14, 6, 16, 1, square(5, 1, 0)),
        ("lenet-feedback", 64, 28, 6, 16, 1, square(10, 2, 0)),
        ("blt-lateral", 64, 28, 32, 32, 1, square(3, 1, 1)),
        ("blt-second", 64, 14, 32, 32, 1, square(3, 1, 1)),
        ("blt-top-down", 64, 28, 32, 32, 1, square(2, 2, 0)),
        ("bk-second", 64, 14, 32, 32, 1, square(5, 1, 2)),
        ("stem-11x11", 4, 224, 3, 64, 1, square(11, 4, 2)),
        ("wide-3x3", 16, 7, 512, 512, 1, square(3, 1, 1)),
        ("wide-5x5", 32, 16, 96, 128, 1, square(5, 1, 2)),
        ("pointwise", 8, 28, 256, 64, 1, square(1, 1, 0)),
        ("depthwise", 8, 56, 64, 64, 64, square(3, 1, 1)),
    ] {
        let conv = Conv { image: [1, side, side], inputs, outputs, groups, window };
        let [x, w, dy] =
            [batch * conv.input_len(), conv.weight_len(), batch * conv.output_len()].map(values);
        let w = Weight { values: &w, packings: &Packings::default() };
        let mut group = criterion.benchmark_group(format!("{}/{name}", isa.name()));
        group.throughput(Throughput::Elements((2 * batch * conv.multiply_adds()) as u64));
        group.bench_function("forward", |b| {
            b.iter(|| conv.forward(isa, &x, w, Output::Activations(Epilogue::default())))
        });
        group.bench_function("input gradient", |b| {
            b.iter(|| conv.input_gradient(isa, &dy, w, Output::Gradient))
        });
        group.bench_function("weight gradient", |b| {
            b.iter(|| conv.weight_gradient(isa, &[[&x, &dy]]))
        });
    }
}

fn matrices(criterion: &mut Criterion, isa: Isa) {
    for (batch, inputs, outputs) in [(64, 784, 256), (1, 784, 256), (2592, 128, 512)] {
        let [x, w, dy] = [batch * inputs, outputs * inputs, batch * outputs].map(values);
        let (dense, epilogue) =
            (Dense { inputs, outputs, inputs_first: false }, Epilogue::default());
        let w = Weight { values: &w, packings: &Packings::default() };
        let mut group =
            criterion.benchmark_group(format!("{}/dense-{batch}x{inputs}x{outputs}", isa.name()));
        group.throughput(Throughput::Elements(2 * (batch * inputs * outputs) as u64));
        group.bench_function("forward", |b| b.iter(|| dense.forward(isa, &x, w, epilogue)));
        group.bench_function("input gradient", |b| {
            b.iter(|| dense.transposed().forward(isa, &dy, w, epilogue))
        });
        group.bench_function("weight gradient", |b| {
            b.iter(|| dense.weight_gradient(isa, &[[&x, &dy]]))
        });
    }
}

fn memory_bound(criterion: &mut Criterion, isa: Isa) {
    let x = values(64 * 28 * 28 * 32);
    let pool = MaxPool::sliding([1, 28, 28], 32, square(2, 2, 0));
    let lrn = Lrn { channels: 32, radius: 2, offset: 1.0, alpha: 1e-4, beta: 0.5 };
    let mut group = criterion.benchmark_group(format!("{}/64x32x28x28", isa.name()));
    group.throughput(Throughput::Elements(x.len() as u64));
    group.bench_function("max pool", |b| b.iter(|| pool.forward(isa, &x)));
    group.bench_function("lrn", |b| b.iter(|| lrn.forward(isa, &x)));
    group.bench_function("lrn gradient", |b| b.iter(|| lrn.input_gradient(isa, &x, &x)));
    group.bench_function("relu", |b| b.iter(|| Activation::Relu.forward(isa, &x)));
    group.bench_function("tanh", |b| b.iter(|| Activation::Tanh.forward(isa, &x)));
    group.bench_function("gelu", |b| b.iter(|| Activation::Gelu.forward(isa, &x)));
    group.bench_function("softmax", |b| {
        b.iter(|| Softmax { width: 128, is_log: false }.forward(isa, &x))
    });
    let rows = RowNorm { weight: &x[..128], epsilon: 1e-5 };
    group.bench_function("layer norm", |b| b.iter(|| rows.forward(isa, &x, &x[..128])));
    group.bench_function("layer norm gradient", |b| b.iter(|| rows.backward(isa, &x, &x)));
    let norm =
        ChannelNorm { activation: None, pixels: 28 * 28, channels: 32, groups: 8, epsilon: 1e-5 };
    let (moments, affine) = (norm.moments(isa, &x), [&x[..32]; 2]);
    group.bench_function("group norm", |b| {
        b.iter(|| norm.forward(isa, &x, &norm.moments(isa, &x), affine, None, true))
    });
    group.bench_function("group norm gradient", |b| {
        b.iter(|| norm.backward(isa, &x, &moments, affine, &x, true))
    });
    group.bench_function("lstm gates", |b| {
        b.iter(|| Gates::Lstm.forward(isa, 32, [&x; 2], &x[..x.len() / 4]))
    });
    let halves = Vec::from_iter((0..14).map(|pixel| vec![(2 * pixel, 0.5), (2 * pixel + 1, 0.5)]));
    let mean = Resample {
        image: [1, 28, 28],
        channels: 32,
        taps: [vec![vec![(0, 1.0)]], halves.clone(), halves],
    };
    group.bench_function("mean pool", |b| b.iter(|| mean.apply(isa, &x)));
    let attention = Attention { length: 98, heads: 4, depth: 32, causal: false, dropout: None };
    group.bench_function("attention", |b| b.iter(|| attention.forward(isa, &x[..42 * 98 * 384])));
}

fn main() {
    // On one of rayon's threads, as in training.
    rayon::scope(|_| {
        let short = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(100));
        let mut criterion =
            short.measurement_time(Duration::from_millis(400)).configure_from_args();
        for bench in [convolutions, matrices, memory_bound] {
            bench(&mut criterion, Isa::best());
        }
        criterion.final_summary();
    });
}
