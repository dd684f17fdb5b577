//! The small models of the zoo.

use feedbacknets_core::{
    Error, Result,
    functions::{flatten, identity, relu, tanh},
};
use feedbacknets_layers::{
    Conv, ConvTranspose, Dense, GlobalMaxPool, LocalResponseNorm, MaxPool, add,
};

use feedbacknets_feedback::{Element, FeedbackChain, Merger, Splitter, feedback_chain};

/// The small model called `name`, if there is one.
pub(crate) fn build(name: &str, input: &[usize], classes: usize) -> Option<Result<FeedbackChain>> {
    let sized =
        |least, build: &dyn Fn(Images) -> Result<FeedbackChain>| build(images(name, input, least)?);
    Some(match name {
        "mlp" => feedback_chain![
            flatten,
            Dense::new(input.iter().product(), 256, relu),
            Dense::new(256, 256, relu),
            Dense::new(256, classes, identity)
        ],
        "lenet5" => sized(12, &|images| lenet5(images, classes)),
        "lenet5-fb" => sized(12, &|images| lenet5_fb(images, classes)),
        "b" | "bk" | "bf" | "bl" | "bt" | "blt" => {
            sized(2, &|images| spoerer(name, images, classes))
        }
        _ => return None,
    })
}

/// The channels, and the height and width.
type Images = (usize, [usize; 2]);

pub(crate) fn images(name: &str, input: &[usize], least: usize) -> Result<Images> {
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
