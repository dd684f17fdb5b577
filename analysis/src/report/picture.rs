//! A sample as a picture inside the page.

use std::io::Cursor;

use base64::{Engine, engine::general_purpose::STANDARD};
use image::{ImageFormat, Rgb, RgbImage, imageops};

const MAX_SIDE: u32 = 128;

/// The first frame in `values` as a PNG in base64, from its darkest to its brightest value, if it is an image.
pub(super) fn png(values: &[f32], frame: &[usize]) -> Option<String> {
    encoded(image(values, frame)?)
}

/// [`png`] in which each pixel has the colour of its class among `labels`, but for class 0.
pub(super) fn labelled(values: &[f32], frame: &[usize], labels: &[usize]) -> Option<String> {
    let mut image = image(values, frame).filter(|own| own.pixels().len() == labels.len())?;
    for (pixel, label) in image.pixels_mut().zip(labels).filter(|(_, label)| **label > 0) {
        let plotters::style::RGBColor(red, green, blue) = super::chart::colour(label - 1);
        pixel
            .0
            .iter_mut()
            .zip([red, green, blue])
            .for_each(|(own, tint)| *own = *own / 4 + tint / 4 * 3);
    }
    encoded(image)
}

fn image(values: &[f32], frame: &[usize]) -> Option<RgbImage> {
    let &[channels, height, width] = frame else { return None };
    let values = values.get(..channels * height * width)?;
    let (low, high) = values
        .iter()
        .fold((f32::MAX, f32::MIN), |(low, high), &value| (low.min(value), high.max(value)));
    Some(RgbImage::from_fn(width as u32, height as u32, |x, y| {
        let level = |channel: usize| values[(channel * height + y as usize) * width + x as usize];
        Rgb(if channels < 3 { [0; 3] } else { [0, 1, 2] }
            .map(|channel| (255.0 * (level(channel) - low) / (high - low)) as u8))
    }))
}

/// A square matrix, from dark blue at zero to yellow at `high`. What is not a number is grey.
pub(super) fn heat_map(
    side: usize,
    high: f32,
    value: impl Fn(usize, usize) -> f32,
) -> Option<String> {
    const SCALE: [[f32; 3]; 3] = [[20.0, 30.0, 90.0], [40.0, 150.0, 140.0], [250.0, 230.0, 60.0]];
    let shown = side.min(MAX_SIDE as usize);
    encoded(RgbImage::from_fn(shown as u32, shown as u32, |x, y| {
        let level = (2.0 * value(y as usize * side / shown, x as usize * side / shown) / high)
            .clamp(0.0, 2.0);
        let (below, share) = if level < 1.0 { (0, level) } else { (1, level - 1.0) };
        let mixed = |channel: usize| {
            (SCALE[below][channel] * (1.0 - share) + SCALE[below + 1][channel] * share) as u8
        };
        Rgb(if level.is_nan() { [190; 3] } else { [0, 1, 2].map(mixed) })
    }))
}

fn encoded(mut image: RgbImage) -> Option<String> {
    let shrink = image.width().max(image.height()).div_ceil(MAX_SIDE);
    if shrink > 1 {
        image = imageops::thumbnail(
            &image,
            image.width().div_ceil(shrink),
            image.height().div_ceil(shrink),
        );
    }
    let mut bytes = Cursor::new(Vec::new());
    image.write_to(&mut bytes, ImageFormat::Png).ok()?;
    Some(STANDARD.encode(bytes.into_inner()))
}
