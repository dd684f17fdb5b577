//! One thread's samples, taken through all steps.

use std::{mem::take, ops::Range, sync::Arc};

use super::{
    Given, Outer, Plan, View, Work,
    plan::{Span, Stage},
    rows::{self, Rows},
};
use crate::{
    Isa,
    buffer::Aligned,
    isa::with_simd,
    lanewise::lanewise,
    panels::{Panels, Right},
    parallel::ranges,
    product::{Product, Row, Write, offsets},
    vector::LINE,
};

/// The floats of one value in a tile. A dozen such stay in the first-level cache.
const TILE: usize = 1024;

/// The rows of a round: enough for a product to run at full speed, and few enough for the second-level cache.
const ROUND: usize = 96;

pub(super) struct Shard {
    samples: Range<usize>,
    steps: usize,
    /// The steps of a round.
    round: usize,
    buffers: Vec<Memory>,
}

/// Where a thread leaves its results.
#[derive(Default)]
pub(super) struct Job<'a> {
    /// Its rows of what is carried, then of what is emitted, and then of what is summed.
    pub by_sample: Vec<&'a mut [f32]>,
    pub outers: Vec<&'a mut [f32]>,
}

#[derive(Default)]
struct Memory {
    values: Aligned,
    stride: usize,
    width: usize,
    span: usize,
}

/// The first row that is meant in a buffer of each [`Span`].
type Place = [usize; 4];

/// What does not change about a stage from one step to the next.
enum Ready<'a> {
    /// It takes so many rows at a time.
    Fused(&'a Stage, usize),
    Product {
        x: View,
        target: usize,
        weight: Right<'a>,
        tables: Tables,
    },
}

/// The offsets by which a product reaches its left operand and its result.
struct Tables(Vec<Row>, Vec<usize>);

impl Shard {
    pub fn new(samples: Range<usize>, steps: usize) -> Self {
        Self { round: (ROUND / samples.len()).clamp(1, steps), samples, steps, buffers: Vec::new() }
    }

    pub fn rows(&self) -> usize {
        self.samples.len()
    }

    pub fn floats(&self) -> usize {
        self.buffers.iter().map(|buffer| buffer.values.len()).sum()
    }

    /// Takes the forward pass, which is number zero, or the backward pass. `panels` has a weight for each of its products.
    pub fn take(
        &mut self,
        isa: Isa,
        plan: &Plan,
        pass: usize,
        given: Given,
        panels: &[Arc<Panels>],
        job: Job,
    ) {
        let (listing, is_backward, rows) = (&plan.passes[pass].listing, pass == 1, self.rows());
        let Job { mut by_sample, mut outers } = job;
        let (carried, rest) = by_sample.split_at_mut(listing.carried.len());
        let (emitted, summed) = rest.split_at_mut(listing.emitted.len());
        for (own, all) in carried.iter_mut().zip(given.carried) {
            own.copy_from_slice(&all[self.samples.start * (own.len() / rows)..][..own.len()]);
        }
        let mut panels = panels.iter();
        let phases = plan.passes[pass].phases.each_ref();
        let [before, looped, after] = phases.map(|stages| {
            Vec::from_iter(stages.iter().map(|stage| self.ready(stage, &mut panels)))
        });
        let tables = Vec::from_iter(listing.outers.iter().map(|Outer(a, b)| {
            Tables(
                Row::evenly(a.width, 1, b.width),
                offsets(self.round * rows, self.buffers[a.buffer].stride),
            )
        }));

        let rounds = Vec::from_iter(ranges(self.steps, self.round));
        for round in in_order(0..rounds.len(), is_backward).map(|at| &rounds[at]) {
            for (&buffer, all) in listing.fed.iter().zip(given.fed) {
                self.feed(buffer, all, round);
            }
            self.run(isa, &before, round, round.clone());
            for step in in_order(round.clone(), is_backward) {
                let place = self.place(round, step, 0);
                for ((buffer, _), state) in listing.carried.iter().zip(carried.iter()) {
                    let width = state.len() / rows;
                    self.buffers[*buffer].write(place, state.chunks(width));
                }
                self.run(isa, &looped, round, step..step + 1);
                for ((_, next), state) in listing.carried.iter().zip(carried.iter_mut()) {
                    self.copy_out(*next, place, state.chunks_mut(next.width));
                    if is_backward {
                        // Over many steps a gradient may vanish.
                        lanewise!(isa, [], [state], state = state.flushed());
                    }
                }
            }
            self.run(isa, &after, round, round.clone());
            for (view, all) in listing.emitted.iter().zip(emitted.iter_mut()) {
                for step in round.clone() {
                    let targets = all[step * view.width..].chunks_mut(self.steps * view.width);
                    self.copy_out(*view, self.place(round, step, 0), targets);
                }
            }
            for ((&Outer(a, b), Tables(columns, depth)), sums) in
                listing.outers.iter().zip(&tables).zip(&mut outers)
            {
                let [a, b] = [a, b].map(|view| self.read(view, self.place(round, round.start, 0)));
                let b = Right::in_place(isa, b.values, b.width, b.stride);
                let depth = &depth[..round.len() * rows];
                Product { a: a.values, rows: columns, depth, b, write: Write::Add }.write_to(sums);
            }
        }
        self.give_sums(&listing.summed, summed);
        for buffer in self.buffers.iter_mut().filter(|buffer| buffer.span == Span::Round as usize) {
            *buffer = Memory::default();
        }
    }

