//! The vision transformer (Dosovitskiy et al. 2021), under timm's names where the layers allow.

use feedbacknets_core::{
    Result, Tensor, Weights,
    functions::{gelu, identity},
};
use feedbacknets_feedback::FeedbackChain;
use feedbacknets_layers::{
    Chain, Conv, Dense, Dropout, FirstToken, LayerNorm, MultiHeadAttention, Parallel, PatchTokens,
    add, chain,
};

use crate::config::{Config, renamed};

pub(crate) struct Vit {
    /// The height and width of the picture.
    pub side: usize,
    patch: usize,
    width: usize,
    hidden: usize,
    depth: usize,
    heads: usize,
    epsilon: f32,
    /// The dropout of the activations, and that of the attention weights.
    dropout: [f32; 2],
}

impl Vit {
    /// The ViT with this `name` in timm, such as `vit_base_patch16_224`.
    pub fn of_timm(name: &str) -> Option<Self> {
        let ["vit", size, patch, side @ ("224" | "384")] = Vec::from_iter(name.split('_'))[..]
        else {
            return None;
        };
        let (width, depth, heads) = match size {
            "tiny" => (192, 12, 3),
            "small" => (384, 12, 6),
            "base" => (768, 12, 12),
            "large" => (1024, 24, 16),
            _ => return None,
        };
        let patch = [8, 14, 16, 32].into_iter().find(|own| patch == format!("patch{own}"))?;
        Some(Self {
            side: side.parse().ok()?,
            patch,
            width,
            hidden: 4 * width,
            depth,
            heads,
            epsilon: 1e-6,
            dropout: [0.0; 2],
        })
    }

    pub fn of_transformers(config: &Config) -> Result<Self> {
        config.choice("hidden_act", &["gelu"])?;
        if config.get("image_size", Vec::<usize>::new()).is_ok_and(|sides| !sides.is_empty()) {
            return Err(config.refuse("only a single number is supported as `image_size`"));
        }
        if !config.get("qkv_bias", true)? {
            return Err(config.refuse("a ViT without `qkv_bias` is not supported"));
        }
        Ok(Self {
            side: config.size("image_size", 224, 4096)?,
            patch: config.size("patch_size", 16, 256)?,
            width: config.size("hidden_size", 768, 1 << 14)?,
            hidden: config.size("intermediate_size", 3072, 1 << 16)?,
            depth: config.size("num_hidden_layers", 12, 256)?,
            heads: config.size("num_attention_heads", 12, 256)?,
            epsilon: config.get("layer_norm_eps", 1e-12)?,
            dropout: [
                config.get("hidden_dropout_prob", 0.0)?,
                config.get("attention_probs_dropout_prob", 0.0)?,
            ],
        })
    }

    pub fn build(&self, channels: usize, classes: usize) -> Result<FeedbackChain> {
        let Self { patch, width, hidden, .. } = *self;
        let norm = || LayerNorm::new([width]).epsilon(self.epsilon);
        let dropped = |body: Chain| {
            if self.dropout[0] == 0.0 {
                body
            } else {
                body.then_named("dropout", Dropout::new(self.dropout[0]))
            }
        };
        let residual =
            |body: Chain| Parallel::new(add).branch_named("", identity).branch_named("", body);
        let block = |_| {
            let attention = chain![
                norm1 = norm(),
                attn = MultiHeadAttention::new(width, self.heads).dropout(self.dropout[1])
            ];
            let mlp = chain![
                fc1 = Dense::new(width, hidden, gelu),
                fc2 = Dense::new(hidden, width, identity)
            ];
            let mlp = chain![norm2 = norm(), mlp = dropped(mlp)];
            Chain::new().then_named("", residual(dropped(attention))).then_named("", residual(mlp))
        };
        let tokens = Chain::new().then_named("", PatchTokens::new(width, [self.side / patch; 2]));
        FeedbackChain::labelled([
            (
                "patch_embed.proj",
                Conv::new([patch; 2], channels, width, identity).stride(patch).into(),
            ),
            ("tokens", dropped(tokens).into()),
            ("blocks", Chain::from_iter((0..self.depth).map(block)).into()),
            ("norm", norm().into()),
            ("pool", FirstToken.into()),
            ("head", Dense::new(width, classes, identity).into()),
        ])
    }
}

/// From the names of timm to ours.
pub(crate) fn from_timm(weights: Weights) -> Result<Weights> {
    let weights = renamed(weights, |parts| match *parts {
        [] => Some("tokens".into()),
        ["blocks", block, "attn", "proj"] => Some(format!("blocks.{block}.attn.out_proj")),
        _ => None,
    })?;
    Ok(weights
        .into_iter()
        .map(|(name, tensor)| (name.replace("attn.qkv.", "attn.in_proj_"), tensor))
        .collect())
}

/// From the names of transformers to ours. Queries, keys and values become one tensor.
pub(crate) fn from_transformers(weights: Weights) -> Result<Weights> {
    let mut weights = renamed(weights, |parts| {
        Some(match *parts {
            ["classifier"] => "head".into(),
            ["vit", "layernorm"] => "norm".into(),
            ["vit", "embeddings"] => "tokens".into(),
            ["vit", "embeddings", "patch_embeddings", "projection"] => "patch_embed.proj".into(),
            ["vit", "encoder", "layer", block, ref part @ ..] => {
                let part = match *part {
                    ["layernorm_before"] => "norm1",
                    ["layernorm_after"] => "norm2",
                    ["attention", "attention", own] => own,
                    ["attention", "output", "dense"] => "attn.out_proj",
                    ["intermediate", "dense"] => "mlp.fc1",
                    ["output", "dense"] => "mlp.fc2",
                    _ => return None,
                };
                format!("blocks.{block}.{part}")
            }
            _ => return None,
        })
    })?;
    if let Some(positions) = weights.remove("tokens.position_embeddings") {
        weights.insert("tokens.pos_embed", positions);
    }
    for query in
        Vec::from_iter(weights.names().filter(|name| name.contains(".query.")).map(str::to_owned))
    {
        let parts = [".query.", ".key.", ".value."]
            .map(|part| weights.remove(&query.replace(".query.", part)));
        weights.insert(
            query.replace(".query.", ".attn.in_proj_"),
            Tensor::concat(&Vec::from_iter(parts.into_iter().flatten()), 0)?,
        );
    }
    Ok(weights)
}
