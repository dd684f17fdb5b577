//! An array of numbers as it comes out of a file.

use std::io::{self, Read};

use feedbacknets_core::check_stopped;
use half::{bf16, f16};

use super::Parsed;
use crate::access::memory;

/// Far above real use. Within it, memory is taken only as data really arrives.
const MAX_BYTES: u64 = 1 << 36;
const MAX_RANK: usize = 8;

/// How one number is stored.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Encoding {
    pub sort: Sort,
    pub bytes: usize,
    pub big_endian: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Sort {
    Bool,
    Unsigned,
    Signed,
    Float,
    BrainFloat,
}

/// Bytes stay bytes: they are pixels, and take a quarter of the memory.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Values {
    Bytes(Vec<u8>),
    Floats(Vec<f32>),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Array {
    pub shape: Vec<usize>,
    pub values: Values,
}

impl Encoding {
    pub fn is_pixels(self) -> bool {
        (self.sort, self.bytes) == (Sort::Unsigned, 1)
    }

    /// The function that reads one number from its bytes, least significant first.
    fn decoder(self) -> Parsed<fn([u8; 8]) -> f32> {
        Ok(match (self.sort, self.bytes) {
            (Sort::Bool, 1) | (Sort::Unsigned, 1 | 2 | 4 | 8) => |b| u64::from_le_bytes(b) as f32,
            (Sort::Signed, 1) => |b| f32::from(b[0] as i8),
            (Sort::Signed, 2) => |b| f32::from(i16::from_le_bytes([b[0], b[1]])),
            (Sort::Signed, 4) => |b| i32::from_le_bytes([b[0], b[1], b[2], b[3]]) as f32,
            (Sort::Signed, 8) => |b| i64::from_le_bytes(b) as f32,
            (Sort::Float, 2) => |b| f16::from_le_bytes([b[0], b[1]]).to_f32(),
            (Sort::BrainFloat, 2) => |b| bf16::from_le_bytes([b[0], b[1]]).to_f32(),
            (Sort::Float, 4) => |b| f32::from_le_bytes([b[0], b[1], b[2], b[3]]),
            (Sort::Float, 8) => |b| f64::from_le_bytes(b) as f32,
            (_, bytes) => {
                return Err(format!(
                    "numbers of {bytes} bytes are not supported; save them as float32"
                ));
            }
        })
    }
}

impl Array {
    /// Reads the values of `shape`, which must be all that `reader` has left.
    pub fn read(mut reader: impl Read, shape: Vec<usize>, encoding: Encoding) -> Parsed<Self> {
        let decode = encoding.decoder()?;
        let size = shape
            .iter()
            .try_fold(encoding.bytes as u64, |size, &axis| size.checked_mul(axis.max(1) as u64));
        if size.is_none_or(|size| size > MAX_BYTES) || shape.len() > MAX_RANK {
            return Err(format!(
                "an array of shape {shape:?} is over the limit of {} GiB and {MAX_RANK} axes",
                MAX_BYTES >> 30
            ));
        }
        let size = shape.iter().product::<usize>() * encoding.bytes;
        let is_pixels = encoding.is_pixels();
        let (mut bytes, mut floats, mut done) = (Vec::new(), Vec::new(), 0);
        while done < size {
            check_stopped().map_err(|error| error.to_string())?;
            let wanted = (size - done).min(1 << 20);
            bytes.reserve(wanted);
            let got =
                reader.by_ref().take(wanted as u64).read_to_end(&mut bytes).map_err(damaged)?;
            done += got;
            if got < wanted {
                return Err(format!(
                    "it is cut short: shape {shape:?} needs {size} bytes of data, and there are {done}"
                ));
            }
            if !is_pixels {
                floats.extend(bytes.chunks_exact(encoding.bytes).map(|number| {
                    let mut little = [0; 8];
                    little[..number.len()].copy_from_slice(number);
                    if encoding.big_endian {
                        little[..number.len()].reverse();
                    }
                    decode(little)
                }));
                bytes.clear();
            }
            // Growing bit by bit would copy it all each time.
            if done == wanted && is_pixels {
                memory::reserve(&mut bytes, size - done)?;
            } else if done == wanted {
                memory::reserve(&mut floats, (size - done) / encoding.bytes)?;
            }
        }
        // Reaching the end also makes gzip and zip compare their checksums.
        if reader.read(&mut [0]).map_err(damaged)? > 0 {
            return Err(format!("it holds more data than its shape {shape:?} has room for"));
        }
        Ok(Self {
            shape,
            values: if is_pixels { Values::Bytes(bytes) } else { Values::Floats(floats) },
        })
    }

