//! Small pieces of HTML.

/// Keeps a user's text from being read as markup, in an element or in an attribute.
pub(super) fn text(plain: &str) -> String {
    let escape = |letter: char| match letter {
        '&' | '<' | '>' | '"' | '\'' => format!("&#{};", u32::from(letter)),
        _ if letter.is_control() => letter.escape_debug().to_string(),
        _ => letter.to_string(),
    };
    plain.chars().map(escape).collect()
}

/// The cells are HTML. The first of each row is its heading.
pub(super) fn table(headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let row = |cells: Vec<String>| {
        format!("<tr><th>{}</th><td>{}</td></tr>", cells[0], cells[1..].join("</td><td>"))
    };
    let rows = String::from_iter(rows.into_iter().map(row));
    format!(
        r#"<div class="scroll"><table><thead><tr><th>{}</th></tr></thead><tbody>{rows}</tbody></table></div>"#,
        headings.join("</th><th>")
    )
}

/// `title` and `content` are HTML.
pub(super) fn card(title: &str, content: &str) -> String {
    format!("<article><h3>{title}</h3>{content}</article>\n")
}

/// A section of the page, which is left out if there are no `cards`.
pub(super) fn section(title: &str, lead: &str, cards: impl IntoIterator<Item = String>) -> String {
    match String::from_iter(cards) {
        cards if cards.is_empty() => cards,
        cards => format!(
            "<section><h2>{title}</h2><p>{lead}</p><div class=\"cards\">\n{cards}</div></section>\n"
        ),
    }
}
