use feedbacknets_kernels::{Conv, Epilogue, Isa, Output, Packings, Path, Weight, Window};
use proptest::prelude::*;

use crate::{assert_near, assert_same, coordinates, on_threads, seeded, values, with_weight};

/// Calls `term` with the input, weight and output index of every product in the definition.
fn for_each_term(conv: &Conv, batch: usize, mut term: impl FnMut(usize, usize, usize)) {
    let Window { size, stride, padding, dilation } = conv.window;
    let (inputs, outputs) = (conv.inputs / conv.groups, conv.outputs / conv.groups);
    let (sides, taps) = (conv.output_image(), size.iter().product::<usize>());
    let pixels = sides.iter().product::<usize>();
    for (pixel, tap) in (0..batch * pixels * taps).map(|at| (at / taps, at % taps)) {
        let (position, place) = (coordinates(pixel, sides), coordinates(tap, size));
        let read = (0..3).try_fold(pixel / pixels, |read, axis| {
            let at = (position[axis] * stride[axis] + place[axis] * dilation[axis])
                .checked_sub(padding[axis])?;
            (at < conv.image[axis]).then_some(read * conv.image[axis] + at)
        });
        let Some(read) = read else { continue };
        for output in 0..conv.outputs {
            for input in 0..inputs {
                term(
                    read * conv.inputs + output / outputs * inputs + input,
                    (output * inputs + input) * taps + tap,
                    pixel * conv.outputs + output,
                );
            }
        }
    }
}

fn check((conv, batch): (Conv, usize), seed: u64, relu: bool, poison: bool) {
    let mut x = values(batch * conv.input_len(), seed);
    let mut dy = values(batch * conv.output_len(), seed + 1);
    let w = values(conv.weight_len(), seed + 2);
    let (bias, transposed_bias) = (values(conv.outputs, seed + 3), values(conv.inputs, seed + 4));
    if poison {
        x[seed as usize % conv.input_len()] = f32::NAN;
        dy[seed as usize % conv.output_len()] = f32::NAN;
    }
    let mut y = bias.repeat(dy.len() / conv.outputs);
    let mut dx = transposed_bias.repeat(x.len() / conv.inputs);
    let mut dw = vec![0.0; w.len()];
    let finite_dy = values(batch * conv.output_len(), seed + 1);
    for_each_term(&conv, batch, |input, weight, output| {
        y[output] += x[input] * w[weight];
        dx[input] += dy[output] * w[weight];
        dw[weight] += x[input] * finite_dy[output];
    });
    let without = |sums: &[f32], bias: &[f32]| {
        Vec::from_iter(sums.iter().zip(bias.iter().cycle()).map(|(sum, bias)| sum - bias))
    };
    let (bare_y, bare_dx) = (without(&y, &bias), without(&dx, &transposed_bias));
    y.iter_mut()
        .chain(&mut dx)
        .filter(|value| relu && **value < 0.0)
        .for_each(|value| *value = 0.0);

    // One for all, so that a packing that is taken for another would show.
    let w = Weight { values: &w, packings: &Packings::default() };
    // F(2, 5) has factors that are no powers of two, so even sums of quarters are rounded.
    let is_exact = !conv.window.size[1..].contains(&5) || conv.inputs.min(conv.outputs) < 16;
    let assert_output = if is_exact { assert_same } else { assert_near };
    let (images, others) = (batch / 2, [&x, &finite_dy]);
    let halves = [conv.input_len(), conv.output_len()].map(|len| images * len);
    let [(x_1, x_2), (dy_1, dy_2)] = [0, 1].map(|side| others[side].split_at(halves[side]));
    let uses = [[x_2, dy_2], [x_1, dy_1]];
    for isa in Isa::available() {
        let what = |kernel: &str| format!("{kernel} on {} of {batch} times {conv:?}", isa.name());
        let epilogue = Output::Activations(Epilogue { bias: Some(&bias), relu });
        assert_output(&conv.forward(isa, &x, w, epilogue), &y, &what("forward"));
        let epilogue = Output::Activations(Epilogue { bias: Some(&transposed_bias), relu });
        assert_output(&conv.input_gradient(isa, &dy, w, epilogue), &dx, &what("input gradient"));
        assert_near(
            &conv.weight_gradient(isa, &uses[..batch.min(2)]),
            &dw,
            &what("weight gradient"),
        );
        assert_near(
            &conv.forward(isa, &x, w, Output::Gradient),
            &bare_y,
            &what("forward as a gradient"),
        );
        assert_near(
            &conv.input_gradient(isa, &dy, w, Output::Gradient),
            &bare_dx,
            &what("input gradient as such"),
        );
    }
}

