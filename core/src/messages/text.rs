//! Text for a person to read.

use std::fmt::Display;

/// The names that are listed before the rest is only counted.
const LISTED: usize = 8;

/// `text` with all that could steer a terminal written as in JSON and TOML, such as `\u001b`.
pub fn printable(text: impl Display) -> String {
    let mut shown = String::new();
    for letter in text.to_string().chars() {
        let turns_text = matches!(letter, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        match turns_text || letter.is_control() && !"\n\t".contains(letter) {
            true => shown += &format!("\\u{:04x}", u32::from(letter)),
            false => shown.push(letter),
        }
    }
    shown
}

/// The first few `names` with commas between them, and how many more there are.
pub fn listed(names: impl IntoIterator<Item = impl Display>) -> String {
    let mut names = names.into_iter();
    let first = Vec::from_iter(names.by_ref().take(LISTED).map(|name| name.to_string()));
    match (first.len(), names.count()) {
        (0, _) => "none".into(),
        (_, 0) => first.join(", "),
        (_, more) => format!("{} and {more} more", first.join(", ")),
    }
}

/// Implements `Display` and `FromStr` for an enum of choices, each with its word. An error calls it `$what`.
#[macro_export]
macro_rules! choices {
    ($type:ident, $what:literal: $($choice:ident = $word:literal),+) => {
        impl ::std::fmt::Display for $type {
            fn fmt(&self, f: &mut ::std::fmt::Formatter) -> ::std::fmt::Result {
                f.write_str(match self { $(Self::$choice => $word),+ })
            }
        }

        impl ::std::str::FromStr for $type {
            type Err = $crate::Error;

            fn from_str(text: &str) -> $crate::Result<Self> {
                match text {
                    $($word => Ok(Self::$choice),)+
                    _ => Err($crate::Error::unknown($what, text, [$($word),+])),
                }
            }
        }
    };
}
