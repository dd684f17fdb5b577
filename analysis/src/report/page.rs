//! The page, section by section.

use std::collections::BTreeSet;

use super::{
    chart, diagram,
    findings::{Findings, Test},
    html::{card, section, table, text},
};
use crate::{Evaluation, Result};

pub(super) const START: &str = "<!doctype html>\n<!-- feedbacknets report -->\n";
/// With more classes than this, only the commonest mistakes are listed.
const MAX_MATRIX: usize = 30;

/// `recordings` is HTML.
pub(super) fn write(runs: &[Findings], recordings: &str) -> Result<String> {
    let names =
        Vec::from_iter(runs.iter().enumerate().map(|(index, run)| chart::key(index, &run.name)));
    let each = |content: &dyn Fn(&Findings) -> Option<String>| {
        Vec::from_iter(
            runs.iter().zip(&names).filter_map(|(run, name)| Some(card(name, &content(run)?))),
        )
    };
    let tested = |content: fn(&Findings, &Test) -> Option<String>| {
        each(&|run| content(run, run.test.as_ref().ok()?))
    };
    let sections = [
        if runs.is_empty() { String::new() } else { overview(runs, &names) },
        section("Learning", &names.join(" "), curves(runs)?),
        section(
            "Networks",
            "Data flows down. Red links carry it from a splitter to a merger.",
            each(&|run| Some(diagram::draw(&run.summary))),
        ),
        section(
            "Lesions",
            "The test result with the feedback of one splitter cut, and no retraining.",
            tested(lesions),
        ),
        section(
            "What feedback put right",
            "Test samples that were wrong at the first timestep and right at the last.",
            tested(mended),
        ),
        section(
            "An answer over time",
            "The first test sample. A pixel has the colour of the class that it gets, or none for the first class.",
            tested(course),
        ),
        section(
            "Confusion",
            "A row is a true class, and a column the answer at the last timestep.",
            tested(confusion),
        ),
    ];
    Ok(whole("Training report", &(sections.concat() + recordings)))
}

/// The document around this `body`.
pub(super) fn whole(title: &str, body: &str) -> String {
    format!(
        r#"{START}<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title><style>{}{}</style></head><body><h1>{title}</h1>
{body}</body></html>
"#,
        include_str!("style.css"),
        diagram::STYLE,
    )
}

/// The accuracy in per cent, or else the error.
fn figure(result: &Evaluation) -> f64 {
    result.accuracy.map(|share| 100.0 * share).or(result.rmse).unwrap_or(result.loss)
}

fn score(result: &Evaluation) -> String {
    match (result.accuracy, result.rmse) {
        (Some(_), _) => format!("{:.2} %", figure(result)),
        (_, Some(error)) => format!("RMSE {error:.4}"),
        _ => format!("loss {:.4}", result.loss),
    }
}

fn overview(runs: &[Findings], names: &[String]) -> String {
    let row = |(run, name): (&Findings, &String)| {
        let [result, samples] = match &run.test {
            Ok(Test { whole, .. }) => {
                [format!("<b>{}</b>", score(whole)), whole.samples.to_string()]
            }
            Err(_) => ["not tested", ""].map(String::from),
        };
        let seconds = run.history.iter().fold(0.0, |total, epoch| total + epoch.seconds);
        vec![
            name.clone(),
            result,
            samples,
            run.parameters.to_string(),
            run.history.len().to_string(),
            format!("{seconds:.0} s"),
        ]
    };
    let untested = runs.iter().filter_map(|run| {
        Some(format!("<p>{}</p>", text(&format!("{}: {}", run.name, run.test.as_ref().err()?))))
    });
    table(
        &["Run", "Test result", "Test samples", "Parameters", "Epochs", "Training"],
        runs.iter().zip(names).map(row),
    ) + &String::from_iter(untested)
}

fn curves(runs: &[Findings]) -> Result<Vec<String>> {
    let validation = |value: &dyn Fn(&Evaluation) -> Option<f64>| {
        Vec::from_iter(runs.iter().map(|run| {
            run.history.iter().filter_map(|epoch| value(epoch.validation.as_ref()?)).collect()
        }))
    };
    let by_timestep = |shares: fn(&Evaluation) -> &Vec<f64>| {
        let of_run = |run: &Findings| {
            run.test
                .iter()
                .flat_map(|test| shares(&test.whole))
                .map(|share| 100.0 * share)
                .collect()
        };
        Vec::from_iter(runs.iter().map(of_run))
    };
    let charts = [
        (
            "Training loss",
            "epoch",
            runs.iter().map(|run| run.history.iter().map(|epoch| epoch.loss).collect()).collect(),
        ),
        ("Validation accuracy, %", "epoch", validation(&|result| Some(100.0 * result.accuracy?))),
        ("Validation RMSE", "epoch", validation(&|result| result.rmse)),
        ("Test accuracy by timestep, %", "timestep", by_timestep(|own| &own.accuracy_by_timestep)),
        (
            "Test samples that are all right, %",
            "timestep",
            by_timestep(|own| &own.exact_match_by_timestep),
        ),
    ];
    let draw = |(title, across, lines): (String, _, Vec<Vec<f64>>)| {
        chart::lines(&lines, across).map(|svg| Some(card(&title, &svg?))).transpose()
    };
    let results =
        runs.iter().flat_map(|run| &run.history).filter_map(|epoch| epoch.validation.as_ref());
    let metrics = BTreeSet::from_iter(results.flat_map(|result| result.metrics.keys()));
    let metrics = metrics.into_iter().map(|name| {
        (
            format!("Validation {}", text(name)),
            "epoch",
            validation(&|result| result.metrics.get(name).copied()),
        )
    });
    let charts = charts.map(|(title, across, lines)| (title.to_owned(), across, lines));
    charts.into_iter().chain(metrics).filter_map(draw).collect()
}