fn assert_path((conv, batch): (Conv, usize), path: Path) {
    let [x, dy] = [conv.input_len(), conv.output_len()].map(|len| values(batch * len, 1));
    assert_eq!(conv.gradient_paths(Isa::best(), &x, &dy), [path; 2], "{conv:?}");
}

/// A convolution that treats its last so many `axes` alike, and has no others.
fn alike(
    axes: usize,
    side: usize,
    [inputs, outputs]: [usize; 2],
    [size, stride, padding]: [usize; 3],
) -> Conv {
    let along = |own: usize, lacking: usize| {
        [0, 1, 2].map(|axis| if axis + axes < 3 { lacking } else { own })
    };
    let window = Window {
        size: along(size, 1),
        stride: along(stride, 1),
        padding: along(padding, 0),
        dilation: [1; 3],
    };
    Conv { image: along(side, 1), inputs, outputs, groups: 1, window }
}

fn square(side: usize, channels: [usize; 2], settings: [usize; 3]) -> Conv {
    alike(2, side, channels, settings)
}

/// `conv` without its first so many `axes`.
fn without(mut conv: Conv, axes: usize) -> Conv {
    let Window { size, stride, padding, dilation } = &mut conv.window;
    [&mut conv.image, size, stride, dilation].into_iter().for_each(|own| own[..axes].fill(1));
    padding[..axes].fill(0);
    conv
}

