//! What a published model's files say of its pictures.

use feedbacknets_data::Preprocessing;
use feedbacknets_models::Config;

use crate::{Interpolation, Result};

const MAX_SIDE: usize = 8192;

/// The height and width of a sample, and how a picture becomes one.
type Pictures = ([usize; 2], Preprocessing);

/// From timm's `config.json`, as its `create_transform` takes it.
pub(super) fn of_timm(config: &Config) -> Result<Pictures> {
    let own = config.part("pretrained_cfg")?;
    // Older files have these keys at the top.
    let config = if config.has("pretrained_cfg") { &own } else { config };
    let [_, height, width] = config.sizes("input_size", &[3, 224, 224], MAX_SIDE)?[..] else {
        return Err(config.refuse("`input_size` must be channels, height and width"));
    };
    let squashes = config.choice("crop_mode", &["center", "squash"])? == "squash";
    if height != width && !squashes {
        return Err(config.refuse("an `input_size` that is no square is not supported"));
    }
    let usual = Preprocessing::imagenet(height);
    let steps = Preprocessing {
        resize: Some(before_crop(config, height.min(width))?),
        squashes,
        long_side: (height != width).then(|| before_crop(config, height.max(width))).transpose()?,
        rounds_down: false,
        interpolation: config.choice("interpolation", &["bicubic", "bilinear"])?.parse()?,
        mean: config.get("mean", usual.mean)?,
        std: config.get("std", usual.std)?,
    };
    Ok(([height, width], steps))
}

/// From the `preprocessor_config.json` of a model of this `kind`, as its image processor takes it.
pub(super) fn of_transformers(config: &Config, kind: &str) -> Result<Pictures> {
    let usual = if kind == "vit" { "ViT" } else { "ConvNext" };
    let name = config
        .get("image_processor_type", config.get("feature_extractor_type", usual.to_owned())?)?;
    let crops = match ["ImageProcessorFast", "ImageProcessor", "FeatureExtractor"]
        .iter()
        .fold(&*name, |name, end| name.trim_end_matches(end))
    {
        "ViT" => false,
        "ConvNext" => true,
        _ => {
            return Err(
                config.refuse(format_args!("the image processor {name:?} is not supported"))
            );
        }
    };
    let is_rescaled = config.get("do_rescale", true)?
        && (config.get("rescale_factor", 1.0 / 255.0)? * 255.0 - 1.0_f64).abs() < 1e-6;
    if !is_rescaled || !config.get("do_resize", true)? || config.get("do_center_crop", false)? {
        return Err(config.refuse("only the usual `do_resize`, `do_center_crop`, `do_rescale` and `rescale_factor` are supported"));
    }
    let sides = match config.part("size") {
        Ok(size) if size.has("shortest_edge") && crops => {
            [size.size("shortest_edge", 0, MAX_SIDE)?; 2]
        }
        Ok(size) if config.has("size") && !crops => {
            [size.size("height", 0, MAX_SIDE)?, size.size("width", 0, MAX_SIDE)?]
        }
        _ => [config.size("size", if crops { 384 } else { 224 }, MAX_SIDE)?; 2],
    };
    // Pillow's numbers for its filters.
    let interpolation = match config.get("resample", if crops { 3 } else { 2 })? {
        2 => Interpolation::Bilinear,
        3 => Interpolation::Bicubic,
        other => {
            return Err(
                config.refuse(format_args!("`resample` is {other}, and only 2 or 3 is supported"))
            );
        }
    };
    let numbers = |key: &str| match config.get("do_normalize", true)? {
        true => config.get(key, 0.5).map(|one| vec![one]).or_else(|_| config.get(key, Vec::new())),
        false => Ok(Vec::new()),
    };
    let resize = (crops && sides[0] < 384).then(|| before_crop(config, sides[0])).transpose()?;
    let (mean, std) = (numbers("image_mean")?, numbers("image_std")?);
    Ok((
        sides,
        Preprocessing {
            resize,
            squashes: false,
            long_side: None,
            rounds_down: true,
            interpolation,
            mean,
            std,
        },
    ))
}

fn before_crop(config: &Config, side: usize) -> Result<usize> {
    match config.get("crop_pct", 0.875)? {
        share @ 0.25..=1.0 => Ok((side as f64 / share) as usize),
        share => {
            Err(config
                .refuse(format_args!("`crop_pct` is {share}, and only 0.25 to 1 is supported")))
        }
    }
}
