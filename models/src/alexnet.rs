//! AlexNet (Krizhevsky 2014), under torchvision's names.

use feedbacknets_core::{
    Result,
    functions::{flatten, identity, relu},
};
use feedbacknets_feedback::FeedbackChain;
use feedbacknets_layers::{AdaptiveMeanPool, Conv, Dense, Dropout, MaxPool, chain};

pub(crate) fn build(channels: usize, classes: usize) -> Result<FeedbackChain> {
    let conv =
        |side, inputs, outputs| Conv::new([side; 2], inputs, outputs, identity).same_padding();
    let pool = || MaxPool::new([3, 3]).stride(2);
    let features = chain![
        Conv::new([11, 11], channels, 64, identity).stride(4).padding(2),
        relu,
        pool(),
        conv(5, 64, 192),
        relu,
        pool(),
        conv(3, 192, 384),
        relu,
        conv(3, 384, 256),
        relu,
        conv(3, 256, 256),
        relu,
        pool(),
    ];
    let classifier = chain![
        Dropout::new(0.5),
        Dense::new(256 * 6 * 6, 4096, identity),
        relu,
        Dropout::new(0.5),
        Dense::new(4096, 4096, identity),
        relu,
        Dense::new(4096, classes, identity),
    ];
    FeedbackChain::labelled([
        ("features", features.into()),
        ("avgpool", AdaptiveMeanPool::new([6, 6]).into()),
        ("flatten", flatten.into()),
        ("classifier", classifier.into()),
    ])
}
