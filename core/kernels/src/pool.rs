//! Max pooling, with vectors along the channels. As in PyTorch, the first of equal values wins,
//! and NaN beats any number.

use std::ops::Range;

use pulp::Simd;

use crate::{
    Isa, Window,
    buffer::arbitrary,
    isa::with_simd,
    parallel::{self, JOB, ranges},
    threads::threads_for,
    vector::Lanes,
};

/// The shape of a max pooling, for any number of images.
#[derive(Clone, Debug)]
pub struct MaxPool {
    /// The depth, height and width of an input image.
    pub image: [usize; 3],
    /// The channels of both input and output.
    pub channels: usize,
    /// Along each axis, the pixels from the first to the last that each position covers. None is empty.
    pub spans: [Vec<Range<usize>>; 3],
    /// The distance between two pixels that count in a span.
    pub dilation: [usize; 3],
}

impl MaxPool {
    /// By a `window`, of which every position must cover a pixel of the image.
    pub fn sliding(image: [usize; 3], channels: usize, window: Window) -> Self {
        let positions = window.positions(image).expect("the window fits the image");
        let spans = [0, 1, 2].map(|axis| {
            let span = |position| {
                let (_, first) =
                    window.covered(axis, position, image).next().expect("it covers a pixel");
                let end =
                    position * window.stride[axis] + window.extent()[axis] - window.padding[axis];
                first..end.min(image[axis])
            };
            (0..positions[axis]).map(span).collect()
        });
        Self { image, channels, spans, dilation: window.dilation }
    }

    fn output_image(&self) -> [usize; 3] {
        self.spans.each_ref().map(Vec::len)
    }

    /// The floats in one input image and in one output image.
    fn image_lens(&self) -> [usize; 2] {
        [self.image, self.output_image()]
            .map(|sides| sides.iter().product::<usize>() * self.channels)
    }

    /// The maxima, and where in its image each one was found.
    pub fn forward(&self, isa: Isa, input: &[f32]) -> (Vec<f32>, Vec<u32>) {
        let [input_len, output_len] = self.image_lens();
        assert!(input.len().is_multiple_of(input_len) && u32::try_from(input_len).is_ok());
        let mut winners = arbitrary(input.len() / input_len * output_len);
        let taps: usize = self.spans.iter().map(|spans| spans[spans.len() / 2].len()).product();
        let threads = threads_for(winners.len() * taps * 8);
        let step = (4 * JOB).div_ceil(taps * self.channels);
        let jobs = ranges(winners.len() / self.channels, step)
            .zip(winners.chunks_mut(step * self.channels))
            .map(|(pixels, winners)| ((pixels.clone(), winners), pixels.len() * self.channels));
        let maxima = parallel::build(threads, jobs, |(pixels, winners), maxima| {
            with_simd!(isa.fitted_to(self.channels), |simd| self.pool(
                simd,
                input,
                pixels,
                [maxima, winners]
            ));
        });
        (maxima, bytemuck::cast_vec(winners))
    }

    /// The gradient of the input, from the `winners` of the forward pass and the output's gradient.
    pub fn input_gradient(&self, winners: &[u32], gradient: &[f32]) -> Vec<f32> {
        let [input_len, output_len] = self.image_lens();
        assert_eq!(winners.len(), gradient.len());
        parallel::build_rows(gradient.len() / output_len, input_len, 8, |first, images| {
            images.fill(0.0);
            let outputs = winners.chunks(output_len).zip(gradient.chunks(output_len)).skip(first);
            for (image, (winners, gradient)) in images.chunks_mut(input_len).zip(outputs) {
                winners
                    .iter()
                    .zip(gradient)
                    .for_each(|(&winner, gradient)| image[winner as usize] += gradient);
            }
        })
    }

    /// Writes some `pixels` of the output, which are numbered through the batch. The `winners` are the bits of `u32` offsets.
    #[inline(always)]
    fn pool<S: Simd>(
        &self,
        simd: S,
        input: &[f32],
        pixels: Range<usize>,
        [maxima, winners]: [&mut [f32]; 2],
    ) {
        const LANES: [u32; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
        let (&Self { image, channels, dilation, .. }, [depth, height, width]) =
            (self, self.output_image());
        let (lanes, input_len) =
            (simd.partial_load_u32s(&LANES[..S::F32_LANES]), self.image_lens()[0]);
        let (mut rows, mut target) = (Vec::new(), 0);
        for row in pixels.start / width..pixels.end.div_ceil(width) {
            let input = &input[row / (depth * height) * input_len..][..input_len];
            rows.clear();
            for z in self.spans[0][row / height % depth].clone().step_by(dilation[0]) {
                let covered = self.spans[1][row % height].clone().step_by(dilation[1]);
                rows.extend(covered.map(|y| (z * image[1] + y) * image[2] * channels));
            }
            let columns =
                pixels.start.saturating_sub(row * width)..width.min(pixels.end - row * width);
            for span in &self.spans[2][columns] {
                for channel in (0..channels).step_by(S::F32_LANES) {
                    let [start, end] = [span.start * channels + channel, span.end * channels];
                    let mut best = simd.splat_f32s(f32::NEG_INFINITY);
                    let mut winner = simd.splat_u32s((rows[0] + start) as u32);
                    for row in &rows {
                        let mut tap = row + start;
                        while tap < row + end {
                            let value = Lanes::load(simd, &input[tap..]).1;
                            let is_nan = simd.not_m32s(simd.equal_f32s(value, value));
                            let wins = simd.or_m32s(simd.greater_than_f32s(value, best), is_nan);
                            best = simd.select_f32s(wins, value, best);
                            winner = simd.select_u32s(wins, simd.splat_u32s(tap as u32), winner);
                            tap += dilation[2] * channels;
                        }
                    }
                    // Spare lanes run over into the next pixel, which is written later.
                    let winner = simd.transmute_f32s_u32s(simd.add_u32s(winner, lanes));
                    Lanes(simd, best).store(&mut maxima[target + channel..]);
                    Lanes(simd, winner).store(&mut winners[target + channel..]);
                }
                target += channels;
            }
        }
    }
}
