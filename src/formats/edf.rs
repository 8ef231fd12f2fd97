//! EDF, EDF+ and BioSemi's 24-bit BDF.

use chrono::{DateTime, NaiveDateTime, Utc};

use super::{Channel, FormatError, MAX_CHANNELS, Rate, Upload, binary::signed_little_endian, refuse};

const FIXED_HEADER: usize = 256;
/// A record that starts within this of its time continues the last. Recorders stamp records by a clock that jitters.
const JITTER_S: f64 = 0.02;
/// A break is kept as this many missing samples, or a record's worth, which splits the signal at any rate.
const BREAK_SAMPLES: usize = 256;
const BDF: &[u8] = b"\xffBIOSEMI";

pub fn recognises(bytes: &[u8]) -> bool {
    // A table of padded numbers can begin as EDF does, but it has line breaks.
    let one_line = || !bytes.iter().take(FIXED_HEADER).any(|byte| matches!(byte, b'\n' | b'\r'));
    let dated = || bytes.get(170).is_none_or(|byte| !byte.is_ascii_digit() && *byte != b' ');
    let adds_up = || Ok(number(bytes, 184, 8, "")? == FIXED_HEADER as f64 * (1.0 + number(bytes, 252, 4, "")?));
    let is_version_0 = field(bytes, 0, 8).is_ok_and(|version| version == "0");
    bytes.starts_with(BDF) || (is_version_0 && (adds_up() == Ok::<_, FormatError>(true) || (one_line() && dated())))
}

struct Signal {
    label: String,
    unit: String,
    /// Where its samples lie in each data record, in bytes.
    span: std::ops::Range<usize>,
    /// Physical value = digital value * gain + offset.
    gain: f64,
    offset: f64,
}

pub fn read(bytes: &[u8]) -> Result<Upload, FormatError> {
    let (format, width) = if bytes.starts_with(BDF) { ("bdf", 3) } else { ("edf", 2) };
    let count = number(bytes, 252, 4, "number of signals")?;
    if !(1.0..=MAX_CHANNELS as f64).contains(&count) {
        refuse!("The EDF header lists {count} signals; from 1 to {MAX_CHANNELS} can be read.");
    }
    let count = count as usize;
    let record_s = number(bytes, 244, 8, "record duration")?;
    if record_s <= 0.0 {
        refuse!("The EDF file's records last no time, so it holds only annotations. Send the file with the ECG.");
    }
    let signals = signals(bytes, count, width)?;
    let data = bytes.get(FIXED_HEADER * (count + 1)..).unwrap_or_default();
    let record_bytes = signals[count - 1].span.end;
    let present = data.len().checked_div(record_bytes).unwrap_or(0);
    // A recorder that was stopped early leaves the count at -1, or at 0.
    let stated = number(bytes, 236, 8, "number of records")?;
    let wanted = if stated >= 1.0 { stated as usize } else { present };
    if present == 0 || present < wanted {
        refuse!("The EDF file is cut short: it holds {present} of its {wanted} data records. Export it again.");
    }
    let records = || data.chunks_exact(record_bytes).take(wanted);

    let is_notes = |signal: &Signal| signal.label.to_ascii_lowercase().ends_with("df annotations");
    let interrupted = field(bytes, 192, 44)?.get(3..5) == Some("+D");
    let mut breaks = vec![false; wanted];
    if let Some(notes) = signals.iter().find(|signal| interrupted && is_notes(signal)) {
        let onsets: Vec<_> = records().map(|record| onset_s(&record[notes.span.clone()])).collect();
        for (pair, broken) in onsets.windows(2).zip(&mut breaks[1..]) {
            *broken = pair[0].zip(pair[1]).is_none_or(|(a, b)| (b - a - record_s).abs() > JITTER_S.min(record_s / 2.0));
        }
    }
    if breaks.iter().filter(|broken| **broken).count() * count * BREAK_SAMPLES > 4 * bytes.len() + (1 << 16) {
        refuse!("The EDF file is interrupted every few samples. Record again.");
    }

    let channel = |signal: Signal| {
        let per_record = signal.span.len() / width;
        let mut samples = Vec::with_capacity(per_record * wanted);
        for (record, broken) in records().zip(&breaks) {
            if *broken {
                samples.resize(
                    samples.len() + per_record.max(BREAK_SAMPLES.min((per_record as f64 / record_s / 4.0) as usize)),
                    f32::NAN,
                );
            }
            let values = record[signal.span.clone()].chunks_exact(width).map(signed_little_endian);
            samples.extend(values.map(|value| (f64::from(value) * signal.gain + signal.offset) as f32));
        }
        Channel::new(&signal.label, &signal.unit, samples, Some(Rate::header(per_record as f64 / record_s)))
    };
    let waveforms = signals.into_iter().filter(|signal| !is_notes(signal) && !signal.span.is_empty());
    Ok(Upload::new(format, waveforms.map(channel).collect()).dated(start(bytes)))
}

