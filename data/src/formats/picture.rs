//! PNG, JPEG, BMP, TIFF, WebP and PNM.

use std::{io::Cursor, path::Path};

use feedbacknets_core::{Error, Result, note::doubt};
use image::{
    DynamicImage, GrayImage, ImageDecoder, ImageError, ImageReader, ImageResult, Rgb, RgbImage,
    Rgba32FImage, RgbaImage,
    error::{LimitError, LimitErrorKind, UnsupportedErrorKind},
    imageops::{self, FilterType},
    metadata::Orientation,
};

use super::{
    Parsed,
    array::damaged,
    foreign,
    palette::{Indexed, has_more_pages},
};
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
    let bytes = files::read(path, MAX_BYTES)?;
    let indexed = Indexed::of_tiff(&bytes);
    with_decoder(indexed.as_ref().map_or(&bytes, |own| &own.in_grey), path, |mut decoder| {
        use Orientation::*;
        let (width, height) = decoder.dimensions();
        let is_turned =
            matches!(decoder.orientation()?, Rotate90 | Rotate270 | Rotate90FlipH | Rotate270FlipH);
        let [height, width] = if is_turned { [width, height] } else { [height, width] };
        Ok([
            if decoder.color_type().has_color() || indexed.is_some() { 3 } else { 1 },
            height as usize,
            width as usize,
        ])
    })
}

/// Whether the file has further pictures after its first: a TIFF stack, or an animated PNG or WebP.
pub(crate) fn has_pages(path: &Path) -> bool {
    files::read(path, MAX_BYTES).is_ok_and(|bytes| is_paged(&bytes))
}

fn is_paged(bytes: &[u8]) -> bool {
    let head = bytes.windows(4).take_while(|own| *own != b"IDAT");
    let is_animated_png =
        bytes.starts_with(b"\x89PNG") && head.into_iter().any(|own| own == b"acTL");
    let is_animated_webp =
        bytes.get(8..16) == Some(b"WEBPVP8X") && bytes.get(20).is_some_and(|flags| flags & 2 != 0);
    is_animated_png || is_animated_webp || has_more_pages(bytes)
}

/// The picture in a file, upright.
pub(crate) fn read(path: &Path) -> Result<DynamicImage> {
    decode(&files::read(path, MAX_BYTES)?, path)
}

/// [`read`] for the `bytes` of the file that an error calls `path`.
pub(crate) fn decode(bytes: &[u8], path: &Path) -> Result<DynamicImage> {
    if is_paged(bytes) {
        doubt("only the first page of a TIFF file, or frame of an animation, is read").tell_once();
    }
    let Some(Indexed { in_grey, colours }) = Indexed::of_tiff(bytes) else {
        return upright(bytes, path);
    };
    let positions = upright(&in_grey, path)?.into_luma8();
    let colour = |x, y| Rgb(colours[usize::from(positions[(x, y)][0])]);
    Ok(RgbImage::from_fn(positions.width(), positions.height(), colour).into())
}

/// The picture whose `levels` from 0 to 1 have this `shape`: grey or in colour, perhaps with an alpha channel.
pub(crate) fn of_planes(levels: &[f32], [channels, height, width]: [usize; 3]) -> DynamicImage {
    let level = |x: u32, y: u32, channel: usize| {
        (levels[(channel * height + y as usize) * width + x as usize] * 255.0).round() as u8
    };
    let (width, height) = (width as u32, height as u32);
    match channels {
        1 => GrayImage::from_fn(width, height, |x, y| [level(x, y, 0)].into()).into(),
        3 => RgbImage::from_fn(width, height, |x, y| [0, 1, 2].map(|at| level(x, y, at)).into())
            .into(),
        _ => {
            RgbaImage::from_fn(width, height, |x, y| [0, 1, 2, 3].map(|at| level(x, y, at)).into())
                .into()
        }
    }
}

/// The `picture` on black, resized to a shape, with values from 0 to 1.
pub(crate) fn fitted(picture: DynamicImage, [channels, height, width]: [usize; 3]) -> Vec<f32> {
    let is_grey = !picture.color().has_color();
    let mut pixels = darkened(picture);
    if (pixels.height() as usize, pixels.width() as usize) != (height, width) {
        pixels = imageops::resize(&pixels, width as u32, height as u32, FilterType::Triangle);
    }
    if channels == 1 && !is_grey {
        // The weights of Pillow's `convert("L")`, by which most grey data sets were made.
        pixels
            .pixels()
            .map(|pixel| 0.299 * pixel[0] + 0.587 * pixel[1] + 0.114 * pixel[2])
            .collect()
    } else {
        (0..channels).flat_map(|channel| pixels.pixels().map(move |pixel| pixel[channel])).collect()
    }
}

/// The `picture` either `on_black` or without its alpha channel, as Pillow's `convert("RGB")` gives it.
pub(crate) fn colours(mut picture: DynamicImage, on_black: bool) -> RgbImage {
    if on_black && picture.has_alpha() {
        picture = darkened(picture).into();
    }
    picture.into_rgb8()
}

/// [`colours`] from 0 to 1, for a picture with more than 8 bits a channel.
pub(crate) fn fine_colours(picture: DynamicImage, on_black: bool) -> Rgba32FImage {
    if on_black { darkened(picture) } else { picture.into_rgba32f() }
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
/// A class is a grey level, a position in a palette, or else `65536 red + 256 green + blue`.
pub(crate) fn read_mask(path: &Path, sides: &[usize]) -> Result<(Vec<f32>, [usize; 2])> {
    let bytes = files::read(path, MAX_BYTES)?;
    let picture = upright(&Indexed::of(&bytes).map_or(bytes, |own| own.in_grey), path)?;
    let own = [picture.height() as usize, picture.width() as usize];
    let classes: Vec<f32> = match picture {
        DynamicImage::ImageLuma16(levels) => levels.iter().copied().map(f32::from).collect(),
        _ => {
            let class = |&Rgb([red, green, blue]): &Rgb<u8>| match red == green && green == blue {
                true => red.into(),
                false => u32::from_be_bytes([0, red, green, blue]) as f32,
            };
            picture.into_rgb8().pixels().map(class).collect()
        }
    };
    let nearest =
        |axis: usize| (0..sides[axis]).map(move |at| (2 * at + 1) * own[axis] / (2 * sides[axis]));
    let pixels = nearest(0).flat_map(|row| nearest(1).map(move |column| row * own[1] + column));
    Ok((pixels.map(|pixel| classes[pixel]).collect(), own))
}

fn upright(bytes: &[u8], path: &Path) -> Result<DynamicImage> {
    let picture = with_decoder(bytes, path, |mut decoder| {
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
    bytes: &[u8],
    path: &Path,
    read: impl FnOnce(Box<dyn ImageDecoder + '_>) -> ImageResult<T>,
) -> Result<T> {
    if is_cut_jpeg(bytes) {
        return Err(Error::file(path, damaged("it ends before the picture does")));
    }
    let attempt = || {
        let decoder = ImageReader::new(Cursor::new(bytes)).with_guessed_format()?.into_decoder()?;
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
