//! The built-in data set: digits under debris.

use std::{
    f32::consts::TAU,
    sync::{LazyLock, OnceLock},
};

use feedbacknets_core::{Error, Result, Rng};

use crate::{
    formats::Values,
    synthetic::glyphs::{self, Point, Segment},
};

static GLYPHS: LazyLock<[Vec<Segment>; 10]> =
    LazyLock::new(|| std::array::from_fn(glyphs::segments));

/// The size of the digits that fragments come from. At full size, 50 would bury the digit whole.
const FRAGMENT_SCALE: f32 = 0.6;

/// The size of digits that move, which leaves them room to.
const MOVING_SCALE: f32 = 0.7;

/// Light digits on black, of random place, size and slant, partly covered by fragments of other
/// digits. They are drawn from a seed when first needed, so there is nothing to download.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*};
/// let hard = Digits::new(7).size(32).fragments(30).dataset(1000)?;
/// assert_eq!(hard.sample_shape(), [1, 32, 32]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Digits {
    seed: u64,
    pub(crate) size: usize,
    pub(crate) fragments: usize,
    pub(crate) any_debris: bool,
    pub(crate) overlapping: usize,
    pub(crate) frames: Option<usize>,
}

impl Digits {
    /// Images of 28x28 pixels under 20 fragments.
    pub fn new(seed: u64) -> Self {
        Self { seed, size: 28, fragments: 20, any_debris: false, overlapping: 1, frames: None }
    }

    /// Sets the height and width, from 12 to 512 pixels.
    #[must_use]
    pub fn size(self, pixels: usize) -> Self {
        Self { size: pixels, ..self }
    }

    /// Sets the pieces of debris on each image, up to 1000.
    #[must_use]
    pub fn fragments(self, count: usize) -> Self {
        Self { fragments: count, ..self }
    }

    /// Takes the debris from all ten digits. Otherwise it comes from those that the image does not show, which is a weak cue.
    #[must_use]
    pub fn any_debris(self, any_debris: bool) -> Self {
        Self { any_debris, ..self }
    }

    /// Draws this many different digits over each other, up to 9. More than one makes the data multi-label.
    #[must_use]
    pub fn overlapping(self, count: usize) -> Self {
        Self { overlapping: count, ..self }
    }

    /// Makes each sample a film of up to 1000 frames, in which the digits move straight and bounce off the edges.
    #[must_use]
    pub fn frames(self, count: usize) -> Self {
        Self { frames: Some(count), ..self }
    }

    /// Room for so many images, each of which is drawn when it is first needed.
    pub(crate) fn drawings(&self, samples: usize) -> Result<Drawings> {
        let limits = [
            ("size", self.size, 12..=512),
            ("fragments", self.fragments, 0..=1000),
            ("overlapping", self.overlapping, 1..=9),
            ("frames", self.frames.unwrap_or(1), 1..=1000),
            ("samples", samples, 1..=100_000_000),
        ];
        if let Some((name, value, range)) =
            limits.iter().find(|(_, value, range)| !range.contains(value))
        {
            let (least, most) = (range.start(), range.end());
            return Err(Error::name(
                name,
                format!("the digits' `{name}` must be from {least} to {most}, not {value}"),
            ));
        }
        Ok(Drawings { digits: self.clone(), images: vec![OnceLock::new(); samples] })
    }

    /// All ten digits, with those that the image shows first.
    pub(crate) fn order(&self, sample: usize) -> [usize; 10] {
        let mut order = std::array::from_fn(|offset| (sample + offset) % 10);
        if self.overlapping > 1 {
            Rng::new(self.seed).derive("overlapping").derive(sample).shuffle(&mut order[1..]);
        }
        order
    }

    /// Each frame makes the same draws, so the debris stands still.
    fn draw(&self, sample: usize, frame: usize) -> Vec<u8> {
        let rng = &mut Rng::new(self.seed).derive("digits").derive(sample);
        let (order, side) = (self.order(sample), self.size as f32);
        let (shown, absent) = order.split_at(self.overlapping);
        let mut canvas = Canvas { size: self.size, pixels: vec![0.0; self.size * self.size] };

        for &digit in shown {
            let pen = Pen::random(rng, self.frames.map_or(side, |_| MOVING_SCALE * side));
            let room =
                [0.75, 1.0].map(|extent| (side / 2.0 - extent * pen.scale - pen.radius).max(0.0));
            let mut place = room.map(|room| rng.between(-room..room));
            if self.frames.is_some() {
                let way = frame as f32 * side * rng.between(0.04..0.08);
                let (down, right) = rng.between(0.0..TAU).sin_cos();
                place = [
                    bounced(place[0] + way * right, room[0]),
                    bounced(place[1] + way * down, room[1]),
                ];
            }
            canvas.draw(&pen, &GLYPHS[digit], [0.0, 0.0], place.map(|offset| side / 2.0 + offset));
        }
        for _ in 0..self.fragments {
            let digit =
                if self.any_debris { rng.below(10) } else { absent[rng.below(absent.len())] };
            let other = &GLYPHS[digit];
            let len = 2 + rng.below(3);
            let fragment = &other[rng.below(other.len() - len + 1)..][..len];
            let place = [(); 2].map(|()| rng.between(0.0..side));
            canvas.draw(
                &Pen::random(rng, FRAGMENT_SCALE * side),
                fragment,
                fragment[len / 2][0],
                place,
            );
        }
        canvas.pixels.iter().map(|value| (value * 255.0).round() as u8).collect()
    }
}

