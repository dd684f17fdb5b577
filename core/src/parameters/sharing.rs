//! Which places of a model hold one parameter, as a file must remember it.

use std::collections::{BTreeMap, HashMap};

use crate::{Error, Param, Parameters, Result, WalkMut, parameters::every_use};

/// Each later name of a shared parameter, with its first.
pub type Aliases = BTreeMap<String, String>;

/// The aliases in `model`.
pub fn aliases(model: &(impl Parameters + ?Sized)) -> Aliases {
    let (uses, mut firsts) = (every_use(model), HashMap::new());
    let aliases = uses.iter().filter_map(|(name, param)| {
        let first = *firsts.entry(param.identity()).or_insert(name);
        (first != name).then(|| (name.clone(), first.clone()))
    });
    aliases.collect()
}

/// Whether PyTorch's model has a name for the place `alias` of the parameter `first`.
///
/// One with a `#` is a second use, or a buffer that PyTorch does not save. CORnet-S runs one module `conv1` again where it has `conv1_1` here.
pub fn is_exported(alias: &str, first: &str) -> bool {
    let is_pass = |area: &str, conv: usize| {
        let module = format!("{area}.conv{conv}");
        first == format!("{module}.weight") && alias.starts_with(&format!("{module}_"))
    };
    !alias.contains('#')
        && !["V2", "V4", "IT"].iter().any(|area| (1..=3).any(|conv| is_pass(area, conv)))
}

/// Puts into the place of each alias the parameter that it stands for.
pub fn share(model: &mut (impl Parameters + ?Sized), aliases: &Aliases) -> Result<()> {
    let all: HashMap<_, _> = every_use(model).into_iter().collect();
    for (alias, first) in aliases {
        let shape = |name| all.get(name).map(Param::shape);
        if shape(alias).is_none() || shape(alias) != shape(first) {
            return Err(Error::name(
                alias,
                format!("{alias:?} cannot share the weights of {first:?}"),
            ));
        }
    }
    let found = &mut |name: &str, param: &mut Param| {
        if let Some(first) = aliases.get(name) {
            *param = all[first].clone();
        }
    };
    model.visit_mut(&mut WalkMut { path: String::new(), found });
    Ok(())
}
