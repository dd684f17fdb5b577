//! The one inner loop behind all convolutions, dense layers and attention:
//!
//! `out[row.target + n] (+)= sum over k of a[row.source + depth[k]] * b[k][n]`
//!
//! `a` is reached through two tables of offsets, so an image is read in place, with no unfolded
//! copy, whatever the stride, dilation or grouping. A tile of rows by one to four vectors of columns
//! stays in registers, while a block of one panel of `b` stays in cache for all rows.

use pulp::Simd;

use crate::{
    Epilogue,
    isa::with_simd,
    panels::{Right, Tile},
    parallel::shares,
    vector::{LINE, Lanes, prefetch, unrolled},
};

/// The most rows of `b` in a block.
const MAX_DEPTH: usize = 384;

/// Where one row of a product starts in `a` and in the output.
#[derive(Clone, Copy)]
pub(crate) struct Row {
    pub source: usize,
    pub target: usize,
}

impl Row {
    /// `count` rows that are these steps apart.
    pub fn evenly(count: usize, source: usize, target: usize) -> Vec<Self> {
        (0..count).map(|row| Self { source: row * source, target: row * target }).collect()
    }
}

/// `count` offsets that are `step` apart.
pub(crate) fn offsets(count: usize, step: usize) -> Vec<usize> {
    (0..count).map(|index| index * step).collect()
}

/// How a product reaches the output.
#[derive(Clone, Copy)]
pub(crate) enum Write<'a> {
    /// Replace the output.
    Store {
        epilogue: Epilogue<'a>,
        /// Whether a whole vector may run past the end of a row, because what follows it is written
        /// later or never read. Masked stores are slow on many processors.
        may_run_over: bool,
    },
    /// Add to the output. Rows may overlap.
    Add,
}

impl Write<'_> {
    /// Replaces rows that are all of the output.
    pub const STORE: Self =
        Self::Store { epilogue: Epilogue { bias: None, relu: false }, may_run_over: true };
}

/// See the module's documentation.
#[derive(Clone, Copy)]
pub(crate) struct Product<'a> {
    pub a: &'a [f32],
    pub rows: &'a [Row],
    pub depth: &'a [usize],
    pub b: Right<'a>,
    pub write: Write<'a>,
}

