//! Interventions, gradients by activations and fixed points from Rust, on each device. The Python tests compare them with PyTorch.

use feedbacknets::prelude::*;

use crate::support::*;

on_every_device!(
    a_gradient_by_an_activation_is_the_effect_of_a_small_intervention,
    a_splitter_of_a_tree_is_changed_where_it_stores,
);

fn a_gradient_by_an_activation_is_the_effect_of_a_small_intervention(
    device: &Device,
) -> Result<()> {
    let net = feedback_chain![
        Dense::new(3, 4, tanh),
        Merger::new("h", Dense::new(4, 4, identity), add),
        chain![Dense::new(4, 4, identity), tanh],
        Splitter::new("h").time_constant(2.0),
    ]?;
    let (model, x) = (Model::new(patterned(net)).to(device), pattern("x", &[2, 3]));
    let (unroll, names) =
        (Unroll::repeat(&x, 2).then_blank(2), ["input", "0", "1.feedback", "2.0", "h"]);
    let slopes = gradient_by(&model, &unroll, &names, |outputs| outputs[3].sum())?;
    for name in names {
        let moved = |by: f32| {
            let nudge = Intervention::new(move |a: &Tensor| a + by).at(name).steps([1]);
            model.intervene(nudge, &[3])?.run(&unroll, &mut Context::testing())?.outputs()[3]
                .sum()
                .item()
        };
        let wanted = Tensor::scalar((moved(0.01)? - moved(-0.01)?) / 0.02);
        assert_close(&slopes[name].slice(0, 1..2)?.sum(), &wanted, 3e-3, name);
    }
    Ok(())
}

fn a_splitter_of_a_tree_is_changed_where_it_stores(device: &Device) -> Result<()> {
    let tree = Model::new(feedback_tree![Splitter::new("a"), Splitter::new("b")]?);
    let silence = |name| Intervention::new(|a: &Tensor| a.zeros_like()).at(name).steps([1]);
    let outputs =
        tree.intervene(silence("a"), &[1])?.unroll(&Tensor::ones([1, 1]).to(device), 5)?;
    assert_eq!(Tensor::concat(&outputs, 1)?.to_vec()?, [0.0, 0.0, 1.0, 0.0, 1.0]);
    assert_refused(tree.intervene(silence("0"), &[1]), &["name a splitter"]);
    Ok(())
}

#[test]
fn an_intervention_at_a_place_leaves_the_work_before_it_skipped() -> Result<()> {
    let net = feedback_chain![
        Dense::new(100, 2, identity),
        Merger::new("h", identity, add),
        Splitter::new("h")
    ]?;
    let quiet = Model::new(net).intervene(Intervention::new(relu).at("0").steps([1]), &[100])?;
    let trained = Trained::of(&Checkpoint::new(&quiet).with_task(Task::new([100], 0..2, 3)))?;
    assert_eq!(trained.summary()?.multiply_adds(), [200; 3]);
    Ok(())
}

#[cfg(feature = "dynamics")]
mod fixed_points {
    use super::*;

    on_every_device!(a_rotation_has_one_point_with_a_complex_pair);

    fn a_rotation_has_one_point_with_a_complex_pair(device: &Device) -> Result<()> {
        let mut net =
            feedback_chain![Merger::new("h", Dense::new(2, 2, identity), add), Splitter::new("h")]?;
        net.load_weights(&Weights::from([
            ("0.feedback.weight", Tensor::from([[0.0, -2.0], [2.0, 0.0]])),
            ("0.feedback.bias", Tensor::zeros([2])),
        ]))?;
        let starts = State::from([("h", pattern("starts", &[3, 2]))]);
        let points =
            FixedPoints::new().find(&net.to(device), &Tensor::from([[5.0, 0.0]]), &starts)?;
        let [point] = &points[..] else { panic!("{points:?}") };
        assert_close(&point.state["h"], &Tensor::from([[1.0, 2.0]]), 1e-4, "the point");
        let (real, imaginary) = point.eigenvalues[0];
        assert!(real.abs() < 1e-5 && (imaginary - 2.0).abs() < 1e-5 && !point.is_stable());
        Ok(())
    }
}
