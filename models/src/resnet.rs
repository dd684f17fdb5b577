//! ResNet (He et al. 2016), with its wide and grouped forms, under the names of torchvision and timm.

use feedbacknets_core::{
    Init, Result, Weights,
    functions::{flatten, identity, relu},
};
use feedbacknets_feedback::{Element, FeedbackChain};
use feedbacknets_layers::{
    BatchNorm, Chain, Conv, Dense, GlobalMeanPool, MaxPool, Parallel, add, chain,
};

use crate::config::{Config, renamed};

pub(crate) struct ResNet {
    stem: usize,
    /// The blocks, the output channels and the stride of each stage.
    stages: Vec<[usize; 3]>,
    /// For bottlenecks, the channels inside for every 256 outside.
    bottleneck: Option<usize>,
    groups: usize,
    /// Whether a bottleneck's first convolution strides, as in the paper, and not its second.
    strides_first: bool,
}

impl ResNet {
    pub fn named(name: &str) -> Option<Self> {
        let (depths, bottleneck, groups) = match name {
            "resnet18" => ([2, 2, 2, 2], None, 1),
            "resnet34" => ([3, 4, 6, 3], None, 1),
            "resnet26" => ([2, 2, 2, 2], Some(64), 1),
            "resnet50" => ([3, 4, 6, 3], Some(64), 1),
            "resnet101" => ([3, 4, 23, 3], Some(64), 1),
            "resnet152" => ([3, 8, 36, 3], Some(64), 1),
            "resnet200" => ([3, 24, 36, 3], Some(64), 1),
            "wide_resnet50_2" => ([3, 4, 6, 3], Some(128), 1),
            "wide_resnet101_2" => ([3, 4, 23, 3], Some(128), 1),
            "resnext50_32x4d" => ([3, 4, 6, 3], Some(128), 32),
            "resnext101_32x4d" => ([3, 4, 23, 3], Some(128), 32),
            "resnext101_32x8d" => ([3, 4, 23, 3], Some(256), 32),
            "resnext101_64x4d" => ([3, 4, 23, 3], Some(256), 64),
            _ => return None,
        };
        let first = if bottleneck.is_some() { 256 } else { 64 };
        let stages = (0..4)
            .map(|stage| [depths[stage], first << stage, 1 + usize::from(stage > 0)])
            .collect();
        Some(Self { stem: 64, stages, bottleneck, groups, strides_first: false })
    }

    pub fn of_transformers(config: &Config) -> Result<Self> {
        config.choice("hidden_act", &["relu"])?;
        let bottleneck =
            (config.choice("layer_type", &["bottleneck", "basic"])? == "bottleneck").then_some(64);
        let (depths, widths) = (
            config.sizes("depths", &[3, 4, 6, 3], 128)?,
            config.sizes("hidden_sizes", &[256, 512, 1024, 2048], 1 << 14)?,
        );
        if depths.len() != widths.len() {
            return Err(config.refuse("`depths` and `hidden_sizes` differ in length"));
        }
        let strides_at_once = config.get("downsample_in_first_stage", false)?;
        let stages = (0..depths.len()).map(|stage| {
            [depths[stage], widths[stage], 1 + usize::from(stage > 0 || strides_at_once)]
        });
        let (stem, strides_first) = (
            config.size("embedding_size", 64, 1 << 14)?,
            config.get("downsample_in_bottleneck", false)?,
        );
        Ok(Self { stem, stages: stages.collect(), bottleneck, groups: 1, strides_first })
    }

    pub fn build(&self, channels: usize, classes: usize) -> Result<FeedbackChain> {
        let stem = [
            ("conv1", conv(7, channels, self.stem).stride(2).into()),
            ("bn1", BatchNorm::new(self.stem).into()),
            ("relu", relu.into()),
            ("maxpool", MaxPool::new([3, 3]).stride(2).padding(1).into()),
        ];
        let (mut elements, mut inputs) = (Vec::from(stem.map(labelled)), self.stem);
        for (number, &[blocks, outputs, stride]) in (1..).zip(&self.stages) {
            let later = (1..blocks).map(|_| self.block(outputs, outputs, 1));
            let stage: Chain =
                [self.block(inputs, outputs, stride)].into_iter().chain(later).collect();
            elements.push((format!("layer{number}"), stage.into()));
            inputs = outputs;
        }
        let head = [
            ("avgpool", GlobalMeanPool.into()),
            ("flatten", flatten.into()),
            ("fc", Dense::new(inputs, classes, identity).into()),
        ];
        FeedbackChain::labelled(elements.into_iter().chain(head.map(labelled)))
    }

    fn block(&self, inputs: usize, outputs: usize, stride: usize) -> Chain {
        let [first, second] = if self.strides_first { [stride, 1] } else { [1, stride] };
        let body = match self.bottleneck.map(|share| (outputs * share / 256).max(1)) {
            None => chain![
                conv1 = conv(3, inputs, outputs).stride(stride),
                bn1 = BatchNorm::new(outputs),
                act1 = relu,
                conv2 = conv(3, outputs, outputs),
                bn2 = BatchNorm::new(outputs),
            ],
            Some(width) => chain![
                conv1 = conv(1, inputs, width).stride(first),
                bn1 = BatchNorm::new(width),
                act1 = relu,
                conv2 = conv(3, width, width).stride(second).groups(self.groups),
                bn2 = BatchNorm::new(width),
                act2 = relu,
                conv3 = conv(1, width, outputs),
                bn3 = BatchNorm::new(outputs),
            ],
        };
        let sum = match (inputs == outputs, stride) {
            (true, 1) => Parallel::new(add).branch_named("", identity),
            _ => Parallel::new(add).branch_named(
                "downsample",
                chain![conv(1, inputs, outputs).stride(stride), BatchNorm::new(outputs)],
            ),
        };
        Chain::new().then_named("", sum.branch_named("", body)).then_named("output", relu)
    }
}

fn conv(side: usize, inputs: usize, outputs: usize) -> Conv {
    Conv::new([side; 2], inputs, outputs, identity)
        .padding(side / 2)
        .no_bias()
        .weight_init(Init::FanOutNormal)
}

fn labelled((label, element): (&str, Element)) -> (String, Element) {
    (label.to_owned(), element)
}

/// From the names of transformers to ours.
pub(crate) fn from_transformers(weights: Weights) -> Result<Weights> {
    let next = |number: &str| number.parse::<u16>().map_or(0, |number| u32::from(number) + 1);
    renamed(weights, |parts| {
        Some(match *parts {
            ["classifier", "1"] => "fc".into(),
            ["resnet", "embedder", "embedder", "convolution"] => "conv1".into(),
            ["resnet", "embedder", "embedder", "normalization"] => "bn1".into(),
            ["resnet", "encoder", "stages", stage, "layers", block, ref part @ ..] => {
                let part = match *part {
                    ["shortcut", "convolution"] => "downsample.0".into(),
                    ["shortcut", "normalization"] => "downsample.1".into(),
                    ["layer", number, "convolution"] => format!("conv{}", next(number)),
                    ["layer", number, "normalization"] => format!("bn{}", next(number)),
                    _ => return None,
                };
                format!("layer{}.{block}.{part}", next(stage))
            }
            _ => return None,
        })
    })
}
