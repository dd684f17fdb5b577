//! A model at a glance.

mod graph;

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    fmt,
};

use feedbacknets_core::{
    Cell, Description, Device, FEWEST_STEPS, Fact, Facts, MultiplyAdds, Obstacle, Parameters,
    Replayed, Result, text::printable,
};
use serde::Serialize;

use crate::{Element, Equilibrium, FeedbackChain, FeedbackNet, Link, Merger, Model};

/// A block whose settings have more letters is shown by what it holds.
const MAX_SHOWN: usize = 240;

/// The layers of a model with their output shapes and parameter counts, and its feedback links.
///
/// It prints as a table and serialises as data. Built-in layers are not run to make it.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_feedback::*, feedbacknets_models::zoo};
/// let net = zoo::build("lenet5-fb", &[1, 28, 28], 10)?;
/// let summary = Summary::new(&net, &[64, 1, 28, 28])?;
/// assert!(summary.to_string().contains("[64, 16, 10, 10]"));
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    kind: String,
    input_shape: Vec<usize>,
    parameters: usize,
    layers: Vec<SummaryRow>,
    links: Vec<Link>,
    linkable: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    multiply_adds: Option<u64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    multiply_adds_by_timestep: Vec<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    replay: Option<Replay>,
}

/// What came of tracing the model's steps.
#[derive(Clone, Debug, Serialize)]
struct Replay {
    replayed: bool,
    untraced: Vec<Untraced>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
struct Untraced {
    /// The dotted position, which is empty for the whole model.
    layer: String,
    reason: String,
}

/// One layer, splitter or merger in a [`Summary`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SummaryRow {
    /// The element's dotted position.
    pub position: String,
    /// The element's type and settings, on one line.
    pub layer: String,
    /// The shape of what it gives, batch first.
    pub output_shape: Vec<usize>,
    /// The number of its parameters.
    pub parameters: usize,
    /// The element's multiply-adds for one sample over all timesteps, if they were counted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub multiply_adds: Option<u64>,
    /// The element's type, such as `Dense`.
    #[serde(skip)]
    pub kind: String,
    /// A few words about it for a diagram.
    #[serde(skip)]
    pub caption: String,
    /// What the table shows of it.
    #[serde(skip)]
    shown: String,
    /// Whether it passes on what it got at the step before.
    #[serde(skip)]
    delays: bool,
    /// Whether it takes no notice of the row before, as a merger with `replace` does.
    #[serde(skip)]
    pub replaces: bool,
    #[serde(skip)]
    role: Role,
    #[serde(skip)]
    facts: Facts,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Role {
    Splitter,
    Merger,
    Other,
}

impl SummaryRow {
    /// Whether it is a splitter.
    pub fn is_splitter(&self) -> bool {
        self.role == Role::Splitter
    }

    /// Whether it is a merger.
    pub fn is_merger(&self) -> bool {
        self.role == Role::Merger
    }

    /// What it states about itself and its parts.
    pub fn facts(&self) -> &Facts {
        &self.facts
    }
}

/// `summary` with the multiply-adds that were `counted` for its model.
pub fn with_multiply_adds(mut summary: Summary, counted: MultiplyAdds) -> Summary {
    let MultiplyAdds { by_layer, by_timestep } = counted;
    summary.multiply_adds = by_timestep.last().copied();
    summary.multiply_adds_by_timestep = by_timestep;
    match &mut summary.layers[..] {
        [only] => only.multiply_adds = summary.multiply_adds,
        rows => rows.iter_mut().for_each(|row| {
            row.multiply_adds = Some(by_layer.get(&row.position).copied().unwrap_or_default());
        }),
    }
    summary
}

/// `summary` with what was `found` when its model ran. Unrolls that are too short to replay are not mentioned.
pub fn with_replay(summary: Summary, found: Replayed) -> Summary {
    let obstacles =
        BTreeSet::from_iter(found.obstacles.into_iter().filter(|(_, own)| *own != Obstacle::Few));
    let untraced = Vec::from_iter(
        obstacles.into_iter().map(|(layer, reason)| Untraced { layer, reason: reason.to_string() }),
    );
    let replayed = found.steps >= FEWEST_STEPS;
    Summary {
        replay: (replayed || !untraced.is_empty()).then_some(Replay { replayed, untraced }),
        ..summary
    }
}

impl Summary {
    /// The elements in order, with those of nested networks.
    pub fn rows(&self) -> &[SummaryRow] {
        &self.layers
    }

