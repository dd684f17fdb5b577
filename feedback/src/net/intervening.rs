//! The interventions of a network: adding one, and where in a step each change applies.

use feedbacknets_core::{
    Cell, Change, Context, Error, Fact, Parameters, Result, Tensor, Unroll, changes_to,
};
use feedbacknets_layers::{Intervention, interventions};

use super::{
    Element, FeedbackNet,
    linking::{INPUT, with_element},
    names::LINKS,
};
use crate::{Splitter, record};

/// `net` with an `intervention`, sized for one sample of this `input` shape. All else keeps its name.
pub(crate) fn intervened(
    net: &FeedbackNet,
    intervention: Intervention,
    input: &[usize],
) -> Result<FeedbackNet> {
    let zeros = |net: &FeedbackNet| {
        let shape = [&[needed_samples(net).unwrap_or(1)], &input[1..]].concat();
        Unroll::repeat(&Tensor::zeros(shape), 1)
    };
    let at = interventions::target(&intervention).map(str::to_owned);
    let at = at.filter(|name| name != INPUT || net.splitter_position(name).is_some());
    let shape = match &at {
        Some(name) => {
            [&[1], &record(net, &zeros(net), &[name])?[name.as_str()].shape()[2..]].concat()
        }
        None => input.to_vec(),
    };
    let fitted = interventions::fitted(intervention, at.as_deref(), &shape)?;
    let position = net.iter().take_while(|own| own.as_intervention().is_some()).count();
    let element = (format!("{LINKS}.intervention"), fitted.into());
    let mut changed = with_element(net.clone(), position, element, input)?;
    net.device().iter().for_each(|device| changed.move_to(device));
    changed.run(&zeros(&changed), &mut Context::testing())?;
    Ok(changed)
}

/// The number of samples that `model` must get at once, if an intervention holds values for each.
pub fn needed_samples(model: &dyn Cell) -> Option<usize> {
    model.cell_facts().all().iter().find_map(|(_, fact)| match fact {
        Fact::NeedsSamples(samples) => Some(*samples),
        _ => None,
    })
}

impl Element {
    fn as_intervention(&self) -> Option<&Intervention> {
        if let Self::Layer(layer) = self { layer.downcast_ref() } else { None }
    }

    /// Whether it only holds an intervention for another place.
    pub(super) fn acts_elsewhere(&self) -> bool {
        self.as_intervention().and_then(interventions::target).is_some()
    }
}

impl FeedbackNet {
    /// What its interventions do in the step of `context`.
    pub(super) fn own_changes(&self, context: &Context) -> Result<Vec<Change>> {
        let each = self.iter().enumerate().filter_map(|(index, element)| {
            let own = element.as_intervention()?;
            let change = interventions::change(own, interventions::target(own)?, context);
            Some(change.map_err(|error: Error| self.locate(index, error)))
        });
        each.collect()
    }

    /// The changes to its splitters and to these `taps`, each with the element after which it applies.
    pub(super) fn sites(&self, taps: &[(&str, usize)], context: &Context) -> Vec<(usize, Change)> {
        if !context.is_watching() {
            return Vec::new();
        }
        let is_splitter = |index: usize| matches!(self[index], Element::Splitter(_));
        let splitters = self.splitters().map(Splitter::name);
        let stored = splitters.filter_map(|name| Some((name, self.splitter_position(name)?)));
        // What a splitter of a tree passes on was stored a step ago.
        let is_past = |at: usize| self.delayed_before(at + 1).is_some() && !self.is_added(at);
        let passed = taps.iter().copied().filter(|&(_, at)| !is_past(at));
        let each = stored.chain(passed).flat_map(|(name, at)| {
            // The links that were added at a place carry what it has become.
            let site =
                (0..=at).rfind(|&own| !(self.is_added(own) && is_splitter(own))).unwrap_or(at);
            changes_to(context, name).into_iter().map(move |change| (site, change))
        });
        each.collect()
    }
}
