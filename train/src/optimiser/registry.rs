//! From a description back to a rule.

use std::{fmt::Display, ops::Range};

use feedbacknets_core::{Build, Description, Error, Result};
use serde::de::DeserializeOwned;

use super::*;

const RULES: [&str; 7] = ["descent", "momentum", "nesterov", "rmsprop", "adagrad", "adam", "adamw"];
/// The settings that every rule takes, which put a modifier before it.
const COMMON: [&str; 4] = ["rate", "weight_decay", "clip_value", "clip_norm"];

/// The kind is a rule's name in any case. Besides its own settings it takes `weight_decay`,
/// `clip_value`, and `clip_norm`, which measures all gradients together.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_train::*};
/// let rule = <Box<dyn Rule>>::build(&Description::new("momentum").with("rate", 0.5))?;
/// assert_eq!(Optimiser::new(rule).to_string(), "Momentum(rate=0.5, decay=0.9)");
/// # Ok::<(), Error>(())
/// ```
impl Build for Box<dyn Rule> {
    fn build(description: &Description) -> Result<Self> {
        let allow = |keys: &[&str]| description.allow(&[keys, &COMMON].concat());
        let number = |key, default| read(description, key, default, 0.0..f32::INFINITY);
        let share = |key| read(description, key, 0.9, 0.0..1.0);
        let adam = || {
            allow(&["betas", "epsilon"])?;
            let [mean, square] = description
                .get_or("betas", [0.9, 0.999])?
                .map(|beta| within("betas", beta, 0.0..1.0));
            Ok::<_, Error>(Adam::default().betas(mean?, square?).epsilon(number("epsilon", 1e-8)?))
        };
        let kind = description.kind().to_lowercase();
        let mut rule: Self = match kind.as_str() {
            "descent" | "sgd" => allow(&[]).map(|()| Box::new(Descent::default()))?,
            "momentum" => {
                Box::new(Momentum::default().decay(allow(&["decay"]).and(share("decay"))?))
            }
            "nesterov" => {
                Box::new(Nesterov::default().decay(allow(&["decay"]).and(share("decay"))?))
            }
            "rmsprop" => Box::new(
                RMSProp::default()
                    .decay(allow(&["decay", "epsilon"]).and(share("decay"))?)
                    .epsilon(number("epsilon", 1e-8)?),
            ),
            "adagrad" => Box::new(
                AdaGrad::default().epsilon(allow(&["epsilon"]).and(number("epsilon", 1e-8))?),
            ),
            "adam" => Box::new(adam()?),
            "adamw" => Box::new(AdamW { adam: adam()?, decay: number("weight_decay", 0.0)? }),
            _ => return Err(Error::unknown("optimiser", description.kind(), RULES)),
        };
        if let Some(rate) = rule.rate_mut() {
            *rate = number("rate", *rate)?;
        }
        let limit = |key| read(description, key, 1.0, f32::MIN_POSITIVE..f32::INFINITY);
        let modifiers: [(bool, Self); 3] = [
            (description.has("clip_norm"), Box::new(ClipNorm::new(limit("clip_norm")?).global())),
            (description.has("clip_value"), Box::new(ClipGrad::new(limit("clip_value")?))),
            (
                description.has("weight_decay") && kind != "adamw",
                Box::new(WeightDecay::new(number("weight_decay", 0.0)?)),
            ),
        ];
        let before = Vec::from_iter(
            modifiers.into_iter().filter_map(|(is_given, rule)| is_given.then_some(rule)),
        );
        Ok(if before.is_empty() {
            rule
        } else {
            Box::new(OptimiserChain(before.into_iter().chain([rule]).collect()))
        })
    }
}

fn read<T: DeserializeOwned + PartialOrd + Display + Copy + Into<f64>>(
    description: &Description,
    key: &str,
    default: T,
    range: Range<T>,
) -> Result<T> {
    within(key, description.get_or(key, default)?, range)
}

pub(super) fn within<T: PartialOrd + Display + Copy + Into<f64>>(
    key: &str,
    value: T,
    range: Range<T>,
) -> Result<T> {
    if range.contains(&value) {
        return Ok(value);
    }
    let what = if key == "rate" { "the learning rate".to_owned() } else { format!("`{key}`") };
    let low = if range.start.into() == 0.0 { "at least 0" } else { "above 0" };
    let high =
        if range.end.into().is_finite() { format!("below {}", range.end) } else { "finite".into() };
    Err(Error::name(key, format!("{what} must be {low} and {high}, not {value}")))
}
