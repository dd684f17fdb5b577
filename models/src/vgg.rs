//! VGG (Simonyan and Zisserman 2015), under torchvision's names.

use feedbacknets_core::{
    Init, Result,
    functions::{flatten, identity, relu},
};
use feedbacknets_feedback::FeedbackChain;
use feedbacknets_layers::{
    AdaptiveMeanPool, BatchNorm, Chain, Conv, Dense, Dropout, MaxPool, chain,
};

/// The number of convolutions before each pool.
pub(crate) fn stages(name: &str) -> Option<[usize; 5]> {
    match name.strip_suffix("_bn").unwrap_or(name) {
        "vgg11" => Some([1, 1, 2, 2, 2]),
        "vgg13" => Some([2, 2, 2, 2, 2]),
        "vgg16" => Some([2, 2, 3, 3, 3]),
        "vgg19" => Some([2, 2, 4, 4, 4]),
        _ => None,
    }
}

pub(crate) fn build(
    stages: [usize; 5],
    has_norms: bool,
    mut channels: usize,
    classes: usize,
) -> Result<FeedbackChain> {
    let mut features = Chain::new();
    for (convolutions, width) in stages.into_iter().zip([64, 128, 256, 512, 512]) {
        for _ in 0..convolutions {
            features = features.then(
                Conv::new([3, 3], channels, width, identity)
                    .padding(1)
                    .weight_init(Init::FanOutNormal),
            );
            features =
                if has_norms { features.then(BatchNorm::new(width)) } else { features }.then(relu);
            channels = width;
        }
        features = features.then(MaxPool::new([2, 2]));
    }
    let classifier = chain![
        Dense::new(512 * 7 * 7, 4096, identity),
        relu,
        Dropout::new(0.5),
        Dense::new(4096, 4096, identity),
        relu,
        Dropout::new(0.5),
        Dense::new(4096, classes, identity),
    ];
    FeedbackChain::labelled([
        ("features", features.into()),
        ("avgpool", AdaptiveMeanPool::new([7, 7]).into()),
        ("flatten", flatten.into()),
        ("classifier", classifier.into()),
    ])
}