    /// A copy of this position along the first axis, which stays.
    pub fn sample(&self, position: usize) -> Self {
        let len: usize = self.shape[1..].iter().product();
        let values = match &self.values {
            Values::Bytes(all) => Values::Bytes(all[position * len..][..len].to_vec()),
            Values::Floats(all) => Values::Floats(all[position * len..][..len].to_vec()),
        };
        Self { shape: [&[1], &self.shape[1..]].concat(), values }
    }

    /// Axis `i` of the result is axis `order[i]` of this array.
    pub fn permuted(mut self, order: &[usize]) -> Self {
        let shape: Vec<_> = order.iter().map(|&axis| self.shape[axis]).collect();
        let axes =
            order.iter().map(|&axis| [self.shape[axis], self.shape[axis + 1..].iter().product()]);
        // Where samples stay in their places, only one at a time is copied.
        let axes = Vec::from_iter(axes.skip(usize::from(order.first() == Some(&0))));
        match &mut self.values {
            Values::Bytes(values) => rearrange(values, &axes),
            Values::Floats(values) => rearrange(values, &axes),
        }
        Self { shape, ..self }
    }
}

/// Orders each run of `values` by `axes`, each of which is a size and the step that it had.
fn rearrange<T: Copy>(values: &mut [T], axes: &[[usize; 2]]) {
    fn gather<T: Copy>(from: &[T], axes: &[[usize; 2]], to: &mut [T]) {
        match *axes {
            [] => {}
            [[_, step]] => {
                to.iter_mut().zip(from.iter().step_by(step)).for_each(|(to, from)| *to = *from)
            }
            [[size, step], ref inner @ ..] => {
                for (index, to) in to.chunks_mut(to.len() / size).enumerate() {
                    gather(&from[index * step..], inner, to);
                }
            }
        }
    }
    let len: usize = axes.iter().map(|[size, _]| size).product();
    values.chunks_mut(len.max(1)).for_each(|run| gather(&Vec::from(&*run), axes, run));
}

/// Hands the values to `put` as little-endian `f32`, a piece at a time.
pub fn write_floats(
    values: &[f32],
    mut put: impl FnMut(&[u8]) -> io::Result<()>,
) -> io::Result<()> {
    let mut pieces = values.chunks(1 << 16);
    pieces.try_for_each(|piece| {
        put(Vec::from_iter(piece.iter().map(|value| value.to_le_bytes())).as_flattened())
    })
}

pub(super) fn damaged(error: impl std::fmt::Display) -> String {
    format!("it is damaged ({error})")
}

impl Values {
    /// The memory that they take.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Bytes(bytes) => bytes.len(),
            Self::Floats(floats) => 4 * floats.len(),
        }
    }

    pub fn hash(&self, hasher: &mut crc32fast::Hasher) {
        match self {
            Self::Bytes(bytes) => hasher.update(bytes),
            Self::Floats(floats) => hasher.update(bytemuck::cast_slice(floats)),
        }
    }

    /// The numbers as they are stored.
    pub fn into_numbers(self) -> Vec<f32> {
        match self {
            Self::Bytes(bytes) => bytes.into_iter().map(f32::from).collect(),
            Self::Floats(floats) => floats,
        }
    }

    /// The values as numbers, one by one.
    pub fn numbers(&self) -> impl Iterator<Item = f32> {
        let (bytes, floats) = match self {
            Self::Bytes(bytes) => (&bytes[..], &[][..]),
            Self::Floats(floats) => (&[][..], &floats[..]),
        };
        bytes.iter().copied().map(f32::from).chain(floats.iter().copied())
    }

    /// Fills `inputs` from `start` on, as a model sees it: 8-bit pixels are divided by 255.
    pub fn copy_inputs(&self, start: usize, inputs: &mut [f32]) {
        match self {
            Self::Bytes(bytes) => {
                let pixels = &bytes[start..][..inputs.len()];
                inputs
                    .iter_mut()
                    .zip(pixels)
                    .for_each(|(input, &pixel)| *input = f32::from(pixel) / 255.0);
            }
            Self::Floats(floats) => inputs.copy_from_slice(&floats[start..][..inputs.len()]),
        }
    }

    /// The position of the first NaN or infinity.
    pub fn first_not_finite(&self) -> Option<usize> {
        match self {
            Self::Bytes(_) => None,
            Self::Floats(floats) => floats.iter().position(|value| !value.is_finite()),
        }
    }
}
