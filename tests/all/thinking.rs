//! Recipes, stopping and lengths from Rust, on each device. The Python tests compare them with PyTorch.

use feedbacknets::prelude::*;

use crate::support::*;

on_every_device!(
    a_padded_batch_gives_what_each_sample_gives_alone,
    an_objective_of_ones_own_carries_a_state,
    samples_that_stop_leave_the_others_as_they_were,
    a_norm_takes_the_activation_after_it,
);

fn a_padded_batch_gives_what_each_sample_gives_alone(device: &Device) -> Result<()> {
    let net = feedback_chain![
        Positions::new(9, 4),
        Merger::new("s", MultiHeadAttention::new(4, 2).rotary(), add),
        GRU::new(4, 4).reversed(),
        Splitter::new("s"),
        MeanToken,
    ]?
    .init(0)
    .to(device);
    let (x, lengths) = (pattern("x", &[3, 6, 4]), [6, 1, 4]);
    let padded = Unroll::repeat(&x, 3).lengths(&lengths).recompute(true);
    let whole = |net: &FeedbackChain| {
        Ok(net.run(&padded, &mut Context::testing())?.outputs()[2].square().sum())
    };
    let apart = |net: &FeedbackChain| {
        let each = lengths.iter().enumerate().map(|(sample, &length)| {
            Ok(net.unroll(&x.slice(0, sample..sample + 1)?.slice(1, 0..length)?, 3)?.remove(2))
        });
        Ok(Tensor::concat(&each.collect::<Result<Vec<_>>>()?, 0)?.square().sum())
    };
    let [(got, slopes), (wanted, their_slopes)] =
        [with_gradient(&net, whole)?, with_gradient(&net, apart)?];
    assert_close(&got, &wanted, 1e-4, "the loss");
    assert_all_close(&slopes, &their_slopes, 1e-4, "the gradients");
    Ok(())
}

/// Reports the state that each update starts from, and halts the samples of class 0 at once.
struct Counting;

impl Objective for Counting {
    fn loss(&self, model: &dyn Cell, batch: &Batch, context: &mut Context) -> Result<Measured> {
        let start = batch.start(model, batch.inputs(), context)?;
        let unroll = Unroll::repeat(batch.inputs(), 1).from_state(start.clone());
        let (state, outputs) = model.run(&unroll, context)?.into_parts();
        let halted = batch.labels().iter().map(|&label| label == 0).collect();
        let measured =
            Measured::new(outputs[0].mean(), batch.len()).with("start", start["sum"].mean());
        Ok(measured.carrying(state, halted))
    }

    fn timing(&self) -> Timing {
        Timing::steps(1).carry(3)
    }
}

fn an_objective_of_ones_own_carries_a_state(device: &Device) -> Result<()> {
    let net = feedback_chain![
        Merger::new("sum", identity, add),
        Splitter::new("sum"),
        Dense::new(1, 2, identity)
    ]?;
    let fit = |label: usize| {
        let data = Dataset::new(&Tensor::ones([10, 1]), &[label; 10])?;
        let mut trainer = Trainer::new(Adam::default()).objective(Counting).batch(4).average(0.5);
        let epoch = trainer.fit(&mut net.to(device), &data)?.remove(0);
        Ok::<_, Error>((epoch.step, epoch.metrics["start"]))
    };
    // Each of three batches starts from 0, 1 and 2.
    assert_eq!(fit(1)?, (9, 1.0));
    assert!(fit(0)?.0 < 7);
    Ok(())
}

fn samples_that_stop_leave_the_others_as_they_were(device: &Device) -> Result<()> {
    let net = feedback_chain![
        Dense::new(2, 2, identity),
        Merger::new("sum", identity, add),
        Splitter::new("sum").initial_from(Dense::new(2, 2, tanh)),
    ]?
    .init(1)
    .to(device);
    let (film, ends) = (pattern("film", &[5, 7, 2]), [7, 2, 7, 7, 1]);
    let unroll = Unroll::frames(&film)?.lengths(&ends);
    let all = net.run(&unroll, &mut Context::testing())?.into_outputs();
    let answers = decide(&net, &unroll, &Stop::Entropy(0.5))?;
    for (sample, &steps) in answers.steps.iter().enumerate() {
        let at = |step: usize| all[step].slice(0, sample..sample + 1)?.to_host();
        let entropy = |step| {
            Ok::<_, Error>(-(at(step)?.softmax(1)? * at(step)?.log_softmax(1)?).sum().item()?)
        };
        let first = (0..7).find(|&step| entropy(step).unwrap() <= 0.5).map_or(7, |step| step + 1);
        assert_eq!(steps, first.min(ends[sample]));
        assert_close(
            &answers.logits.slice(0, sample..sample + 1)?,
            &at(steps - 1)?,
            1e-5,
            "the answer",
        );
    }
    Ok(())
}

fn a_norm_takes_the_activation_after_it(device: &Device) -> Result<()> {
    let x = pattern("x", &[2, 9, 9, 6]).to(device);
    let fused = chain![BatchNorm::new(6), swish, GroupNorm::new(6, 2), gelu];
    // Closures are offered nothing.
    let plain =
        chain![BatchNorm::new(6), |x: &Tensor| x.swish(), GroupNorm::new(6, 2), |x: &Tensor| x
            .gelu()];
    let [got, wanted] = [fused, plain].map(|chain| {
        let loss = |chain: &Chain| {
            Ok((chain.call(&x.permute([0, 3, 1, 2])?)? * pattern("w", &[2, 6, 9, 9]).to(device))
                .sum())
        };
        with_gradient(&patterned(chain).to(device), loss).unwrap()
    });
    assert_close(&got.0, &wanted.0, 1e-4, "the loss");
    assert_all_close(&got.1, &wanted.1, 1e-4, "the gradients");
    Ok(())
}

#[test]
fn recipes_that_do_not_go_together_are_refused() -> Result<()> {
    let data = Digits::new(0).size(12).dataset(8)?;
    let net = zoo::build("bl", data.sample_shape(), 10)?;
    let check = |timing: Timing| Trainer::new(Adam::default()).timesteps(timing).check(&net, &data);
    assert_refused(check(Timing::steps(4).progressive(2.0)), &["`progressive`", "at most 1"]);
    assert_refused(check(Timing::steps(4).progressive(1.0).carry(2)), &["its own steps"]);
    assert_refused(check(Timing::steps(4).pool(99)), &["needs `carry`"]);
    assert_refused(check(Timing::steps(4).carry(2).pool(9)), &["cannot fill a batch of 64"]);
    assert_refused(Trainer::new(Adam::default()).average(1.0).check(&net, &data), &["`average`"]);
    Ok(())
}
