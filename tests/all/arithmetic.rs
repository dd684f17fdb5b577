//! The multiply-adds of a summary, against sums by hand.

use feedbacknets::prelude::*;

use crate::support::*;

fn summary(model: impl Cell, sample: &[usize], timing: impl Into<Timing>) -> Result<Summary> {
    let task = Task::untrained(&model, sample, timing.into())?;
    Trained::of(&Checkpoint::new(&model).with_task(task))?.summary()
}

#[test]
fn each_kind_of_product_is_counted() -> Result<()> {
    let grouped = Conv::new([3, 2], 4, 6, relu).groups(2).stride(2);
    let (lstm, attention) = (5 * 4 * 7 * (3 + 7), 5 * 4 * 8 * 8 + 2 * 5 * 5 * 8);
    let cases: [(Model, &[usize], u64); 10] = [
        (Model::new(Dense::new(3, 7, tanh)), &[5, 3], 5 * 3 * 7),
        (Model::new(grouped), &[4, 9, 8], (4 * 4 * 6) * (2 * 3 * 2)),
        (Model::new(Conv::new([2], 1, 3, relu).same_padding()), &[1, 5], 5 * 3 * 2),
        (Model::new(Conv::new([2, 2, 2], 1, 3, relu)), &[1, 3, 3, 3], 8 * 3 * 8),
        (Model::new(Conv::new([4, 4], 2, 3, relu)), &[2, 4, 4], 3 * 2 * 16),
        (Model::new(ConvTranspose::new([2, 2], 3, 5, relu).stride(2)), &[3, 4, 4], 16 * 3 * 5 * 4),
        (Model::new(LSTM::new(3, 7)), &[5, 3], lstm),
        (Model::new(RNN::new(3, 7, tanh)), &[5, 3], lstm / 4),
        (Model::new(MultiHeadAttention::new(8, 2)), &[5, 8], attention),
        (Model::new(Repeat::new(3, Dense::new(4, 4, relu))), &[4], 3 * 16),
    ];
    for (model, sample, expected) in cases {
        assert_eq!(summary(model.clone(), sample, 1)?.multiply_adds(), [expected], "{model}");
    }
    Ok(())
}

#[test]
fn work_that_steps_or_samples_share_is_not_counted_again() -> Result<()> {
    // The first layer sees the same input at each step, and the feedback starts from zeros.
    let counted = summary(small_net(), &[3], 3)?;
    let (first, back, last) = (3 * 4, 2 * 4, 4 * 2);
    let by_step = [first + last, first + back + 2 * last, first + 2 * back + 3 * last];
    assert_eq!(counted.multiply_adds(), by_step);
    let rows = Vec::from_iter(counted.rows().iter().map(|row| row.multiply_adds.unwrap()));
    assert_eq!(rows, [first, 2 * back, 3 * last, 0]);
    let film = summary(small_net(), &[3, 3], Timing::frames())?;
    assert_eq!(film.multiply_adds()[2], 3 * first + 2 * back + 3 * last);
    Ok(())
}

#[test]
fn the_studys_control_is_the_unrolled_bl_with_weights_of_its_own() -> Result<()> {
    let sweep = Sweep::new(&Experiment::load(example("study/sweep.toml"))?)?;
    let [bl, untied] = ["model=bl,seed=0", "model=untied,seed=0"].map(|wanted| {
        let (_, run) = sweep.runs().find(|(name, _)| name == wanted).unwrap();
        run.unwrap().model(&[1, 8, 8], 10).unwrap()
    });
    let counts = [&bl, &untied].map(|model| summary(model.clone(), &[1, 8, 8], 4).unwrap());
    assert_eq!(counts[0].multiply_adds(), counts[1].multiply_adds());

    // With the weights of `bl` in each of its steps, it answers as that does.
    let (bl, mut untied) = (bl.init(1), untied);
    let weights = bl.weights();
    untied.update(&mut |name, param| {
        let mut parts = Vec::from_iter(name.split('.'));
        if parts.len() > 2 {
            parts.remove(parts.len() - 2);
        }
        param.with_value(weights[&parts.join(".")].clone())
    });
    let x = pattern("x", &[2, 1, 8, 8]);
    assert_close(&untied.unroll(&x, 4)?[3], &bl.unroll(&x, 4)?[3], 1e-5, "logits");
    Ok(())
}
