//! The three kernels of each map that is linear in both its input and its weight.

use feedbacknets_kernels::{Conv, Dense, Epilogue, Isa, Output, Weight};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Linear {
    Dense(Dense),
    Conv(Conv),
    /// The transpose of the convolution that maps this one's output back to its input.
    Transposed(Conv),
}

impl Linear {
    pub fn forward(self, x: &[f32], weight: Weight, epilogue: Epilogue) -> Vec<f32> {
        let (isa, output) = (Isa::best(), Output::Activations(epilogue));
        match self {
            Self::Dense(dense) => dense.forward(isa, x, weight, epilogue),
            Self::Conv(conv) => conv.forward(isa, x, weight, output),
            Self::Transposed(conv) => conv.input_gradient(isa, x, weight, output),
        }
    }

    pub fn input_gradient(self, gradient: &[f32], weight: Weight) -> Vec<f32> {
        let isa = Isa::best();
        match self {
            Self::Dense(dense) => {
                dense.transposed().forward(isa, gradient, weight, Epilogue::default())
            }
            Self::Conv(conv) => conv.input_gradient(isa, gradient, weight, Output::Gradient),
            Self::Transposed(conv) => conv.forward(isa, gradient, weight, Output::Gradient),
        }
    }

    /// The weight's gradient, summed over pairs of an input and the gradient of its output.
    pub fn weight_gradient(self, uses: &[[&[f32]; 2]]) -> Vec<f32> {
        match self {
            Self::Dense(dense) => dense.weight_gradient(Isa::best(), uses),
            Self::Conv(conv) => conv.weight_gradient(Isa::best(), uses),
            Self::Transposed(conv) => {
                let swapped = Vec::from_iter(uses.iter().map(|&[x, gradient]| [gradient, x]));
                conv.weight_gradient(Isa::best(), &swapped)
            }
        }
    }
}
