//! Which class a label stands for.

use std::{collections::HashMap, sync::Arc};

use feedbacknets_core::{Error, Result, text::listed};

use super::{Dataset, Deferred, Targets};
use crate::{TargetKind, inputs::Inputs, schema::Schema};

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

    /// The classes that no sample has, in quotes.
    #[doc(hidden)]
    pub fn absent_classes(&self) -> Vec<String> {
        let Targets::Labels(labels) = &*self.targets else { return Vec::new() };
        let mut absent = Vec::from_iter(self.classes().iter().map(Some));
        self.samples.iter().for_each(|&sample| absent[labels[sample]] = None);
        absent.into_iter().flatten().map(|class| format!("{class:?}")).collect()
    }

    /// The classes as torchvision orders folders, where `10` comes before `2`. Other data keeps its order.
    #[doc(hidden)]
    pub fn sorted_classes(&self) -> Vec<String> {
        let mut classes = self.classes().to_vec();
        if matches!(*self.inputs, Inputs::Pictures(_)) {
            classes.sort();
        }
        classes
    }

    /// A warning, if outputs without names are `taken` in one of two orders that these folders could have.
    #[doc(hidden)]
    pub fn doubt_about_order(&self, taken: &[String]) -> Option<String> {
        (self.sorted_classes() != self.classes()).then(|| {
            format!("warning: the outputs are taken as {}; torchvision sorts numbered folders as text, and `train` by value", listed(taken))
        })
    }
}
