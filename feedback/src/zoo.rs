//! Ready-made models. Each returns logits, and adapts to the size of its input.
//!
//! | Name | Model |
//! |---|---|
//! | `mlp` | Two hidden layers of 256 units |
//! | `lenet5` | LeNet-5 with tanh and max pooling |
//! | `lenet5-fb` | LeNet-5 with ReLU, where the second and third convolution feed the one before |
//! | `b` | Two 3x3 convolutions of 32 channels, bottom-up only |
//! | `bk`, `bf` | `b` with 5x5 kernels, and with 64 channels: feed-forward controls of larger size |
//! | `bl`, `bt`, `blt` | `b` with lateral connections, a top-down one, and both |
//!
//! The `b` family follows Spoerer, McClure and Kriegeskorte (2017).

use feedbacknets_core::{
    Error, Result,
    functions::{flatten, identity, relu, tanh},
};
use feedbacknets_layers::{
    Conv, ConvTranspose, Dense, GlobalMaxPool, LocalResponseNorm, MaxPool, add,
};

use crate::{Element, FeedbackChain, Merger, Splitter, feedback_chain};

/// The names that [`build`] takes.
pub const NAMES: &[&str] = &["mlp", "lenet5", "lenet5-fb", "b", "bk", "bf", "bl", "bt", "blt"];

/// Far above real use, and within what a machine can hold.
const MAX_SAMPLE_VALUES: usize = 1 << 26;
const MAX_CLASSES: usize = 1 << 20;

/// The model `name` for samples of the shape `input`, such as `[1, 28, 28]`, and `classes` classes.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_feedback::*};
/// let net = zoo::build("lenet5-fb", &[3, 32, 32], 100)?.init(7);
/// assert_eq!(net.unroll(&Tensor::zeros([2, 3, 32, 32]), 2)?[1].shape(), [2, 100]);
/// # Ok::<(), Error>(())
/// ```
pub fn build(name: &str, input: &[usize], classes: usize) -> Result<FeedbackChain> {
    let values = input.iter().fold(1_usize, |len, &size| len.saturating_mul(size));
    if input.is_empty() || !(1..=MAX_SAMPLE_VALUES).contains(&values) {
        return Err(Error::shape(format!("samples of 1 to {MAX_SAMPLE_VALUES} values"), input));
    }
    if !(1..=MAX_CLASSES).contains(&classes) {
        return Err(Error::invalid(format!(
            "the number of classes must be from 1 to {MAX_CLASSES}, not {classes}"
        )));
    }
    match name {
        "mlp" => feedback_chain![
            flatten,
            Dense::new(values, 256, relu),
            Dense::new(256, 256, relu),
            Dense::new(256, classes, identity)
        ],
        "lenet5" => lenet5(images(name, input, 12)?, classes),
        "lenet5-fb" => lenet5_fb(images(name, input, 12)?, classes),
        "b" | "bk" | "bf" | "bl" | "bt" | "blt" => spoerer(name, images(name, input, 2)?, classes),
        _ => Err(Error::unknown("model", name, NAMES)),
    }
}

/// The channels, and the height and width.
type Images = (usize, [usize; 2]);

fn images(name: &str, input: &[usize], least: usize) -> Result<Images> {
    match *input {
        [channels, height, width] if height.min(width) >= least => Ok((channels, [height, width])),
        _ => {
            let expected = format!(
                "samples as [channels, height, width] of at least {least}x{least} pixels (`mlp` takes any shape)"
            );
            Err(Error::shape(expected, input).raised_by(name))
        }
    }
}

/// The size of the image after LeNet's second convolution.
fn lenet_middle(image: [usize; 2]) -> [usize; 2] {
    image.map(|side| side / 2 - 4)
}

fn lenet5((channels, image): Images, classes: usize) -> Result<FeedbackChain> {
    feedback_chain![
        Conv::new([5, 5], channels, 6, tanh).padding(2),
        MaxPool::new([2, 2]),
        Conv::new([5, 5], 6, 16, tanh),
        MaxPool::new([2, 2]),
        Conv::new(lenet_middle(image).map(|side| side / 2), 16, 120, tanh),
        flatten,
        Dense::new(120, 84, tanh),
        Dense::new(84, classes, identity),
    ]
}

fn lenet5_fb((channels, image): Images, classes: usize) -> Result<FeedbackChain> {
    let middle = lenet_middle(image);
    feedback_chain![
        Conv::new([5, 5], channels, 6, relu).padding(2),
        Merger::new(
            "conv2",
            ConvTranspose::new(image.map(|side| 10 + side % 2), 16, 6, relu).stride(2),
            add
        ),
        MaxPool::new([2, 2]),
        Conv::new([5, 5], 6, 16, relu),
        Splitter::new("conv2"),
        Merger::new("fc1", ConvTranspose::new(middle, 120, 16, relu), add),
        MaxPool::new([2, 2]),
        Conv::new(middle.map(|side| side / 2), 16, 120, relu),
        Splitter::new("fc1"),
        flatten,
        Dense::new(120, 84, relu),
        Dense::new(84, classes, identity),
    ]
}

/// Each letter after the `b` of `name` adds something.
fn spoerer(name: &str, (channels, image): Images, classes: usize) -> Result<FeedbackChain> {
    let (has_lateral, has_top_down) = (name.contains('l'), name.contains('t'));
    let kernel = if name.contains('k') { 5 } else { 3 };
    let width = if name.contains('f') { 64 } else { 32 };
    let bottom_up = |inputs| Conv::new([kernel; 2], inputs, width, identity).padding(kernel / 2);
    let lateral = |name| {
        Merger::new(
            name,
            ConvTranspose::new([kernel; 2], width, width, identity).padding(kernel / 2),
            add,
        )
    };
    let top_down = ConvTranspose::new([2, 2], width, width, identity)
        .stride(2)
        .output_padding(image.map(|side| side % 2));
    let elements: [(bool, Element); 15] = [
        (true, bottom_up(channels).into()),
        (has_lateral, lateral("l1").into()),
        (has_top_down, Merger::new("l2", top_down, add).into()),
        (true, relu.into()),
        (has_lateral, Splitter::new("l1").into()),
        (true, LocalResponseNorm::new(5).into()),
        (true, MaxPool::new([2, 2]).into()),
        (true, bottom_up(width).into()),
        (has_lateral, lateral("l2").into()),
        (true, relu.into()),
        (has_lateral || has_top_down, Splitter::new("l2").into()),
        (true, LocalResponseNorm::new(5).into()),
        (true, GlobalMaxPool.into()),
        (true, flatten.into()),
        (true, Dense::new(width, classes, identity).into()),
    ];
    FeedbackChain::new(
        elements.into_iter().filter_map(|(is_present, element)| is_present.then_some(element)),
    )
}