fn lesions(_: &Findings, test: &Test) -> Option<String> {
    let row = |(name, result): &(String, Result<Evaluation>)| match result {
        Ok(result) => {
            vec![text(name), score(result), format!("{:+.2}", figure(result) - figure(&test.whole))]
        }
        Err(error) => vec![text(name), text(&error.to_string()), String::new()],
    };
    let whole = vec!["nothing".into(), score(&test.whole), String::new()];
    (!test.lesions.is_empty()).then(|| {
        table(&["Cut", "Result", "Change"], [whole].into_iter().chain(test.lesions.iter().map(row)))
    })
}

fn mended(run: &Findings, Test { whole, answers, .. }: &Test) -> Option<String> {
    let class = |class: usize| text(&run.task.classes()[class]);
    let samples = String::from_iter(answers.examples.iter().map(|example| {
        let name = format!("sample {}", example.index);
        let shown = example.png.as_ref().map(|png| {
            format!(r#"<img alt="{name}" title="{name}" src="data:image/png;base64,{png}">"#)
        });
        format!(
            "<figure>{}<figcaption><s>{}</s> → <b>{}</b></figcaption></figure>",
            shown.unwrap_or(name),
            class(example.first),
            class(example.last)
        )
    }));
    (whole.accuracy_by_timestep.len() > 1 && !answers.confusion.is_empty()).then(|| {
        format!(r#"<p>{} of {} were put right, and {} went the other way.</p><div class="samples">{samples}</div>"#, answers.mended, whole.samples, answers.spoilt)
    })
}

fn course(_: &Findings, test: &Test) -> Option<String> {
    let figure = |(step, png): &(usize, String)| {
        format!(
            r#"<figure><img alt="" src="data:image/png;base64,{png}"><figcaption>step {step}</figcaption></figure>"#
        )
    };
    let figures = String::from_iter(test.course.iter().map(figure));
    (!figures.is_empty()).then(|| format!(r#"<div class="samples large">{figures}</div>"#))
}

fn confusion(run: &Findings, test: &Test) -> Option<String> {
    let (classes, counts) = (run.task.classes(), &test.answers.confusion);
    let mut mistakes = Vec::from_iter(counts.iter().filter(|((truth, answer), _)| truth != answer));
    mistakes.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
    let largest = *counts.values().max()? as f64;
    if classes.len() > MAX_MATRIX {
        let rows = mistakes.into_iter().take(20).map(|(&(truth, answer), count)| {
            vec![text(&classes[truth]), text(&classes[answer]), count.to_string()]
        });
        return Some(table(&["True class", "Commonest mistakes", "Samples"], rows));
    }
    let worst = mistakes.first().map_or(1.0, |(_, count)| **count as f64);
    let cell = |truth: usize, answer: usize| match counts.get(&(truth, answer)) {
        None => "<td></td>".to_owned(),
        Some(&count) => {
            let (colour, most) =
                if truth == answer { ("0,114,178", largest) } else { ("213,94,0", worst) };
            format!(
                r#"<td style="background:rgba({colour},{:.2})">{count}</td>"#,
                0.5 * count as f64 / most
            )
        }
    };
    let is_upright = classes.iter().any(|class| class.chars().count() > 3);
    let headings = String::from_iter(
        classes.iter().map(|class| format!("<th><span>{}</span></th>", text(class))),
    );
    let rows = String::from_iter(classes.iter().enumerate().map(|(truth, class)| {
        format!(
            "<tr><th>{}</th>{}</tr>",
            text(class),
            String::from_iter((0..classes.len()).map(|answer| cell(truth, answer)))
        )
    }));
    let style = if is_upright { "matrix upright" } else { "matrix" };
    Some(format!(
        r#"<div class="scroll"><table class="{style}"><thead><tr><th></th>{headings}</tr></thead><tbody>{rows}</tbody></table></div>"#
    ))
}
