//! The geometry of a window that slides over an image.

/// A sliding window. Every pair is `[vertical, horizontal]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    /// The taps along each axis.
    pub size: [usize; 2],
    /// The distance between two positions of the window.
    pub stride: [usize; 2],
    /// The pixels added on both sides of the image.
    pub padding: [usize; 2],
    /// The distance between two taps.
    pub dilation: [usize; 2],
}

impl Window {
    /// The pixels from the first tap to the last.
    pub fn extent(&self) -> [usize; 2] {
        [0, 1].map(|axis| (self.size[axis] - 1) * self.dilation[axis] + 1)
    }

    /// The positions of the window on an image, or `None` if it does not fit.
    pub fn positions(&self, image: [usize; 2]) -> Option<[usize; 2]> {
        let along = |axis: usize| {
            let room = (image[axis] + 2 * self.padding[axis]).checked_sub(self.extent()[axis])?;
            Some(room / self.stride[axis] + 1)
        };
        Some([along(0)?, along(1)?])
    }

    /// Each tap of one `position` along `axis` that falls on the image, with its pixel.
    pub fn covered(
        self,
        axis: usize,
        position: usize,
        image: [usize; 2],
    ) -> impl Iterator<Item = (usize, usize)> {
        (0..self.size[axis]).filter_map(move |tap| {
            let pixel = (position * self.stride[axis] + tap * self.dilation[axis])
                .checked_sub(self.padding[axis])?;
            (pixel < image[axis]).then_some((tap, pixel))
        })
    }

    pub(crate) fn taps(&self) -> usize {
        self.size[0] * self.size[1]
    }
}
