//! Text in whatever encoding it was saved, and users' words inside messages.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{FormatError, refuse};

pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, FormatError> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, rest @ ..] => utf32(rest, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, rest @ ..] => utf32(rest, u32::from_be_bytes),
        _ => guess_encoding(bytes).decode(bytes).0,
    };
    // Loggers pad with NULs, DOS ends on Ctrl-Z, and a file saved twice can have two byte-order marks.
    fn trim(text: &str) -> &str {
        text.trim_start_matches('\u{feff}').trim_end_matches(['\0', '\u{1a}'])
    }
    let text = match text {
        Cow::Borrowed(text) => Cow::Borrowed(trim(text)),
        Cow::Owned(text) => Cow::Owned(trim(&text).to_owned()),
    };
    let start = &text.as_bytes()[..text.len().min(4096)];
    let controls = start.iter().filter(|byte| **byte < 0x20 && !byte.is_ascii_whitespace()).count();
    if controls * 50 > start.len() {
        refuse!(
            "The file is binary, in no format that can be read. If it is a WFDB signal file, send its \
             .hea header with it; otherwise export the ECG as CSV or EDF."
        );
    }
    Ok(text)
}

/// For a file with no byte-order mark. Digits are the same in every legacy code page, so one will do for all.
fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    let pairs = bytes[..bytes.len().min(1024)].as_chunks::<2>().0;
    let mostly = |ascii_at: usize| {
        let is_ascii = |pair: &&[u8; 2]| {
            pair[1 - ascii_at] == 0 && (pair[ascii_at].is_ascii_graphic() || pair[ascii_at].is_ascii_whitespace())
        };
        pairs.iter().filter(is_ascii).count() * 10 > pairs.len() * 8
    };
    if mostly(0) {
        UTF_16LE
    } else if mostly(1) {
        UTF_16BE
    } else if str::from_utf8(bytes).is_ok() {
        UTF_8
    } else {
        WINDOWS_1252
    }
}

fn utf32(bytes: &[u8], number: fn([u8; 4]) -> u32) -> Cow<'static, str> {
    bytes.as_chunks().0.iter().map(|unit| char::from_u32(number(*unit)).unwrap_or('\u{fffd}')).collect()
}

/// The lines that hold something, whichever line ending they have.
pub fn lines(text: &str) -> impl Iterator<Item = &str> + Clone {
    let mut start = 0;
    let ends = memchr::memchr2_iter(b'\n', b'\r', text.as_bytes()).chain([text.len()]);
    ends.map(move |end| &text[std::mem::replace(&mut start, end + 1)..end])
        .filter(|line| line.bytes().any(|byte| !matches!(byte, b' ' | b'\t' | b',' | b';' | b'|' | b'"')))
}

/// The lower-case words of a label.
pub fn words(label: &str) -> Vec<String> {
    let words = label.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    words.take(32).map(str::to_lowercase).collect()
}

/// A user's text, short and printable, for a message.
pub fn quoted(text: &str) -> String {
    let shown: String = text.chars().filter(|c| !c.is_control()).take(48).collect();
    format!("\"{shown}\"")
}
