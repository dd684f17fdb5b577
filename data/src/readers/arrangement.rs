//! Which axis of an array is which.

/// The shape that an array is to have, and the order that its axes are put in first.
pub(super) struct Arrangement {
    pub shape: Vec<usize>,
    pub order: Option<&'static [usize]>,
}

pub(super) const IMAGES: &[usize] = &[0, 3, 1, 2];
pub(super) const VIDEOS: &[usize] = &[0, 1, 4, 2, 3];

/// The shape that training gives the samples of an array of this `shape`.
pub fn usual_sample_shape(shape: &[usize]) -> Vec<usize> {
    Arrangement::usual(shape, false).shape.into_iter().skip(1).collect()
}

impl Arrangement {
    /// As `[samples, features]` or `[samples, channels, height, width]`, or with frames after the samples.
    pub fn usual(shape: &[usize], has_frames: bool) -> Self {
        let is_colours_last = |first: usize, last: usize| [1, 3, 4].contains(&last) && first > 4;
        let moved = |order| Self::moved(shape, order);
        match *shape {
            [samples] => Self::kept(&[samples, 1]),
            [_, _, first, _, last] if is_colours_last(first, last) => moved(VIDEOS),
            _ if has_frames => Self::kept(shape),
            [samples, height, width] => Self::kept(&[samples, 1, height, width]),
            [_, first, _, last] if is_colours_last(first, last) => moved(IMAGES),
            _ => Self::kept(shape),
        }
    }

    /// As samples of the `wanted` shape, from ones that are flat, have their channels last or lack a single one.
    pub fn fitted(shape: &[usize], wanted: &[usize]) -> Option<Self> {
        let (&samples, own) = shape.split_first()?;
        let is_same =
            own.iter().filter(|&&size| size != 1).eq(wanted.iter().filter(|&&size| size != 1));
        let order = match *wanted {
            _ if is_same || own == [wanted.iter().product::<usize>()] => None,
            [channels, height, width] if own == [height, width, channels] => Some(IMAGES),
            [frames, channels, height, width] if own == [frames, height, width, channels] => {
                Some(VIDEOS)
            }
            _ => return None,
        };
        Some(Self { shape: [&[samples], wanted].concat(), order })
    }

    /// As samples with the axes of those that are `known`, at another size. Their channels may be last, or a single one left out.
    pub fn resized(shape: &[usize], known: &[usize]) -> Option<Self> {
        let (&samples, own) = shape.split_first()?;
        let (order, channels) = match (own, known) {
            ([first, _, last], [channels, _, _]) => (IMAGES, [first, last, channels]),
            ([_, first, _, last], [_, channels, _, _]) => (VIDEOS, [first, last, channels]),
            _ if own.len() == known.len() => return Some(Self::kept(shape)),
            _ if own.len() + 1 == known.len() && known[0] == 1 && !own.is_empty() => {
                return Some(Self::kept(&[&[samples, 1], own].concat()));
            }
            _ => return None,
        };
        Some(match channels {
            [first, last, known] if first != known && last == known => Self::moved(shape, order),
            _ => Self::kept(shape),
        })
    }

    fn moved(shape: &[usize], order: &'static [usize]) -> Self {
        Self { shape: order.iter().map(|&axis| shape[axis]).collect(), order: Some(order) }
    }

    /// As a model that was made for samples of the shape `known` takes them. Sequences and signals may have another length.
    pub fn like(shape: &[usize], known: &[usize]) -> Option<Self> {
        let is_sequence = matches!((shape, known), ([_, a, b], [c, d]) if a == c || b == d);
        Self::fitted(shape, known).or_else(|| is_sequence.then(|| Self::kept(shape)))
    }

    pub fn kept(shape: &[usize]) -> Self {
        Self { shape: shape.to_vec(), order: None }
    }
}