/// Where a straight way ends between walls at `-room` and `room`.
fn bounced(offset: f32, room: f32) -> f32 {
    room - ((offset + room).rem_euclid((4.0 * room).max(f32::EPSILON)) - 2.0 * room).abs()
}

/// The images of a data set, each drawn at most once.
pub(crate) struct Drawings {
    digits: Digits,
    images: Vec<OnceLock<Values>>,
}

impl Drawings {
    /// All that the images depend on.
    pub fn identity(&self) -> impl Iterator<Item = u64> {
        let Digits { seed, size, fragments, any_debris, overlapping, frames } = self.digits;
        let counts = [size, fragments, overlapping].into_iter().chain(frames);
        [seed]
            .into_iter()
            .chain(counts.map(|count| count as u64))
            .chain(any_debris.then_some(u64::MAX))
    }

    /// The memory that they take once all are drawn.
    pub fn bytes(&self) -> usize {
        self.images.len()
            * (self.digits.size.pow(2) * self.digits.frames.unwrap_or(1)
                + size_of::<OnceLock<Values>>())
    }

    pub fn get(&self, sample: usize) -> &Values {
        let frames =
            (0..self.digits.frames.unwrap_or(1)).map(|frame| self.digits.draw(sample, frame));
        self.images[sample].get_or_init(|| Values::Bytes(Vec::from_iter(frames).concat()))
    }
}

/// One hand's way of writing.
struct Pen {
    /// Half a digit's height, in pixels.
    scale: f32,
    stretch: f32,
    slant: f32,
    /// The sine and cosine of the rotation.
    turn: (f32, f32),
    /// Half a stroke's width, in pixels.
    radius: f32,
    /// The width of the black beside a stroke, in pixels.
    outline: f32,
}

impl Pen {
    fn random(rng: &mut Rng, side: f32) -> Self {
        Self {
            scale: side * rng.between(0.24..0.36),
            stretch: rng.between(0.85..1.15),
            slant: rng.between(-0.2..0.2),
            turn: rng.between(-0.15..0.15).sin_cos(),
            radius: side * rng.between(0.028..0.045),
            outline: side / 32.0,
        }
    }

    /// Where a point of a glyph lands if the glyph's point `anchor` lands on `place`.
    fn place(&self, point: Point, anchor: Point, place: Point) -> Point {
        let y = (point[1] - anchor[1]) * self.scale;
        let x = (point[0] - anchor[0]) * self.scale * self.stretch + y * self.slant;
        [place[0] + x * self.turn.1 - y * self.turn.0, place[1] + x * self.turn.0 + y * self.turn.1]
    }
}

struct Canvas {
    size: usize,
    pixels: Vec<f32>,
}

impl Canvas {
    /// Draws strokes with a black outline, so that they hide what lies beneath.
    fn draw(&mut self, pen: &Pen, strokes: &[Segment], anchor: Point, place: Point) {
        let outline = pen.radius + pen.outline;
        let strokes: Vec<_> =
            strokes.iter().map(|ends| ends.map(|end| pen.place(end, anchor, place))).collect();
        strokes
            .iter()
            .for_each(|&stroke| self.paint(stroke, outline, |pixel, cover| pixel.min(1.0 - cover)));
        strokes.iter().for_each(|&stroke| self.paint(stroke, pen.radius, f32::max));
    }

    /// Blends each pixel near a stroke with the share of it that the stroke covers.
    fn paint(&mut self, [from, to]: Segment, radius: f32, blend: impl Fn(f32, f32) -> f32) {
        let [columns, rows] = [0, 1].map(|axis| {
            let (low, high) =
                (from[axis].min(to[axis]) - radius, from[axis].max(to[axis]) + radius + 1.0);
            low as usize..(high as usize).min(self.size)
        });
        let along = [to[0] - from[0], to[1] - from[1]];
        let length_squared = along[0] * along[0] + along[1] * along[1];
        for row in rows {
            for column in columns.clone() {
                let (x, y) = (column as f32 + 0.5 - from[0], row as f32 + 0.5 - from[1]);
                let nearest = ((x * along[0] + y * along[1]) / length_squared).clamp(0.0, 1.0);
                let (x, y) = (x - nearest * along[0], y - nearest * along[1]);
                let pixel = &mut self.pixels[row * self.size + column];
                *pixel = blend(*pixel, (radius + 0.5 - (x * x + y * y).sqrt()).clamp(0.0, 1.0));
            }
        }
    }
}
