//! The other operations of layers.

use super::{
    Kind, all,
    axes::{count, counts, numbers, shaped},
    eq, logical_not,
    making::rng,
    masked_fill, matmul, ones, softmax, transpose, tril,
};
use crate::{
    Error, Result, Tensor, dims,
    fused::{self, Affine, Following, Heads, Over, Standardise},
};

/// What `op` makes of `x` with a weight and a bias of this `shape`, either of which may be left out.
fn standardised(
    x: &Tensor,
    (weight, bias, epsilon): (Option<Tensor>, Option<Tensor>, f64),
    shape: &[usize],
    op: impl FnOnce(Standardise) -> Result<Tensor>,
) -> Result<Tensor> {
    if let Some(wrong) = weight.iter().chain(&bias).find(|own| dims(own) != shape) {
        return Err(Error::shape(format!("a weight and a bias of shape {shape:?}"), dims(wrong)));
    }
    let plain = |value| Tensor::full_on(shape, value, &x.device());
    let both = (weight.is_some() || bias.is_some())
        .then(|| [weight.unwrap_or_else(|| plain(1.0)), bias.unwrap_or_else(|| plain(0.0))]);
    let affine = both.as_ref().map(<[_; 2]>::each_ref);
    numbers(
        if x.is_empty() { x.clone() } else { op(Standardise { epsilon: epsilon as f32, affine })? },
        x,
    )
}

fn channels(x: &Tensor) -> Result<usize> {
    dims(x).get(1).copied().ok_or_else(|| Error::shape("[batch, channels, ...]", dims(x)))
}

