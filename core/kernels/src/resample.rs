//! Resizing images by weighted sums along each axis: upsampling, mean pooling and their gradients.

use pulp::Simd;

use crate::{
    Isa, buffer::arbitrary, isa::with_simd, parallel, threads::threads_for, vector::Lanes,
};

/// For each new position along an axis, the old ones that it sums, with their weights.
pub type Taps = Vec<Vec<(usize, f32)>>;

/// A linear map that treats the three axes of an image apart.
#[derive(Clone, Debug)]
pub struct Resample {
    /// The depth, height and width of an input image.
    pub image: [usize; 3],
    /// The channels of both input and output.
    pub channels: usize,
    /// The taps of each axis.
    pub taps: [Taps; 3],
}

impl Resample {
    /// The new images.
    pub fn apply(&self, isa: Isa, input: &[f32]) -> Vec<f32> {
        let (Self { image, channels, taps: [deep, down, across] }, isa) =
            (self, isa.fitted_to(self.channels));
        let (old_row, new_row) = (image[2] * channels, across.len() * channels);
        let (old_rows, new_rows) = (image[0] * image[1], deep.len() * down.len());
        let rows = input.len() / (old_rows * old_row) * new_rows;
        let reads = (old_rows * image[2]).div_ceil(new_rows * across.len());
        let step = parallel::rows_per_job(reads * new_row);
        let jobs = parallel::ranges(rows, step).map(|rows| (rows.start, rows.len() * new_row));
        parallel::build(threads_for(rows * new_row * reads * 8), jobs, |first, out| {
            let (mut mixed, mut taps) = (arbitrary(old_row), Vec::new());
            with_simd!(isa, |simd| {
                for (row, out) in (first..).zip(out.chunks_mut(new_row)) {
                    taps.clear();
                    for (z, share) in &deep[row % new_rows / down.len()] {
                        let rows = down[row % down.len()].iter();
                        taps.extend(rows.map(|(y, weight)| (z * image[1] + y, share * weight)));
                    }
                    mix(simd, &input[row / new_rows * old_rows * old_row..], &taps, &mut mixed);
                    for (pixel, taps) in out.chunks_mut(*channels).zip(across) {
                        mix(simd, &mixed, taps, pixel);
                    }
                }
            });
        })
    }

    /// The map that carries a gradient back through this one.
    pub fn transposed(&self) -> Self {
        let taps = [0, 1, 2].map(|axis| {
            let mut taps = vec![Vec::new(); self.image[axis]];
            for (new, olds) in self.taps[axis].iter().enumerate() {
                olds.iter().for_each(|&(old, weight)| taps[old].push((new, weight)));
            }
            taps
        });
        Self { image: self.taps.each_ref().map(Vec::len), channels: self.channels, taps }
    }
}

/// Sets `out` to a weighted sum of the pieces of `source` that have its length.
#[inline(always)]
fn mix<S: Simd>(simd: S, source: &[f32], taps: &[(usize, f32)], out: &mut [f32]) {
    for at in (0..out.len()).step_by(S::F32_LANES) {
        let mut sum = Lanes::splat(simd, 0.0);
        for &(piece, weight) in taps {
            sum = sum.plus(weight, Lanes::load(simd, &source[piece * out.len() + at..]));
        }
        sum.store(&mut out[at..]);
    }
}
