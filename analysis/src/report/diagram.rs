//! A network as an SVG picture: layers from top to bottom, and feedback links up the side.

use super::html::text;
use crate::Summary;

const ROW: usize = 32;
const BOX: usize = 290;
const LANE: usize = 18;
/// What fits beside the shape.
const MAX_LETTERS: usize = 28;

pub(super) const STYLE: &str = include_str!("diagram.css");

/// The table of a `summary` above its diagram, for a notebook.
pub fn diagram_html(summary: &Summary) -> String {
    let table = Vec::from_iter(summary.to_string().lines().map(text)).join("\n");
    format!(
        r#"<div><style>{STYLE}</style><pre>{table}</pre><div style="max-width:400px">{}</div></div>"#,
        draw(summary)
    )
}

pub(super) fn draw(summary: &Summary) -> String {
    let (rows, links) = (summary.rows(), summary.links());
    let middle = |index: usize| index * ROW + ROW / 2;
    let (width, height) = (BOX + 20 + LANE * links.len().max(3), rows.len() * ROW);
    let mut svg = format!(
        r#"<svg class="net" role="img" aria-label="The network" viewBox="0 0 {width} {height}">"#
    );
    for index in (1..rows.len()).filter(|&index| !rows[index].replaces) {
        svg += &format!(r#"<path class="forward" d="M{} {}v{ROW}"/>"#, BOX / 2, middle(index - 1));
    }
    for (index, row) in rows.iter().enumerate() {
        let (class, name) = match () {
            () if row.is_splitter() => ("loop", format!("Splitter {}", row.caption)),
            () if row.is_merger() => ("loop", format!("Merger: {}", row.caption)),
            _ => ("", row.caption.clone()),
        };
        let short = if name.chars().count() > MAX_LETTERS {
            String::from_iter(name.chars().take(MAX_LETTERS - 1).chain(['…']))
        } else {
            name
        };
        let shape = Vec::from_iter(row.output_shape.iter().skip(1).map(usize::to_string)).join("×");
        let (top, line) = (middle(index) - 12, middle(index) + 4);
        svg += &format!(
            r#"<g class="{class}"><title>{}: {}</title><rect x="1" y="{top}" width="{BOX}" height="24" rx="5"/><text x="9" y="{line}">{}</text><text class="shape" x="{}" y="{line}">{shape}</text></g>"#,
            text(&row.position),
            text(&row.layer),
            text(&short),
            BOX - 8,
        );
    }
    let at = |position: &str| rows.iter().position(|row| row.position == position).map(middle);
    let mut spans = Vec::from_iter(
        links.iter().filter_map(|link| Some((at(link.from.as_deref()?)?, at(&link.to)?, link))),
    );
    // Short links go inside, so that few cross.
    spans.sort_by_key(|(from, to, _)| from.abs_diff(*to));
    for (lane, (from, to, link)) in spans.into_iter().enumerate() {
        let (edge, side) = (BOX + 2, BOX + 4 + LANE * (lane + 1));
        svg += &format!(
            r#"<g class="link"><title>{}, from step t-{}</title><path d="M{edge} {from}H{side}V{to}H{}"/><polygon points="{edge},{to} {tail},{} {tail},{}"/></g>"#,
            text(&link.splitter),
            link.delay,
            edge + 8,
            to - 5,
            to + 5,
            tail = edge + 9,
        );
    }
    svg + "</svg>"
}
