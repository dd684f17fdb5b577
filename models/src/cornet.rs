//! CORnet-Z, -RT and -S (Kubilius et al. 2018, 2019), under their authors' names.

use feedbacknets_core::{
    Init, Parameters, Result,
    functions::{flatten, identity, relu},
};
use feedbacknets_feedback::{Element, FeedbackChain, Merger, Splitter};
use feedbacknets_layers::{
    BatchNorm, Chain, Conv, Dense, GlobalMeanPool, GroupNorm, MaxPool, Onset, Parallel, add, chain,
    replace,
};

const AREAS: [&str; 4] = ["V1", "V2", "V4", "IT"];
const WIDTHS: [usize; 4] = [64, 128, 256, 512];

fn conv(side: usize, inputs: usize, outputs: usize) -> Conv {
    Conv::new([side; 2], inputs, outputs, identity).padding(side / 2)
}

fn pool() -> MaxPool {
    MaxPool::new([3, 3]).stride(2).padding(1)
}

fn with_decoder(
    areas: impl IntoIterator<Item = (impl ToString, Element)>,
    classes: usize,
) -> Result<FeedbackChain> {
    let decoder = chain![
        avgpool = GlobalMeanPool,
        flatten = flatten,
        linear = Dense::new(512, classes, identity)
    ];
    let areas = areas.into_iter().map(|(label, element)| (label.to_string(), element));
    FeedbackChain::labelled(areas.chain([("decoder".to_owned(), decoder.into())]))
}

/// CORnet-Z: one convolution in each area, and no recurrence.
pub(crate) fn z(channels: usize, classes: usize) -> Result<FeedbackChain> {
    let area = |index: usize| {
        let own = if index == 0 {
            conv(7, channels, 64).stride(2)
        } else {
            conv(3, WIDTHS[index - 1], WIDTHS[index])
        };
        (AREAS[index], chain![conv = own, nonlin = relu, pool = pool()].into())
    };
    with_decoder((0..4).map(area), classes)
}

/// CORnet-RT: each area is recurrent, and sees what the one below gave at the step before.
pub(crate) fn rt(channels: usize, classes: usize) -> Result<FeedbackChain> {
    let area = |index: usize| {
        let (name, width, norm) =
            (AREAS[index], WIDTHS[index], || GroupNorm::new(WIDTHS[index], 32));
        let drive: Vec<(_, Element)> = match index.checked_sub(1) {
            None => vec![
                ("conv_input", conv(7, channels, width).stride(4).into()),
                ("norm_input", norm().into()),
            ],
            Some(below) => vec![
                ("input", Merger::new(AREAS[below], identity, replace).into()),
                ("conv_input", Onset::new(1, conv(3, WIDTHS[below], width).stride(2)).into()),
                ("norm_input", Onset::new(1, norm()).into()),
            ],
        };
        let recurrence = [
            ("nonlin_input", relu.into()),
            ("state", Merger::new(name, identity, add).into()),
            ("conv1", conv(3, width, width).no_bias().into()),
            ("norm1", norm().into()),
            ("nonlin1", relu.into()),
            ("output", Splitter::new(name).into()),
        ];
        drive
            .into_iter()
            .chain(recurrence)
            .map(move |(part, element)| (format!("{name}.{part}"), element))
    };
    with_decoder((0..4).flat_map(area), classes)
}

/// CORnet-S: each area above V1 takes several passes through one bottleneck, all within a timestep.
pub(crate) fn s(channels: usize, classes: usize) -> Result<FeedbackChain> {
    let conv = |side, inputs, outputs| {
        conv(side, inputs, outputs).no_bias().weight_init(Init::FanOutNormal)
    };
    let v1 = chain![
        conv1 = conv(7, channels, 64).stride(2),
        norm1 = BatchNorm::new(64),
        nonlin1 = relu,
        pool = pool(),
        conv2 = conv(3, 64, 64),
        norm2 = BatchNorm::new(64),
        nonlin2 = relu,
    ];
    let mut areas = vec![("V1", v1.into())];
    for (index, passes) in [(1, 2), (2, 4), (3, 2)] {
        let (width, wide) = (WIDTHS[index], 4 * WIDTHS[index]);
        let mut area = chain![conv_input = conv(1, WIDTHS[index - 1], width)];
        for pass in 0..passes {
            let (stride, again) =
                if pass == 0 { (2, String::new()) } else { (1, format!("_{pass}")) };
            let convolutions = [
                (conv(1, width, wide), wide),
                (conv(3, wide, wide).stride(stride), wide),
                (conv(1, wide, width), width),
            ];
            let mut body = Chain::new();
            for (number, (convolution, outputs)) in (1..).zip(convolutions) {
                body = body.then_named(&format!("conv{number}{again}"), convolution);
                body = body.then_named(&format!("norm{number}_{pass}"), BatchNorm::new(outputs));
                body = if number < 3 {
                    body.then_named(&format!("nonlin{number}_{pass}"), relu)
                } else {
                    body
                };
            }
            let skip = if pass == 0 {
                chain![skip = conv(1, width, width).stride(2), norm_skip = BatchNorm::new(width)]
            } else {
                Chain::new()
            };
            area = area
                .then_named("", Parallel::new(add).branch_named("", skip).branch_named("", body));
            area = area.then_named(&format!("output_{pass}"), relu);
            for number in (1..=3).filter(|_| pass > 0) {
                area.tie(&format!("conv{number}{again}"), &format!("conv{number}"))?;
            }
        }
        areas.push((AREAS[index], area.into()));
    }
    with_decoder(areas, classes)
}
