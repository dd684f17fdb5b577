//! The names of the zoo.

use feedbacknets_core::{Error, nearest};

/// The small models that [`build`](crate::zoo::build) takes.
pub const NAMES: &[&str] = &["mlp", "lenet5", "lenet5-fb", "b", "bk", "bf", "bl", "bt", "blt"];

/// The published networks that [`build`](crate::zoo::build) takes.
pub const PUBLISHED: &[&str] = &[
    "alexnet",
    "bl-net",
    "cornet-rt",
    "cornet-s",
    "cornet-z",
    "resnet18",
    "resnet26",
    "resnet34",
    "resnet50",
    "resnet101",
    "resnet152",
    "resnet200",
    "resnext50_32x4d",
    "resnext101_32x4d",
    "resnext101_32x8d",
    "resnext101_64x4d",
    "vgg11",
    "vgg11_bn",
    "vgg13",
    "vgg13_bn",
    "vgg16",
    "vgg16_bn",
    "vgg19",
    "vgg19_bn",
    "wide_resnet50_2",
    "wide_resnet101_2",
];

/// Whether the zoo has a model of this `name`.
pub fn is_in_zoo(name: &str) -> bool {
    NAMES.contains(&name) || PUBLISHED.contains(&name)
}

/// The error for a `name` that the zoo lacks.
pub fn unknown_model(name: &str) -> Error {
    let all = Vec::from_iter([NAMES, PUBLISHED].concat().into_iter().map(String::from));
    // All names together are too many to list beside a guess.
    match nearest(name, &all) {
        Some(near) if NAMES.contains(&near) => Error::unknown("model", name, NAMES),
        _ => Error::unknown("model", name, all),
    }
}
