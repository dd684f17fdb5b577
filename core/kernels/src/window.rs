//! The geometry of a window that slides over a volume. A picture is a volume of one slice, and a signal has one row.

/// A sliding window. Every triple is `[deep, vertical, horizontal]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    /// The taps along each axis.
    pub size: [usize; 3],
    /// The distance between two positions of the window.
    pub stride: [usize; 3],
    /// The pixels added on both sides of the image.
    pub padding: [usize; 3],
    /// The distance between two taps.
    pub dilation: [usize; 3],
}

impl Window {
    /// The window that sees each pixel alone.
    pub const PIXEL: Self =
        Self { size: [1; 3], stride: [1; 3], padding: [0; 3], dilation: [1; 3] };

    /// The pixels from the first tap to the last.
    pub fn extent(&self) -> [usize; 3] {
        [0, 1, 2].map(|axis| (self.size[axis] - 1) * self.dilation[axis] + 1)
    }

    /// The positions of the window on an image, or `None` if it does not fit.
    pub fn positions(&self, image: [usize; 3]) -> Option<[usize; 3]> {
        let along = |axis: usize| {
            let room = (image[axis] + 2 * self.padding[axis]).checked_sub(self.extent()[axis])?;
            Some(room / self.stride[axis] + 1)
        };
        Some([along(0)?, along(1)?, along(2)?])
    }

    /// Each tap of one `position` along `axis` that falls on the image, with its pixel.
    pub fn covered(
        self,
        axis: usize,
        position: usize,
        image: [usize; 3],
    ) -> impl Iterator<Item = (usize, usize)> + Clone {
        (0..self.size[axis])
            .filter_map(move |tap| Some((tap, self.pixel(axis, position, tap, image)?)))
    }

    /// The pixel under a `tap` at one `position` along `axis`, unless that is padding.
    #[inline(always)]
    pub(crate) fn pixel(
        &self,
        axis: usize,
        position: usize,
        tap: usize,
        image: [usize; 3],
    ) -> Option<usize> {
        let padded = position * self.stride[axis] + tap * self.dilation[axis];
        padded.checked_sub(self.padding[axis]).filter(|&pixel| pixel < image[axis])
    }

    /// The one of all `positions` along `axis` at which a `tap` lies on this `pixel`.
    pub(crate) fn position(
        &self,
        axis: usize,
        pixel: usize,
        tap: usize,
        positions: [usize; 3],
    ) -> Option<usize> {
        let corner = (pixel + self.padding[axis]).checked_sub(tap * self.dilation[axis])?;
        let position = corner / self.stride[axis];
        (corner.is_multiple_of(self.stride[axis]) && position < positions[axis]).then_some(position)
    }

    /// Whether it leaves `axis` as it is.
    pub(crate) fn ignores(&self, axis: usize) -> bool {
        [self.size[axis], self.stride[axis], self.padding[axis]] == [1, 1, 0]
    }

    pub(crate) fn taps(&self) -> usize {
        self.size.iter().product()
    }
}
