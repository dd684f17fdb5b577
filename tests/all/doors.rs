//! An input means the same however it comes in.

use std::{fs, path::Path};

use feedbacknets::prelude::*;
use image::RgbImage;
use tempfile::tempdir;

use crate::support::*;

fn photograph(seed: u32) -> RgbImage {
    RgbImage::from_fn(23, 17, |x, y| {
        [x * 11 + seed, y * 15, x * y + seed].map(|level| level as u8).into()
    })
}

#[test]
fn a_photograph_in_an_array_is_resized_and_cropped_as_its_file_is() -> Result<()> {
    let folder = tempdir().unwrap();
    let path = |at: u32| folder.path().join(format!("{}/{at}.png", at % 2));
    for at in 0..6 {
        fs::create_dir_all(path(at).parent().unwrap()).unwrap();
        photograph(at).save(path(at)).unwrap();
    }
    let plain = Source::new(folder.path()).input_shape([3, 8, 8]);
    for source in [plain.clone(), plain.resize(10, Interpolation::Bicubic).normalise([0.4], [0.2])]
    {
        let task = Task::of(Data::load(source)?.train(), 1);
        let (expected, bytes) = (task.read_samples(path(3))?, photograph(3).into_raw());
        let planes = Vec::from_iter(
            (0..3).flat_map(|channel| bytes.iter().copied().skip(channel).step_by(3)),
        );
        for (bytes, shape) in
            [(&bytes, &[17, 23, 3][..]), (&bytes, &[1, 17, 23, 3]), (&planes, &[1, 3, 17, 23])]
        {
            let array = Arrays::new().pixels("x", bytes.clone(), shape)?;
            assert_close(&task.read_samples(Source::of_arrays(array))?, &expected, 0.0, "an array");
        }
        let data =
            Arrays::new().pixels("x", bytes, [1, 17, 23, 3])?.numbers("y", vec![1.0], [1])?;
        let test = task.test_data(Some(&Source::of_arrays(data)))?;
        assert_close(first_batch(&test, 1)?.inputs(), &expected, 0.0, "test data");
    }
    Ok(())
}

#[test]
fn bytes_that_go_to_an_embedding_are_tokens() -> Result<()> {
    let model = || chain![Embedding::new(256, 2), flatten, Dense::new(16, 2, identity)].init(0);
    let tokens = Vec::from_iter(0..=u8::MAX);
    let bytes = Arrays::new().pixels("x", tokens.clone(), [32, 8])?;
    let floats =
        Arrays::new().numbers("x", tokens.into_iter().map(f32::from).collect(), [32, 8])?;
    let results = |x: Arrays| {
        let data =
            Data::load(Source::of_arrays(x.clone().numbers("y", [0.0, 1.0].repeat(16), [32])?))?;
        let (mut model, mut trainer) =
            (model(), Trainer::new(Adam::default()).validation(data.test()));
        trainer.fit(&mut model, data.train())?;
        let trained = Trained::of(&Checkpoint::new(&model).with_task(Task::new([8], 0..2, 1)))?;
        let outputs = trained.outputs(&trained.task().read_samples(Source::of_arrays(x))?)?;
        Ok::<_, Error>((Evaluator::new().evaluate(&model, data.test())?.loss, outputs.to_vec()?))
    };
    assert_eq!(results(bytes)?, results(floats)?);
    Ok(())
}

fn table(folder: &Path, labels: &[&str]) -> Source {
    let rows = (0..40).map(|row| format!("{},{}\n", row % 7, labels[row % labels.len()]));
    fs::write(folder.join("d.csv"), format!("a,label\n{}", String::from_iter(rows))).unwrap();
    Source::new(folder.join("d.csv")).task(TargetKind::Classification)
}

#[test]
fn labels_that_are_equal_only_as_numbers_stay_apart() -> Result<()> {
    let folder = tempdir().unwrap();
    let classes = |labels: &[&str]| {
        Data::load(table(folder.path(), labels)).map(|data| data.train().classes().to_vec())
    };
    for labels in [
        &["250.1", "250.10"][..],
        &["01", "1", "2"],
        &["9007199254740992", "9007199254740993"],
        &["False", "True"],
    ] {
        assert_eq!(classes(labels)?, labels);
    }
    assert_eq!(classes(&["1", "1.0", "2.0"])?, ["1", "2"]);

    let both = Task::of(Data::load(table(folder.path(), &["250.1", "250.10"]))?.train(), 1);
    assert_eq!(
        first_batch(&both.test_data(Some(&table(folder.path(), &["250.10"])))?, 1)?.labels(),
        [1]
    );
    let merged = Task::new([1], ["250.1", "3"], 1);
    let (test, told) =
        warned(|| merged.test_data(Some(&table(folder.path(), &["250.1", "250.10"]))));
    assert!(test?.len() == 40 && told.contains("250.10 are one class"), "{told}");
    Ok(())
}

#[test]
fn numbers_whose_differences_are_lost_in_rounding_are_named() -> Result<()> {
    let told = |start: f32| {
        let x = Arrays::new().numbers(
            "x",
            (0..60).map(|second| start + second as f32).collect(),
            [60, 1],
        )?;
        let data = x.numbers("y", [0.0, 1.0].repeat(30), [60])?;
        Ok::<_, Error>(warned(|| Data::load(Source::of_arrays(data).standardise())).1)
    };
    assert!(told(1.7e9)?.contains("7 digits") && told(1e5)?.is_empty());
    Ok(())
}
