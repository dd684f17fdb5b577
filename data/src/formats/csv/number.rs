//! Numbers as they are written around the world.

/// The decimal mark. The other of the two may stand between thousands.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mark {
    Point,
    Comma,
}

pub(super) fn parse(cell: &str, mark: Mark) -> Option<f64> {
    let fits = |number: &f64| (*number as f32).is_finite();
    if let Some(plain) = cell.parse().ok().filter(|_| mark == Mark::Point || !cell.contains('.')) {
        return Some(plain).filter(fits);
    }
    let (decimal, thousands) = if mark == Mark::Point { ('.', ',') } else { (',', '.') };
    let cell = cell.replace('\u{2212}', "-");
    let (whole, fraction) = cell.split_once(decimal).unwrap_or((&cell, ""));
    let (sign, whole) = whole.split_at(usize::from(whole.starts_with(['-', '+'])));
    let groups = Vec::from_iter(whole.split([thousands, ' ', '\u{a0}', '\u{202f}', '\'', '’']));
    let is_grouped = (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    if groups.len() > 1 && !is_grouped {
        return None;
    }
    let point = if fraction.is_empty() { "" } else { "." };
    format!("{sign}{}{point}{fraction}", groups.concat()).parse().ok().filter(fits)
}

pub(super) fn is_one(cell: &str) -> bool {
    parse(cell, Mark::Point).or_else(|| parse(cell, Mark::Comma)).is_some()
}

/// Also true of amounts, dates and measures such as `$5`, `1/2/24` and `3 kg`, which must not pass for categories.
pub(super) fn looks_like(cell: &str) -> bool {
    let has_digits_alone = |word: &str| {
        word.contains(|letter: char| letter.is_ascii_digit()) && !word.contains(char::is_alphabetic)
    };
    is_one(cell)
        || cell
            .split_whitespace()
            .find(|word| word.contains(char::is_alphanumeric))
            .is_some_and(has_digits_alone)
}
