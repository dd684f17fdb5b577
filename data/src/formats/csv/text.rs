//! From bytes to text.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use unicode_normalization::{UnicodeNormalization, is_nfc};

use crate::formats::Parsed;

/// The text of a file, with `\n` at the end of each line whatever stood there.
pub(super) fn decode(
    bytes: &[u8],
    label: Option<&str>,
    remarks: &mut Vec<String>,
) -> Parsed<String> {
    let encoding = match (Encoding::for_bom(bytes), label) {
        (Some((marked, _)), _) => marked,
        (None, Some(label)) => Encoding::for_label(label.as_bytes()).ok_or_else(|| {
            format!("there is no encoding {label:?}; try utf-8, utf-16le or windows-1252")
        })?,
        (None, None) => guess(bytes, remarks),
    };
    let mut decoder = encoding.new_decoder_with_bom_removal();
    let mut text = String::with_capacity(
        decoder.max_utf8_buffer_length_without_replacement(bytes.len()).unwrap_or(0),
    );
    let (result, _) = decoder.decode_to_string_without_replacement(bytes, &mut text, true);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if result != DecoderResult::InputEmpty {
        let row = text.matches('\n').count() + 1;
        return Err(format!(
            "row {row} is not {} text; save the table as UTF-8, or set its `encoding`",
            encoding.name()
        ));
    }
    if text.contains('\0') {
        return Err(
            "it has NUL characters, or is not text in an encoding that can be read; save the table as CSV in UTF-8"
                .into(),
        );
    }
    // Files that were joined have marks inside, and DOS ends a file with Ctrl-Z.
    let text = text.replace(['\u{feff}', '\u{1a}', '\u{200b}'], "");
    // An accent may be part of its letter or follow it, and both must name one class.
    Ok(if text.is_ascii() || is_nfc(&text) { text } else { text.nfc().collect() })
}

fn guess(bytes: &[u8], remarks: &mut Vec<String>) -> &'static Encoding {
    let zeros = |first: usize| {
        bytes.iter().take(4096).skip(first).step_by(2).filter(|&&byte| byte == 0).count()
    };
    match (zeros(0), zeros(1)) {
        // A stray zero is no sign of UTF-16.
        (even, odd) if 32 * (even + odd) <= bytes.len().min(4096) => {}
        (even, odd) => return if even > odd { UTF_16BE } else { UTF_16LE },
    }
    // UTF-8 with a stray byte is to be refused, not read as something else.
    let (wide, broken) = bytes.utf8_chunks().fold((0, 0), |(wide, broken), chunk| {
        (wide + chunk.valid().len() - chunk.valid().chars().count(), broken + chunk.invalid().len())
    });
    if broken == 0 || wide > 2 * broken {
        return UTF_8;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    let encoding = detector.guess(None, Utf8Detection::Deny);
    remarks.push(format!(
        "it is not UTF-8, and was read as {}; if names look wrong, set its `encoding`",
        encoding.name()
    ));
    encoding
}
