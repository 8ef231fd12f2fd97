//! PhysioNet's WFDB records: a text header, and signal files that are sent beside it.

use chrono::NaiveDate;

use super::{
    Channel, File, FormatError, MAX_CHANNELS, Rate, Upload,
    binary::signed_little_endian,
    date, refuse,
    text::{lines, quoted},
};

pub const MAX_HEADER_BYTES: usize = 256 << 10;
/// What the specification assumes of a signal whose gain is missing or zero.
const DEFAULT_GAIN: f32 = 200.0;

/// The same, of a record with no sampling frequency.
const DEFAULT_HZ: f64 = 250.0;
/// The format of a signal that has no samples, whose file is `~`.
const NULL_FORMAT: usize = 0;
const FORMATS: [usize; 10] = [8, 16, 24, 32, 61, 80, 160, 212, 310, 311];

struct Signal<'a> {
    file: &'a str,
    format: usize,
    per_frame: usize,
    skew: usize,
    byte_offset: usize,
    /// The converter's counts in one unit. It may differ from record to record of one device.
    gain: f32,
    label: String,
    unit: &'a str,
}

fn header_lines(header: &str) -> impl Iterator<Item = &str> {
    lines(header).map(str::trim).filter(|line| !line.starts_with('#'))
}

pub fn is_header(text: &str) -> bool {
    let describes_signals = || {
        let mut lines = header_lines(text);
        let mut record = lines.next()?.split_whitespace();
        let segmented = record.next()?.contains('/');
        let count: usize = record.next()?.parse().ok()?;
        let first = signal(lines.next()?)?;
        // Else it may be a table with a title. A file's name need not have an extension.
        let is_named = first.file.contains(char::is_alphabetic)
            && (segmented || first.file.contains('.') || FORMATS.contains(&first.format));
        Some(
            (is_named || first.file == "~")
                && lines.count() <= count.max(if segmented { 1000 } else { 0 }).saturating_add(8),
        )
    };
    text.len() <= MAX_HEADER_BYTES && describes_signals() == Some(true)
}

pub fn signal_file_names(header: &str) -> Vec<String> {
    let mut names: Vec<String> =
        header_lines(header).skip(1).filter_map(signal).map(|signal| signal.file.to_owned()).collect();
    names.dedup();
    names
}

fn base_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or(path)
}

/// `file format[xN][:skew][+offset] gain[(baseline)][/unit] bits zero first checksum block label`
fn signal(line: &str) -> Option<Signal<'_>> {
    let fields: Vec<&str> = line.split_whitespace().take(24).collect();
    let spec = *fields.get(1)?;
    let number_after = |mark: Option<char>, default: usize| {
        let digits = match mark.map(|mark| spec.split_once(mark)) {
            None => spec,
            Some(Some((_, after))) => after,
            Some(None) => return Some(default),
        };
        digits.split(['x', ':', '+']).next()?.parse::<u32>().ok().map(|number| number as usize)
    };
    let label = fields.iter().enumerate().skip(3).skip_while(|(at, field)| *at < 8 && field.parse::<i64>().is_ok());
    Some(Signal {
        file: base_name(fields[0]),
        format: number_after(None, 0)?,
        per_frame: number_after(Some('x'), 1)?.max(1),
        skew: number_after(Some(':'), 0)?,
        byte_offset: number_after(Some('+'), 0)?,
        gain: fields
            .get(2)
            .and_then(|gain| gain.split(['(', '/']).next()?.parse().ok())
            .filter(|gain| (1e-9..1e12).contains(&f32::abs(*gain)))
            .unwrap_or(DEFAULT_GAIN),
        label: label.map(|(_, word)| *word).collect::<Vec<_>>().join(" "),
        unit: fields.get(2).and_then(|gain| gain.split_once('/')).map_or("", |(_, unit)| unit),
    })
}