    /// The rows of a tile that the widest buffer of `plan` leaves room for.
    pub fn tile_of(plan: &Plan) -> usize {
        TILE.div_ceil(plan.buffers.iter().map(|buffer| buffer.width).max().unwrap_or(1))
    }

    /// Takes the first pass over a `part` of the rows, as many at a time as this has samples. The `targets` are for what is emitted, and then for what is summed.
    pub fn take_tiles(
        &mut self,
        isa: Isa,
        plan: &Plan,
        given: Given,
        part: Range<usize>,
        mut targets: Vec<&mut [f32]>,
    ) {
        let (pass, listing) = (&plan.passes[0], &plan.passes[0].listing);
        let (emitted, summed) = targets.split_at_mut(listing.emitted.len());
        let operands = pass.phases.iter().flatten().flatten().flat_map(|own| &own.operands);
        let read = Vec::from_iter(operands.chain(&listing.emitted).map(|view| view.buffer));
        let fed = Vec::from_iter(
            listing.fed.iter().zip(given.fed).filter(|(buffer, _)| read.contains(buffer)),
        );
        for rows in ranges(part.len(), self.rows()) {
            for &(&buffer, all) in &fed {
                let width = self.buffers[buffer].width;
                self.buffers[buffer].write(
                    [0; 4],
                    all[(part.start + rows.start) * width..].chunks(width).take(rows.len()),
                );
            }
            pass.phases
                .iter()
                .flatten()
                .for_each(|stage| self.fused(isa, stage, [0; 4], rows.len()));
            for (view, all) in listing.emitted.iter().zip(emitted.iter_mut()) {
                self.copy_out(
                    *view,
                    [0; 4],
                    all[rows.start * view.width..rows.end * view.width].chunks_mut(view.width),
                );
            }
        }
        self.give_sums(&listing.summed, summed);
    }

    fn give_sums(&self, buffers: &[usize], targets: &mut [&mut [f32]]) {
        for (&buffer, sums) in buffers.iter().zip(targets) {
            let view = View { buffer, start: 0, width: self.buffers[buffer].width };
            self.copy_out(view, [0; 4], sums.chunks_mut(view.width));
        }
    }

    /// Makes the buffers that a `pass` writes, and fills those that never change.
    ///
    /// Call it outside a job, where freed blocks are used again and cost no page faults.
    pub fn allocate(&mut self, isa: Isa, plan: &Plan, pass: usize, given: Given) {
        let (listing, rows) = (&plan.passes[pass].listing, self.rows());
        self.buffers.resize_with(plan.buffers.len(), Memory::default);
        for (own, buffer) in self
            .buffers
            .iter_mut()
            .zip(&plan.buffers)
            .filter(|(_, buffer)| buffer.pass == Some(pass))
        {
            let (width, span) = (buffer.width, buffer.span as usize);
            let padded = width.next_multiple_of(isa.lanes());
            // A product that goes down a column would otherwise meet only a few sets of the cache.
            let stride = padded
                + if padded.is_multiple_of(8 * LINE) && buffer.span >= Span::Round {
                    LINE
                } else {
                    0
                };
            let rows =
                [rows.min(TILE.div_ceil(width)), rows, self.round * rows, self.steps * rows][span];
            let mut values = Aligned::new(rows * stride + Right::SLACK);
            // Arithmetic on what memory happens to hold may be slow.
            let unwritten = if padded == width { rows * stride } else { 0 };
            values[unwritten..].fill(0.0);
            *own = Memory { values, stride, width, span };
        }
        let numbers =
            listing.numbers.iter().map(|(buffer, number)| (*buffer, std::slice::from_ref(number)));
        let zeros = listing.summed.iter().map(|&buffer| (buffer, &[0.0][..]));
        for (buffer, values) in
            listing.held.iter().copied().zip(given.held.iter().copied()).chain(numbers).chain(zeros)
        {
            let buffer = &mut self.buffers[buffer];
            match values {
                [number] => buffer.values.fill(*number),
                _ => {
                    let all = values.chunks(buffer.width).cycle();
                    buffer.write([0; 4], all.skip(self.samples.start).take(rows));
                }
            }
        }
    }

