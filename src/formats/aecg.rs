//! HL7's annotated ECG (aECG): XML in which each series holds sets of sequences, one of times and one for each lead.

use chrono::NaiveDateTime;
use quick_xml::events::BytesStart;

use super::{
    Channel, FormatError, MAX_CHANNELS, Rate, Upload,
    channel::drop_typical_beats,
    date,
    label::millivolts_in,
    refuse,
    table::{longest_gap, seconds_in},
    text::quoted,
    xml::{self, Visitor},
};

pub fn recognises(text: &str) -> bool {
    xml::begins_with(text, "AnnotatedECG")
}

#[derive(Default)]
struct Document {
    pieces: Vec<Piece>,
    date: Option<String>,
    series: usize,
    /// Whether the current series says that it holds a typical beat, and no recording.
    is_beat: bool,
    set: Set,
    sequence: Sequence,
}

/// A lead's samples in one set. A recording may be cut into several sets.
struct Piece {
    channel: Channel,
    start_s: Option<f64>,
}

#[derive(Default)]
struct Set {
    leads: Vec<Channel>,
    start_s: Option<f64>,
    period_s: Option<f64>,
}

#[derive(Default)]
struct Sequence {
    code: String,
    /// Both are in millivolts.
    origin: Option<f64>,
    scale: Option<f64>,
    counts: Vec<f64>,
}

pub fn read(text: &str) -> Result<Upload, FormatError> {
    let mut document = Document::default();
    xml::visit(text, &mut document)?;
    let mut channels = joined(document.pieces);
    drop_typical_beats(&mut channels);
    // A printed layout has each lead for a few seconds, and some of them again for the whole time.
    channels.sort_by_key(|channel| (channel.recording, std::cmp::Reverse(channel.samples.len())));
    if channels.iter().all(|channel| channel.samples.is_empty()) {
        refuse!("The aECG file holds no rhythm waveform. Export it again with the leads' samples.");
    }
    Ok(Upload::new("aecg", channels).dated(document.date.as_deref().and_then(date::compact)))
}

/// Puts each piece of a lead after the one before it. Only within one series may there be a pause between them.
fn joined(mut pieces: Vec<Piece>) -> Vec<Channel> {
    pieces.sort_by(|a, b| a.start_s.unwrap_or(0.0).total_cmp(&b.start_s.unwrap_or(0.0)));
    // Each with the time at which it ends.
    let mut whole: Vec<(Channel, Option<f64>)> = Vec::new();
    for Piece { channel, start_s } in pieces {
        let ends_s = start_s.map(|start_s| start_s + channel.seconds());
        let samples_between = |(earlier, earlier_ends_s): &(Channel, Option<f64>)| {
            let hz = channel.rate.filter(|rate| earlier.rate == Some(*rate) && earlier.label == channel.label)?.hz;
            let missing = ((start_s? - (*earlier_ends_s)?) * hz).round();
            let most = if earlier.recording == channel.recording { f64::MAX } else { 1.0 };
            (-1.0..=most).contains(&missing).then(|| missing.min(longest_gap(Some(hz))) as usize)
        };
        match whole.iter_mut().find_map(|earlier| Some((samples_between(earlier)?, earlier))) {
            Some((missing, (earlier, earlier_ends_s))) => {
                earlier.samples.extend(std::iter::repeat_n(f32::NAN, missing).chain(channel.samples));
                *earlier_ends_s = ends_s;
            }
            None => whole.push((channel, ends_s)),
        }
    }
    whole.into_iter().map(|(channel, _)| channel).collect()
}

impl Visitor for Document {
    const FORMAT: &str = "aECG";
    /// A derived series holds a typical beat, and the other holds notes on the beats.
    const SKIPPED: &[&str] = &["derivation", "derivedSeries", "subjectOf"];

    fn open(&mut self, path: &[String], element: &BytesStart<'_>) {
        let attribute = |name| {
            let mut attributes = element.attributes();
            let found = attributes.with_checks(false).flatten().find(|found| found.key.as_ref() == name);
            found.map(|found| found.value.trim().to_owned())
        };
        let number = || attribute("value")?.parse::<f64>().ok();
        let seconds = || Some(number()? * seconds_in(attribute("unit").as_deref().unwrap_or("s"))?);
        let millivolts = || Some(number()? * millivolts_in(&attribute("unit").unwrap_or_default()));
        let instant = || {
            let (time, _) = NaiveDateTime::parse_and_remainder(&attribute("value")?, "%Y%m%d%H%M%S%.f").ok()?;
            Some(time.and_utc().timestamp_micros() as f64 / 1e6)
        };
        match xml::last_names(path) {
            [_, _, "series"] => (self.series, self.is_beat) = (self.series + 1, false),
            [_, "series", "code"] => self.is_beat = attribute("code").is_some_and(|code| code.ends_with("BEAT")),
            [_, "sequence", "code"] => self.sequence.code = attribute("code").unwrap_or_default(),
            ["sequence", "value", "head"] => self.set.start_s = instant().or_else(seconds),
            ["sequence", "value", "increment"] => self.set.period_s = seconds(),
            ["sequence", "value", "origin"] => self.sequence.origin = millivolts().filter(|origin| origin.is_finite()),
            ["sequence", "value", "scale"] => self.sequence.scale = millivolts().filter(|scale| scale.is_normal()),
            ["series" | "AnnotatedECG", "effectiveTime", "low" | "center"]
            | [_, "series" | "AnnotatedECG", "effectiveTime"] => self.date = self.date.take().or(attribute("value")),
            _ => {}
        }
    }

    fn close(&mut self, path: &[String], text: &str) -> Result<(), FormatError> {
        match xml::last_names(path) {
            ["digits"] if !self.sequence.code.starts_with("TIME") => {
                self.sequence.counts = text.split_ascii_whitespace().map(count).collect::<Result<_, _>>()?;
            }
            ["sequence"] => {
                self.set.leads.extend(std::mem::take(&mut self.sequence).into_lead());
                if self.pieces.len() + self.set.leads.len() > MAX_CHANNELS {
                    refuse!("The aECG file holds more than {MAX_CHANNELS} leads. Export one recording.");
                }
            }
            ["sequenceSet"] => {
                let Set { leads, start_s, period_s } = std::mem::take(&mut self.set);
                let rate = period_s.map(|period_s| Rate::header((1e6 / period_s).round() / 1e6));
                let piece = |lead| Piece { channel: Channel { rate, recording: self.series, ..lead }, start_s };
                self.pieces.extend(leads.into_iter().filter(|_| !self.is_beat).map(piece));
            }
            _ => {}
        }
        Ok(())
    }
}

fn count(digits: &str) -> Result<f64, FormatError> {
    match fast_float2::parse(digits) {
        Ok(count) => Ok(count),
        Err(_) if digits.contains('&') => {
            refuse!("The aECG file's digits hold an entity, which is not expanded. Export it again.")
        }
        Err(_) => refuse!("The aECG file's digits hold {}, which is not a number. Export it again.", quoted(digits)),
    }
}

impl Sequence {
    /// A lead with no samples is kept, so that no other is taken in its place.
    fn into_lead(self) -> Option<Channel> {
        let lead = self.code.strip_prefix("MDC_ECG_LEAD_").map(|lead| format!("Lead {lead}"));
        let label = lead.or(Some(self.code).filter(|_| !self.counts.is_empty()))?;
        let sample = |count: f64| (self.origin.unwrap_or(0.0) + count * self.scale.unwrap_or(1.0)) as f32;
        Some(Channel::new(&label, "mV", self.counts.into_iter().map(sample).collect(), None))
    }
}
