//! PNG, JPEG, BMP, TIFF, WebP and PNM.

use std::{collections::HashMap, io::Cursor, path::Path};

use feedbacknets_core::{Error, Result};
use image::{
    DynamicImage, ImageDecoder, ImageError, ImageReader, ImageResult, Rgb, RgbImage, Rgba32FImage,
    error::{LimitError, LimitErrorKind, UnsupportedErrorKind},
    imageops::{self, FilterType},
    metadata::Orientation,
};

use super::{Parsed, array::damaged, foreign};
use crate::access::{files, memory};

/// Release 0.1.0 read the first three.
pub(crate) const ENDINGS: [&str; 13] =
    ["png", "jpg", "jpeg", "jpe", "jfif", "bmp", "tif", "tiff", "webp", "pbm", "pgm", "ppm", "pnm"];
/// A picture takes 16 bytes a pixel while it is converted.
const MAX_PIXELS: u64 = 1 << 27;
const MAX_BYTES: u64 = 1 << 30;

pub(crate) fn check_shape(shape: &[usize]) -> Parsed<[usize; 3]> {
    match *shape {
        [channels @ (1 | 3), height @ 1..=8192, width @ 1..=8192] => Ok([channels, height, width]),
        _ => Err(format!(
            "pictures give [1 or 3, height, width] up to 8192 pixels a side, not samples of shape {shape:?}"
        )),
    }
}

/// The channels, height and width of the upright picture, from its header.
pub(crate) fn shape(path: &Path) -> Result<[usize; 3]> {
    with_decoder(path, |mut decoder| {
        use Orientation::*;
        let (width, height) = decoder.dimensions();
        let is_turned =
            matches!(decoder.orientation()?, Rotate90 | Rotate270 | Rotate90FlipH | Rotate270FlipH);
        let [height, width] = if is_turned { [width, height] } else { [height, width] };
        Ok([if decoder.color_type().has_color() { 3 } else { 1 }, height as usize, width as usize])
    })
}

/// The picture upright, on black, resized to `shape`, with values from 0 to 1.
pub(crate) fn read(path: &Path, shape: &[usize]) -> Result<Vec<f32>> {
    let [channels, height, width] =
        check_shape(shape).map_err(|problem| Error::file(path, problem))?;
    let picture = upright(path)?;
    let is_grey = !picture.color().has_color();
    let mut pixels = darkened(picture);
    if (pixels.height() as usize, pixels.width() as usize) != (height, width) {
        pixels = imageops::resize(&pixels, width as u32, height as u32, FilterType::Triangle);
    }
    Ok(if channels == 1 && !is_grey {
        // The weights of Pillow's `convert("L")`, by which most grey data sets were made.
        pixels
            .pixels()
            .map(|pixel| 0.299 * pixel[0] + 0.587 * pixel[1] + 0.114 * pixel[2])
            .collect()
    } else {
        (0..channels).flat_map(|channel| pixels.pixels().map(move |pixel| pixel[channel])).collect()
    })
}

/// The picture upright, and either `on_black` or without its alpha channel, as Pillow's `convert("RGB")` gives it.
pub(crate) fn read_colours(path: &Path, on_black: bool) -> Result<RgbImage> {
    let mut picture = upright(path)?;
    if on_black && picture.has_alpha() {
        picture = darkened(picture).into();
    }
    Ok(picture.into_rgb8())
}

fn darkened(picture: DynamicImage) -> Rgba32FImage {
    let mut pixels = picture.into_rgba32f();
    for pixel in pixels.pixels_mut() {
        let [red, green, blue, alpha] = pixel.0;
        pixel.0 = [red * alpha, green * alpha, blue * alpha, 1.0];
    }
    pixels
}