pub fn read(header: &str, files: &[File<'_>]) -> Result<Upload, FormatError> {
    let mut lines = header_lines(header);
    let record: Vec<&str> = lines.next().unwrap_or_default().split_whitespace().take(6).collect();
    let count = record.get(1).and_then(|count| count.parse().ok()).unwrap_or(0);
    if record
        .first()
        .is_some_and(|name| name.rsplit_once('/').is_some_and(|(_, segments)| segments.parse::<u32>().is_ok()))
        && lines.next().and_then(signal).is_some_and(|first| !first.file.contains('.'))
    {
        refuse!("This is a multi-segment WFDB record. Send one segment's header with its signal file.");
    }
    let signals: Option<Vec<Signal>> = header_lines(header).skip(1).take(count).map(signal).collect();
    let Some(signals) = signals.filter(|signals| signals.len() == count && (1..=MAX_CHANNELS).contains(&count)) else {
        refuse!(
            "The WFDB header should describe {count} signals (at most {MAX_CHANNELS}), but its signal lines do not. Export the record again."
        );
    };
    let frame_rate = match record.get(2).map(|field| field.split(['/', '(']).next().unwrap_or(field).parse::<f64>()) {
        None | Some(Ok(0.0)) => Rate::inferred(DEFAULT_HZ),
        Some(Ok(hz)) => Rate::header(hz),
        Some(Err(_)) => refuse!("The WFDB header's sampling frequency is not a number. Correct its first line."),
    };
    let frames = record.get(3).and_then(|field| field.parse().ok()).filter(|frames| *frames > 0);

    let groups = signals.chunk_by(|a, b| a.file == b.file);
    let groups: Vec<&[Signal]> =
        groups.filter(|group| group[0].format != NULL_FORMAT && group[0].file != "~").collect();
    let mut unused = files.to_vec();
    let mut channels = Vec::new();
    for group in &groups {
        let named = unused.iter().position(|file| base_name(file.name).eq_ignore_ascii_case(group[0].file));
        let read = match named.or((groups.len() == 1 && unused.len() == 1).then_some(0)) {
            Some(at) => read_group(group, unused.remove(at).bytes, frame_rate, frames),
            None => Err(FormatError(format!(
                "This is a WFDB header without its signal file {}. Send each as a `file` part, or name another `channel`.",
                quoted(group[0].file)
            ))),
        };
        match read {
            Ok(read) => channels.extend(read),
            Err(fault) if groups.len() == 1 => return Err(fault),
            Err(fault) => channels.extend(group.iter().map(|signal| Channel::unreadable(&signal.label, fault.clone()))),
        }
    }
    let base_date = record.get(5).and_then(|day| date::noon(NaiveDate::parse_from_str(day, "%d/%m/%Y").ok()?));
    Ok(Upload::new("wfdb", channels).dated(base_date.or_else(|| date::in_notes(super::text::lines(header)))))
}

/// The signals that share one file, where they are interleaved frame by frame.
fn read_group(
    group: &[Signal<'_>],
    bytes: &[u8],
    frame_rate: Rate,
    stated: Option<usize>,
) -> Result<Vec<Channel>, FormatError> {
    let values = unpack(group[0].format, bytes.get(group[0].byte_offset..).unwrap_or_default())?;
    let frame_len: usize = group.iter().map(|signal| signal.per_frame).sum();
    let present = values.len() / frame_len;
    let frames = stated.unwrap_or(present);
    if present == 0 || present < frames {
        refuse!(
            "The WFDB signal file is cut short: it holds {present} of the header's {frames} samples. Send the whole file."
        );
    }
    let mut end = 0;
    let channel = |signal: &Signal| {
        end += signal.per_frame;
        let frames = values.chunks_exact(frame_len).take(frames).skip(signal.skew);
        let mut level = 0.0;
        let mut count = |value: &f32| {
            // Format 8 holds each sample's difference from the last.
            level = value + if group[0].format == 8 { level } else { 0.0 };
            level
        };
        let samples =
            frames.flat_map(|frame| &frame[end - signal.per_frame..end]).map(|value| count(value) / signal.gain);
        let rate = Rate { hz: frame_rate.hz * signal.per_frame as f64, ..frame_rate };
        Channel::new(&signal.label, signal.unit, samples.collect(), Some(rate))
    };
    Ok(group.iter().map(channel).collect())
}

/// In the converter's counts. The lowest value of each format marks an invalid sample.
fn unpack(format: usize, bytes: &[u8]) -> Result<Vec<f32>, FormatError> {
    let checked = |value: i32, bits: usize| if value == i32::MIN >> (32 - bits) { f32::NAN } else { value as f32 };
    let pairs = || bytes.as_chunks::<2>().0.iter();
    Ok(match format {
        16 | 24 | 32 => {
            bytes.chunks_exact(format / 8).map(|value| checked(signed_little_endian(value), format)).collect()
        }
        8 => bytes.iter().map(|byte| f32::from(*byte as i8)).collect(),
        310 | 311 => {
            let three = |bytes: &[u8]| {
                let word = bytes.iter().rev().fold(0, |word, byte| word << 8 | i32::from(*byte));
                let bits = if format == 311 {
                    [word, word >> 10, word >> 20]
                } else {
                    [word >> 1, word >> 17, (word >> 11 & 31) | word >> 27 << 5]
                };
                bits.into_iter().take(bytes.len() - 1).map(|bits| checked(bits << 22 >> 22, 10))
            };
            bytes.chunks(4).flat_map(three).collect()
        }
        61 => pairs().map(|pair| checked(i16::from_be_bytes(*pair).into(), 16)).collect(),
        80 => bytes.iter().map(|byte| checked(i32::from(*byte) - 128, 8)).collect(),
        160 => pairs().map(|pair| checked(i32::from(u16::from_le_bytes(*pair)) - 32_768, 16)).collect(),
        212 => {
            let twelve_bits = |low: u8, high: u8| checked(((i32::from(high) << 8 | i32::from(low)) << 20) >> 20, 12);
            let mut values = Vec::with_capacity(bytes.len() * 2 / 3);
            for triple in bytes.chunks(3).filter(|triple| triple.len() > 1) {
                values.push(twelve_bits(triple[0], triple[1] & 0x0f));
                values.extend(triple.get(2).map(|low| twelve_bits(*low, triple[1] >> 4)));
            }
            values
        }
        _ => refuse!("WFDB signal format {format} cannot be read. Convert the record to format 16."),
    })
}