operations! { "Networks";
    /// `input @ weight.T + bias`
    fn linear(input: Tensor, weight: Tensor, bias: Option<Tensor> = None) -> Tensor {
        let is_usual =
            weight.rank() == 2 && bias.iter().all(|bias| dims(bias) == &weight.shape()[..1]);
        if is_usual && !input.is_single() && !input.is_empty() && !weight.is_empty() {
            return fused::dense(
                &input,
                Affine { weight: &weight, bias: bias.as_ref(), relu: false },
            );
        }
        if weight.rank() > 2 {
            return Err(Error::shape("a weight of outputs by inputs", dims(&weight)));
        }
        bias.into_iter().try_fold(matmul(input, transpose(weight, 0, -1)?)?, super::add)
    }

    /// Standardises each channel: in `training` by the batch, and else by the running mean and
    /// variance. Python moves those by `momentum` in training. Rust takes `None` for them then,
    /// since its tensors never change.
    fn batch_norm(
        input: Tensor, running_mean: Option<Tensor>, running_var: Option<Tensor>,
        weight: Option<Tensor> = None, bias: Option<Tensor> = None, training: bool = false,
        momentum: f64 = 0.1, eps: f64 = 1e-5,
    ) -> Tensor {
        let (shape, _) = ([channels(&input)?], momentum);
        let over = match (&running_mean, &running_var, training) {
            (None, None, true) if input.len() == shape[0] && !input.is_empty() => {
                return Err(Error::shape("more than one value for each channel", dims(&input)));
            }
            (None, None, true) => Over::Batch,
            (Some(mean), Some(variance), false)
                if dims(mean) == shape && dims(variance) == shape =>
            {
                Over::Given([mean, variance])
            }
            _ => {
                return Err(Error::invalid(format!(
                    "it takes a running mean and variance of shape {shape:?} in testing, and none in training"
                )));
            }
        };
        standardised(&input, (weight, bias, eps), &shape, |norm| {
            Ok(norm.channels(&input, over, &mut Following::default())?.0)
        })
    }

    /// Standardises each sample over its last axes, which have the `normalized_shape`.
    fn layer_norm(
        input: Tensor, normalized_shape: Vec<i64>, weight: Option<Tensor> = None,
        bias: Option<Tensor> = None, eps: f64 = 1e-5,
    ) -> Tensor {
        let shape = counts("normalized_shape", &normalized_shape)?;
        if shape.is_empty() || !dims(&input).ends_with(&shape) {
            return Err(Error::shape(format!("one or more last axes {shape:?}"), dims(&input)));
        }
        standardised(&input, (weight, bias, eps), &shape, |norm| {
            norm.last_axes(&input, shape.len())
        })
    }

    /// Standardises each of so many groups of channels, in each sample.
    fn group_norm(
        input: Tensor, num_groups: i64, weight: Option<Tensor> = None, bias: Option<Tensor> = None,
        eps: f64 = 1e-5,
    ) -> Tensor {
        let (channels, groups) = (channels(&input)?, count("num_groups", num_groups)?);
        if groups == 0 || channels % groups != 0 || dims(&input)[1..].contains(&0) {
            return Err(Error::shape(format!("channels for {groups} equal groups"), dims(&input)));
        }
        standardised(&input, (weight, bias, eps), &[channels], |norm| {
            Ok(norm.channels(&input, Over::Groups(groups), &mut Following::default())?.0)
        })
    }

    /// In `training`, zero with the probability `p`, and else divided by `1 - p`.
    fn dropout(input: Tensor, p: f64 = 0.5, training: bool = true) -> Tensor {
        if !(0.0..=1.0).contains(&p) {
            return Err(Error::invalid(format!("a probability must be from 0 to 1, not {p}")));
        }
        if !training || p == 0.0 || input.is_empty() {
            return Ok(input);
        }
        numbers(
            &input
                * rng().mask(input.shape(), p as f32, (1.0 / (1.0 - p)) as f32, &input.device())?,
            &input,
        )
    }

    /// `softmax(query @ key.T * scale) @ value`. An `attn_mask` of truths says which keys count,
    /// and one of numbers is added. A query that sees no key gives zeros. With `enable_gqa`,
    /// neighbouring heads share their keys and values.
    fn scaled_dot_product_attention(
        query: Tensor, key: Tensor, value: Tensor, attn_mask: Option<Tensor> = None,
        dropout_p: f64 = 0.0, is_causal: bool = false, scale: Option<f64> = None,
        enable_gqa: bool = false,
    ) -> Tensor {
        if let Some(wrong) = [&query, &key, &value].into_iter().find(|own| own.rank() < 2) {
            return Err(Error::shape("[..., places, features]", dims(wrong)));
        }
        let shared = |x: Tensor| match (dims(&query), dims(&x)) {
            _ if !enable_gqa => Ok(x),
            (&[.., heads, _, _], &[.., own @ 1..=usize::MAX, _, _]) if heads % own == 0 => {
                super::repeat_interleave(x, (heads / own) as i64, -3)
            }
            (_, own) => Err(Error::shape("heads that divide those of the query", own)),
        };
        let (key, value) = (shared(key)?, shared(value)?);
        let is_alike = |own: &Tensor| own.shape() == query.shape() && own.suits_kernels() && !own.is_looped();
        if attn_mask.is_none() && dropout_p == 0.0 && [&query, &key, &value].into_iter().all(is_alike) {
            let (shape, rank) = (query.shape(), query.rank());
            let (length, depth) = (shape[rank - 2], shape[rank - 1]);
            let scaled = scale.map_or_else(|| query.clone(), |scale| &query * (scale * (depth as f64).sqrt()) as f32);
            let all = Tensor::concat(&[scaled, key, value], rank - 1)?;
            let all = all.reshape([query.len() / (length * depth), length, 3 * depth])?;
            let y = Heads { count: 1, causal: is_causal }.self_attention(&all, None)?;
            return shaped(&y, shape, Kind::Numbers);
        }
        let scale = scale.unwrap_or((query.shape()[query.rank() - 1] as f64).sqrt().recip());
        let (scaled, turned) = (&query * scale as f32, key.transpose()?);
        // In 16 bits the scores could overflow.
        let mut scores = crate::Precision::F32.during(|| scaled.matmul(&turned))?;
        let (shape, is_masked) = (scores.shape().to_vec(), attn_mask.is_some());
        let earlier = is_causal
            .then(|| tril(ones(&shape[shape.len() - 2..], Kind::Truths, None)?, 0))
            .transpose()?;
        for mask in attn_mask.into_iter().chain(earlier) {
            super::broadcast_to(mask.detach(), &shape[..])?;
            scores = match mask.kind() {
                Kind::Truths => masked_fill(scores, logical_not(mask)?, f32::NEG_INFINITY)?,
                _ => super::add(scores, mask)?,
            };
        }
        let weights = if is_masked {
            let is_blind = all(eq(&scores, f32::NEG_INFINITY)?, -1, true)?;
            masked_fill(softmax(masked_fill(scores, &is_blind, 0)?, -1)?, is_blind, 0)?
        } else {
            softmax(scores, -1)?
        };
        let y = dropout(weights, dropout_p, true)?.matmul(&value)?;
        shaped(&y, y.shape(), Kind::Numbers)
    }
}
