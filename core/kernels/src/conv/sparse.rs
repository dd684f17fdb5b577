//! Gradients of a convolution when one operand is mostly zeros.
//!
//! Behind a ReLU and a max pooling, seven gradients in eight are zero. Each of the others adds a
//! scaled patch of weights to an image, or of an image to the weights. That stores once for every
//! multiplication, so it is taken only where a sample of the values says that it pays.
//! A zero is left out even where the dense sum would multiply it by an infinity or NaN.

use pulp::Simd;

use super::shape::Conv;
use crate::{Isa, isa::with_simd, parallel, vector::Lanes};

/// A larger weight would not stay in cache, and each thread needs a copy of its gradient.
const MAX_WEIGHT: usize = 1 << 16;

/// Which of a convolution's two images is the sparse one.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Side {
    Input,
    Output,
}

impl Side {
    pub fn image_len(self, conv: &Conv) -> usize {
        if self == Self::Input { conv.input_len() } else { conv.output_len() }
    }
}

/// Along one axis, the run of dense pixels that a sparse pixel meets, and its first weight.
#[derive(Clone, Copy, Default)]
struct Span {
    pixel: usize,
    weight: usize,
    count: usize,
}

pub(super) struct Sparse {
    conv: Conv,
    side: Side,
    /// The channels of the sparse image and of the dense one.
    channels: [usize; 2],
    dense_image: [usize; 2],
    /// The taps along each axis, ordered so that those of a span are adjacent.
    taps: [Vec<usize>; 2],
    spans: [Vec<Span>; 2],
}

impl Sparse {
    /// Whether `values`, the images on `side`, have few enough that are not zero.
    pub fn pays(conv: &Conv, isa: Isa, side: Side, values: &[f32]) -> bool {
        let is_plain = conv.groups == 1 && conv.window.dilation == [1; 3];
        if !is_plain
            || conv.image[0] != 1
            || !conv.window.ignores(0)
            || conv.weight_len() > MAX_WEIGHT
        {
            return false;
        }
        let batch = values.len() / side.image_len(conv);
        // A prime step does not fall in with the usual numbers of channels and pixels.
        let primes = [20_011, 4001, 1009, 211, 37];
        let step = primes.into_iter().find(|step| values.len() / step >= 200).unwrap_or(1);
        let sample = values.iter().step_by(step);
        let density =
            sample.clone().filter(|value| **value != 0.0).count() as f32 / sample.len() as f32;
        if density > 0.35 {
            return false;
        }
        let sparse = Self::new(conv, side);
        let [rows, columns] = sparse.spans.each_ref().map(|spans| {
            spans.iter().map(|span| span.count).sum::<usize>() as f32 / spans.len() as f32
        });
        // In units of one vector multiply-add of the dense kernels.
        let (lanes, run) = (isa.lanes() as f32, columns * sparse.channels[1] as f32);
        let cost =
            values.len() as f32 * (1.5 + density * (10.0 + rows * (10.0 + 2.0 * run / lanes)));
        let dense = (batch * conv.multiply_adds()) as f32 / lanes
            * if conv.suits_winograd(batch) { 0.5 } else { 1.0 };
        cost < dense
    }

    pub fn new(conv: &Conv, side: Side) -> Self {
        let (window, output) = (conv.window, conv.output_image());
        let taps = [1, 2].map(|axis| {
            let mut taps = Vec::from_iter(0..window.size[axis]);
            if side == Side::Input {
                // One input pixel meets every `stride`-th tap, the last at the first output pixel.
                taps.sort_by_key(|tap| (tap % window.stride[axis], usize::MAX - tap));
            }
            taps
        });
        let spans = [1, 2].map(|axis| {
            let mut spans = vec![
                Span::default();
                if side == Side::Input { conv.image[axis] } else { output[axis] }
            ];
            for position in 0..output[axis] {
                for (tap, pixel) in window.covered(axis, position, conv.image) {
                    let (sparse, pixel) =
                        if side == Side::Input { (pixel, position) } else { (position, pixel) };
                    if spans[sparse].count == 0 {
                        let weight = taps[axis - 1]
                            .iter()
                            .position(|&other| other == tap)
                            .expect("all taps are listed");
                        spans[sparse] = Span { pixel, weight, count: 0 };
                    }
                    spans[sparse].count += 1;
                }
            }
            spans
        });
        let (channels, [_, height, width]) = match side {
            Side::Input => ([conv.inputs, conv.outputs], output),
            Side::Output => ([conv.outputs, conv.inputs], conv.image),
        };
        Self { conv: *conv, side, channels, dense_image: [height, width], taps, spans }
    }