/// The year has two digits, and counts from 1985. That year's first day stands for a date that was withheld.
fn start(bytes: &[u8]) -> Option<DateTime<Utc>> {
    let text = field(bytes, 168, 16).ok().filter(|text| !text.starts_with("01.01.85"))?;
    let (day, rest) = text.split_at_checked(6)?;
    let century = if rest >= "85" { 19 } else { 20 };
    NaiveDateTime::parse_from_str(&format!("{century}{} {day}{}", rest.get(..2)?, rest.get(2..)?), "%Y %d.%m.%H.%M.%S")
        .ok()
        .map(|time| time.and_utc())
}

/// The header holds each field for all the signals, then the next field.
fn signals(bytes: &[u8], count: usize, width: usize) -> Result<Vec<Signal>, FormatError> {
    let mut end = 0;
    let signal = |index: usize| {
        let at = |before: usize, length: usize| FIXED_HEADER + before * count + index * length;
        let range = |before| number(bytes, at(before, 8), 8, "range").unwrap_or(f64::NAN);
        let [low, high, digital_low, digital_high] = [104, 112, 120, 128].map(range);
        let gain = (high - low) / (digital_high - digital_low);
        // The shape matters far more than the scale, so a broken range is no reason to refuse.
        let (gain, offset) = if gain.is_normal() { (gain, low - digital_low * gain) } else { (1.0, 0.0) };
        let per_record = number(bytes, at(216, 8), 8, "samples in a record")?;
        if !(0.0..=bytes.len() as f64).contains(&per_record) {
            refuse!(
                "The EDF file is damaged or cut short: a signal has {per_record} samples in each record. Export it again."
            );
        }
        let start = end;
        end += per_record as usize * width;
        Ok(Signal {
            label: field(bytes, at(0, 16), 16)?,
            unit: field(bytes, at(96, 8), 8)?,
            span: start..end,
            gain,
            offset,
        })
    };
    (0..count).map(signal).collect()
}

fn field(bytes: &[u8], at: usize, length: usize) -> Result<String, FormatError> {
    let Some(field) = bytes.get(at..at + length) else {
        refuse!("The EDF file is cut short inside its header. Export it again.");
    };
    Ok(field.iter().map(|byte| char::from(*byte)).collect::<String>().trim_matches([' ', '\0']).to_owned())
}

fn number(bytes: &[u8], at: usize, length: usize, name: &str) -> Result<f64, FormatError> {
    match field(bytes, at, length)?.replace(',', ".").parse::<f64>() {
        Ok(number) if number.is_finite() => Ok(number),
        _ => refuse!("The EDF header is damaged: its {name} is not a number. Export the file again."),
    }
}

/// EDF+ begins each record's annotations with the record's start time.
fn onset_s(notes: &[u8]) -> Option<f64> {
    str::from_utf8(notes.split(|byte| *byte == 0x14).next()?).ok()?.parse().ok()
}
