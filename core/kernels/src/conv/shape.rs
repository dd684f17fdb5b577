//! What a convolution is asked for, and the sizes that follow.

use crate::{Epilogue, FixedNorm, Isa, Window, threads::threads_for};

/// What the result of a kernel is. Either of two kernels can make either, because a transposed
/// convolution swaps them.
#[derive(Clone, Copy, Debug)]
pub enum Output<'a> {
    /// The output of a layer. It is about as exact as a direct sum, and no pixel outside a window
    /// touches its rounding, so a blank region stays exactly blank.
    Activations(Epilogue<'a>),
    /// Activations that then go through a norm. Only [`Conv::forward`] makes them.
    Normalised(Epilogue<'a>, &'a FixedNorm<'a>),
    /// A gradient, which may be off by about 1e-5 of its largest value.
    Gradient,
}

impl<'a> Output<'a> {
    pub(super) fn epilogue(self) -> Epilogue<'a> {
        match self {
            Self::Activations(epilogue) | Self::Normalised(epilogue, _) => epilogue,
            Self::Gradient => Epilogue::default(),
        }
    }

    /// Does what comes after the epilogue to whole pixels, which are the result from float `first` on.
    pub(super) fn finish(self, isa: Isa, first: usize, values: &mut [f32]) {
        if let Self::Normalised(_, norm) = self {
            norm.apply(isa, first, values);
        }
    }
}

/// The shape of a convolution, for any number of images. Its weight is `[outputs, inputs / groups, depth, height, width]`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Conv {
    /// The depth, height and width of an input image.
    pub image: [usize; 3],
    /// The input channels.
    pub inputs: usize,
    /// The output channels.
    pub outputs: usize,
    /// The independent groups that both sets of channels are divided into.
    pub groups: usize,
    /// How the kernel moves over the input.
    pub window: Window,
}

impl Conv {
    /// The depth, height and width of an output image.
    pub fn output_image(&self) -> [usize; 3] {
        self.window.positions(self.image).expect("the kernel fits the image")
    }

    /// The floats in an input image.
    pub fn input_len(&self) -> usize {
        self.image.iter().product::<usize>() * self.inputs
    }

    /// The floats in an output image.
    pub fn output_len(&self) -> usize {
        self.output_image().iter().product::<usize>() * self.outputs
    }

    /// The floats in the weight.
    pub fn weight_len(&self) -> usize {
        self.outputs * self.filter_len()
    }

    /// The multiply-adds of each of the three kernels for one image, as a direct sum.
    pub fn multiply_adds(&self) -> usize {
        self.output_len() * self.filter_len()
    }

    pub(super) fn group_inputs(&self) -> usize {
        self.inputs / self.groups
    }

    pub(super) fn group_outputs(&self) -> usize {
        self.outputs / self.groups
    }

    /// The weights of one output channel.
    pub(super) fn filter_len(&self) -> usize {
        self.group_inputs() * self.window.taps()
    }

    pub(super) fn is_depthwise(&self) -> bool {
        self.groups >= 4 && [self.inputs, self.outputs] == [self.groups; 2]
    }

    pub(super) fn images_in(&self, uses: &[[&[f32]; 2]]) -> usize {
        uses.iter().map(|[input, _]| input.len()).sum::<usize>() / self.input_len()
    }

    pub(super) fn threads(&self, batch: usize) -> usize {
        threads_for(batch * self.multiply_adds())
    }

    /// What tells one packing of the weight from another.
    pub(super) fn packing_key(&self) -> [usize; 8] {
        let Window { size: [depth, height, width], stride, dilation, .. } = self.window;
        [self.outputs, self.groups, depth, height, width, stride[1], dilation[1], dilation[2]]
    }

    /// The convolution that gives this one's input gradient when the kernel is turned round, if there is one.
    pub(super) fn mirrored(&self) -> Option<Self> {
        let margin =
            |axis: usize| (self.window.extent()[axis] - 1).checked_sub(self.window.padding[axis]);
        let window = Window { padding: [margin(0)?, margin(1)?, margin(2)?], ..self.window };
        let (image, inputs, outputs) = (self.output_image(), self.outputs, self.inputs);
        (window.stride == [1; 3]).then_some(Self { image, inputs, outputs, window, ..*self })
    }
}
