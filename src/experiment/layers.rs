//! Looking through the layers of a model, at any depth.

use serde_json::{Value, json};

use crate::{Cell, Model};

/// The type and settings of each layer that has any, a container before its parts.
pub(super) fn within(model: &Model) -> Vec<Value> {
    fn add(value: &Value, all: &mut Vec<Value>) {
        all.extend(value.get("type").map(|_| value.clone()));
        let settings = value.as_object().into_iter().flat_map(|settings| settings.values());
        value.as_array().into_iter().flatten().chain(settings).for_each(|inner| add(inner, all));
    }
    let mut all = Vec::new();
    add(&json!(model.architecture()), &mut all);
    all
}

/// Those of them that hold no others, with only the settings that bear on what they compute.
pub(super) fn computing(model: &Model) -> Vec<Value> {
    let mut all = within(model);
    all.retain(|layer| layer.get("layers").is_none());
    for settings in all.iter_mut().filter_map(Value::as_object_mut) {
        settings.retain(|key, _| key != "label" && !key.ends_with("_init"));
    }
    all.retain(|layer| layer.as_object().is_some_and(|settings| settings.len() > 1));
    all
}
