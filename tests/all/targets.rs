//! Targets for each pixel, frame and token, and data that is its own target.

use std::fs;

use feedbacknets::prelude::*;
use image::{GrayImage, Luma};

use crate::{
    cli::{Shell, assert_fails},
    support::*,
};

on_every_device!(each_place_counts_once_whatever_the_batches);

/// Whole numbers from 0 to 2, and 255 in about a third of the places.
fn labels(shape: &[usize]) -> Tensor {
    let draws = pattern("labels", shape).to_vec().unwrap().into_iter();
    Tensor::new(
        Vec::from_iter(
            draws.map(|draw| if draw < -0.3 { 255.0 } else { (draw.abs() * 2.9).floor() }),
        ),
        shape,
    )
    .unwrap()
}

/// The model is the identity, so the inputs are the logits.
fn each_place_counts_once_whatever_the_batches(device: &Device) -> Result<()> {
    // The shapes of the inputs and the targets, and the axis of the classes.
    let cases: [(Per, &[usize], &[usize], usize); 4] = [
        (Per::Pixel, &[5, 3, 2, 4], &[5, 2, 4], 1),
        (Per::Token, &[5, 4, 3], &[5, 4], 2),
        (Per::Frame, &[5, 4, 3], &[5, 4], 2),
        (Per::Frame, &[5, 2, 3, 2, 2], &[5, 2, 2, 2], 2),
    ];
    for (per, inputs, targets, axis) in cases {
        let (x, y) = (pattern("x", inputs) * 3.0, labels(targets));
        let (logits, after) = (x.to_vec()?, inputs[axis + 1..].iter().product::<usize>());
        let (mut loss, mut right, mut count) = (0.0, 0.0, 0.0);
        for (place, label) in
            y.to_vec()?.into_iter().enumerate().filter(|(_, label)| *label != 255.0)
        {
            let row = [0, 1, 2].map(|class| {
                f64::from(logits[(place / after * 3 + class) * after + place % after])
            });
            loss += row.iter().map(|logit| logit.exp()).sum::<f64>().ln() - row[label as usize];
            right += f64::from(row.iter().all(|&logit| logit <= row[label as usize]));
            count += 1.0;
        }
        let data = Dataset::from_samples(
            TensorMap::from([("inputs", x), ("targets", y)]),
            Labelling::classes(3).per(per).ignoring(255.0),
        )?;
        let (model, timing) = (
            Scale::new([1]).to(device),
            if per == Per::Frame { Timing::frames() } else { 1.into() },
        );
        let mut trained = Vec::new();
        for batch in [1, 2, 5] {
            let result = Evaluator::new().timesteps(timing).batch(batch).evaluate(&model, &data)?;
            assert!((result.loss - loss / count).abs() < 1e-5, "{per}: {result:?}");
            assert!((result.accuracy.unwrap() - right / count).abs() < 1e-6, "{per}: {result:?}");
            let (mut model, optimiser) =
                (model.clone(), Optimiser::new(Descent::new(1.0)).accumulate(5));
            let epochs =
                Trainer::new(optimiser).timesteps(timing).batch(batch).fit(&mut model, &data)?;
            assert!((epochs[0].loss - loss / count).abs() < 1e-5, "{per}");
            trained.push(model.weights()["weight"].clone());
        }
        trained.iter().for_each(|weight| assert_close(weight, &trained[0], 1e-4, "accumulated"));
    }
    Ok(())
}

#[test]
fn the_next_frame_is_the_target_and_a_rollout_sees_none_of_it() -> Result<()> {
    let video = Tensor::new([1.0, 2.0, 5.0, 7.0], [1, 4, 1])?;
    let data = |kind| {
        Dataset::from_samples(
            TensorMap::from([("inputs", video.clone())]),
            Labelling::of(kind).per(Per::Frame),
        )
    };
    let double = |x: &Tensor| x * 2.0;
    let measure = |kind, timing, at| {
        Evaluator::new()
            .timesteps(timing)
            .loss("mae".parse()?)
            .loss_at(at)
            .evaluate(&double, &data(kind)?)
    };
    let rolled = Timing::frames().rollout_after(1);
    for (kind, timing, at, loss, copying) in [
        (TargetKind::NextFrame, Timing::frames(), LossAt::Every, (0.0 + 1.0 + 3.0) / 3.0, 2.0),
        (TargetKind::NextFrame, Timing::frames(), LossAt::Last, 3.0, 2.0),
        (
            TargetKind::NextFrame,
            rolled,
            LossAt::Every,
            (0.0 + 1.0 + 1.0) / 3.0,
            (1.0 + 4.0 + 6.0) / 3.0,
        ),
        (TargetKind::Reconstruction, Timing::frames(), LossAt::From(3), 6.0, 2.5),
    ] {
        let result = measure(kind, timing, at)?;
        assert!(
            (result.loss - loss).abs() < 1e-6
                && (result.metrics["copy_last_frame"] - copying).abs() < 1e-6,
            "{result:?}"
        );
    }
    assert_refused(measure(TargetKind::Reconstruction, rolled, LossAt::Every), &["next-frame"]);
    assert_refused(measure(TargetKind::NextFrame, 4.into(), LossAt::Every), &["Timing::frames"]);
    Ok(())
}

