//! Text in whatever encoding it was saved, and users' words inside messages.

use std::{borrow::Cow, sync::LazyLock};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use unicode_normalization::UnicodeNormalization;

use super::{FormatError, refuse};

pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, FormatError> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, rest @ ..] => utf32(rest, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, rest @ ..] => utf32(rest, u32::from_be_bytes),
        _ => utf16(bytes).map_or_else(|| utf8_or_legacy(bytes), |encoding| encoding.decode(bytes).0),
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

/// Which UTF-16 it is in, if any, with or without a byte-order mark.
fn utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let pairs = bytes[..bytes.len().min(1024)].as_chunks::<2>().0;
    let mostly = |ascii_at: usize| {
        let is_ascii = |pair: &&[u8; 2]| {
            pair[1 - ascii_at] == 0 && (pair[ascii_at].is_ascii_graphic() || pair[ascii_at].is_ascii_whitespace())
        };
        pairs.iter().filter(is_ascii).count() * 10 > pairs.len() * 8
    };
    match bytes {
        [0xff, 0xfe, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] => Some(UTF_16BE),
        _ => mostly(0).then_some(UTF_16LE).or(mostly(1).then_some(UTF_16BE)),
    }
}

/// Letter by letter, since a file that two programs have edited can hold both.
/// Digits are the same in every legacy code page, so one will do for all.
fn utf8_or_legacy(bytes: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = str::from_utf8(bytes) {
        return text.into();
    }
    static PAGE: LazyLock<Vec<char>> =
        LazyLock::new(|| WINDOWS_1252.decode(&Vec::from_iter(0..=u8::MAX)).0.chars().collect());
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|byte| PAGE[usize::from(*byte)]));
    }
    text.into()
}

fn utf32(bytes: &[u8], number: fn([u8; 4]) -> u32) -> Cow<'static, str> {
    bytes.as_chunks().0.iter().map(|unit| char::from_u32(number(*unit)).unwrap_or('\u{fffd}')).collect()
}

/// The lines that hold something.
pub fn lines(text: &str) -> impl Iterator<Item = &str> + Clone {
    every_line(text).filter(|line| !is_blank(line))
}

pub fn is_blank(line: &str) -> bool {
    line.bytes().all(|byte| matches!(byte, b' ' | b'\t' | b',' | b';' | b'|' | b'"'))
}

/// Whichever line ending they have.
pub fn every_line(text: &str) -> impl Iterator<Item = &str> + Clone {
    let mut start = 0;
    let ends = memchr::memchr2_iter(b'\n', b'\r', text.as_bytes()).chain([text.len()]);
    ends.filter_map(move |end| {
        let start = std::mem::replace(&mut start, end + 1);
        let is_within_crlf = start == end && text[..start].ends_with('\r') && text[end..].starts_with('\n');
        (!is_within_crlf).then(|| &text[start..end])
    })
}

/// With the digits and the marks of other scripts as ASCII, and without the marks that only set the direction of writing.
pub fn with_ascii_digits(text: &str) -> Cow<'_, str> {
    /// Unicode keeps each script's ten digits together, from its zero.
    const ZEROS: [u32; 21] = [
        0x660, 0x6f0, 0x7c0, 0x966, 0x9e6, 0xa66, 0xae6, 0xb66, 0xbe6, 0xc66, 0xce6, 0xd66, 0xde6, 0xe50, 0xed0, 0xf20,
        0x1040, 0x1090, 0x17e0, 0x1810, 0xff10,
    ];
    let plain = |c: char| match c {
        '\0'..'\u{600}' => Some(c),
        '\u{66b}' => Some('.'),
        '\u{60c}' => Some(','),
        '\u{61b}' => Some(';'),
        '\u{66c}' | '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => None,
        '\u{ff01}'..='\u{ff5e}' => char::from_u32(c as u32 - 0xfee0),
        _ => ZEROS.iter().find_map(|zero| char::from_digit((c as u32).checked_sub(*zero)?, 10)).or(Some(c)),
    };
    if text.is_ascii() { text.into() } else { text.chars().filter_map(plain).collect() }
}

/// The lower-case words of a label. `ecgLeadI` and `导联I` each have several.
pub fn words(label: &str) -> Vec<String> {
    let (mut words, mut last) = (vec![String::new()], ' ');
    for c in label.chars().take(256).nfkc() {
        let word = words.last().map_or(0, String::len);
        let is_cjk = |c: char| c >= '\u{2e80}';
        // Units and leads such as `mV`, `kHz`, `SpO2` and `aVR` stay whole.
        let begins_another =
            (last.is_lowercase() && c.is_uppercase() && word > 2) || (is_cjk(c) != is_cjk(last) && word > 0);
        if word > 0 && (begins_another || !c.is_alphanumeric()) {
            words.push(String::new());
        }
        words.last_mut().filter(|_| c.is_alphanumeric()).into_iter().for_each(|word| word.extend(c.to_lowercase()));
        last = c;
    }
    words.retain(|word| !word.is_empty());
    words.truncate(32);
    words
}

/// What follows "The column" in a message.
pub fn column_name(label: &str) -> String {
    if label.is_empty() { "with no name".into() } else { quoted(label) }
}

/// A user's text, short and printable, for a message.
pub fn quoted(text: &str) -> String {
    let shown: String = text.chars().filter(|c| !c.is_control()).take(48).collect();
    format!("\"{shown}\"")
}
