//! The geometry that convolution and pooling share.

use feedbacknets_kernels::Window;

use crate::{Error, Result, Tensor, listing::Attribute};

/// The limit on a window's settings: far above real use, and low enough that no arithmetic on sizes overflows.
const MAX_SETTING: usize = 1 << 16;
const MAX_SAMPLE_VALUES: usize = u32::MAX as usize;

/// How a window moves along one spatial axis.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slide {
    /// The taps of the window.
    pub size: usize,
    /// The distance between two positions.
    pub stride: usize,
    /// The distance between two taps.
    pub dilation: usize,
    /// The margin at both ends of the image.
    pub padding: usize,
    /// What is added to the margin at the far end.
    pub extra_padding: usize,
}

impl Slide {
    /// A window of `size` that moves by its own size.
    pub fn tiling(size: usize) -> Self {
        Self { size, stride: size, dilation: 1, padding: 0, extra_padding: 0 }
    }

    /// The pixels from the first tap to the last.
    pub fn extent(&self) -> usize {
        self.size.saturating_sub(1).saturating_mul(self.dilation).saturating_add(1)
    }

    pub(super) fn margins(&self) -> usize {
        2 * self.padding + self.extra_padding
    }
}

pub(crate) fn check(slides: &[Slide]) -> Result<()> {
    for slide in slides {
        let settings = [
            ("kernel", slide.size, 1),
            ("stride", slide.stride, 1),
            ("dilation", slide.dilation, 1),
            ("padding", slide.padding, 0),
        ];
        if let Some((name, value, least)) =
            settings.into_iter().find(|&(_, value, least)| !(least..=MAX_SETTING).contains(&value))
        {
            return Err(Error::invalid(format!(
                "the {name} must be from {least} to {MAX_SETTING}, not {value}"
            )));
        }
    }
    Ok(())
}

/// The spatial part of `shape`, which must have that many `axes` after the batch and the channels.
pub fn spatial(shape: &[usize], axes: usize) -> Result<&[usize]> {
    let expected = match axes {
        1 => "signals as [batch, channels, length]",
        2 => "images as [batch, channels, height, width]",
        3 => "volumes as [batch, channels, depth, height, width]",
        _ => return Err(Error::invalid(format!("there must be 1 to 3 spatial axes, not {axes}"))),
    };
    if shape.len() != 2 + axes || shape.contains(&0) {
        return Err(Error::shape(expected, shape));
    }
    if crate::tensor::checked_len(&shape[1..]).is_none_or(|len| len > MAX_SAMPLE_VALUES) {
        return Err(Error::shape(
            format!("at most {MAX_SAMPLE_VALUES} values in one sample"),
            shape,
        ));
    }
    Ok(&shape[2..])
}

/// The positions of a window on the samples of `shape`.
pub(super) fn positions(slides: &[Slide], shape: &[usize]) -> Result<Vec<usize>> {
    let along = |(slide, size): (&Slide, &usize)| {
        Some((size + slide.margins()).checked_sub(slide.extent())? / slide.stride + 1)
    };
    slides.iter().zip(spatial(shape, slides.len())?).map(along).collect::<Option<_>>().ok_or_else(
        || {
            let least = slides
                .iter()
                .map(|slide| slide.extent().saturating_sub(slide.margins()).max(1).to_string());
            Error::shape(format!("at least {} pixels", Vec::from_iter(least).join("x")), shape)
        },
    )
}

/// One entry for each of three axes. Those that a signal or a picture lacks come first, and are `lacking`.
pub(super) fn of_volume<T: Clone>(given: &[T], lacking: T) -> [T; 3] {
    [3, 2, 1].map(|back| given.len().checked_sub(back).map_or(&lacking, |at| &given[at]).clone())
}

/// The window of the kernels, which have three axes and equal margins.
pub(super) fn for_kernels(slides: &[Slide]) -> Window {
    let slides = of_volume(slides, Slide::tiling(1));
    Window {
        size: slides.map(|slide| slide.size),
        stride: slides.map(|slide| slide.stride),
        padding: slides.map(|slide| slide.padding),
        dilation: slides.map(|slide| slide.dilation),
    }
}

/// The size, stride, padding and dilation along the last `N` axes, as Burn takes them.
pub(super) fn for_burn<const N: usize>(slides: &[Slide]) -> [[usize; N]; 4] {
    let Window { size, stride, padding, dilation } = for_kernels(slides);
    [size, stride, padding, dilation].map(last)
}

/// The attributes that ONNX has for a window with equal margins.
pub(super) fn for_onnx(slides: &[Slide]) -> Vec<(&'static str, Attribute)> {
    let each = |setting: fn(&Slide) -> usize| slides.iter().map(setting);
    vec![
        ("kernel_shape", each(|own| own.size).collect()),
        ("strides", each(|own| own.stride).collect()),
        ("dilations", each(|own| own.dilation).collect()),
        ("pads", each(|own| own.padding).chain(each(|own| own.padding)).collect()),
    ]
}

pub(super) fn last<const N: usize>(of_volume: [usize; 3]) -> [usize; N] {
    std::array::from_fn(|axis| of_volume[3 - N + axis])
}

/// A signal, or the weight for one, as an image of one row.
pub(super) fn as_row(x: &Tensor) -> Tensor {
    x.reshaped(&[x.shape()[0], x.shape()[1], 1, x.shape()[2]])
}
