//! The arithmetic that one sample costs.

use std::{collections::BTreeMap, mem::take, sync::Arc};

use crate::{Cell, Context, Device, Result, Tensor, Unroll, for_testing, pass::tally::Tally};

/// The multiply-adds in the convolutions, matrix products and attention of a forward pass.
///
/// Work that is done once for all timesteps counts once, and work that a whole batch shares does not count.
#[derive(Clone, Debug)]
pub struct MultiplyAdds {
    /// Each layer's count over all steps, by its dotted path.
    pub by_layer: BTreeMap<String, u64>,
    /// The whole model's count up to the end of each step.
    pub by_timestep: Vec<u64>,
}

impl MultiplyAdds {
    /// Runs `model` in test mode on the CPU. `sample` is a batch of one, and `lay_out` gives the steps for a batch.
    pub fn of(
        model: &dyn Cell,
        sample: &Tensor,
        lay_out: impl Fn(&Tensor) -> Result<Unroll>,
    ) -> Result<Self> {
        let mut model = for_testing(model);
        model.move_to(&Device::cpu());
        let count = |copies: usize| {
            let shape = [&[copies], &sample.shape()[1..]].concat();
            let unroll = lay_out(&Tensor::new(sample.to_vec()?.repeat(copies), shape)?)?;
            let (tally, mut context) = (Arc::new(Tally::start()), Context::testing());
            context.tally = Some(tally.clone());
            model.run(&unroll, &mut context).map(|_| take(&mut *tally.counts()))
        };
        // What one more sample adds.
        let (two, three) = (count(2)?, count(3)?);
        let of_layer = |(path, all): (String, u64)| {
            let fewer = two.by_layer.get(&path).copied().unwrap_or_default();
            (path, all.saturating_sub(fewer))
        };
        let steps = three.by_step.iter().zip(&two.by_step);
        Ok(Self {
            by_timestep: steps.map(|(all, fewer)| all.saturating_sub(*fewer)).collect(),
            by_layer: three.by_layer.into_iter().map(of_layer).collect(),
        })
    }
}
