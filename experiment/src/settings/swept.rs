//! The lists under `[sweep]`, and what other settings do to them.

use toml::{Table, Value};

use super::{
    constants,
    options::key_of,
    sections::SWEEP,
    tree::{Tree, child, join},
};
use crate::{Error, Result};

/// The entries of `[sweep]` under whole dotted keys, however they were written.
pub(crate) fn lists(key: &str, value: Value) -> Result<Table> {
    let Value::Table(inner) = value else {
        // Whether a section's name means its `type` is left to each of the values.
        let key = key_of(key, &Table::new().into()).unwrap_or(key.to_owned());
        return Ok(Table::from_iter([(key, value)]));
    };
    let mut all = Table::new();
    for (name, value) in inner {
        for (key, values) in lists(&join(key, name), value)? {
            if all.insert(key.clone(), values).is_some() {
                return Err(Error::name(&key, format!("the sweep has two lists for `{key}`")));
            }
        }
    }
    Ok(all)
}

/// A later value for a key that is swept takes the place of its list.
pub(crate) fn narrow(tree: &mut Tree, key: &str, value: &Value) -> Result<(), String> {
    check_is_free(tree, key)?;
    let Some(Value::Table(sweep)) = tree.root.get_mut(SWEEP) else { return Ok(()) };
    for (swept, values) in sweep.iter_mut() {
        let inside = swept.strip_prefix(key).and_then(|rest| rest.strip_prefix('.'));
        let own = match inside {
            Some(rest) => rest.split('.').try_fold(value, child),
            None => {
                (swept == key || key_of(swept, value).is_ok_and(|own| own == key)).then_some(value)
            }
        };
        let Some(own) = own else { continue };
        // A constant may be picked by its name.
        let constant =
            own.as_str().map(|name| Value::from(format!("${}", name.trim_start_matches('$'))));
        let constant =
            constant.filter(|constant| values.as_array().is_some_and(|all| all.contains(constant)));
        *values = vec![constant.unwrap_or_else(|| own.clone())].into();
    }
    Ok(())
}

/// Refuses a `key` that a table among the values of the sweep sets too.
pub(crate) fn check_is_free(tree: &Tree, key: &str) -> Result<(), String> {
    for (swept, values) in tree.get(SWEEP).and_then(Value::as_table).into_iter().flatten() {
        let Some(rest) = key.strip_prefix(swept).and_then(|rest| rest.strip_prefix('.')) else {
            continue;
        };
        let mut values = values
            .as_array()
            .into_iter()
            .flatten()
            .flat_map(|value| constants::aliases(tree, value));
        if values.any(|value| rest.split('.').try_fold(value, child).is_some()) {
            return Err(format!(
                "`{key}` is also set by the sweep's values for `{swept}`; keep one of the two"
            ));
        }
    }
    Ok(())
}
