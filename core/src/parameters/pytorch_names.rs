//! Names that PyTorch has otherwise: those of `weight_norm`, and of `nn.RNN`, `nn.LSTM` and `nn.GRU`, which hold several cells in one module.

use std::collections::{BTreeMap, BTreeSet};

use crate::{Param, Tensor, Weights};

const FIELDS: [&str; 4] = ["weight_ih", "weight_hh", "bias_ih", "bias_hh"];

const PARAMETRISED: [(&str, &str); 2] = [
    ("parametrizations.weight.original0", "weight_g"),
    ("parametrizations.weight.original1", "weight_v"),
];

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
    let shapes =
        BTreeMap::from_iter(parameters.iter().map(|(name, param)| (&**name, param.shape())));
    let mut cells = BTreeMap::new();
    for (&module, inside) in &modules {
        let is_whole = modules.len() == 1 && inside.len() == own.len();
        let places = places.range(module..).take_while(|(own, _)| own.starts_with(module));
        if let Some(first) = places.map(|(_, &place)| place).min().or(is_whole.then_some(0)) {
            cells.extend(inside.iter().map(|&cell| (module, cell)).zip(&own[first..]));
        }
    }
    let translate = |name: &str| match parse(name) {
        Some((module, field, cell)) => Some(format!("{}{field}", cells.get(&(module, cell))?)),
        None => PARAMETRISED.iter().find_map(|(theirs, ours)| {
            Some(format!("{}{ours}", name.strip_suffix(theirs)?))
                .filter(|own| shapes.contains_key(&**own))
        }),
    };
    let mut renamed: Weights = weights
        .iter()
        .map(|(name, tensor)| (translate(name).unwrap_or_else(|| name.to_owned()), tensor.clone()))
        .collect();
    // Two that claim one cell are left for the user to settle.
    if renamed.len() < weights.len() {
        return weights.clone();
    }
    // A module that was made with `bias=False` computes what one with biases of zero does.
    for cell in own {
        let [weight, _, biases @ ..] = FIELDS.map(|field| format!("{cell}{field}"));
        if renamed.get(&weight).is_some() && biases.iter().all(|name| renamed.get(name).is_none()) {
            for (name, shape) in biases.iter().filter_map(|name| shapes.get_key_value(&**name)) {
                renamed.insert(*name, Tensor::zeros(shape));
            }
        }
    }
    renamed
}
