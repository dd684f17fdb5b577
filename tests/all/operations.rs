//! The functions in `ops`, against what `fixtures/operations.py` has stored of PyTorch.

use std::collections::BTreeSet;

use feedbacknets::{
    binding::{self, Refusal, Value, dims},
    ops::{At, Kind},
    prelude::*,
};
use serde_json::Value as Json;

use crate::support::*;

on_every_device!(
    values_and_two_derivatives_are_pytorchs,
    random_tensors_follow_the_seed_and_their_distribution,
    a_wrong_shape_axis_or_place_is_named,
);

const RANDOM: [&str; 5] = ["bernoulli", "rand", "rand_like", "randn", "randn_like"];

fn cases() -> Vec<Json> {
    let text = std::fs::read_to_string(fixture("operations.jsonl")).unwrap();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn read(json: &Json, device: &Device) -> Value {
    match json {
        Json::Null => Value::None,
        Json::Bool(own) => Value::Bool(*own),
        Json::Number(own) => own.as_i64().map_or(Value::Float(own.as_f64().unwrap()), Value::Int),
        Json::String(own) => Value::Text(own.clone()),
        Json::Array(items) => Value::List(items.iter().map(|own| read(own, device)).collect()),
        Json::Object(tensor) => {
            let (kind, parts) = tensor.iter().next().unwrap();
            let (shape, text): (Vec<i64>, String) = serde_json::from_value(parts.clone()).unwrap();
            let values = Vec::from_iter(text.split(' ').map(|own| own.parse::<f32>().unwrap()));
            if let ([], [number]) = (&shape[..], &values[..])
                && !number.is_finite()
            {
                return Value::Float((*number).into());
            }
            let kind = binding::Written::read(&Value::Text(kind.clone())).unwrap_or(Kind::Numbers);
            let x = ops::reshape(ops::cast(Tensor::from(values), kind).unwrap(), shape);
            Value::Tensor(x.unwrap().to(device))
        }
    }
}

fn tensors(value: &Value) -> Vec<Tensor> {
    match value {
        Value::Tensor(own) => vec![own.clone()],
        Value::Float(own) if !own.is_finite() => vec![ops::full(vec![], *own, None, None).unwrap()],
        Value::List(items) => items.iter().flat_map(tensors).collect(),
        Value::Extremes(own) => vec![own.values.clone(), own.indices.clone()],
        _ => Vec::new(),
    }
}

/// Calls `visit` on each tensor of numbers.
fn each_float(value: &mut Value, visit: &mut impl FnMut(&mut Tensor)) {
    match value {
        Value::Tensor(own) if own.kind() == Kind::Numbers => visit(own),
        Value::List(items) => items.iter_mut().for_each(|own| each_float(own, visit)),
        _ => {}
    }
}

fn weighted(results: &[Tensor], device: &Device) -> Result<Tensor> {
    let mut floats = results.iter().filter(|own| own.kind() == Kind::Numbers);
    floats.try_fold(Tensor::scalar(0.0).to(device), |sum, own| {
        let shares = Tensor::from(Vec::from_iter((0..own.len()).map(|at| (at as f32).cos())));
        Ok(sum + (own.to(device).reshape([own.len()])? * shares.to(device)).sum())
    })
}

/// What is wrong with `found`, if anything.
fn difference(found: Result<Vec<Tensor>>, expected: &Json) -> Option<String> {
    let shown = |all: &[Tensor]| {
        Vec::from_iter(
            all.iter().map(|own| (dims(own).to_vec(), own.kind(), own.to_vec().unwrap())),
        )
    };
    let expected = shown(&tensors(&read(expected, &Device::cpu())));
    let found = match found {
        Ok(found) => shown(&found),
        Err(error) => return Some(error.to_string()),
    };
    let sizes = expected.iter().flat_map(|own| &own.2).filter(|own| own.is_finite());
    let allowed = 1e-4 * sizes.fold(1e-3_f32, |largest, own| largest.max(own.abs()));
    let is_close =
        |(a, b): (&f32, &f32)| a == b || (a - b).abs() <= allowed || a.is_nan() && b.is_nan();
    let agrees = found.len() == expected.len()
        && found
            .iter()
            .zip(&expected)
            .all(|(a, b)| (&a.0, a.1) == (&b.0, b.1) && a.2.iter().zip(&b.2).all(is_close));
    (!agrees).then(|| format!("{found:?}, not {expected:?}"))
}

fn values_and_two_derivatives_are_pytorchs(device: &Device) -> Result<()> {
    let mut problems = Vec::new();
    for (line, case) in cases().iter().enumerate() {
        let operation = binding::operation(case["name"].as_str().unwrap()).unwrap();
        let (mut ordered, mut at) = (read(&case["ordered"], device), Vec::new());
        each_float(&mut ordered, &mut |own| at.push(own.clone()));
        let named = case["named"].as_object().unwrap().iter();
        let named = Vec::from_iter(named.map(|(name, own)| (name.clone(), read(own, device))));
        let call = |at: &Vec<Tensor>| {
            let (mut ordered, mut at) = (ordered.clone(), at.iter());
            each_float(&mut ordered, &mut |own| *own = at.next().unwrap().clone());
            let Value::List(ordered) = ordered else { unreachable!() };
            match operation.call(&ordered, &named) {
                Ok(result) => Ok(tensors(&result)),
                Err(Refusal::Arguments(problem)) => panic!("{problem}"),
                Err(Refusal::Failed(error)) => Err(error),
            }
        };
        let total = |at: &Vec<Tensor>| weighted(&call(at)?, device);
        let curved =
            |at: &Vec<Tensor>| weighted(&gradient(at, |at| Ok(total(at)?.square()))?, device);
        for part in ["results", "first", "second"] {
            let Some(expected) = case.get(part) else { continue };
            let found = match part {
                "results" => call(&at),
                "first" => gradient(&at, total),
                _ => gradient(&at, curved),
            };
            let named = |problem| format!("line {}, {}, {part}: {problem}", line + 1, case["name"]);
            problems.extend(difference(found, expected).map(named));
        }
    }
    assert!(problems.is_empty(), "{}", problems.join("\n"));
    Ok(())
}

#[test]
fn every_operation_is_tried() {
    let tried = BTreeSet::from_iter(cases().iter().map(|own| own["name"].to_string()));
    let all = binding::families().iter().flat_map(|family| family.operations).map(|own| own.name());
    let untried = BTreeSet::from_iter(all.filter(|name| !tried.contains(&format!("{name:?}"))));
    assert_eq!(untried, RANDOM.into());
}

fn random_tensors_follow_the_seed_and_their_distribution(device: &Device) -> Result<()> {
    let draw = |device: &Device| -> Result<Vec<Tensor>> {
        let shares = ops::full([100, 100], 0.25, None, device)?;
        Ok(vec![
            ops::rand([100, 100], None, device)?,
            ops::rand_like(&shares, None, None)?,
            ops::randn([100, 100], None, device)?,
            ops::randn_like(&shares, None, None)?,
            ops::bernoulli(&shares)?,
            ops::dropout(&shares, 0.75, true)?,
        ])
    };
    let (here, on_cpu) = (with_seed(1, || draw(device))?, with_seed(1, || draw(&Device::cpu()))?);
    let moments = [[0.5, 1.0 / 12.0], [0.0, 1.0], [0.25, 0.1875]].map(|own| [own; 2]).concat();
    for ((x, same), [mean, variance]) in here.iter().zip(&on_cpu).zip(moments) {
        assert_close(x, same, 1e-5, "the same seed");
        assert_eq!(x.device(), *device);
        assert!((x.mean().item()? - mean).abs() < 0.04 * f32::sqrt(variance));
        assert!((ops::var(x, None, 1, false)?.item()? / variance - 1.0).abs() < 0.06);
    }
    assert_ne!(here[0].to_vec()?, here[1].to_vec()?);
    Ok(())
}

fn a_wrong_shape_axis_or_place_is_named(device: &Device) -> Result<()> {
    let x = pattern("x", &[2, 3]).to(device);
    let places = ops::arange(2, 4, 1, None, device)?;
    assert_refused(ops::sum(&x, [0, -3], false), &["sum", "axis -3", "[2, 3]"]);
    assert_refused(ops::flip(&x, [1, -1]), &["flip", "axis 1", "twice"]);
    assert_refused(ops::add(&x, &places), &["add", "[2, 3]", "[2]"]);
    assert_refused(ops::index_select(&x, 1, &places), &["no place 3 among 3"]);
    assert_refused(ops::index(&x, (.., -4)), &["place -4"]);
    assert_refused(ops::index(&x, (0, 0, At::NewAxis, 0)), &["an axis for each part"]);
    assert_refused(ops::cross_entropy(&x, &places, None, -100, "mean", 0), &["no place 3"]);
    assert_refused(ops::reshape(&x, [4, -1]), &["[4, -1]", "[2, 3]"]);
    assert_refused(ops::solve(ops::ones([2, 2], None, device)?, &x), &["singular"]);
    assert_refused(ops::zeros([1 << 30, 1 << 30], None, device), &["memory"]);
    assert_refused(ops::r#where(&x, 1, 0), &["truths"]);
    Ok(())
}
