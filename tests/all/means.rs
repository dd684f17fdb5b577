//! A mean is over samples, or over their weights, however they are cut into batches.

use feedbacknets::prelude::*;
use proptest::prelude::*;

use crate::support::*;

const CLASS_WEIGHTS: [f32; 3] = [0.0, 1.0, 7.0];

fn check(labels: &[usize], batch: usize, is_weighted: bool) -> Result<()> {
    let (x, start) = (pattern("x", &[labels.len(), 2]), patterned(Dense::new(2, 3, identity)));
    let data = Dataset::new(&x, labels)?.with_classes(&["0", "1", "2"].map(String::from))?;
    let weights = if is_weighted { CLASS_WEIGHTS } else { [1.0; 3] };
    let loss = Loss::build(&Description::new("cross_entropy").with("class_weights", weights))?;

    // One step of descent on the weighted mean, written out.
    let shares = Vec::from_iter(labels.iter().flat_map(|&label| {
        (0..3).map(move |class| if class == label { weights[label] } else { 0.0 })
    }));
    let total: f32 = shares.iter().sum();
    let shares = Tensor::new(shares, [labels.len(), 3])? / total;
    let mean = |model: &Dense| Ok(-(log_softmax(&model.call(&x)?)? * &shares).sum());
    let (expected, slopes) = with_gradient(&start, mean)?;
    let mut stepped = start.clone();
    Optimiser::new(Descent::new(1.0)).step(&mut stepped, &slopes)?;

    // More steps than an epoch has, so that all is left over at its end.
    let (optimiser, mut model) = (Optimiser::new(Descent::new(1.0)).accumulate(99), start.clone());
    let mut trainer = Trainer::new(optimiser).epochs(1).batch(batch).loss(loss).validation(&data);
    let epoch = trainer.fit(&mut model, &data)?.remove(0);
    assert_all_close(&model.weights(), &stepped.weights(), 1e-4, "weights");
    assert_close(&Tensor::scalar(epoch.loss as f32), &expected, 1e-4, "loss");
    let validation = Tensor::scalar(epoch.validation.unwrap().loss as f32);
    assert_close(&validation, &mean(&stepped)?, 1e-4, "validation");
    Ok(())
}

#[test]
fn the_result_does_not_depend_on_how_samples_are_cut_into_batches() {
    let cases = (prop::collection::vec(0..3_usize, 1..20), 1..12_usize, any::<bool>());
    proptest!(seeded(100), |((labels, batch, is_weighted) in cases)| {
        check(&[&labels[..], &[2]].concat(), batch, is_weighted).unwrap();
    });
}

#[test]
fn a_sum_of_millions_has_the_same_bits_every_time() -> Result<()> {
    let large = pattern("large", &[4_500_000]);
    let exact: f64 = large.to_vec()?.into_iter().map(f64::from).sum();
    let first = large.sum().item()?;
    assert!((f64::from(first) - exact).abs() < 0.05, "{first}, not {exact}");
    (0..20).for_each(|_| assert_eq!(large.sum().item().unwrap().to_bits(), first.to_bits()));
    Ok(())
}
