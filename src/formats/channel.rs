//! Which channel of a file is the ECG, and at what rate.

use chrono::{DateTime, Utc};

use super::{
    FormatError, Recording, SampleRate, refuse,
    text::{quoted, words},
};

/// Two statements of a rate agree when they are this close; cheap sensors' clocks are a percent out.
pub(super) const RATE_TOLERANCE: f64 = 0.02;
/// How many unlabelled channels are searched for heartbeats.
const MAX_CANDIDATES: usize = 16;

/// All that a file holds.
pub struct Upload {
    pub format: &'static str,
    pub channels: Vec<Channel>,
    /// The other top-level fields of a JSON body, such as `user_id`.
    pub fields: Vec<(String, String)>,
    /// When the file says that it was recorded.
    pub date: Option<DateTime<Utc>>,
}

pub struct Channel {
    pub label: String,
    pub(super) unit: String,
    pub(super) samples: Vec<f32>,
    pub(super) rate_hz: Option<f64>,
}

/// A channel that may be the ECG.
pub struct Candidate {
    /// Its number and label, as an error message shows them.
    pub name: String,
    pub recording: Recording,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    LeadI,
    Ecg,
    Unlabelled,
    Other,
}

const ECG_WORDS: [&str; 8] = ["ecg", "ekg", "экг", "心电", "心電", "심전도", "electrocardio", "elektrokardio"];
const LEAD_WORDS: [&str; 8] =
    ["lead", "ableitung", "derivation", "dérivation", "derivación", "derivazione", "derivação", "afleiding"];
const LEADS: [&str; 15] =
    ["ii", "iii", "mlii", "mliii", "dii", "diii", "avr", "avl", "avf", "v1", "v2", "v3", "v4", "v5", "v6"];
/// Words that mark a column as facts about a signal, even beside "ECG".
const ABOUT_WORDS: [&str; 24] = [
    "hr",
    "bpm",
    "rr",
    "ibi",
    "heartrate",
    "marker",
    "event",
    "status",
    "status1",
    "status2",
    "quality",
    "flag",
    "annotations",
    "annotation",
    "nseq",
    "seq",
    "index",
    "counter",
    "battery",
    "off",
    "leadoff",
    "peak",
    "peaks",
    "id",
];
const OTHER_WORDS: [&str; 14] =
    ["abp", "bp", "art", "cvp", "pap", "mmhg", "eda", "gsr", "spo2", "co2", "temp", "pulse", "bvp", "ax"];
const OTHER_PREFIXES: [&str; 11] =
    ["acc", "gyr", "ppg", "pleth", "resp", "eeg", "emg", "eog", "pressure", "temperatur", "magnet"];

pub(super) fn kind_of(label: &str, unit: &str) -> Kind {
    let words = words(&format!("{label} {unit}"));
    let has = |list: &[&str]| words.iter().any(|word| list.contains(&word.as_str()));
    let follows = |a: &str, b: &str| words.windows(2).any(|pair| pair[0] == a && pair[1] == b);
    let ecg = words.iter().any(|word| ECG_WORDS.iter().any(|ecg| word.contains(ecg)));
    let lead = has(&LEAD_WORDS);
    let only_i = words.first().is_some_and(|word| word == "i")
        && words[1..].iter().all(|word| word.ends_with('v') || word == "nu" || word == "adu");
    if has(&ABOUT_WORDS) || follows("heart", "rate") {
        Kind::Other
    } else if only_i
        || ((ecg || lead) && has(&["i"]))
        || has(&["leadi", "lead1", "mli", "ecgi"])
        || follows("lead", "1")
        || follows("la", "ra")
    {
        Kind::LeadI
    } else if ecg || lead || has(&LEADS) {
        Kind::Ecg
    } else if has(&OTHER_WORDS) || words.iter().any(|word| OTHER_PREFIXES.iter().any(|other| word.starts_with(other))) {
        Kind::Other
    } else {
        Kind::Unlabelled
    }
}

impl Upload {
    pub(super) fn new(format: &'static str, channels: Vec<Channel>) -> Self {
        Self { format, channels, fields: Vec::new(), date: None }
    }

    pub(super) fn dated(self, date: Option<DateTime<Utc>>) -> Self {
        Self { date, ..self }
    }

