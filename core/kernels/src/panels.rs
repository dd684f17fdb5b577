//! The right operand of a product, laid out as its inner loop reads it.

use std::ops::Range;

use crate::{
    Isa,
    buffer::Aligned,
    parallel::{pieces, ranges},
    threads::{for_each, threads_for},
    transpose::transpose_into,
    vector::LINE,
};

/// Floats beyond which packed matrices do not stay in the second-level cache.
const CACHED: usize = 1 << 16;

/// The rows and vectors of a register tile.
#[derive(Clone, Copy)]
pub(crate) struct Tile {
    pub isa: Isa,
    pub rows: usize,
    pub vectors: usize,
}

impl Tile {
    /// The tile that wastes least on `columns` columns.
    pub fn for_columns(isa: Isa, columns: usize) -> Self {
        let isa = isa.fitted_to(columns);
        // (rows, vectors, relative cost): narrow tiles wait for loads, not for arithmetic.
        let shapes: &[(usize, usize, usize)] = if isa.has_many_registers() {
            &[(6, 4, 20), (8, 3, 20), (8, 2, 21), (8, 1, 27)]
        } else {
            &[(6, 2, 20), (4, 3, 21), (8, 1, 27)]
        };
        let needed = columns.div_ceil(isa.lanes());
        let cheapest =
            shapes.iter().min_by_key(|(_, vectors, cost)| needed.next_multiple_of(*vectors) * cost);
        let &(rows, vectors, _) = cheapest.expect("there are shapes");
        Self { isa, rows, vectors }
    }

    pub fn width(self) -> usize {
        self.vectors * self.isa.lanes()
    }
}

/// A matrix as panels, each as wide as a tile. What lies beyond its last column is read but not used.
#[derive(Clone, Copy)]
pub(crate) struct Right<'a> {
    pub values: &'a [f32],
    pub tile: Tile,
    pub columns: usize,
    pub row_step: usize,
    pub panel_step: usize,
    /// Whether to fetch each stretch of `values` while the one before is used.
    pub is_streamed: bool,
}

impl<'a> Right<'a> {
    /// The floats that [`Right::in_place`] may read beyond the last row.
    pub const SLACK: usize = 64;

    /// Rows of `columns` adjacent values that start `row_step` apart.
    pub fn in_place(isa: Isa, values: &'a [f32], columns: usize, row_step: usize) -> Self {
        let tile = Tile::for_columns(isa, columns);
        Self { values, tile, columns, row_step, panel_step: tile.width(), is_streamed: false }
    }

    /// Some `columns`, of which the first starts a panel.
    pub fn part(self, columns: Range<usize>) -> Self {
        let values = &self.values[columns.start / self.tile.width() * self.panel_step..];
        Self { values, columns: columns.len(), ..self }
    }

    pub fn without_rows(self, rows: usize) -> Self {
        Self { values: &self.values[rows * self.row_step..], ..self }
    }
}

/// Matrices of one shape, cut into panels that are each stored row by row and filled up with zeros.
pub(crate) struct Panels {
    tile: Tile,
    depth: usize,
    columns: usize,
    values: Aligned,
}

/// Some rows of one panel, which start `width` apart.
pub(crate) struct Place {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    pub width: usize,
}

impl Panels {
    /// `count` matrices of `depth` rows. `write` fills one place in each of them.
    pub fn build(
        isa: Isa,
        [count, depth, columns]: [usize; 3],
        write: impl Fn(&Place, &mut [&mut [f32]]) + Sync,
    ) -> Self {
        let tile = Tile::for_columns(isa, columns);
        let width = tile.width();
        let len = Self::matrix_len(tile, depth, columns);
        let mut values = Aligned::new(count * len);
        let places = ranges(columns, width).flat_map(|columns| {
            ranges(depth, (256 / count).max(32)).map(move |rows| Place {
                rows,
                columns: columns.clone(),
                width,
            })
        });
        let mut jobs = Vec::from_iter(places.map(|place| (place, Vec::with_capacity(count))));
        for matrix in values.chunks_mut(len) {
            let lens = jobs.iter_mut().map(|(place, targets)| (targets, place.rows.len() * width));
            pieces(matrix, lens).for_each(|(targets, target)| targets.push(target));
        }
        for_each(threads_for(count * len * 8), jobs, |(place, mut targets)| {
            if place.columns.len() < width {
                targets.iter_mut().for_each(|target| target.fill(0.0));
            }
            write(&place, &mut targets);
        });
        Self { tile, depth, columns, values }
    }

    /// Element `(k, n)` of matrix `m` is `values[starts[m] + rows[k] + columns[n]]`.
    pub fn gather(isa: Isa, values: &[f32], [starts, rows, columns]: [&[usize]; 3]) -> Self {
        Self::build(isa, [starts.len(), rows.len(), columns.len()], |place, targets| {
            let (rows, columns) = (&rows[place.rows.clone()], &columns[place.columns.clone()]);
            for (target, start) in targets.iter_mut().zip(starts) {
                for (target, row) in target.chunks_exact_mut(place.width).zip(rows) {
                    let row = &values[start + row..];
                    target.iter_mut().zip(columns).for_each(|(target, &at)| *target = row[at]);
                }
            }
        })
    }

    /// One matrix whose rows are adjacent values that start `step` apart.
    pub fn from_rows(isa: Isa, values: &[f32], [depth, columns]: [usize; 2], step: usize) -> Self {
        Self::build(isa, [1, depth, columns], |place, targets| {
            for (target, row) in targets[0].chunks_exact_mut(place.width).zip(place.rows.clone()) {
                // In pieces of a fixed size, which are copied without a call.
                let (pieces, rest) = values[row * step..][place.columns.clone()].as_chunks::<8>();
                let targets = target.as_chunks_mut().0.iter_mut();
                targets.zip(pieces).for_each(|(target, piece)| *target = *piece);
                let targets = target[8 * pieces.len()..].iter_mut();
                targets.zip(rest).for_each(|(target, value)| *target = *value);
            }
        })
    }

    /// One matrix whose columns are adjacent values that start `step` apart.
    pub fn from_columns(
        isa: Isa,
        values: &[f32],
        [depth, columns]: [usize; 2],
        step: usize,
    ) -> Self {
        Self::build(isa, [1, depth, columns], |Place { rows, columns, width }, targets| {
            let column = |index| &values[(columns.start + index) * step + rows.start..];
            transpose_into(column, [columns.len(), rows.len()], targets[0], *width);
        })
    }

    /// The floats of one matrix, with a gap, so that the same place of each does not fall into one set of the cache.
    fn matrix_len(tile: Tile, depth: usize, columns: usize) -> usize {
        depth * columns.next_multiple_of(tile.width()) + LINE
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn matrix(&self, index: usize) -> Right<'_> {
        let Self { tile, depth, columns, .. } = *self;
        Right {
            values: &self.values[index * Self::matrix_len(tile, depth, columns)..],
            tile,
            columns,
            row_step: tile.width(),
            panel_step: depth * tile.width(),
            is_streamed: self.len() > CACHED,
        }
    }
}