impl Product<'_> {
    pub fn write_to(self, out: &mut [f32]) {
        self.write_and_fetch(out, &[]);
    }

    /// Meanwhile brings as much of `wanted` into the cache as there is time for.
    pub fn write_and_fetch(self, out: &mut [f32], wanted: &[f32]) {
        let last_source = self.rows.iter().map(|row| row.source).max();
        let (Some(source), Some(depth)) = (last_source, self.depth.iter().max()) else {
            // Memory that is to be replaced holds anything, so it must not be passed over.
            assert!(self.rows.is_empty() || matches!(self.write, Write::Add));
            return;
        };
        let Right { values, tile, columns, row_step, panel_step, .. } = self.b;
        // The inner loop reads without checks on the strength of these two.
        assert!(source.checked_add(*depth).is_some_and(|last| last < self.a.len()));
        let last_row =
            (columns - 1) / tile.width() * panel_step + (self.depth.len() - 1) * row_step;
        assert!(last_row + tile.width() <= values.len());

        let Tile { isa, rows, vectors } = tile;
        match (rows, vectors) {
            (8, 1) => with_simd!(isa, |simd| self.run::<_, 8, 4, 1>(simd, out, wanted)),
            (6, 2) => with_simd!(isa, |simd| self.run::<_, 6, 4, 2>(simd, out, wanted)),
            (4, 3) => with_simd!(isa, |simd| self.run::<_, 4, 2, 3>(simd, out, wanted)),
            (8, 2) => with_simd!(isa, |simd| self.run::<_, 8, 4, 2>(simd, out, wanted)),
            (8, 3) => with_simd!(isa, |simd| self.run::<_, 8, 2, 3>(simd, out, wanted)),
            (6, 4) => with_simd!(isa, |simd| self.run::<_, 6, 2, 4>(simd, out, wanted)),
            _ => unreachable!("every shape of `Tile::for_columns` is listed"),
        }
    }

    /// Multiplies in tiles of `ROWS` rows, and of `FEW` where that wastes less on the last rows.
    #[inline(always)]
    fn run<S: Simd, const ROWS: usize, const FEW: usize, const VECTORS: usize>(
        self,
        simd: S,
        out: &mut [f32],
        wanted: &[f32],
    ) {
        // It spares the compiler the shapes that this instruction set never gets.
        let has_many_registers = S::F32_LANES == 16 || cfg!(target_arch = "aarch64");
        assert!(VECTORS == 1 || has_many_registers == (ROWS * VECTORS > 12));
        let (b, width, mut wanted) = (self.b, VECTORS * S::F32_LANES, wanted);
        let (panels, blocks) = (b.columns.div_ceil(width), self.depth.len().div_ceil(MAX_DEPTH));
        // A panel that can run over comes first, since it does so into columns of the others.
        let start = if b.columns.is_multiple_of(S::F32_LANES) { 0 } else { panels - 1 };
        let spare = self.rows.len() % ROWS;
        let in_short_tiles = if spare <= (ROWS - 1) / FEW * FEW { spare } else { 0 };
        let (tall, short) = self.rows.split_at(self.rows.len() - in_short_tiles);

        for panel in (start..panels).chain(0..start) {
            let (first, columns) = (panel * width, width.min(b.columns - panel * width));
            let out = &mut out[first..];
            for depth in shares(self.depth.len(), blocks, 1) {
                let mut block = Block::<S, VECTORS> {
                    a: self.a,
                    depth: &self.depth[depth.clone()],
                    b: &b.values[panel * b.panel_step + depth.start * b.row_step..],
                    row_step: b.row_step,
                    columns,
                    start: [Lanes::splat(simd, 0.0); VECTORS],
                    write: Write::Add,
                };
                if let (Write::Store { epilogue, may_run_over }, 0) = (self.write, depth.start) {
                    let bias = epilogue.bias.map_or(&[][..], |bias| &bias[first..][..columns]);
                    for (start, bias) in block.start.iter_mut().zip(bias.chunks(S::F32_LANES)) {
                        *start = Lanes::load(simd, bias);
                    }
                    let epilogue = Epilogue { bias: None, relu: epilogue.relu && blocks == 1 };
                    block.write = Write::Store { epilogue, may_run_over };
                }
                let len = depth.len() * width;
                let mut next_block = match block.b.get(len..) {
                    Some(rest) if b.is_streamed => &rest[..len.min(rest.len())],
                    _ => &[],
                };
                for rows in tall.chunks(ROWS) {
                    let ahead = if next_block.is_empty() { &mut wanted } else { &mut next_block };
                    let (now, later) = ahead.split_at(ahead.len().min(depth.len() * LINE));
                    *ahead = later;
                    block.tile::<ROWS>(rows, out, now);
                }
                for rows in short.chunks(FEW) {
                    block.tile::<FEW>(rows, out, &[]);
                }
            }
            if blocks > 1 && matches!(self.write, Write::Store { epilogue, .. } if epilogue.relu) {
                for row in self.rows {
                    Epilogue { bias: None, relu: true }
                        .apply(b.tile.isa, &mut out[row.target..][..columns]);
                }
            }
        }
    }
}

/// Some of the depth of one panel of a checked product.
struct Block<'a, S: Simd, const VECTORS: usize> {
    a: &'a [f32],
    depth: &'a [usize],
    b: &'a [f32],
    row_step: usize,
    columns: usize,
    start: [Lanes<S>; VECTORS],
    write: Write<'a>,
}