/// The class of each pixel of a mask, resized to `sides` by the nearest pixel, and its own height and width.
///
/// A class is a grey level, a position in a PNG's palette, or else `65536 red + 256 green + blue`.
pub(crate) fn read_mask(path: &Path, sides: &[usize]) -> Result<(Vec<f32>, [usize; 2])> {
    let picture = upright(path)?;
    let own = [picture.height() as usize, picture.width() as usize];
    let classes: Vec<f32> = match picture {
        DynamicImage::ImageLuma16(levels) => levels.iter().copied().map(f32::from).collect(),
        _ => {
            let palette = palette(&files::read(path, MAX_BYTES)?);
            let class = |&Rgb([red, green, blue]): &Rgb<u8>| match palette.get(&[red, green, blue])
            {
                Some(&position) => position as f32,
                None if red == green && green == blue => red.into(),
                None => u32::from_be_bytes([0, red, green, blue]) as f32,
            };
            picture.into_rgb8().pixels().map(class).collect()
        }
    };
    let nearest =
        |axis: usize| (0..sides[axis]).map(move |at| (2 * at + 1) * own[axis] / (2 * sides[axis]));
    let pixels = nearest(0).flat_map(|row| nearest(1).map(move |column| row * own[1] + column));
    Ok((pixels.map(|pixel| classes[pixel]).collect(), own))
}

/// The first position of each colour in the palette of a PNG that has one.
fn palette(bytes: &[u8]) -> HashMap<[u8; 3], usize> {
    let mut rest = bytes.strip_prefix(b"\x89PNG\r\n\x1a\n").unwrap_or_default();
    while let Some(([a, b, c, d, kind @ ..], after)) = rest.split_first_chunk::<8>() {
        let len = u32::from_be_bytes([*a, *b, *c, *d]) as usize;
        if kind == b"PLTE" {
            let colours = after.get(..len).unwrap_or_default().as_chunks().0;
            return colours
                .iter()
                .enumerate()
                .rev()
                .map(|(position, colour)| (*colour, position))
                .collect();
        }
        // A checksum follows each chunk.
        rest = after.get(len + 4..).unwrap_or_default();
    }
    HashMap::new()
}

fn upright(path: &Path) -> Result<DynamicImage> {
    let picture = with_decoder(path, |mut decoder| {
        let orientation = decoder.orientation()?;
        let mut picture = DynamicImage::from_decoder(decoder)?;
        picture.apply_orientation(orientation);
        Ok(picture)
    })?;
    let size = 16 * u64::from(picture.width()) * u64::from(picture.height());
    memory::check(size).map_err(|problem| Error::file(path, problem))?;
    Ok(picture)
}

fn with_decoder<T>(
    path: &Path,
    read: impl FnOnce(Box<dyn ImageDecoder + '_>) -> ImageResult<T>,
) -> Result<T> {
    let bytes = files::read(path, MAX_BYTES)?;
    if is_cut_jpeg(&bytes) {
        return Err(Error::file(path, damaged("it ends before the picture does")));
    }
    let attempt = || {
        let decoder =
            ImageReader::new(Cursor::new(&bytes)).with_guessed_format()?.into_decoder()?;
        let (width, height) = decoder.dimensions();
        if !(1..=MAX_PIXELS).contains(&(u64::from(width) * u64::from(height))) {
            return Err(ImageError::Limits(LimitError::from_kind(LimitErrorKind::DimensionError)));
        }
        read(Box::new(decoder))
    };
    attempt().map_err(|error| match error {
        ImageError::Unsupported(error) => {
            foreign::picture(path).unwrap_or_else(|| match error.kind() {
                UnsupportedErrorKind::Format(_) => Error::file(
                    path,
                    "this is not a PNG or JPEG picture, nor BMP, TIFF, WebP or PNM of a usual kind; convert it to PNG",
                ),
                _ => Error::file(path, format!("{error}; convert it to PNG")),
            })
        }
        ImageError::Limits(_) => {
            Error::file(path, format!("the picture is over the limit of {MAX_PIXELS} pixels"))
        }
        error => Error::file(path, damaged(error)),
    })
}

/// The decoder would fill the rest of such a file with grey.
fn is_cut_jpeg(bytes: &[u8]) -> bool {
    let Some(mut rest) = bytes.strip_prefix(&[0xff, 0xd8]) else { return false };
    // Past the segments before the scan, since a thumbnail in one has an end of its own.
    while let [0xff, 0xc0..=0xd9 | 0xdb..=0xfe, high, low, ..] = *rest {
        rest = rest.get(2 + usize::from(u16::from_be_bytes([high, low]))..).unwrap_or_default();
    }
    !rest.windows(2).any(|marker| marker == [0xff, 0xd9])
}