    /// The other images, from the sparse `values`.
    pub fn spread(&self, isa: Isa, values: &[f32], weight: &[f32]) -> Vec<f32> {
        let packed =
            &Vec::from_iter(self.weight_positions().into_iter().map(|position| weight[position]));
        let images = self.images(values).map(|values| (values, self.dense_len()));
        parallel::build(self.conv.threads(images.len()), images, |values, image| {
            image.fill(0.0);
            with_simd!(isa, |simd| self.add_patches::<_, true>(simd, values, packed, image));
        })
    }

    /// The gradient of the weight, from the sparse `values` and the other images.
    pub fn weight_gradient(&self, isa: Isa, values: &[f32], dense: &[f32]) -> Vec<f32> {
        let images = Vec::from_iter(self.images(values).zip(dense.chunks(self.dense_len())));
        let (threads, shape) = (self.conv.threads(images.len()), [1, self.conv.weight_len()]);
        let packed = parallel::sum(isa, threads, &images, shape, 1, |images, _, sums| {
            sums.fill(0.0);
            for (values, image) in images {
                with_simd!(isa, |simd| self.add_patches::<_, false>(simd, values, image, sums));
            }
        });
        let mut weight = vec![0.0; packed.len()];
        self.weight_positions()
            .into_iter()
            .zip(packed)
            .for_each(|(position, sum)| weight[position] = sum);
        weight
    }

    fn images<'a>(&self, values: &'a [f32]) -> std::slice::Chunks<'a, f32> {
        values.chunks(self.side.image_len(&self.conv))
    }

    fn dense_len(&self) -> usize {
        self.dense_image[0] * self.dense_image[1] * self.channels[1]
    }

    /// Where each weight of `[sparse channels, rows, columns, dense channels]` is in PyTorch's layout.
    fn weight_positions(&self) -> Vec<usize> {
        let (filter, taps) = (self.conv.filter_len(), self.conv.window.taps());
        let (sparse_step, dense_step) =
            if self.side == Side::Input { (taps, filter) } else { (filter, taps) };
        let mut positions = Vec::with_capacity(self.conv.weight_len());
        for sparse in 0..self.channels[0] {
            for y in &self.taps[0] {
                for x in &self.taps[1] {
                    let first = sparse * sparse_step + y * self.taps[1].len() + x;
                    positions.extend((0..self.channels[1]).map(|dense| first + dense * dense_step));
                }
            }
        }
        positions
    }

    /// For each of one image's `values` that is not zero, adds it times a patch of `source` to `sums`.
    /// Those are the packed weights and the dense image, or without `TO_IMAGE` the other way round.
    #[inline(always)]
    fn add_patches<S: Simd, const TO_IMAGE: bool>(
        &self,
        simd: S,
        values: &[f32],
        source: &[f32],
        sums: &mut [f32],
    ) {
        let Sparse { channels: [channels, dense], dense_image, taps, spans, .. } = self;
        let (image_row, weight_row) = (dense_image[1] * dense, taps[1].len() * dense);
        let places = Vec::from_iter(
            spans[1].iter().flat_map(|across| (0..*channels).map(move |channel| (across, channel))),
        );
        let mut found = vec![0; places.len()];
        for (down, row) in spans[0].iter().zip(values.chunks(places.len())) {
            // Listed without a branch, which would be mispredicted all the time.
            let mut count = 0;
            for (index, value) in row.iter().enumerate() {
                found[count] = index;
                count += usize::from(*value != 0.0);
            }
            for &index in &found[..count] {
                let ((across, channel), value) = (places[index], row[index]);
                let mut pixel = down.pixel * image_row + across.pixel * dense;
                let mut weight =
                    (channel * taps[0].len() + down.weight) * weight_row + across.weight * dense;
                for _ in 0..down.count {
                    let ((from, to), len) = (
                        if TO_IMAGE { (weight, pixel) } else { (pixel, weight) },
                        across.count * dense,
                    );
                    add_scaled(simd, &mut sums[to..to + len], value, &source[from..from + len]);
                    (pixel, weight) = (pixel + image_row, weight + weight_row);
                }
            }
        }
    }
}

#[inline(always)]
fn add_scaled<S: Simd>(simd: S, sums: &mut [f32], factor: f32, values: &[f32]) {
    let ((sums, last_sums), (values, last_values)) =
        (S::as_mut_simd_f32s(sums), S::as_simd_f32s(values));
    for (sum, &value) in sums.iter_mut().zip(values) {
        *sum = Lanes(simd, *sum).plus(factor, Lanes(simd, value)).1;
    }
    last_sums.iter_mut().zip(last_values).for_each(|(sum, value)| *sum += factor * value);
}
