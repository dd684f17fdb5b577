//! SIMD CPU kernels over plain slices: the tuned CPU path of `feedbacknets`.
//!
//! Images are channels last (`[batch, depth, height, width, channels]`) and weights have PyTorch's
//! layout. Every kernel takes the [`Isa`] to run on and threads through rayon. Results are
//! bit-identical from run to run at one thread count.
//!
//! This crate is an implementation detail and makes no promise of stability. Its callers check
//! shapes, so a slice of the wrong length is a panic here.

#![allow(unsafe_code)]

mod activation;
mod adam;
#[cfg(feature = "allocator")]
mod allocator;
mod arithmetic;
mod attention;
mod buffer;
mod conv;
mod dense;
mod epilogue;
mod isa;
mod lanewise;
mod lrn;
mod math;
mod matmul;
mod norm;
mod panels;
mod parallel;
mod pool;
mod product;
mod rearrange;
mod recurrent;
mod repeat;
pub mod replay;
mod resample;
mod scan;
mod softmax;
mod threads;
mod transpose;
mod vector;
#[cfg(all(feature = "vulkan", not(target_vendor = "apple")))]
pub mod vulkan;
mod weight;
mod window;

pub use activation::{Activation, Kept};
pub use adam::{AdamStep, subtract_from};
#[cfg(feature = "allocator")]
pub use allocator::Allocator;
pub use arithmetic::{Arithmetic, accumulate, choose, sum};
pub use attention::Attention;
pub use conv::{Conv, Output, Path};
pub use dense::Dense;
pub use epilogue::Epilogue;
pub use isa::Isa;
pub use lrn::Lrn;
pub use matmul::Matmul;
pub use norm::{ChannelNorm, FixedNorm, Moments, NormGradients, RowNorm};
pub use parallel::build_rows;
pub use pool::MaxPool;
pub use rearrange::{Places, as_places, copy_view, join};
pub use recurrent::{Course, Gates, Sequence};
pub use repeat::{Repeat, Repeated, channel_sums};
pub use resample::{Resample, Taps};
pub use softmax::Softmax;
pub use threads::{at_wait_depth, wait_depth, waiting};
pub use transpose::transpose;
pub use weight::{Packings, Weight};
pub use window::Window;