    fn ready<'a>(
        &self,
        stage: &'a Stage,
        panels: &mut std::slice::Iter<'a, Arc<Panels>>,
    ) -> Ready<'a> {
        let Work::Product(..) = stage[0].work else {
            let widest = stage.iter().map(|own| self.buffers[own.target].width).max().unwrap_or(1);
            return Ready::Fused(stage, TILE.div_ceil(widest));
        };
        let (x, target) = (stage[0].operands[0], stage[0].target);
        let [source_stride, target_stride] = [x.buffer, target].map(|at| self.buffers[at].stride);
        let tables = Tables(
            Row::evenly(self.round * self.rows(), source_stride, target_stride),
            offsets(x.width, 1),
        );
        let weight = panels.next().expect("each product has its weight").matrix(0);
        Ready::Product { x, target, weight, tables }
    }

    /// Takes each of the `stages` through some `steps` of a `round`.
    fn run(&mut self, isa: Isa, stages: &[Ready], round: &Range<usize>, steps: Range<usize>) {
        for stage in stages {
            match stage {
                Ready::Fused(stage, tile) => {
                    for step in steps.clone() {
                        for rows in ranges(self.rows(), *tile) {
                            self.fused(isa, stage, self.place(round, step, rows.start), rows.len());
                        }
                    }
                }
                Ready::Product { x, target, weight, tables: Tables(rows, depth) } => {
                    let (place, rows) =
                        (self.place(round, steps.start, 0), &rows[..steps.len() * self.rows()]);
                    let mut out = take(&mut self.buffers[*target]);
                    let product = Product {
                        a: self.read(*x, place).values,
                        rows,
                        depth,
                        b: *weight,
                        write: Write::STORE,
                    };
                    product.write_to(out.rows(place, rows.len()).values);
                    self.buffers[*target] = out;
                }
            }
        }
    }

    fn fused(&mut self, isa: Isa, stage: &Stage, place: Place, rows: usize) {
        with_simd!(isa, |simd| for own in stage {
            let mut out = take(&mut self.buffers[own.target]);
            rows::run(
                simd,
                isa,
                own.work,
                own.operands.len(),
                #[inline(always)]
                |at| self.read(own.operands[at], place),
                out.rows(place, rows),
            );
            self.buffers[own.target] = out;
        });
    }

    fn place(&self, round: &Range<usize>, step: usize, row: usize) -> Place {
        [0, row, (step - round.start) * self.rows() + row, step * self.rows() + row]
    }

    #[inline(always)]
    fn read(&self, view: View, place: Place) -> Rows<&[f32]> {
        let Memory { values, stride, span, .. } = &self.buffers[view.buffer];
        Rows {
            values: &values[place[*span] * stride + view.start..],
            stride: *stride,
            width: view.width,
        }
    }

    /// Copies this thread's samples of `all` for the steps of a `round`.
    fn feed(&mut self, buffer: usize, all: &[f32], round: &Range<usize>) {
        let width = self.buffers[buffer].width;
        for step in round.clone() {
            let (place, start) =
                (self.place(round, step, 0), self.samples.start * self.steps + step);
            let rows = all[start * width..].chunks(self.steps * width).take(self.rows());
            self.buffers[buffer].write(place, rows);
        }
    }

    fn copy_out<'a>(&self, view: View, place: Place, targets: impl Iterator<Item = &'a mut [f32]>) {
        let rows = self.read(view, place);
        targets
            .enumerate()
            .for_each(|(row, target)| target[..view.width].copy_from_slice(rows.row(row)));
    }
}

impl Memory {
    #[inline(always)]
    fn rows(&mut self, place: Place, count: usize) -> Rows<&mut [f32]> {
        let Self { stride, width, span, .. } = *self;
        Rows { values: &mut self.values[place[span] * stride..][..count * stride], stride, width }
    }

    /// Copies the start of each of the `rows`.
    fn write<'a>(&mut self, place: Place, rows: impl Iterator<Item = &'a [f32]>) {
        let targets = self.values[place[self.span] * self.stride..].chunks_mut(self.stride);
        rows.zip(targets)
            .for_each(|(row, target)| target[..self.width].copy_from_slice(&row[..self.width]));
    }
}

fn in_order(all: Range<usize>, is_reversed: bool) -> impl Iterator<Item = usize> {
    all.clone().map(move |at| if is_reversed { all.start + all.end - 1 - at } else { at })
}