#[test]
fn targets_move_with_their_pixels_and_get_no_noise() -> Result<()> {
    let x = pattern("x", &[6, 1, 5, 5]).abs() + 1.0;
    let augmented = |samples: TensorMap, labelling, augmentation: &Augmentation| {
        Dataset::from_samples(samples, labelling)?
            .batches(6)?
            .shuffled(1, 0)
            .augmented(augmentation)
            .next()
            .unwrap()
    };
    let (moving, pixels) =
        (Augmentation::new().crop(2).flip(), Labelling::of(TargetKind::Regression).per(Per::Pixel));
    let all = TensorMap::from(["inputs", "targets", "depth"].map(|name| (name, x.clone())));
    let batch = augmented(all, pixels.clone(), &moving)?;
    assert_close(&batch["targets"], batch.inputs(), 0.0, "targets");
    assert_close(&batch["depth"], batch.inputs(), 0.0, "another tensor");
    assert_close(&batch["mask"], &batch.inputs().sign(), 0.0, "mask");
    assert!(batch["mask"].mean().item()? < 0.9);

    let spoiling = moving.clone().noise(0.5).occlude(2);
    let noisy = augmented(
        [("inputs", x.clone())].into(),
        Labelling::of(TargetKind::Reconstruction),
        &spoiling,
    )?;
    assert_close(&noisy["targets"], batch.inputs(), 0.0, "clean");
    assert_ne!(noisy.inputs().to_vec()?, batch.inputs().to_vec()?);

    let coarse = TensorMap::from([("inputs", x), ("targets", Tensor::ones([6, 3, 3]))]);
    assert_refused(augmented(coarse, pixels, &moving), &["size of the image"]);
    Ok(())
}

#[test]
fn arrays_say_by_their_shapes_what_has_a_target() -> Result<()> {
    let shell = Shell::new();
    let load = |x: &[usize], y: Tensor, change: fn(Source) -> Source| {
        let path = shell.path().join("placed.npz");
        let arrays = [
            ("x_train", pattern("x", x)),
            ("y_train", y.clone()),
            ("x_test", pattern("x", x)),
            ("y_test", y),
        ];
        write_npz(&path, &arrays.into()).and_then(|()| Data::load(change(path.into())))
    };
    let ignoring: fn(Source) -> Source = |source| source.ignore_value(255.0);
    let frames: fn(Source) -> Source = |source| source.ignore_value(255.0).frames();
    for (x, y, change, per) in [
        (&[4, 3, 6, 6][..], &[4, 6, 6][..], ignoring, Per::Pixel),
        (&[4, 6, 6], &[4, 1, 6, 6], ignoring, Per::Pixel),
        (&[4, 6, 6, 3], &[4, 6, 6, 1], ignoring, Per::Pixel),
        (&[4, 9], &[4, 9], ignoring, Per::Token),
        (&[4, 5, 2], &[4, 5], frames, Per::Frame),
        (&[4, 5, 6, 6], &[4, 5, 6, 6], frames, Per::Frame),
    ] {
        let data = load(x, labels(y), change)?;
        assert_eq!(
            (Task::of(data.train(), 1).targets_per(), data.train().classes().len()),
            (per, 3),
            "{y:?}"
        );
        let batch = first_batch(data.train(), 4)?;
        assert_eq!(
            values(&[&batch["targets"] + (1.0 - &batch["mask"]) * 255.0]),
            labels(y).to_vec()?
        );
    }
    let colours = pattern("y", &[4, 6, 6, 3]);
    let data = load(&[4, 6, 6, 3], colours.clone(), |source| source.task(TargetKind::Regression))?;
    assert_close(
        &first_batch(data.train(), 4)?["targets"],
        &colours.permute([0, 3, 1, 2])?,
        0.0,
        "channels",
    );

    assert!(
        load(&[4, 6, 6], labels(&[4, 6, 6]), |source| source)?.remarks()[0]
            .contains("`data.ignore_value = 255`")
    );
    assert_refused(
        load(&[4, 6, 6], pattern("y", &[4, 6, 6]), |source| source),
        &["whole numbers", "sample 0"],
    );
    assert_refused(
        load(&[4, 6, 6], labels(&[4, 2, 6, 6]), ignoring),
        &["2 numbers for each pixel"],
    );
    assert_refused(load(&[4, 6, 6], labels(&[4]), ignoring), &["`ignore_value` is for"]);
    assert_refused(
        load(&[4, 6, 6], labels(&[4]), |source| source.task(TargetKind::NextFrame)),
        &["`data.frames = true`"],
    );
    Ok(())
}

