//! Which class a label stands for.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use feedbacknets_core::{Error, Note, Result, note::doubt, text::listed};

use super::{Dataset, Deferred, Targets};
use crate::{TargetKind, schema::Schema};

impl Dataset {
    /// With labels that count in `classes`, such as those of a trained model. Classes match by name.
    pub fn with_classes(&self, classes: &[String]) -> Result<Self> {
        let schema = Schema { classes: classes.to_vec(), ..self.schema.clone() };
        let positions: HashMap<_, _> = classes.iter().zip(0..).collect();
        let position = |label: usize| {
            let (name, count) = (&self.classes()[label], classes.len());
            let unknown =
                || format!("the data has a class {name:?} that is not among the model's {count}");
            positions.get(name).copied().ok_or_else(|| Error::name(name, unknown()))
        };
        let targets = match &*self.targets {
            Targets::Labels(labels) => {
                let mut relabelled = vec![0; labels.len()];
                for &sample in &self.samples {
                    relabelled[sample] = position(labels[sample])?;
                }
                Arc::new(Targets::Labels(relabelled))
            }
            Targets::Deferred(len, deferred) if self.kind() == TargetKind::Classification => {
                let labels =
                    deferred.labels.iter().map(|&(number, label)| Ok((number, position(label)?)));
                let labels = labels.collect::<Result<_>>()?;
                Arc::new(Targets::Deferred(*len, Deferred { labels, ..deferred.clone() }))
            }
            _ if classes.len() == self.classes().len() => self.targets.clone(),
            _ => {
                let expected = format!("{} targets for each sample", classes.len());
                return Err(Error::shape(expected, &[self.classes().len()]));
            }
        };
        Ok(Self { schema, targets, ..self.clone() })
    }
}

/// The classes that no sample has, in quotes.
pub fn absent_classes(data: &Dataset) -> Vec<String> {
    let Targets::Labels(labels) = &*data.targets else { return Vec::new() };
    let mut absent = Vec::from_iter(data.classes().iter().map(Some));
    data.samples.iter().for_each(|&sample| absent[labels[sample]] = None);
    absent.into_iter().flatten().map(|class| format!("{class:?}")).collect()
}

/// The classes as torchvision orders folders, where `10` comes before `2`. Other data keeps its order.
pub fn sorted_classes(data: &Dataset) -> Vec<String> {
    let mut classes = data.classes().to_vec();
    if data.files().is_some() {
        classes.sort();
    }
    classes
}

/// A warning, if outputs without names are `taken` in one of two orders that these folders could have.
pub fn doubt_about_order(data: &Dataset, taken: &[String]) -> Option<Note> {
    (sorted_classes(data) != data.classes()).then(|| {
doubt(format!("the outputs are taken as {}; torchvision sorts numbered folders as text, and `train` by value", listed(taken)))
    })
}

/// Whether the targets of a regression are one whole number for each sample, of which some recur.
pub fn could_be_classes(data: &Dataset) -> bool {
    let numbers = data.rows(&data.samples);
    let different = HashSet::<_>::from_iter(numbers.iter().map(|number| number.to_bits())).len();
    data.kind() == TargetKind::Regression
        && numbers.len() == data.len()
        && different < data.len()
        && numbers.iter().all(|number| number.fract() == 0.0)
}

/// `data` with other `names` for its classes, which are as many.
pub fn renamed(mut data: Dataset, names: &[String]) -> Dataset {
    data.schema.classes = names.to_vec();
    data
}
