//! Recordings in files, against the same activity in memory.

use std::fs;

use feedbacknets::prelude::*;
use feedbacknets_data::read_npz;

use crate::{finetuning::with_photos, support::*};

#[test]
fn every_form_of_a_recording_follows_from_the_activity() -> Result<()> {
    let shell = with_photos(&["a<b", "dog"]);
    shell.run("train linked.toml --data photos --epochs 1 --lr 0.05 --out run");
    let written = |name: &str, flags: &str| {
        shell.run(&format!("record run {flags} --layer layer1 --batch 5 --out {name}.npz"));
        read_npz(&shell.path().join(format!("{name}.npz")), |name| {
            !["files", "classes"].contains(&name)
        })
        .unwrap()
    };
    let trained = Trained::load(shell.path().join("run"))?;
    let seen = &record(
        trained.model(),
        &Unroll::repeat(&trained.task().read_samples(shell.path().join("photos"))?, 2),
        &["layer1"],
    )?["layer1"];
    let flat = seen.reshape([2, 12, 8 * 3 * 3])?;

    let plain = written("plain", "photos --rdm euclidean");
    assert_close(&plain["layer1"], seen, 1e-5, "plain");
    assert_eq!(plain["order"].to_vec()?, Vec::from_iter((0..12).map(|count| count as f32)));
    let distances = |x: &Tensor| {
        (x.reshape([2, 12, 1, x.shape()[2]])? - x.reshape([2, 1, 12, x.shape()[2]])?)
            .square()
            .sum_along(3)?
            .sqrt()
            .reshape([2, 12, 12])
    };
    assert_close(&plain["layer1.rdm"], &distances(&flat)?, 1e-4, "euclidean");
    assert_close(
        &written("turned", "photos --time-last")["layer1"],
        &flat.permute([1, 2, 0])?,
        1e-5,
        "time last",
    );

    let (pooled, means) = (
        written("pooled", "photos --pool 1 --rdm correlation"),
        seen.mean_along(4)?.mean_along(3)?.reshape([2, 12, 8])?,
    );
    assert_close(&pooled["layer1"], &means, 1e-5, "pooled");
    let centred = &means - means.mean_along(2)?;
    let unit = &centred / centred.square().sum_along(2)?.sqrt();
    assert_close(
        &(1.0 - &pooled["layer1.rdm"]),
        &unit.matmul(&unit.permute([0, 2, 1])?)?,
        1e-5,
        "correlation",
    );

    let [first, again, other] = [("a", 1), ("b", 1), ("c", 2)]
        .map(|(name, seed)| written(name, &format!("photos --project 2000 --seed {seed}")));
    assert!(
        first["layer1"].to_vec()? == again["layer1"].to_vec()?
            && first["layer1"].to_vec()? != other["layer1"].to_vec()?
    );
    assert_close(&distances(&first["layer1"])?, &distances(&flat)?, 0.1, "projected");
    let [whole, projected] = [("d", ""), ("e", " --project 20000")]
        .map(|(name, flag)| written(name, &format!("photos --rdm correlation{flag}")));
    assert_close(&projected["layer1.rdm"], &whole["layer1.rdm"], 0.03, "projected correlation");

    // NumPy keeps text as UTF-32.
    let has = |file: &str, text: &str| {
        let wanted =
            Vec::from_iter(text.chars().flat_map(|letter| u32::from(letter).to_le_bytes()));
        fs::read(shell.path().join(file)).unwrap().windows(wanted.len()).any(|own| own == wanted)
    };
    assert!(has("plain.npz", "photos/a<b/5.jpgphotos/dog/0.jpg") && has("plain.npz", "a<bdogdog"));
    assert_eq!(written("tested", "--limit 9")["labels"].shape(), [2]);
    assert!(has("tested.npz", ".jpg"));

    shell.run("report pooled.npz");
    assert_eq!(
        fs::read_to_string(shell.path().join("pooled.html"))
            .unwrap()
            .matches("<img alt=\"step")
            .count(),
        2
    );
    shell.refuses("report run turned.npz", &["no dissimilarity matrices"]);
    fs::write(shell.path().join("photos/dog/9.jpg"), "broken").unwrap();
    let before = fs::read_dir(shell.path()).unwrap().count();
    shell.refuses("record run photos --batch 5 --out none.npz", &["9.jpg"]);
    assert_eq!(fs::read_dir(shell.path()).unwrap().count(), before);
    Ok(())
}

#[test]
fn pooling_averages_over_time_wherever_a_place_holds_a_sequence() -> Result<()> {
    let residual = SkipConnection::new(LSTM::new(4, 4), add);
    let model =
        chain![residual, Dense::new(4, 3, relu), flatten, Dense::new(21, 2, identity)].init(0);
    let trained = Trained::of(&Checkpoint::new(&model).with_task(Task::new([7, 4], 0..2, 1)))?;
    let x = Rng::new(0).normal([5, 7, 4]);
    let whole = Recording::of(["0", "1"]).activity(&trained, &x, false)?;
    for (name, pooled) in Recording::of(["0", "1"]).pool(1).activity(&trained, &x, false)?.iter() {
        let (all, width) = (whole[name].to_vec()?, whole[name].shape()[3]);
        let mean = |at: usize| {
            (0..7).map(|time| all[(at / width * 7 + time) * width + at % width]).sum::<f32>() / 7.0
        };
        let expected = Tensor::new(Vec::from_iter((0..5 * width).map(mean)), [1, 5, width])?;
        assert_close(pooled, &expected, 1e-5, name);
    }
    Ok(())
}
