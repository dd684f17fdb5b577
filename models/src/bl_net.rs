//! The BL network of Spoerer et al. (2020): seven layers with bottom-up and lateral convolutions.

use feedbacknets_core::{
    Description, Result,
    functions::{flatten, identity, relu},
};
use feedbacknets_feedback::{Element, FeedbackChain, Merger, Splitter};
use feedbacknets_layers::{BatchNorm, Conv, Dense, GlobalMeanPool, MaxPool, PerStep, add};

const STEPS: usize = 8;
/// The channels and the kernel of each layer.
const LAYERS: [(usize, usize); 7] =
    [(96, 7), (128, 5), (192, 3), (256, 3), (512, 3), (1024, 3), (2048, 1)];

/// Whether `architecture` is this network as release 0.2.0 built it, with PyTorch's settings for its norms.
pub(crate) fn is_earlier(architecture: &Description) -> bool {
    let is_norm = |layer: &Description| {
        layer.get::<String>("label").is_ok_and(|label| label == "layer7.norm")
    };
    let norm = architecture.parts("layers").unwrap_or_default().into_iter().find(is_norm);
    norm.and_then(|norm| norm.part("layer").ok()).is_some_and(|norm| !norm.has("epsilon"))
}

/// Its authors' norms are those of Keras.
pub(crate) fn build(
    mut channels: usize,
    classes: usize,
    is_earlier: bool,
) -> Result<FeedbackChain> {
    let norm = |width| match is_earlier {
        true => BatchNorm::new(width),
        false => BatchNorm::new(width).epsilon(1e-3).momentum(0.01),
    };
    let mut elements: Vec<(String, Element)> = Vec::new();
    for (number, (width, side)) in (1..).zip(LAYERS) {
        let (name, conv) = (format!("layer{number}"), |inputs| {
            Conv::new([side; 2], inputs, width, identity).same_padding().no_bias()
        });
        let layer = [
            ("pool", MaxPool::new([2, 2]).into()),
            ("bottom_up", conv(channels).into()),
            ("lateral", Merger::new(&name, conv(width), add).into()),
            ("norm", PerStep::new((0..STEPS).map(|_| norm(width))).into()),
            ("relu", relu.into()),
            ("output", Splitter::new(&name).into()),
        ];
        let parts = layer.into_iter().skip(usize::from(number == 1));
        elements.extend(parts.map(|(part, element)| (format!("{name}.{part}"), element)));
        channels = width;
    }
    let readout = [
        ("avgpool", GlobalMeanPool.into()),
        ("flatten", flatten.into()),
        ("readout", Dense::new(channels, classes, identity).into()),
    ];
    FeedbackChain::labelled(
        elements.into_iter().chain(readout.map(|(label, element)| (label.to_owned(), element))),
    )
}