#[allow(clippy::needless_range_loop, reason = "loops over constants are unrolled")]
impl<S: Simd, const VECTORS: usize> Block<'_, S, VECTORS> {
    /// Computes and writes up to `ROWS` rows, and fetches a line from `ahead` on at each step.
    #[inline(always)]
    fn tile<const ROWS: usize>(&self, rows: &[Row], out: &mut [f32], ahead: &[f32]) {
        let simd = self.start[0].0;
        // A short tile repeats its first row, and drops the repeats.
        let mut sources = [self.a.as_ptr().wrapping_add(rows[0].source); ROWS];
        unrolled!(ROWS, |row| if let Some(&Row { source, target }) = rows.get(row) {
            sources[row] = self.a.as_ptr().wrapping_add(source);
            for line in 0..(VECTORS * S::F32_LANES).div_ceil(LINE) {
                prefetch(out.as_ptr().wrapping_add(target + line * LINE));
            }
        });
        let (mut sums, mut b) = ([self.start; ROWS], self.b.as_ptr());
        let (mut ahead, ahead_step) =
            if ahead.is_empty() { (b, 0) } else { (ahead.as_ptr(), LINE) };
        for &offset in self.depth {
            // SAFETY: `write_and_fetch` checked the last row of the last panel against `b`.
            let vectors = unsafe { b.cast::<[S::f32s; VECTORS]>().read_unaligned() };
            for row in 0..ROWS {
                // SAFETY: it also checked the largest source plus the largest offset against `a`.
                let a = Lanes::splat(simd, unsafe { *sources[row].add(offset) });
                for index in 0..VECTORS {
                    sums[row][index] = a.mul_add(Lanes(simd, vectors[index]), sums[row][index]);
                }
            }
            prefetch(ahead);
            prefetch(sources[ROWS - 1].wrapping_add(offset + LINE));
            (b, ahead) = (b.wrapping_add(self.row_step), ahead.wrapping_add(ahead_step));
        }

        // Most tiles write whole vectors straight from their registers.
        let is_whole = self.columns > (VECTORS - 1) * S::F32_LANES
            && (self.columns == VECTORS * S::F32_LANES
                || !matches!(self.write, Write::Store { may_run_over: false, .. }));
        unrolled!(ROWS, |row| if let Some(&Row { target, .. }) = rows.get(row) {
            match out.get_mut(target..target + VECTORS * S::F32_LANES).filter(|_| is_whole) {
                Some(out) => self.write_vectors(sums[row], out),
                None => write_floats(
                    bytemuck::cast_slice(&sums[row].map(|sum| sum.1)),
                    &mut out[target..][..self.columns],
                    self.write,
                ),
            }
        });
    }

    #[inline(always)]
    fn write_vectors(&self, mut sums: [Lanes<S>; VECTORS], out: &mut [f32]) {
        match self.write {
            Write::Store { epilogue, .. } if epilogue.relu => {
                for sum in &mut sums {
                    *sum = sum.relu();
                }
            }
            Write::Store { .. } => {}
            Write::Add => {
                // Spare lanes hold `a * 0`, which is not zero for every `a`.
                sums[VECTORS - 1] =
                    sums[VECTORS - 1].first(self.columns - (VECTORS - 1) * S::F32_LANES);
                for index in 0..VECTORS {
                    sums[index] =
                        sums[index] + Lanes::load(sums[0].0, &out[index * S::F32_LANES..]);
                }
            }
        }
        for index in 0..VECTORS {
            sums[index].store(&mut out[index * S::F32_LANES..]);
        }
    }
}

/// Writes `sums` one by one, at the edges, where whole vectors do not fit.
#[inline(never)]
fn write_floats(sums: &[f32], out: &mut [f32], write: Write) {
    let pairs = out.iter_mut().zip(sums);
    match write {
        Write::Store { epilogue, .. } => {
            pairs.for_each(|(out, &sum)| *out = if epilogue.relu && sum < 0.0 { 0.0 } else { sum })
        }
        Write::Add => pairs.for_each(|(out, sum)| *out += sum),
    }
}
