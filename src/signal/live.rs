//! Follows a recording as it is made, and says when it has enough. It looks at the signal's quality alone.

use std::collections::BTreeMap;

use super::{Purpose, Quality, inspect};
use crate::formats::{LeadSet, Recording, SampleRate, SelectError, Upload};

/// Seconds of new signal between two looks.
const LOOK_EVERY_S: f64 = 0.5;
/// A recording that still has not enough is judged as it is.
const LONGEST_S: f64 = 60.0;
/// Too little has been seen before this to find fault with it.
const SETTLING_S: f64 = 3.0;

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Advice {
    TouchTheElectrodes,
    HoldStill,
    KeepGoing,
    Done,
}

pub struct Progress {
    pub seconds: f64,
    pub beats: usize,
    /// As far as can be told now: a noisy signal needs more.
    pub beats_needed: usize,
    pub advice: Advice,
}

pub struct Live {
    /// Each lead under its name, which is empty for a lone one.
    samples: BTreeMap<String, Vec<f32>>,
    leads: LeadSet,
    rate: SampleRate,
    looked_at_s: f64,
}

impl Live {
    pub fn new(rate: SampleRate, leads: LeadSet) -> Self {
        Self { samples: BTreeMap::new(), leads, rate, looked_at_s: 0.0 }
    }

    pub fn extend(&mut self, leads: impl IntoIterator<Item = (String, Vec<f32>)>) {
        for (name, samples) in leads.into_iter().filter(|(_, samples)| !samples.is_empty()) {
            self.samples.entry(name).or_default().extend(samples);
        }
    }

    /// Every lead, as far as all of them have come.
    pub fn so_far(&self) -> impl Iterator<Item = (String, Vec<f32>)> {
        let length = self.length();
        self.samples.iter().map(move |(name, samples)| (name.clone(), samples[..length].into()))
    }

    pub fn bytes(&self) -> usize {
        self.length() * self.samples.len() * size_of::<f32>()
    }

    fn length(&self) -> usize {
        self.samples.values().map(Vec::len).min().unwrap_or(0)
    }

    fn seconds(&self) -> f64 {
        self.length() as f64 / self.rate.hz()
    }

    pub fn is_due_a_look(&self) -> bool {
        self.seconds() >= self.looked_at_s + LOOK_EVERY_S
    }

    pub fn look(&mut self) -> Result<Progress, SelectError> {
        let seconds = self.seconds();
        self.looked_at_s = seconds;
        // A lead that has had no contact yet is flat, and not missing.
        let flattened = |(name, samples): (String, Vec<f32>)| match samples.iter().all(|sample| sample.is_nan()) {
            true => (name, vec![0.0; samples.len()]),
            false => (name, samples),
        };
        let upload = Upload::of_samples("grpc", self.so_far().map(flattened), self.rate.hz())?;
        let leads = inspect(upload, self.leads, None, None)?.leads;
        let advice = if leads.is_enough() || seconds >= LONGEST_S {
            Advice::Done
        } else if seconds < SETTLING_S {
            Advice::KeepGoing
        } else if leads.iter().any(|lead| has_lost_contact(&lead.recording)) {
            Advice::TouchTheElectrodes
        } else if leads.qualities().any(|quality| quality.is_noisy(Purpose::Probe)) {
            Advice::HoldStill
        } else {
            Advice::KeepGoing
        };
        let beats_needed = leads.qualities().map(Quality::beats_needed).max().unwrap_or_default();
        Ok(Progress { seconds, beats: leads.quality().kept, beats_needed, advice })
    }
}

/// Whether the last second is flat or missing.
fn has_lost_contact(lead: &Recording) -> bool {
    let mut last = lead.samples().iter().rev().take(lead.rate().hz() as usize).filter(|sample| !sample.is_nan());
    last.next().is_none_or(|first| last.all(|sample| sample == first))
}

impl Progress {
    /// For a display.
    pub fn text(&self) -> String {
        match self.advice {
            Advice::TouchTheElectrodes => "Touch both electrodes".into(),
            Advice::HoldStill => "Hold still".into(),
            Advice::KeepGoing => format!("{} of {} beats", self.beats, self.beats_needed),
            Advice::Done => "Done".into(),
        }
    }
}
