//! Scaled dot-product attention. The callers have checked the shapes.

use burn::backend::{
    Dispatch,
    ops::{AttentionModuleOptions, ModuleOps},
};
use feedbacknets_kernels::{Attention, Isa, waiting};

use super::cpu::unary;
use crate::{Precision, Result, Tensor, cpu::Values, pass::tally, tensor::Layout};

/// The score of a masked key. It is finite, so that a row that is masked whole gives no NaN.
const MASKED: f32 = -1e30;

/// How queries attend to keys. Sequences are `[batch, length, features]`.
#[derive(Clone, Copy)]
pub struct Heads {
    /// The heads that the features are divided among.
    pub count: usize,
    /// Whether a position sees only itself and those before it.
    pub causal: bool,
}

impl Heads {
    /// `softmax(q k' / sqrt(d))` as `[batch, heads, queries, keys]`. Where `mask` is zero, so is that.
    pub fn weights(self, queries: &Tensor, keys: &Tensor, mask: Option<&Tensor>) -> Result<Tensor> {
        let (queries, keys) = (self.split(queries)?, self.split(keys)?);
        let (scaled, turned) = (&queries / (queries.shape()[3] as f32).sqrt(), keys.transpose()?);
        // In 16 bits the scores could overflow.
        let mut scores = Precision::F32.during(|| scaled.matmul(&turned))?;
        let (rows, columns) = (queries.shape()[2], keys.shape()[2]);
        let earlier = || {
            let is_seen =
                (0..rows * columns).map(|index| f32::from(index % columns <= index / columns));
            Tensor::from_values(is_seen.collect(), &[rows, columns])
        };
        for mask in mask.cloned().into_iter().chain(self.causal.then(earlier)) {
            scores = ((1.0 - mask.to_again(&scores.device())) * MASKED)
                .broadcast_to(scores.shape())?
                + scores;
        }
        scores.softmax(3)
    }

    /// The sums of `values` with these `weights`.
    pub fn mix(self, weights: &Tensor, values: &Tensor) -> Result<Tensor> {
        join(&weights.matmul(&self.split(values)?)?)
    }

    /// [`Heads::weights`] and [`Heads::mix`] in one, for a sequence that has its queries, keys and values side by side.
    /// The weights are multiplied by `dropout`.
    pub fn self_attention(self, all: &Tensor, dropout: Option<&Tensor>) -> Result<Tensor> {
        if all.suits_kernels() {
            return Ok(self.on_cpu(all, dropout));
        }
        let features = all.shape()[2] / 3;
        let part = |index: usize| all.slice(2, index * features..(index + 1) * features);
        if all.is_noted() || dropout.is_some() {
            let weights = self.weights(&part(0)?, &part(1)?, None)?;
            return self.mix(
                &dropout
                    .into_iter()
                    .try_fold(weights, |weights, factors| weights.try_mul(factors))?,
                &part(2)?,
            );
        }
        let part = |index| part(index).and_then(|part| self.split(&part)).map(|part| part.raw());
        let options = AttentionModuleOptions { is_causal: self.causal, ..Default::default() };
        let (query, key, value) = (part(0)?, part(1)?, part(2)?);
        let mixed = waiting(|| Dispatch::attention(query, key, value, None, None, options));
        join(&Tensor::plain(mixed))
    }

    /// `x` as `[batch, heads, length, features of a head]`.
    fn split(self, x: &Tensor) -> Result<Tensor> {
        x.reshape([x.shape()[0], x.shape()[1], self.count, x.shape()[2] / self.count])?
            .permute([0, 2, 1, 3])
    }

    fn on_cpu(self, all: &Tensor, dropout: Option<&Tensor>) -> Tensor {
        let (x, dropout) =
            (all.values(Layout::Plain), dropout.map(|factors| factors.values(Layout::Plain)));
        let (length, features) = (all.shape()[1], all.shape()[2] / 3);
        tally::add(2 * all.shape()[0] * length * length, features);
        let kernel = Attention {
            length,
            heads: self.count,
            depth: features / self.count,
            causal: self.causal,
            dropout: None,
        };
        let [y, divisors] =
            Attention { dropout: dropout.as_deref(), ..kernel }.forward(Isa::best(), &x);
        let y = Values::new(y, [all.shape()[0], length, features]);
        unary(all, (y.clone(), Layout::Plain), move |gradient| {
            let kernel = Attention { dropout: dropout.as_deref(), ..kernel };
            x.like(kernel.input_gradient(Isa::best(), &x, [&y, &divisors], &gradient))
        })
    }
}

fn join(heads: &Tensor) -> Result<Tensor> {
    let shape = heads.shape();
    heads.permute([0, 2, 1, 3])?.reshape([shape[0], shape[2], shape[1] * shape[3]])
}
