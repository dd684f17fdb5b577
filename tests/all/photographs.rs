//! Resizing, cropping, normalising and augmenting pictures.

use std::fs;

use feedbacknets::prelude::*;
use image::{Rgb, RgbImage};
use tempfile::{TempDir, tempdir};

use crate::support::*;

/// With `picture` twice in each of two classes.
fn folder_of(picture: &RgbImage) -> TempDir {
    let folder = tempdir().unwrap();
    for name in ["a/0.png", "a/1.png", "b/0.png", "b/1.png"].map(|name| folder.path().join(name)) {
        fs::create_dir_all(name.parent().unwrap()).unwrap();
        picture.save(name).unwrap();
    }
    folder
}

#[test]
fn pictures_of_every_kind_are_cropped_as_by_pillow_and_torchvision() -> Result<()> {
    let (expected, folder) =
        (read_weights(fixture("pretrained.safetensors"))?, folder_of(&RgbImage::new(4, 4)));
    for interpolation in [Interpolation::Bilinear, Interpolation::Bicubic] {
        let source = Source::new(folder.path())
            .input_shape([3, 16, 16])
            .resize(37, interpolation)
            .normalise([0.0, 0.5, 1.0], [0.25]);
        let task = Task::of(Data::load(source)?.train(), 1);
        // JPEG decoders differ in how they spread colour.
        for (name, levels) in [
            ("waves.png", 1.1),
            ("grey.png", 1.1),
            ("alpha.png", 1.1),
            ("cmyk.jpg", 3.0),
            ("turned.jpg", 3.0),
        ] {
            let own = task.read_samples(fixture("pretrained").join(name))?.to_vec()?;
            let theirs = expected[&*format!("crops.{interpolation}.{name}")].to_vec()?;
            for (at, (own, theirs)) in own.iter().zip(theirs).enumerate() {
                let own = 255.0 * (own * 0.25 + 0.5 * (at / 256) as f32);
                assert!(
                    (own - theirs).abs() < levels,
                    "{name} {interpolation} [{at}]: {own}, not {theirs}"
                );
            }
        }
    }
    Ok(())
}

#[test]
fn any_size_of_picture_fills_any_crop() -> Result<()> {
    for (width, height) in [(1, 1), (1, 900), (701, 2), (37, 37), (38, 91)] {
        let folder = folder_of(&RgbImage::from_pixel(width, height, Rgb([51, 102, 255])));
        for shape in [[3, 16, 16], [3, 5, 60], [3, 37, 37]] {
            let data = Data::load(
                Source::new(folder.path()).input_shape(shape).resize(37, Interpolation::Bicubic),
            )?;
            for augmentation in [Augmentation::new(), Augmentation::new().resized_crop(0.01)] {
                let batch = data.train().batches(3)?.augmented(&augmentation).next().unwrap()?;
                let colour = Tensor::new([0.2, 0.4, 1.0], [1, 3, 1, 1])?
                    .broadcast_to(batch.inputs().shape())?;
                assert_close(batch.inputs(), &colour, 1e-6, "colour");
            }
        }
    }
    Ok(())
}

#[test]
fn bytes_are_normalised_and_floats_are_taken_as_they_are() -> Result<()> {
    let normalised = |name: &str| {
        let data = Data::load(Source::new(fixture("files").join(name)).normalise([0.5], [0.25]))?;
        Ok::<_, Error>((first_batch(data.train(), 5)?.inputs().clone(), data.remarks().join("\n")))
    };
    let ((bytes, _), (floats, remarks)) = (normalised("plain.npz")?, normalised("compressed.npz")?);
    assert_close(&bytes, &((floats - 0.5) / 0.25), 1e-6, "bytes");
    assert!(remarks.contains("`data.mean` has no effect"), "{remarks}");
    assert_refused(
        Data::load(Source::new("digits").normalise([0.1, 0.2], [1.0])),
        &["`mean`", "1 channels"],
    );
    assert_refused(
        Data::load(Source::new("digits").resize(20, Interpolation::Bicubic)),
        &["`resize` must be from 28"],
    );
    Ok(())
}

