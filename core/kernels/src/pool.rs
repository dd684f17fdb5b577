//! Max pooling, with vectors along the channels. As in PyTorch, the first of equal values wins,
//! and NaN beats any number.

use pulp::Simd;

use crate::{
    Isa, Window, buffer::arbitrary, isa::with_simd, parallel, threads::threads_for, vector::Lanes,
};

/// The shape of a max pooling. Every position of the window must cover a pixel of the image.
#[derive(Clone, Copy, Debug)]
pub struct MaxPool2d {
    /// The number of images.
    pub batch: usize,
    /// The height and width of an input image.
    pub image: [usize; 2],
    /// The channels of both input and output.
    pub channels: usize,
    /// How the window moves over the input.
    pub window: Window,
}

impl MaxPool2d {
    /// The floats in one input image and in one output image.
    fn image_lens(&self) -> (usize, usize) {
        let [height, width] = self.window.positions(self.image).expect("the window fits the image");
        (self.image[0] * self.image[1] * self.channels, height * width * self.channels)
    }

    /// The maxima, and where in its image each one was found.
    pub fn forward(&self, isa: Isa, input: &[f32]) -> (Vec<f32>, Vec<u32>) {
        let (input_len, output_len) = self.image_lens();
        assert_eq!(input.len(), self.batch * input_len);
        assert!(u32::try_from(input_len).is_ok());
        let (taps, ends) = self.taps();
        let mut winners = arbitrary(self.batch * output_len);
        let images = parallel::rows_per_job(input_len);
        let jobs = (input.chunks(images * input_len).zip(winners.chunks_mut(images * output_len)))
            .map(|job| {
                let len = job.1.len();
                (job, len)
            });
        let maxima =
            parallel::build(threads_for(input.len() * 8), jobs, |(input, winners), maxima| {
                let outputs = maxima.chunks_mut(output_len).zip(winners.chunks_mut(output_len));
                for (input, (maxima, winners)) in input.chunks(input_len).zip(outputs) {
                    let image = Image {
                        channels: self.channels,
                        taps: &taps,
                        ends: &ends,
                        input,
                        maxima,
                        winners,
                    };
                    with_simd!(isa.fitted_to(self.channels), |simd| image.pool(simd));
                }
            });
        (maxima, bytemuck::cast_vec(winners))
    }

    /// The gradient of the input, from the `winners` of the forward pass and the output's gradient.
    pub fn input_gradient(&self, winners: &[u32], gradient: &[f32]) -> Vec<f32> {
        let (input_len, output_len) = self.image_lens();
        assert_eq!([winners.len(), gradient.len()], [self.batch * output_len; 2]);
        parallel::build_rows(self.batch, input_len, 8, |first, images| {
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

    /// The pixels that each position of the window covers, and where each position's list ends.
    fn taps(&self) -> (Vec<usize>, Vec<usize>) {
        let covered = |axis, position| {
            self.window.covered(axis, position, self.image).map(|(_, pixel)| pixel)
        };
        let [height, width] = self.window.positions(self.image).expect("the window fits the image");
        let (mut taps, mut ends) = (Vec::new(), Vec::new());
        for row in 0..height {
            for column in 0..width {
                for y in covered(0, row) {
                    taps.extend(
                        covered(1, column).map(|x| (y * self.image[1] + x) * self.channels),
                    );
                }
                ends.push(taps.len());
            }
        }
        (taps, ends)
    }
}

struct Image<'a> {
    channels: usize,
    taps: &'a [usize],
    ends: &'a [usize],
    input: &'a [f32],
    maxima: &'a mut [f32],
    /// The bits of `u32` offsets.
    winners: &'a mut [f32],
}

impl Image<'_> {
    #[inline(always)]
    fn pool<S: Simd>(self, simd: S) {
        const LANES: [u32; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
        let lanes = simd.partial_load_u32s(&LANES[..S::F32_LANES]);
        let mut start = 0;
        for (pixel, &end) in self.ends.iter().enumerate() {
            let (first, others) =
                self.taps[start..end].split_first().expect("the window covers a pixel");
            start = end;
            for channel in (0..self.channels).step_by(S::F32_LANES) {
                let mut best = Lanes::load(simd, &self.input[first + channel..]).1;
                let mut winner = simd.splat_u32s(*first as u32);
                for &tap in others {
                    let value = Lanes::load(simd, &self.input[tap + channel..]).1;
                    let is_nan = simd.not_m32s(simd.equal_f32s(value, value));
                    let wins = simd.or_m32s(simd.greater_than_f32s(value, best), is_nan);
                    best = simd.select_f32s(wins, value, best);
                    winner = simd.select_u32s(wins, simd.splat_u32s(tap as u32), winner);
                }
                let winner =
                    simd.add_u32s(winner, simd.add_u32s(lanes, simd.splat_u32s(channel as u32)));
                // Spare lanes run over into the next pixel, which is written later.
                let target = pixel * self.channels + channel;
                Lanes(simd, best).store(&mut self.maxima[target..]);
                Lanes(simd, simd.transmute_f32s_u32s(winner)).store(&mut self.winners[target..]);
            }
        }
    }
}