    /// The channel asked for by label or number; else lead I; else the first ECG channel;
    /// else all the unlabelled ones, of which the one with heartbeats is the ECG.
    pub fn select(self, sample_rate: Option<f64>, channel: Option<&str>) -> Result<Vec<Candidate>, FormatError> {
        let chosen = match channel {
            Some(wanted) => vec![self.find(wanted)?],
            None => self.likeliest()?,
        };
        let channels = self.channels.into_iter().enumerate().filter(|(at, _)| chosen.contains(at));
        channels
            .map(|(at, channel)| {
                Ok(Candidate { name: channel.name(at), recording: channel.into_recording(sample_rate)? })
            })
            .collect()
    }

    fn find(&self, wanted: &str) -> Result<usize, FormatError> {
        let wanted_words = words(wanted);
        let labels = || self.channels.iter().map(|channel| words(&channel.label));
        let found = labels()
            .position(|label| !label.is_empty() && label == wanted_words)
            .or_else(|| wanted.trim().parse().ok().filter(|at| *at < self.channels.len()))
            .or_else(|| {
                // "II" finds "ECG II (mV)".
                let width = wanted_words.len().max(1);
                let mut holders =
                    labels().enumerate().filter(|(_, label)| label.windows(width).any(|part| part == wanted_words));
                holders.next().filter(|_| holders.next().is_none()).map(|(at, _)| at)
            });
        match found {
            Some(at) => Ok(at),
            None => refuse!("There is no channel {}. The channels are {}.", quoted(wanted), self.listing()),
        }
    }

    fn likeliest(&self) -> Result<Vec<usize>, FormatError> {
        let kinds: Vec<Kind> = self.channels.iter().map(|channel| kind_of(&channel.label, &channel.unit)).collect();
        let Some(&best) = kinds.iter().min() else {
            refuse!("The file holds no signal, only times or notes. Export it again with the ECG waveform.");
        };
        let mut chosen: Vec<usize> = (0..kinds.len()).filter(|at| kinds[*at] == best).collect();
        match best {
            Kind::LeadI | Kind::Ecg => chosen.truncate(1),
            Kind::Unlabelled => {
                let first = chosen[0];
                chosen.retain(|at| self.channels[*at].could_be_a_waveform());
                if chosen.is_empty() {
                    chosen.push(first);
                }
            }
            Kind::Other => refuse!(
                "The file holds no ECG: its channels are {}, which are labelled as other signals \
                 (a heart-rate series, say). Send the ECG waveform export, or name one with `channel`.",
                self.listing()
            ),
        }
        if chosen.len() > MAX_CANDIDATES {
            refuse!("No channel is labelled as ECG. Name one with `channel`: {}.", self.listing());
        }
        Ok(chosen)
    }

    fn listing(&self) -> String {
        let mut names: Vec<String> =
            self.channels.iter().enumerate().take(32).map(|(at, channel)| channel.name(at)).collect();
        if self.channels.len() > names.len() {
            names.push(format!("and {} more", self.channels.len() - names.len()));
        }
        names.join(", ")
    }
}

impl Channel {
    fn name(&self, at: usize) -> String {
        match (self.label.as_str(), self.unit.as_str()) {
            ("", _) => format!("{at}"),
            (label, "") => format!("{at} {}", quoted(label)),
            (label, unit) => format!("{at} {}", quoted(&format!("{label} [{unit}]"))),
        }
    }

    fn could_be_a_waveform(&self) -> bool {
        let mut present = self.samples.iter().filter(|sample| !sample.is_nan());
        let varies = present.next().is_some_and(|first| present.any(|sample| sample != first));
        varies && self.rate_hz.is_none_or(|hz| SampleRate::new(hz).is_ok())
    }

    pub fn into_recording(self, callers_hz: Option<f64>) -> Result<Recording, FormatError> {
        let hz = match (callers_hz, self.rate_hz) {
            (Some(caller), Some(file)) if (caller / file - 1.0).abs() > RATE_TOLERANCE => refuse!(
                "`sample_rate` is {caller} Hz, but the file's own rate is {file:.1} Hz. \
                 Leave `sample_rate` out, or correct it."
            ),
            // The file's figure is the finer one: a "130 Hz" strap runs at 130.04.
            (_, Some(hz)) | (Some(hz), None) => hz,
            (None, None) => {
                refuse!("The file gives neither a sample rate nor timestamps. Send `sample_rate`, in samples a second.")
            }
        };
        Recording::new(self.samples, SampleRate::new(hz)?)
    }
}
