//! What the lines above a table say about it.

use serde::Deserialize;

use super::{
    cell::{self, Cell, Mark},
    column::Column,
};
use crate::formats::text::words;

const HERTZ: [&str; 9] = ["hz", "hertz", "herz", "sps", "гц", "герц", "赫", "ヘルツ", "헤르츠"];
const SAMPLING: [&str; 12] = [
    "sampl",
    "abtast",
    "messrate",
    "chantillon",
    "muestreo",
    "campionamento",
    "amostragem",
    "дискретиз",
    "采样",
    "取樣",
    "サンプ",
    "샘플",
];
/// Frequencies that are not the sample rate.
const OTHER_FREQUENCIES: [&str; 9] = ["filter", "filtre", "notch", "mains", "pass", "band", "cutoff", "heart", "acc"];

/// The sample rate, from a line such as `Sample Rate,512 hertz`, `# fs = 250` or `Sampling interval: 4 ms`.
pub fn rate_hz<'a>(lines: impl Iterator<Item = &'a str> + Clone) -> Option<f64> {
    let from_a_watch = lines.clone().any(|line| line.contains("Watch"));
    let mut best: Option<(u8, f64)> = None;
    for line in lines {
        let line = line[..line.floor_char_boundary(4096)].to_lowercase();
        let mut rest = line.as_str();
        while let Some((before, number, after)) = next_number(rest) {
            let found = judge(before, number, after, from_a_watch);
            best = found.filter(|found| best.is_none_or(|best| found.0 > best.0)).or(best);
            rest = after;
        }
    }
    best.map(|(_, hz)| hz)
}

fn next_number(text: &str) -> Option<(&str, &str, &str)> {
    let start = text.find(|c: char| c.is_ascii_digit())?;
    let length =
        text[start..].find(|c: char| !c.is_ascii_digit() && !matches!(c, '.' | ',')).unwrap_or(text.len() - start);
    let number = text[start..start + length].trim_end_matches(['.', ',']);
    Some((&text[..start], number, &text[start + number.len()..]))
}

/// The rate that a number gives, with how sure that reading is, from the words around it.
fn judge(before: &str, number: &str, after: &str, from_a_watch: bool) -> Option<(u8, f64)> {
    let Cell::Number(value, mark) = cell::parse(number) else { return None };
    let key = words(&before[before.ceil_char_boundary(before.len().saturating_sub(48))..]);
    let says = |parts: &[&str]| key.iter().any(|word| parts.iter().any(|part| word.contains(part)));
    let is = |names: &[&str]| key.last().is_some_and(|word| names.contains(&word.as_str()));
    let after = after.trim_start_matches(|c: char| c.is_whitespace() || matches!(c, '"' | ',' | ';'));
    let unit = after.split(|c: char| !c.is_alphabetic()).next().unwrap_or_default();
    let in_hertz = HERTZ.iter().any(|hertz| unit.starts_with(hertz)) || after.starts_with("samples/s") || is(&["hz"]);

    if says(&SAMPLING) && says(&["interval", "period"]) {
        let seconds = [("ms", 1e-3), ("us", 1e-6), ("µs", 1e-6), ("s", 1.0), ("sec", 1.0), ("seconds", 1.0)];
        return seconds
            .iter()
            .find(|(name, _)| unit == *name || is(&[name]))
            .map(|(_, scale)| (3, 1.0 / (value * scale)));
    }
    let thousands = unit == "khz" || (matches!(mark, Mark::DecimalOrThousands(_)) && value <= 10.0);
    let hz = if thousands { value * 1000.0 } else { value };
    let counts_samples = is(&["samples", "sample", "count"]) || says(&["bit", "number"]);
    if (says(&SAMPLING)
        && (says(&["rat", "freq", "fréq", "frec", "second"]) || in_hertz || unit == "khz")
        && (in_hertz || !counts_samples))
        || is(&["fs", "sps", "srate"])
    {
        return Some((if says(&["acc"]) { 1 } else { 3 }, hz));
    }
    // Apple translates both the key and the unit, so its line is known by its shape.
    let watch_line = from_a_watch
        && !unit.is_empty()
        && !after.contains(|c: char| c.is_ascii_digit())
        && (500.0..530.0).contains(&hz);
    let plausible = hz >= 100.0 && !says(&OTHER_FREQUENCIES) && !before.trim_end().ends_with('-');
    (plausible && (in_hertz || watch_line || is(&["frequency", "rate"]))).then_some((2, hz))
}

/// OpenSignals names its columns, and the sensor on each analogue one, in a line of JSON.
pub fn label_from_json(preamble: &[&str], columns: &mut [Column]) {
    #[derive(Deserialize)]
    struct Device {
        column: Vec<String>,
        #[serde(default)]
        label: Vec<String>,
        #[serde(default)]
        sensor: Vec<String>,
    }
    let devices = preamble.iter().filter(|line| line.len() < 1 << 16).find_map(|line| {
        serde_json::from_str::<std::collections::BTreeMap<String, Device>>(line.strip_prefix('#')?).ok()
    });
    let Some(device) = devices.and_then(|devices| devices.into_values().next()) else { return };
    if device.column.len() != columns.len() {
        return;
    }
    let first_analogue = columns.len().saturating_sub(device.sensor.len());
    for (at, (column, name)) in columns.iter_mut().zip(&device.column).enumerate() {
        let analogue = at.checked_sub(first_analogue);
        column.label.clone_from(analogue.and_then(|at| device.label.get(at)).unwrap_or(name));
        column.unit = analogue.map_or("flag", |at| &device.sensor[at]).to_owned();
    }
}
