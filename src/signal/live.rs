//! Follows a recording as it is made, and says when it has enough. It looks at the signal's quality alone.

use super::{Purpose, analyse};
use crate::formats::{FormatError, Recording, SampleRate};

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
    pub samples: Vec<f32>,
    rate: SampleRate,
    looked_at_s: f64,
}

impl Live {
    pub fn new(rate: SampleRate) -> Self {
        Self { samples: Vec::new(), rate, looked_at_s: 0.0 }
    }

    fn seconds(&self) -> f64 {
        self.samples.len() as f64 / self.rate.hz()
    }

    pub fn is_due_a_look(&self) -> bool {
        self.seconds() >= self.looked_at_s + LOOK_EVERY_S
    }

    pub fn look(&mut self) -> Result<Progress, FormatError> {
        let seconds = self.seconds();
        self.looked_at_s = seconds;
        let has_signal = self.samples.iter().any(|sample| !sample.is_nan());
        let samples = if has_signal { self.samples.clone() } else { vec![0.0] };
        let quality = analyse(&Recording::new(samples, self.rate)?).stretch.quality;
        let advice = if quality.is_enough() || seconds >= LONGEST_S {
            Advice::Done
        } else if seconds < SETTLING_S {
            Advice::KeepGoing
        } else if self.has_lost_contact() {
            Advice::TouchTheElectrodes
        } else if quality.is_noisy(Purpose::Probe) {
            Advice::HoldStill
        } else {
            Advice::KeepGoing
        };
        Ok(Progress { seconds, beats: quality.kept, beats_needed: quality.beats_needed(), advice })
    }

    /// Whether the last second is flat or missing.
    fn has_lost_contact(&self) -> bool {
        let mut last = self.samples.iter().rev().take(self.rate.hz() as usize).filter(|sample| !sample.is_nan());
        last.next().is_none_or(|first| last.all(|sample| sample == first))
    }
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
