//! All that a file holds: its channels, each with what the file says of its rate.

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::{
    FormatError, MAX_CHANNELS, Recording, SampleRate,
    label::{Meaning, meaning},
    refuse,
    text::quoted,
    wrapped,
};

/// Two statements of a rate agree when they are this close; cheap sensors' clocks are a percent out.
pub(super) const RATE_TOLERANCE: f64 = 0.02;

/// A rate that may be out by more than this share changes the shape of a beat enough to matter.
const ROUGH_RATE: f64 = 0.05;
/// A channel that is no longer than this holds one typical beat, and no recording.
const LONGEST_BEAT_S: f64 = 2.0;

pub struct Upload {
    pub format: &'static str,
    pub channels: Vec<Channel>,
    /// The other top-level fields of a JSON body, such as `user_id`.
    pub fields: Vec<(String, String)>,
    /// When the file says that it was recorded.
    pub date: Option<DateTime<Utc>>,
}

#[derive(Clone, Default)]
pub struct Channel {
    pub label: String,
    pub(super) unit: String,
    pub(super) samples: Vec<f32>,
    pub(super) rate: Option<Rate>,
    /// Channels with the same number were recorded together. A file may hold several recordings, as a workbook's sheets do.
    pub(super) recording: usize,
    /// Why it cannot be read. That stops the upload only if this is the channel that is wanted.
    pub(super) fault: Option<FormatError>,
    /// The share by which the rate may be out, where it comes from stamps that were late.
    pub(super) rate_leeway: f64,
    /// Where a table holds several people or recordings, the one that this is of. Its name begins the label.
    pub(super) part: Option<Part>,
    /// As in [`ReadingNotes`].
    pub(super) assumptions: Vec<String>,
}

/// The rows of a table that share a value in a column such as `patient_id`.
#[derive(Clone)]
pub struct Part {
    pub column: String,
    /// Such as `patient_id 17`.
    pub name: String,
}

/// What a person needs in order to check that a file was read as they meant it.
pub struct ReadingNotes {
    pub rate_source: RateSource,
    /// A sentence for each thing that was assumed or skipped.
    pub assumptions: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum RateSource {
    /// The field `sample_rate`.
    Caller,
    /// The file says it.
    Header,
    /// The file's stamps, in a unit that it gives.
    Timestamps,
    /// From stamps with no unit, a vague header line or a format's default. It yields to the caller's.
    Inferred,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Rate {
    pub hz: f64,
    pub source: RateSource,
}

impl Rate {
    pub fn header(hz: f64) -> Self {
        Self { hz, source: RateSource::Header }
    }

    pub fn inferred(hz: f64) -> Self {
        Self { hz, source: RateSource::Inferred }
    }

    pub fn is_stated(self) -> bool {
        self.source != RateSource::Inferred
    }
}

impl Upload {
    pub(super) fn new(format: &'static str, channels: Vec<Channel>) -> Self {
        Self { format, channels, fields: Vec::new(), date: None }
    }

    /// From the API's own messages, which name each lead, or have one with an empty name.
    pub fn of_samples(
        format: &'static str,
        leads: impl IntoIterator<Item = (String, Vec<f32>)>,
        sample_rate: f64,
    ) -> Result<Self, FormatError> {
        let rate = Rate { hz: SampleRate::new(sample_rate)?.hz(), source: RateSource::Caller };
        let channels: Vec<_> =
            leads.into_iter().map(|(name, samples)| Channel::new(&name, "", samples, Some(rate))).collect();
        if channels.len() > MAX_CHANNELS {
            refuse!("The recording has over {MAX_CHANNELS} leads. Send leads I and II.");
        }
        Ok(Self::new(format, channels))
    }

    pub(super) fn dated(self, date: Option<DateTime<Utc>>) -> Self {
        Self { date, ..self }
    }
}

/// Leaves out the typical beats that a clinic's machine saves beside its recording.
pub(super) fn drop_typical_beats(channels: &mut Vec<Channel>) {
    if channels.iter().any(|channel| channel.seconds() > LONGEST_BEAT_S) {
        channels.retain(|channel| channel.seconds() > LONGEST_BEAT_S || channel.samples.is_empty());
    }
}

impl Channel {
    pub(super) fn new(label: &str, unit: &str, samples: Vec<f32>, rate: Option<Rate>) -> Self {
        let short = |text: &str| text.chars().filter(|c| !c.is_control()).take(80).collect();
        Self { label: short(label), unit: short(unit), samples, rate, ..Self::default() }
    }

    pub(super) fn unreadable(label: &str, fault: FormatError) -> Self {
        Self { fault: Some(fault), ..Self::new(label, "", Vec::new(), None) }
    }

    pub(super) fn meaning(&self) -> Meaning {
        let own_label = self.part.as_ref().and_then(|part| self.label.strip_prefix(&part.name));
        meaning(own_label.unwrap_or(&self.label), &self.unit)
    }

    pub(super) fn seconds(&self) -> f64 {
        self.rate.map_or(f64::MAX, |rate| self.samples.len() as f64 / rate.hz)
    }

    pub fn into_recording(mut self, callers_hz: Option<f64>) -> Result<(Recording, ReadingNotes), FormatError> {
        self.fault.take().map_or(Ok(()), Err)?;
        if self.samples.is_empty() && !self.label.is_empty() {
            refuse!("The channel {} holds no samples. Export it again with the ECG waveform.", quoted(&self.label));
        }
        let rate = self.rate_given(callers_hz)?;
        let mut assumptions = self.assumptions;
        if !rate.is_stated() {
            assumptions.push(format!("The file does not plainly state its rate. It was taken as {:.1} Hz.", rate.hz));
        }
        if rate.source == RateSource::Timestamps && self.rate_leeway > ROUGH_RATE {
            assumptions
                .push("The timestamps are uneven, so the rate is rough. Send `sample_rate` if you know it.".into());
        }
        if let Some(bits) = wrapped::undo(&mut self.samples)? {
            assumptions.push(format!("The samples wrap round at {bits} bits, so the highest were taken as negative."));
        }
        let recording = Recording::new(self.samples, SampleRate::new(rate.hz)?)?;
        Ok((recording, ReadingNotes { rate_source: rate.source, assumptions }))
    }

    fn rate_given(&self, callers_hz: Option<f64>) -> Result<Rate, FormatError> {
        Ok(match (callers_hz, self.rate) {
            // The file's figure is the finer one: a "130 Hz" strap runs at 130.04.
            (Some(caller), Some(file)) if (caller / file.hz - 1.0).abs() <= RATE_TOLERANCE => {
                if file.is_stated() {
                    file
                } else {
                    Rate { source: RateSource::Caller, ..file }
                }
            }
            (Some(caller), Some(file)) if file.is_stated() && (caller / file.hz - 1.0).abs() > self.rate_leeway => {
                refuse!(
                    "`sample_rate` is {caller} Hz, but the file's own rate is {:.1} Hz. Leave `sample_rate` out, or correct it.",
                    file.hz
                )
            }
            (Some(hz), _) => Rate { hz, source: RateSource::Caller },
            (None, Some(file)) if file.is_stated() || SampleRate::new(file.hz).is_ok() => file,
            (None, Some(file)) => refuse!(
                "The file does not state its rate, and seems to have {:.1} samples a second; it must be from 100 to 10,000 Hz. \
                 If that is wrong, send `sample_rate`.",
                file.hz.min(1e9)
            ),
            (None, None) => refuse!(
                "The file gives neither one clear sample rate nor timestamps. Send `sample_rate`, in samples a second."
            ),
        })
    }
}