prop_compose! {
    fn any_conv()(
        batch in 1..5_usize,
        lacking in 0..3_usize,
        image in [1..6_usize, 1..12, 1..12],
        (inputs, outputs) in prop_oneof![(1..8_usize, 1..8_usize), (1..4_usize, 1..70_usize), (1..40_usize, 1..4_usize)],
        groups in prop_oneof![3 => Just(1_usize), 1 => 2..4_usize],
        size in [1..4_usize, 1..6, 1..6],
        stride in [1..4_usize, 1..4, 1..4],
        padding in prop_oneof![Just([0; 3]), [0..3_usize, 0..4, 0..4]],
        dilation in prop_oneof![Just([1; 3]), [1..3_usize, 1..4, 1..4]],
    ) -> (Conv, usize) {
        let window = Window { size, stride, padding, dilation };
        let image = [0, 1, 2].map(|axis| image[axis].max(window.extent()[axis].saturating_sub(2 * padding[axis])));
        (without(Conv { image, inputs: inputs * groups, outputs: outputs * groups, groups, window }, lacking), batch)
    }
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn random_shapes_match_the_definition(conv in any_conv(), seed in 0..1000_u64, relu: bool, poison: bool) {
        check(conv, seed, relu, poison);
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn winograd_shapes_match_the_definition(
        lacking in 0..3_usize,
        image in [1..4_usize, 8..14, 8..20],
        slices in 1..4_usize,
        (size, is_square) in (prop_oneof![2 => Just(3), 1 => Just(5)], prop::bool::weighted(0.8)),
        dilation in prop_oneof![2 => Just([1; 3]), 1 => [1..3_usize, 1..3, 1..4]],
        inputs in 16..40_usize,
        outputs in 16..50_usize,
        padding in [0..3_usize, 0..3, 0..3],
        relu: bool,
        poison: bool,
    ) {
        let size = [slices, size, if is_square || lacking == 2 { size } else { 1 }];
        let padding = [0, 1, 2].map(|axis| padding[axis].min(size[axis] - 1));
        let window = Window { size, stride: [1; 3], padding, dilation };
        let image = [0, 1, 2].map(|axis| (image[axis] * dilation[axis]).max(window.extent()[axis]));
        let conv = without(Conv { image, inputs, outputs, groups: 1, window }, lacking);
        let case = (conv, 256_usize.div_ceil(conv.output_image().iter().product()));
        assert_path(case, Path::Winograd);
        check(case, 501, relu, poison);
    }

    #[test]
    fn depthwise_shapes_match_the_definition((conv, batch) in any_conv(), groups in 4..40_usize, relu: bool, poison: bool) {
        let case = (Conv { inputs: groups, outputs: groups, groups, ..conv }, batch);
        assert_path(case, Path::Depthwise);
        check(case, 3, relu, poison);
    }
}

/// Whether the sparse path pays depends on the shape, so only the cases that take it count.
#[test]
fn gradients_that_are_mostly_zero_match_the_definition() {
    let taken = std::cell::RefCell::new(std::collections::HashMap::<_, usize>::new());
    proptest!(seeded(300), |((conv, batch) in any_conv(), kept in 0..30_usize, side in 0..2_usize)| {
        let conv = without(Conv { window: Window { dilation: [1; 3], ..conv.window }, groups: 1, ..conv }, 1);
        let (mut x, mut dy, w) = (values(batch * conv.input_len(), 1), values(batch * conv.output_len(), 2), values(conv.weight_len(), 3));
        let sparse = if side == 0 { &mut x } else { &mut dy };
        sparse.iter_mut().enumerate().filter(|(index, _)| index * 7919 % 211 > kept).for_each(|(_, value)| *value = 0.0);
        let (mut y, mut dx, mut dw) = (vec![0.0; dy.len()], vec![0.0; x.len()], vec![0.0; w.len()]);
        for_each_term(&conv, batch, |input, weight, output| {
            y[output] += x[input] * w[weight];
            dx[input] += dy[output] * w[weight];
            dw[weight] += x[input] * dy[output];
        });
        for isa in Isa::available().into_iter().filter(|&isa| conv.gradient_paths(isa, &x, &dy)[side] == Path::Sparse) {
            *taken.borrow_mut().entry((isa.name(), side)).or_default() += 1;
            let (got, expected) = with_weight(&w, |w| match side {
                0 => (conv.forward(isa, &x, w, Output::Gradient), &y),
                _ => (conv.input_gradient(isa, &dy, w, Output::Gradient), &dx),
            });
            assert_same(&got, expected, "the other image");
            assert_same(&conv.weight_gradient(isa, &[[&x, &dy]]), &dw, "weight gradient");
        }
    });
    let taken = taken.into_inner();
    assert!(
        taken.len() == 2 * Isa::available().len() && taken.values().all(|&cases| cases >= 10),
        "{taken:?}"
    );
}

/// The dense sums would multiply the zeros by infinity, so a finite result shows that they were left out.
#[test]
fn the_sparse_path_leaves_out_zeros() {
    let conv = square(12, [6, 16], [5, 1, 0]);
    let [x, w] = [conv.input_len(), conv.weight_len()].map(|len| vec![f32::INFINITY; len]);
    let dy = vec![0.0; conv.output_len()];
    for isa in Isa::available() {
        let dx = with_weight(&w, |w| conv.input_gradient(isa, &dy, w, Output::Gradient));
        assert_same(&dx, &vec![0.0; x.len()], "input gradient");
        assert_same(
            &conv.weight_gradient(isa, &[[&x, &dy]]),
            &vec![0.0; w.len()],
            "weight gradient",
        );
    }
}

#[test]
fn a_blank_region_stays_exactly_blank() {
    for size in [3, 5] {
        let conv = square(24, [16, 16], [size, 1, size / 2]);
        assert_path((conv, 1), Path::Winograd);
        let [mut x, w] = [conv.input_len(), conv.weight_len()]
            .map(|len| Vec::from_iter(values(len, 1).iter().map(|value| value / 3.0)));
        let row = 24 * 16;
        x[7 * row..16 * row].fill(0.0);
        let y = with_weight(&w, |w| {
            conv.forward(Isa::best(), &x, w, Output::Activations(Epilogue::default()))
        });
        assert!(y[(7 + size / 2) * row..(16 - size / 2) * row].iter().all(|&value| value == 0.0));
    }
}

#[test]
fn shapes_that_are_cut_into_blocks_match_at_any_thread_count() {
    let cases = [
        (square(45, [8, 17], [3, 1, 1]), 1),
        (square(31, [16, 17], [3, 1, 1]), 1),
        (square(26, [16, 20], [3, 1, 1]), 9),
        (square(14, [17, 16], [5, 1, 2]), 7),
        (square(7, [100, 70], [3, 1, 1]), 5),
        (square(9, [90, 21], [3, 2, 1]), 4),
        (square(40, [3, 9], [11, 4, 2]), 2),
        (square(50, [5, 24], [5, 2, 0]), 1),
        (square(28, [6, 16], [10, 2, 0]), 13),
        (square(5, [16, 40], [5, 1, 0]), 37),
        (Conv { groups: 20, ..square(40, [20, 20], [5, 2, 2]) }, 5),
        (alike(1, 3000, [17, 20], [3, 1, 1]), 1),
        (alike(1, 2500, [5, 24], [7, 2, 3]), 1),
        (alike(1, 1300, [9, 30], [2, 3, 0]), 2),
        (alike(1, 100, [60, 70], [9, 1, 8]), 1),
        (Conv { groups: 20, ..alike(1, 2500, [20, 20], [9, 1, 4]) }, 1),
        (square(3, [40, 390], [3, 1, 1]), 2),
        (square(7, [200, 401], [1, 2, 0]), 1),
        (alike(3, 10, [17, 16], [3, 1, 1]), 2),
        (alike(3, 17, [3, 16], [3, 2, 1]), 2),
    ];
    for threads in [1, 3, 16] {
        cases.iter().for_each(|&case| on_threads(threads, || check(case, 7, true, false)));
    }
}