    /// The feedback links.
    pub fn links(&self) -> &[Link] {
        &self.links
    }

    /// The multiply-adds for one sample up to the end of each timestep. It is empty unless they were counted.
    pub fn multiply_adds(&self) -> &[u64] {
        &self.multiply_adds_by_timestep
    }

    /// The summary for inputs of the shape `input`, batch first.
    pub fn new(model: &dyn Cell, input: &[usize]) -> Result<Self> {
        let whole = Model::of(model);
        if let Some(layer) = whole.as_layer().and_then(|layer| layer.downcast_ref::<Equilibrium>())
        {
            let inner = Self::new(layer.model(), input)?;
            return Ok(Self { kind: format!("Equilibrium of a {}", inner.kind), ..inner });
        }
        let (net, linkable) = match whole.to_net() {
            Some(net) => (net.clone(), net.linkable()),
            None => (FeedbackChain::new([Element::of(model)])?.into(), Vec::new()),
        };
        let mut layers = Vec::new();
        add_rows(&net, "", input, &model.device().unwrap_or_default(), &mut layers)?;
        let kind = model.architecture().title().to_owned();
        Ok(Self {
            kind,
            input_shape: input.to_vec(),
            parameters: model.parameter_count(),
            layers,
            links: net.links(),
            linkable,
            multiply_adds: None,
            multiply_adds_by_timestep: Vec::new(),
            replay: None,
        })
    }
}

/// A nested network is shown as its elements.
fn add_rows(
    net: &FeedbackNet,
    prefix: &str,
    input: &[usize],
    device: &Device,
    rows: &mut Vec<SummaryRow>,
) -> Result<()> {
    let shapes = net.element_shapes(input, device)?;
    for (index, element) in net.iter().enumerate() {
        let position = format!("{prefix}{}", net.names()[index]);
        if let Element::Net(inner) = element {
            let input = index.checked_sub(1).map_or(input, |before| &shapes[before]);
            add_rows(inner, &format!("{position}."), input, device, rows)?;
        } else {
            let (description, name) = (element.describe(), &net.names()[index]);
            let layer = description.to_string().split_whitespace().collect::<Vec<_>>().join(" ");
            let kind = description.title().to_owned();
            let (role, caption) = match element {
                Element::Splitter(splitter) => (Role::Splitter, splitter.name().to_owned()),
                Element::Merger(Merger { op, feedback, .. }) => {
                    let [op, feedback] = [op.describe(), feedback.describe()];
                    (Role::Merger, format!("{} {}", op.title(), feedback.title()))
                }
                _ if *name == index.to_string() => (Role::Other, kind.clone()),
                _ => (Role::Other, name.clone()),
            };
            rows.push(SummaryRow {
                shown: shown(&description, &layer),
                kind,
                caption,
                delays: net.is_tree() && role == Role::Splitter && net.has_state_at(index),
                replaces: element.replaces(),
                role,
                facts: element.add_facts([Fact::Keeps].into(), ""),
                position,
                layer,
                output_shape: shapes[index].clone(),
                parameters: element.parameter_count(),
                multiply_adds: None,
            });
        }
    }
    Ok(())
}

/// The `whole` text of a layer if it is short, or else one such as `Chain of 4 Conv, 4 relu`. A formula is shown by its lines.
fn shown(layer: &Description, whole: &str) -> String {
    fn count(layer: &Description, counts: &mut BTreeMap<String, usize>) {
        match layer.parts("layers") {
            Ok(parts) => parts.iter().for_each(|part| count(part, counts)),
            Err(_) => *counts.entry(layer.title().to_owned()).or_default() += 1,
        }
    }
    if let Ok(text) = layer.get::<String>("text").or_else(|_| layer.part("op")?.get("text")) {
        let lines =
            Vec::from_iter(text.lines().map(str::trim).filter(|line| !line.is_empty())).join("; ");
        let start = String::from_iter(lines.chars().take(MAX_SHOWN));
        return printable(format_args!(
            "{}: {start}{}",
            layer.title(),
            if start == lines { "" } else { " ..." }
        ));
    }
    let mut counts = BTreeMap::new();
    count(layer, &mut counts);
    if whole.len() <= MAX_SHOWN || counts.values().eq(&[1]) {
        return whole.to_owned();
    }
    let counts = Vec::from_iter(counts.iter().map(|(kind, count)| format!("{count} {kind}")));
    format!("{} of {}", layer.title(), counts.join(", "))
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(
            f,
            "{} with {} parameters, for input {:?}\n",
            self.kind, self.parameters, self.input_shape
        )?;
        let cells = |row: &SummaryRow| {
            [
                row.position.clone(),
                format!("{:?}", row.output_shape),
                row.parameters.to_string(),
                row.multiply_adds.map(|count| format!("{count}  ")).unwrap_or_default(),
                row.shown.clone(),
            ]
        };
        let counted = if self.multiply_adds.is_some() { "multiply-adds  " } else { "" };
        let header = ["#", "output", "parameters", counted, "layer"].map(String::from);
        let table: Vec<_> = [header].into_iter().chain(self.layers.iter().map(cells)).collect();
        let [first, second, third, fourth] =
            [0, 1, 2, 3].map(|column| table.iter().map(|row| row[column].len()).max().unwrap_or(0));
        for [position, shape, parameters, count, layer] in &table {
            writeln!(
                f,
                "{position:>first$}  {shape:<second$}  {parameters:>third$}  {count:>fourth$}{layer}"
            )?;
        }
        match self.multiply_adds_by_timestep[..] {
            [] => {}
            [all] => writeln!(f, "\nMultiply-adds for a sample: {all}")?,
            ref steps @ [first, .., all] => writeln!(
                f,
                "\nMultiply-adds for a sample: {all} in {} timesteps, of which {first} in the first",
                steps.len()
            )?,
        }
        if let Some(Replay { untraced, .. }) = &self.replay {
            writeln!(
                f,
                "\nTimesteps are {}",
                if untraced.is_empty() { "replayed." } else { "not all replayed:" }
            )?;
            for Untraced { layer, reason } in untraced {
                writeln!(f, "  {}: {reason}", if layer.is_empty() { "the model" } else { layer })?;
            }
        }
        // Plain positions are in the table already.
        let shown = HashSet::<_>::from_iter(
            self.layers.iter().flat_map(|row| [&row.position, &row.caption]),
        );
        if self.linkable.iter().skip(1).any(|name| name.contains('.') || !shown.contains(name)) {
            writeln!(f, "\nPlaces to link: {}", self.linkable.join(", "))?;
        }
        write!(f, "\nFeedback links:{}", if self.links.is_empty() { " none" } else { "" })?;
        for Link { splitter, from, to, delay, scale } in &self.links {
            write!(f, "\n  {splitter}: from {} to {to}", from.as_deref().unwrap_or("outside"))?;
            match delay {
                0 => write!(f, ", in the same step")?,
                1 => {}
                _ => write!(f, ", {delay} steps later")?,
            }
            if *scale != 1.0 {
                write!(f, ", scaled by {scale}")?;
            }
        }
        Ok(())
    }
}
