//! Local response normalisation across channels.
//!
//! It works on runs of whole pixels as flat arrays and masks the neighbours that belong to another
//! pixel, so vectors are full at any number of channels. The exponents 0.5, 0.75 and 1 need only
//! square roots; any other calls `powf` and is several times slower.

use crate::{
    Isa, parallel,
    vector::{LINE, prefetch},
};

/// Few enough floats that all arrays of a run stay in the first-level cache.
const RUN: usize = 256;

/// `y = x / (offset + alpha * sum of x^2)^beta`, summed over the channels within `radius`.
#[derive(Clone, Copy, Debug)]
pub struct Lrn {
    /// The channels of a pixel.
    pub channels: usize,
    /// The neighbours on each side.
    pub radius: usize,
    /// What is added before the power.
    pub offset: f32,
    /// The factor of the sum.
    pub alpha: f32,
    /// The exponent.
    pub beta: f32,
}

/// The arrays of one run.
struct Scratch {
    /// The channel of each float.
    channel: Vec<u32>,
    /// What is summed over the window, with `radius` spare floats at both ends.
    terms: Vec<f32>,
    sums: Vec<f32>,
}

impl Lrn {
    /// The normalised `input`.
    pub fn forward(&self, isa: Isa, input: &[f32]) -> Vec<f32> {
        self.for_each_run(
            isa,
            input.len(),
            #[inline(always)]
            |scratch, first, out| {
                let x = &input[first..][..out.len()];
                fetch_ahead(x);
                self.scales(scratch, x, out);
                out.iter_mut().zip(x).for_each(|(scale, x)| *scale *= x);
            },
        )
    }

    /// The gradient of the input. The scales are computed again, which beats reading them back.
    pub fn input_gradient(&self, isa: Isa, input: &[f32], gradient: &[f32]) -> Vec<f32> {
        assert_eq!(input.len(), gradient.len());
        let is_root = self.beta == 0.5;
        let (offset, alpha, factor) = (self.offset, self.alpha, 2.0 * self.alpha * self.beta);
        self.for_each_run(
            isa,
            input.len(),
            #[inline(always)]
            |scratch, first, out| {
                let (x, dy) = (&input[first..][..out.len()], &gradient[first..][..out.len()]);
                fetch_ahead(x);
                self.scales(scratch, x, out);
                fetch_ahead(dy);
                let terms = scratch.terms[self.reach()..].iter_mut().zip(&scratch.sums);
                for ((term, sum), (out, (x, dy))) in terms.zip(out.iter_mut().zip(x.iter().zip(dy)))
                {
                    let scale = *out;
                    *out *= dy;
                    // With the usual exponent the square of the scale spares a division.
                    *term = *out
                        * x
                        * if is_root { scale * scale } else { 1.0 / (offset + alpha * sum) };
                }
                self.sum_windows(scratch, x.len());
                for ((out, x), sum) in out.iter_mut().zip(x).zip(&scratch.sums) {
                    *out -= factor * x * sum;
                }
            },
        )
    }

    fn reach(&self) -> usize {
        self.radius.min(self.channels - 1)
    }

    fn for_each_run(
        &self,
        isa: Isa,
        len: usize,
        work: impl Fn(&mut Scratch, usize, &mut [f32]) + Sync,
    ) -> Vec<f32> {
        assert!(len.is_multiple_of(self.channels));
        let pixels = (RUN / self.channels).max(1);
        let run = pixels * self.channels;
        let channel = Vec::from_iter(0..self.channels as u32).repeat(pixels);
        parallel::build_rows(len / self.channels, self.channels, 32, |pixel, out| {
            let (terms, sums) = (vec![0.0; run + 2 * self.reach()], vec![0.0; run]);
            let mut scratch = Scratch { channel: channel.clone(), terms, sums };
            isa.enable(
                #[inline(always)]
                || {
                    for (index, out) in out.chunks_mut(run).enumerate() {
                        work(&mut scratch, pixel * self.channels + index * run, out);
                    }
                },
            );
        })
    }

    /// Writes what each value is multiplied by, and leaves the sums of squares in `scratch`.
    #[inline(always)]
    fn scales(&self, scratch: &mut Scratch, x: &[f32], scales: &mut [f32]) {
        scratch.terms[self.reach()..].iter_mut().zip(x).for_each(|(term, x)| *term = x * x);
        self.sum_windows(scratch, x.len());
        let Self { offset, alpha, beta, .. } = *self;
        let bases = scales.iter_mut().zip(scratch.sums.iter().map(|sum| offset + alpha * sum));
        match beta {
            0.5 => bases.for_each(|(scale, base)| *scale = 1.0 / base.sqrt()),
            0.75 => {
                bases.for_each(|(scale, base)| *scale = 1.0 / (base.sqrt() * base.sqrt().sqrt()))
            }
            1.0 => bases.for_each(|(scale, base)| *scale = 1.0 / base),
            _ => bases.for_each(|(scale, base)| *scale = base.powf(-beta)),
        }
    }

    #[inline(always)]
    fn sum_windows(&self, Scratch { channel, terms, sums }: &mut Scratch, len: usize) {
        let (reach, sums) = (self.reach(), &mut sums[..len]);
        sums.copy_from_slice(&terms[reach..][..len]);
        for distance in 1..=reach {
            let (first, end) = (distance as u32, (self.channels - distance) as u32);
            let neighbours = terms[reach - distance..].iter().zip(&terms[reach + distance..]);
            for ((sum, &channel), (&below, &above)) in
                sums.iter_mut().zip(&*channel).zip(neighbours)
            {
                *sum += (if channel >= first { below } else { 0.0 })
                    + (if channel < end { above } else { 0.0 });
            }
        }
    }
}

/// Asks for a later run, which arrives while this one is worked on.
#[inline(always)]
fn fetch_ahead(run: &[f32]) {
    (3 * run.len()..4 * run.len())
        .step_by(LINE)
        .for_each(|at| prefetch(run.as_ptr().wrapping_add(at)));
}
