//! Which network a `config.json` describes. A new family gets a line here for each library that publishes it.

use std::collections::{BTreeMap, HashSet};

use feedbacknets_core::{Result, Weights};
use feedbacknets_feedback::FeedbackChain;
use serde_json::{Value, json};

use crate::{
    Config,
    by_name::MAX_CLASSES,
    resnet::{self, ResNet},
    vit::{self, Vit},
};

const SUPPORTED: &str = "only the plain ResNets, ResNeXts, wide ResNets and ViTs are built in, and Python converts others if it has timm or transformers";

/// A published network without its weights.
pub struct Architecture {
    /// The network, of which no weight is drawn yet.
    pub net: FeedbackChain,
    /// The channels of the pictures that the network takes.
    pub channels: usize,
    /// The name or the number of each output.
    pub classes: Vec<String>,
    /// Gives the published weights the names that they have in `net`.
    pub rename: fn(Weights) -> Result<Weights>,
}

impl Architecture {
    /// The network that `config` describes. Anything that is not known exactly is refused.
    pub fn of(config: &Config) -> Result<Self> {
        if config.has("architecture") {
            Self::of_timm(config)
        } else {
            Self::of_transformers(config)
        }
    }

    fn of_timm(config: &Config) -> Result<Self> {
        let (name, settings) =
            (config.get("architecture", String::new())?, config.part("pretrained_cfg")?);
        let count = config.get("num_classes", settings.get("num_classes", 1000)?)?;
        // timm keeps short codes as names, and words as their descriptions.
        let (codes, words): (Value, Value) =
            (config.get("label_names", ().into())?, config.get("label_descriptions", ().into())?);
        let named = |class: usize| {
            let [code, word] =
                [&codes, &words].map(|all| all.get(class).or(all.get(class.to_string())));
            let code = code.and_then(Value::as_str);
            code.and_then(|code| words.get(code))
                .or(word)
                .and_then(Value::as_str)
                .or(code)
                .map(str::to_owned)
        };
        let classes = classes(config, count, named)?;
        let shape = settings.sizes("input_size", &config.sizes("input_size", &[3], 8192)?, 8192)?;
        let channels = shape[0];
        let (net, pooling, rename): (_, _, fn(_) -> _) =
            match (ResNet::named(&name), Vit::of_timm(&name)) {
                (Some(resnet), _) => (resnet.build(channels, count)?, "avg", Ok),
                (_, Some(vit)) => (vit.build(channels, count)?, "token", vit::from_timm),
                _ => {
                    return Err(config.refuse(format_args!(
                        "the architecture {name:?} is not supported; {SUPPORTED}"
                    )));
                }
            };
        config.choice("global_pool", &[pooling])?;
        // timm saves these even where they only repeat the rest.
        let repeated = [
            ("in_chans", json!(channels)),
            ("num_classes", json!(count)),
            ("global_pool", json!(pooling)),
            ("img_size", json!(shape[1..])),
            ("img_size", json!(shape.last())),
        ];
        let arguments = config.part("model_args")?;
        for key in arguments.keys() {
            let value = arguments.get(key, Value::Null)?;
            if !repeated.iter().any(|(own, usual)| *own == key && *usual == value) {
                return Err(config.refuse(format_args!(
                    "this variant of {name:?} sets {key:?} in `model_args`, which is not supported"
                )));
            }
        }
        Ok(Self { net, channels, classes, rename })
    }

    fn of_transformers(config: &Config) -> Result<Self> {
        let (kind, names) = (
            config.get("model_type", String::new())?,
            config.get("architectures", Vec::<String>::new())?,
        );
        let name = names.first().unwrap_or(&kind);
        if name.is_empty() {
            return Err(config.refuse(
                "it names no `architecture` as timm does, and no `model_type` as transformers does",
            ));
        }
        let expected = match &*kind {
            "resnet" => "ResNetForImageClassification",
            "vit" => "ViTForImageClassification",
            _ => {
                return Err(config.refuse(format_args!(
                    "the architecture {name:?} of type {kind:?} is not supported; {SUPPORTED}"
                )));
            }
        };
        if !names.is_empty() && name != expected {
            return Err(config.refuse(format_args!(
                "the architecture {name:?} is not supported; {expected} is"
            )));
        }
        let labels: BTreeMap<String, String> = config.get("id2label", BTreeMap::new())?;
        let count = if labels.is_empty() { config.get("num_labels", 2)? } else { labels.len() };
        // Where nobody named them, transformers writes `LABEL_0` and so on.
        let named = |class: usize| {
            labels
                .get(&class.to_string())
                .filter(|name| **name != format!("LABEL_{class}"))
                .cloned()
        };
        let (classes, channels) =
            (classes(config, count, named)?, config.size("num_channels", 3, 3)?);
        config.choice("problem_type", &["single_label_classification"])?;
        let (net, rename): (_, fn(_) -> _) = match &*kind {
            "resnet" => (
                ResNet::of_transformers(config)?.build(channels, count)?,
                resnet::from_transformers,
            ),
            _ => (Vit::of_transformers(config)?.build(channels, count)?, vit::from_transformers),
        };
        Ok(Self { net, channels, classes, rename })
    }
}

/// A name that comes again, as ImageNet's `crane` does, gets its number.
fn classes(
    config: &Config,
    count: usize,
    named: impl Fn(usize) -> Option<String>,
) -> Result<Vec<String>> {
    match count {
        0 => return Err(config.refuse("this model has no classifier, which is not supported")),
        1..=MAX_CLASSES => {}
        _ => {
            return Err(
                config.refuse(format_args!("{count} classes are over the limit of {MAX_CLASSES}"))
            );
        }
    }
    let mut seen = HashSet::new();
    let unique = |class: usize| match named(class) {
        Some(name) if seen.insert(name.clone()) => name,
        Some(name) => format!("{name} ({class})"),
        None => class.to_string(),
    };
    Ok((0..count).map(unique).collect())
}