#[test]
fn a_resized_crop_has_the_area_and_the_sides_that_were_asked_for() -> Result<()> {
    // Red tells the column and green the row.
    let folder = folder_of(&RgbImage::from_fn(250, 200, |x, y| Rgb([x as u8, y as u8, 0])));
    let files = Data::load(Source::new(folder.path()).input_shape([3, 200, 250]))?.train().take(1);
    let arrays = Dataset::new(first_batch(&files, 1)?.inputs(), &[0])?;
    for data in [files, arrays] {
        let areas = Vec::from_iter((0..12).map(|epoch| {
            let batch = data
                .batches(1)
                .unwrap()
                .shuffled(0, epoch)
                .augmented(&Augmentation::new().resized_crop(0.2))
                .next();
            let values = batch.unwrap().unwrap().inputs().to_vec().unwrap();
            let [width, height] =
                [0, 50_000].map(|plane| 255.0 * (values[plane + 49_999] - values[plane]) + 1.0);
            assert!((0.72..1.38).contains(&(width / height)), "{width} x {height}");
            width * height / 50_000.0
        }));
        assert!(areas.iter().all(|area| (0.19..1.02).contains(area)), "{areas:?}");
        assert!(
            areas.iter().any(|&area| area < 0.45) && areas.iter().any(|&area| area > 0.55),
            "{areas:?}"
        );
    }
    Ok(())
}

#[test]
fn jitter_keeps_the_hue_and_stays_within_its_strength() -> Result<()> {
    let colour = [0.3, 0.4, 0.5];
    let data =
        Dataset::new(&Tensor::new(colour, [1, 3, 1, 1])?.broadcast_to([200, 3, 1, 1])?, &[0; 200])?;
    let changed = data
        .batches(200)?
        .augmented(&Augmentation::new().jitter(0.25))
        .next()
        .unwrap()?
        .inputs()
        .to_vec()?;
    // Contrast and saturation leave the grey of a plain picture, so only brightness moves it.
    let grey = |own: &[f32]| 0.299 * own[0] + 0.587 * own[1] + 0.114 * own[2];
    let factors = Vec::from_iter(changed.chunks(3).map(|own| grey(own) / grey(&colour)));
    assert!(factors.iter().all(|factor| (0.749..1.251).contains(factor)));
    assert!(
        factors.iter().any(|&factor| factor < 0.8) && factors.iter().any(|&factor| factor > 1.2)
    );
    assert!(changed.chunks(3).all(|own| (own[0] + own[2] - 2.0 * own[1]).abs() < 1e-5));
    assert!(changed.chunks(3).zip(&factors).any(|(own, factor)| (own[2] - own[0]) / factor > 0.25));

    let signed = Dataset::new(&pattern("x", &[2, 3, 4, 4]), &[0, 1])?;
    let trainer = Trainer::new(Adam::default()).augmentation(Augmentation::new().jitter(0.1));
    assert_refused(
        trainer.check(&chain![flatten, Dense::new(48, 2, identity)], &signed),
        &["`jitter` needs"],
    );
    Ok(())
}

#[test]
fn top_five_counts_the_five_likeliest() -> Result<()> {
    let logits = Tensor::from([[6.0, 5.0, 4.0, 3.0, 2.0, 1.0, 0.0]]).broadcast_to([4, 7])?;
    let result = Evaluator::new().evaluate(&identity, &Dataset::new(&logits, &[0, 4, 5, 6])?)?;
    assert_eq!((result.accuracy, result.top5_accuracy), (Some(0.25), Some(0.5)));
    let top =
        Evaluator::new().predict(&identity, &Tensor::from([[0.0, 2.0_f32.ln(), 0.0]]))?[0].top(2);
    assert_eq!(top, [(1, 0.5), (0, 0.25)]);
    Ok(())
}
