//! What the lines above a table say about it.

use serde::Deserialize;

use super::{
    cell::{self, Cell, Mark},
    clock::seconds_in,
    column::Column,
};
use crate::formats::{
    Rate,
    label::{Kind, meaning, names_another_signal},
    text::words,
};

/// Bounds the work on a file whose notes are full of numbers.
const MOST_NUMBERS: usize = 10_000;
const HERTZ: [&str; 9] = ["hz", "hertz", "herz", "sps", "гц", "герц", "赫", "ヘルツ", "헤르츠"];
/// A rate's unit, where it is no one word.
const PER_SECOND: [&str; 6] = ["samples/s", "samples per s", "sample/s", "sa/s", "s/s", "/s"];
/// Parts of the words for a rate or a frequency.
const RATE: &[&str] = &[
    "rat",
    "freq",
    "fréq",
    "frec",
    "frek",
    "second",
    "sekund",
    "segundo",
    "taxa",
    "laju",
    "tần",
    "معدل",
    "تردد",
    "קצב",
    "תדר",
    "tasa",
    "velocid",
    "snelheid",
    "hastighe",
    "częstot",
    "taajuus",
    "hız",
    "частот",
    "συχνότ",
    "率",
    "周波",
    "レート",
    "속도",
    "주파수",
    "레이트",
    "율",
];
/// Parts of the words for sampling.
const SAMPLING: &[&str] = &[
    "messfrequenz",
    "sampel",
    "mẫu",
    "العينات",
    "דגימה",
    "meetfrequentie",
    "datenrate",
    "aufzeichnungsrate",
    "aufzeichnungsfrequenz",
    "aufnahmerate",
    "aufnahmefrequenz",
    "erfassungsrate",
    "acquisizione",
    "adquisición",
    "aquisição",
    "muestras",
    "eșantion",
    "esantion",
    "uzorkov",
    "выборк",
    "оцифров",
    "δειγματολ",
    "採樣",
    "抽样",
    "標本化",
    "bemonster",
    "próbkow",
    "vzorkov",
    "örnekleme",
    "mintavétel",
    "näytteen",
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
const OTHER_FREQUENCIES: [&str; 14] = [
    "filt", "notch", "mains", "pass", "band", "cutoff", "heart", "lpf", "hpf", "bpf", "clock", "display", "refresh",
    "max",
];
/// What may stand before a frequency that is taken for the rate although the line does not say so.
const VAGUE_WORDS: &[&str] = &[
    "fréquence",
    "frecuencia",
    "frequenza",
    "frequência",
    "frequentie",
    "frekvens",
    "частота",
    "频率",
    "周波数",
    "sampling",
    "ecg",
    "ekg",
    "at",
    "rate",
    "frequency",
    "freq",
    "frequenz",
    "f",
    "hz",
    "data",
    "signal",
    "output",
    "odr",
    "acquisition",
    "recording",
    "adc",
];

/// The sample rate, from a line such as `Sample Rate,512 hertz`, `# fs = 250` or `Sampling interval: 4 ms`.
/// There is none if the surest lines disagree.
pub fn rate_in(lines: &[String]) -> Option<Rate> {
    let from_a_watch = lines.iter().any(|line| line.contains("Watch"));
    let (mut found, mut numbers_left): (Vec<(Sureness, f64)>, _) = (Vec::new(), MOST_NUMBERS);
    // `Accelerometer: 3 axes, rate 208 Hz` is all about that signal.
    let is_of_another_signal =
        |line: &str| names_another_signal(line) && words(line).first().is_some_and(|first| names_another_signal(first));
    for line in lines.iter().filter(|line| !is_of_another_signal(line)) {
        let (mut rest, mut key) = (&line[..line.floor_char_boundary(4096)], "");
        while let Some((before, number, after)) = next_number(rest).filter(|_| numbers_left > 0) {
            numbers_left -= 1;
            rest = after;
            let Some((subject, end)) = subject_after(after) else {
                found.extend(judge(before, number, after, from_a_watch));
                continue;
            };
            // In `Rate: 200 Hz (motion), 250 Hz (ECG)` the second number shares the first one's key.
            key = if words(before).iter().all(|word| word == "and") { key } else { before };
            if !names_another_signal(subject) {
                found.extend(judge(&format!("{key} ECG"), number, &after[..end], from_a_watch));
            }
            rest = &after[end..];
        }
    }
    let &(sureness, hz) = found.iter().rev().max_by_key(|found| found.0)?;
    // A line that does not say whose rate it gives may be another signal's.
    let is_outranked =
        |other: Sureness| other < sureness && (other, sureness) != (Sureness::VagueOfTheEcg, Sureness::Stated);
    let is_agreed = found.iter().all(|other| is_outranked(other.0) || (other.1 / hz - 1.0).abs() < 0.02);
    is_agreed.then(|| if sureness < Sureness::Stated { Rate::inferred(hz) } else { Rate::header(hz) })
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Sureness {
    /// `Frequency: 250 Hz`
    Vague,
    /// `ECG: 250 Hz`
    VagueOfTheEcg,
    /// `Sample rate: 250 Hz`
    Stated,
    /// `ECG sample rate: 250 Hz`
    StatedOfTheEcg,
}

fn next_number(text: &str) -> Option<(&str, &str, &str)> {
    let start = text.find(|c: char| c.is_ascii_digit())?;
    let length =
        text[start..].find(|c: char| !c.is_ascii_digit() && !matches!(c, '.' | ',')).unwrap_or(text.len() - start);
    let number = text[start..start + length].trim_end_matches(['.', ',']);
    Some((&text[..start], number, &text[start + number.len()..]))
}

/// The signal that is named after a frequency, as in `250 Hz (ECG)` or `208 Hz for the IMU, …`, and where its name ends.
fn subject_after(after: &str) -> Option<(&str, usize)> {
    let start = after.len() - after.trim_start().len() + "hz".len();
    let tail = after.get(start..).filter(|_| after[..start].trim_start().eq_ignore_ascii_case("hz"))?;
    let length = tail.find(|c: char| c.is_ascii_digit() || ",;|/)]".contains(c)).unwrap_or(tail.len());
    let (subject, rest) = tail.split_at(length);
    // In `ECG 250 Hz IMU 208 Hz` the name is the next number's.
    let is_own =
        !rest.starts_with(|c: char| c.is_ascii_digit()) || subject.contains(['(', '[']) || subject.ends_with(" and ");
    let names_a_signal = names_another_signal(subject) || meaning(subject, "").kind < Kind::Unlabelled;
    (is_own && names_a_signal).then_some((subject, start + length))
}

/// The rate that a number gives, with how sure that reading is, from the words around it.
fn judge(before: &str, number: &str, after: &str, from_a_watch: bool) -> Option<(Sureness, f64)> {
    let Cell::Number(value, mark) = cell::parse(number) else { return None };
    let before = &before[before.ceil_char_boundary(before.len().saturating_sub(48))..];
    // Only the words since the last item of a list belong to this number.
    let is_word = |part: &&str| part.contains(char::is_alphabetic);
    let before =
        before.rsplit([',', ';', '|']).find(is_word).map_or(before, |own| &before[before.rfind(own).unwrap_or(0)..]);
    let key = words(before);
    let says = |parts: &[&str]| key.iter().any(|word| parts.iter().any(|part| word.contains(part)));
    let is = |names: &[&str]| key.last().is_some_and(|word| names.contains(&word.as_str()));
    let after = after[..after.floor_char_boundary(48)]
        .trim_start_matches(|c: char| c.is_whitespace() || matches!(c, '"' | ',' | ';'))
        .to_lowercase();
    let unit = after.split(|c: char| !c.is_alphabetic()).next().unwrap_or_default();
    let in_hertz = HERTZ.iter().any(|hertz| unit.starts_with(hertz))
        || PER_SECOND.iter().any(|unit| after.starts_with(unit))
        || is(&["hz"]);
    let stated = match meaning(before, "").kind {
        Kind::NotEcg => return None,
        Kind::Unlabelled => Sureness::Stated,
        _ => Sureness::StatedOfTheEcg,
    };
    let is_per_sample =
        seconds_in(unit).is_some() && ["/sample", " per sample"].iter().any(|per| after[unit.len()..].starts_with(per));
    if says(&OTHER_FREQUENCIES) {
        return None;
    }

    if is_per_sample || (says(SAMPLING) && says(&["interval", "period", "périod", "间隔", "周期"])) {
        let unit_s = seconds_in(unit).or_else(|| seconds_in(key.last()?))?;
        return Some((stated, 1.0 / (value * unit_s)));
    }
    let thousands = unit == "khz" || (matches!(mark, Mark::DecimalOrThousands(_)) && value <= 10.0);
    let hz = if thousands { value * 1000.0 } else { value };
    let counts_samples = is(&["samples", "sample", "count"]) || says(&["bit", "number"]);
    let names_a_rate = says(RATE) || in_hertz || unit == "khz";
    // Apple translates both the key and the unit, so its line is known by its shape.
    let is_watch_line = from_a_watch
        && !unit.is_empty()
        && !after.contains(|c: char| c.is_ascii_digit())
        && (500.0..530.0).contains(&hz);
    if (says(SAMPLING) && names_a_rate && (in_hertz || !counts_samples))
        || key
            .iter()
            .rfind(|word| *word != "ecg")
            .is_some_and(|word| ["fs", "sps", "srate", "sr", "sfreq"].contains(&word.as_str()))
        || is_watch_line
        || unit == "sps"
    {
        return Some((stated, hz));
    }
    let is_vague_word = |word: &String| VAGUE_WORDS.contains(&word.as_str());
    // In a title such as `Movesense ECG 200 Hz` the last word is enough. `Line frequency` is another frequency.
    let is_about_the_signal = is(&["ecg", "ekg", "at"]) || key.iter().all(is_vague_word);
    let is_range = before.trim_end().ends_with(['-', '–', '~'])
        || OTHER_FREQUENCIES
            .iter()
            .any(|other| after.split([',', ';']).next().is_some_and(|rest| rest.contains(other)));
    (hz >= 100.0 && is_about_the_signal && !is_range && (in_hertz || is(&["frequency", "rate", "sampling"])))
        .then_some((if stated == Sureness::Stated { Sureness::Vague } else { Sureness::VagueOfTheEcg }, hz))
}

/// OpenSignals names its columns, and the sensor on each analogue one, in a line of JSON.
pub fn label_from_json(preamble: &[String], columns: &mut [Column]) {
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
