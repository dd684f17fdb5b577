//! A summary as a Mermaid flowchart.

use std::fmt::Write;

use super::{Role, Summary};

impl Summary {
    /// The model as a Mermaid flowchart. Forward connections are solid, and feedback links dotted and red.
    ///
    /// ```
    /// # use {feedbacknets_core::*, feedbacknets_feedback::*, feedbacknets_models::zoo};
    /// let graph = Summary::new(&zoo::build("lenet5-fb", &[1, 28, 28], 10)?, &[1, 1, 28, 28])?.to_mermaid();
    /// assert!(graph.contains(r#"n4 -. "conv2, t-1" .-> n1"#));
    /// # Ok::<(), Error>(())
    /// ```
    pub fn to_mermaid(&self) -> String {
        let mut lines = vec![
            "flowchart TD".to_owned(),
            format!("input([\"input<br/>{}\"])", sample(&self.input_shape)),
        ];
        let mut before = ("input".to_owned(), false);
        for row in &self.layers {
            let (id, label) = (
                node(&row.position),
                format!(
                    "{}: {}<br/>{}",
                    escape(&row.position),
                    escape(&row.caption),
                    sample(&row.output_shape)
                ),
            );
            let [open, close] = match row.role {
                Role::Splitter => ["[(", ")]"],
                Role::Merger => ["{{", "}}"],
                Role::Other => ["[", "]"],
            };
            let arrow = if row.replaces { "~~~" } else { arrow(before.1) };
            lines.push(format!("{} {arrow} {id}{open}\"{label}\"{close}", before.0));
            before = (id, row.delays);
        }
        lines.push(format!("{} {} output([\"output\"])", before.0, arrow(before.1)));

        for link in &self.links {
            let mut label = match link.delay {
                0 => format!("{}, t", escape(&link.splitter)),
                delay => format!("{}, t-{delay}", escape(&link.splitter)),
            };
            if link.scale != 1.0 {
                write!(label, ", scaled by {}", link.scale).expect("writing to a string succeeds");
            }
            let from = link.from.as_deref().map_or("state([\"given state\"])".to_owned(), node);
            lines.push(format!("{from} -. \"{label}\" .-> {}", node(&link.to)));
        }
        if !self.links.is_empty() {
            let numbers: Vec<_> =
                (1..=self.links.len()).map(|link| (self.layers.len() + link).to_string()).collect();
            lines.push(format!("linkStyle {} stroke:#d33,stroke-width:2px", numbers.join(",")));
        }
        lines.join("\n    ")
    }
}

fn node(position: &str) -> String {
    format!("n{}", position.replace(['.', '-', '#'], "_"))
}

fn arrow(is_delayed: bool) -> &'static str {
    if is_delayed { "-- \"t-1\" -->" } else { "-->" }
}

fn sample(shape: &[usize]) -> String {
    shape.iter().skip(1).map(usize::to_string).collect::<Vec<_>>().join("×")
}

/// Keeps a user's text from being read as Mermaid or HTML.
fn escape(text: &str) -> String {
    let keep = |letter: char| letter.is_alphanumeric() || " _-.,".contains(letter);
    text.chars()
        .map(
            |letter| {
                if keep(letter) { letter.to_string() } else { format!("#{};", u32::from(letter)) }
            },
        )
        .collect()
}
