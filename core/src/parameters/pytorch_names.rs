//! The names of `nn.RNN`, `nn.LSTM` and `nn.GRU`, which hold several cells in one module.

use std::collections::{BTreeMap, BTreeSet};

use crate::{Param, Weights};

const FIELDS: [&str; 4] = ["weight_ih", "weight_hh", "bias_ih", "bias_hh"];

/// The module with its dot, the field, and the cell: its layer and whether it runs backwards.
fn parse(name: &str) -> Option<(&str, &str, (usize, bool))> {
    let forward = name.strip_suffix("_reverse");
    let (start, layer) = forward.unwrap_or(name).rsplit_once("_l")?;
    let field = FIELDS.into_iter().find(|field| start.ends_with(field))?;
    Some((start.strip_suffix(field)?, field, (layer.parse().ok()?, forward.is_some())))
}

/// `weights` with each cell of such a module named as a cell among a model's `parameters`.
///
/// The cells go in order, layer by layer and forwards first, to the model's cells from the module's
/// place on. A module whose place the model lacks fits only if it is alone and has all the cells.
pub(crate) fn translated(parameters: &[(String, Param)], weights: &Weights) -> Weights {
    let mut modules = BTreeMap::<_, BTreeSet<_>>::new();
    for (module, _, cell) in weights.names().filter_map(parse) {
        modules.entry(module).or_default().insert(cell);
    }
    let own =
        Vec::from_iter(parameters.iter().filter_map(|(name, _)| name.strip_suffix(FIELDS[0])));
    let places = BTreeMap::from_iter(own.iter().copied().zip(0..));
    let mut cells = BTreeMap::new();
    for (&module, inside) in &modules {
        let is_whole = modules.len() == 1 && inside.len() == own.len();
        let places = places.range(module..).take_while(|(own, _)| own.starts_with(module));
        if let Some(first) = places.map(|(_, &place)| place).min().or(is_whole.then_some(0)) {
            cells.extend(inside.iter().map(|&cell| (module, cell)).zip(&own[first..]));
        }
    }
    let translate = |name| {
        let (module, field, cell) = parse(name)?;
        Some(format!("{}{field}", cells.get(&(module, cell))?))
    };
    let renamed: Weights = weights
        .iter()
        .map(|(name, tensor)| (translate(name).unwrap_or_else(|| name.to_owned()), tensor.clone()))
        .collect();
    // Two that claim one cell are left for the user to settle.
    if renamed.len() == weights.len() { renamed } else { weights.clone() }
}
