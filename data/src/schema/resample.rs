//! Cutting a window out of a picture, at another size.

use fast_image_resize::{
    FilterType, PixelTrait, ResizeAlg, ResizeOptions, Resizer,
    images::{TypedImage, TypedImageRef},
    pixels::{F32, U8x3},
};
use image::{RgbImage, Rgba, Rgba32FImage};

use crate::schema::preprocessing::{Interpolation, Window};

/// The channels of `window` one after the other, with values from 0 to 1.
pub(crate) fn photograph(
    picture: &RgbImage,
    window: Window,
    [channels, height, width]: [usize; 3],
    interpolation: Interpolation,
) -> Vec<f32> {
    let own =
        TypedImageRef::<U8x3>::from_buffer(picture.width(), picture.height(), picture.as_raw())
            .expect("it has 3 bytes a pixel");
    let resized = resampled(
        &own,
        [picture.height(), picture.width()],
        window,
        [height, width],
        interpolation,
    );
    let level = |channel: usize, colour: [u8; 3]| match channels {
        // The weights of Pillow's `convert("L")`.
        1 => {
            0.299 * f32::from(colour[0])
                + 0.587 * f32::from(colour[1])
                + 0.114 * f32::from(colour[2])
        }
        _ => f32::from(colour[channel]),
    };
    let mut values = Vec::with_capacity(channels * height * width);
    for channel in 0..channels {
        values.extend(resized.pixels().iter().map(|pixel| level(channel, pixel.0) / 255.0));
    }
    values
}

/// [`photograph`] that keeps all levels.
pub(crate) fn fine_photograph(
    picture: &Rgba32FImage,
    window: Window,
    [channels, height, width]: [usize; 3],
    interpolation: Interpolation,
) -> Vec<f32> {
    let sides = [picture.height(), picture.width()];
    let plane = |channel: usize| {
        let level = |own: &Rgba<f32>| {
            if channels == 1 {
                0.299 * own[0] + 0.587 * own[1] + 0.114 * own[2]
            } else {
                own[channel]
            }
        };
        let pixels = Vec::from_iter(picture.pixels().map(|own| F32::new(level(own))));
        let own =
            TypedImageRef::new(sides[1], sides[0], &pixels).expect("the plane has these sides");
        let resized = resampled(&own, sides, window, [height, width], interpolation);
        Vec::from_iter(resized.pixels().iter().map(|pixel| pixel.0.clamp(0.0, 1.0)))
    };
    (0..channels).flat_map(plane).collect()
}

/// Fills a `plane` with these `sides` with a `window` of itself.
pub(crate) fn zoom(plane: &mut [f32], sides: [usize; 2], window: Window) {
    let (pixels, [height, width]) =
        (Vec::from_iter(plane.iter().copied().map(F32::new)), sides.map(|side| side as u32));
    let own = TypedImageRef::new(width, height, &pixels).expect("the plane has these sides");
    let zoomed = resampled(&own, [height, width], window, sides, Interpolation::Bilinear);
    plane.iter_mut().zip(zoomed.pixels()).for_each(|(value, pixel)| *value = pixel.0);
}

/// Across and then down, as Pillow does it: bytes are rounded between the two.
fn resampled<P: PixelTrait>(
    picture: &TypedImageRef<P>,
    own: [u32; 2],
    window: Window,
    sides: [usize; 2],
    interpolation: Interpolation,
) -> TypedImage<'static, P> {
    let filter = match interpolation {
        Interpolation::Bilinear => FilterType::Bilinear,
        Interpolation::Bicubic => FilterType::CatmullRom,
    };
    let (mut resizer, options) =
        (Resizer::new(), ResizeOptions::new().resize_alg(ResizeAlg::Convolution(filter)));
    // Rounding must not take the window past the edge.
    let [[top, tall], [left, wide]] = [0, 1].map(|axis| {
        let [first, length] = window[axis];
        [first, length.min((f64::from(own[axis]) - first) * (1.0 - f64::EPSILON))]
    });
    // Only the rows that the second pass reaches, since a narrow picture may grow a great deal.
    let reach = 2.0 * (tall / sides[0] as f64).max(1.0) + 1.0;
    let (first, last) =
        ((top - reach).floor().max(0.0), (top + tall + reach).ceil().min(own[0].into()));
    let [height, width] = sides.map(|side| side as u32);
    let (mut across, mut both) =
        (TypedImage::new(width, (last - first) as u32), TypedImage::new(width, height));
    let passes = resizer
        .resize_typed(picture, &mut across, &options.crop(left, first, wide, last - first))
        .and_then(|()| {
            resizer.resize_typed(
                &across,
                &mut both,
                &options.crop(0.0, top - first, width.into(), tall),
            )
        });
    passes.expect("the window lies in the picture");
    both
}