#[test]
fn a_folder_of_masks_is_trained_on_answered_recorded_and_reported() -> Result<()> {
    let shell = Shell::new();
    let class = |sample: u32, column: u32| [0, 7, 255][((sample + column / 2) % 3) as usize];
    for (part, sample) in (0..12).map(|sample| (if sample < 9 { "train" } else { "val" }, sample)) {
        for (folder, name, gain) in [("images", "", 30), ("masks", "_mask", 1)] {
            let folder = shell.path().join("set").join(part).join(folder);
            fs::create_dir_all(&folder).unwrap();
            let picture = GrayImage::from_fn(6, 4, |column, _| {
                Luma([u8::saturating_mul(class(sample, column), gain)])
            });
            picture.save(folder.join(format!("{sample}{name}.png"))).unwrap();
        }
    }
    let train = "train --data set --targets-per pixel --ignore-value 255 --set model.layers=[{type='Conv',kernel=1,outputs='$classes'},{type='Splitter',name='s'}] --lr 0.3 --batch 2 --device cpu";
    let (printed, notes) = shell.run(&format!("{train} --out run"));
    assert!(
        printed.contains("test accuracy 100.00 %")
            && notes.contains("2 classes (0, 7) for each pixel, except where it is 255"),
        "{printed}{notes}"
    );
    assert!(shell.run("eval run --data set").0.contains("100.00 %"));
    assert_fails(shell.command("predict run set/val/images/9.png"), &["--out"]);
    assert!(
        shell.run("predict run set/val/images/9.png --out p.npz").0.contains("labels [1, 4, 6]")
    );
    assert!(shell.run("record run --out r.npz").0.contains("labels [3, 4, 6]"));
    shell.run("report run --out r.html");
    let trained = Trained::load(shell.path().join("run"))?;
    let answers =
        trained.answers(&trained.task().stimuli([shell.path().join("set/val/images/9.png")])?)?;
    assert_eq!(answers["labels"].to_vec()?[..4], [0.0, 0.0, 7.0, 7.0]);

    fs::remove_file(shell.path().join("set/train/masks/3_mask.png")).unwrap();
    assert_fails(shell.command(train), &["3.png", "no mask"]);
    Ok(())
}

#[test]
fn a_palette_gives_its_positions_as_classes() -> Result<()> {
    let data =
        Data::load(Source::new(fixture("segmented")).targets_per(Per::Pixel).ignore_value(255.0))?;
    assert_eq!(data.train().classes(), ["0", "1", "15"]);
    let batch = first_batch(data.train(), 1)?;
    assert_eq!(
        values(&[batch["targets"].clone(), batch["mask"].clone()]),
        [0.0, 1.0, 2.0, 0.0, 1.0, 1.0, 1.0, 0.0]
    );
    Ok(())
}

#[test]
fn a_standardised_reconstruction_answers_in_the_units_of_the_data() -> Result<()> {
    let (folder, scales) = (tempfile::tempdir().unwrap(), Tensor::new([3.0, 50.0], [2, 1, 1])?);
    let (path, x) = (folder.path().join("data.npz"), pattern("x", &[10, 2, 4, 5]) * scales + 100.0);
    write_npz(&path, &TensorMap::from([("x_train", x.clone()), ("x_test", x.clone())]))?;
    let data = Data::load(Source::new(&path).task(TargetKind::Reconstruction).standardise())?;
    let answer = |model: Chain| {
        let trained = Trained::of(&Checkpoint::new(&model).with_task(Task::of(data.train(), 1)))?;
        let rmse = trained.evaluator()?.evaluate(trained.model(), data.test())?.rmse.unwrap();
        Ok::<_, Error>((
            trained.answers(&data.test().clone().into())?["outputs"].reshape(x.shape())?,
            rmse,
        ))
    };
    assert_close(&answer(chain![identity])?.0, &x, 1e-5, "the same");
    let (squashed, rmse) = answer(chain![tanh])?;
    assert_close(&Tensor::scalar(rmse as f32), &mse(&squashed, &x)?.sqrt(), 1e-4, "rmse");
    Ok(())
}
