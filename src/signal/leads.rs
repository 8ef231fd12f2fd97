//! The leads of one recording, analysed together: cut at the same beats, and each held to the quality gate.

use std::ops::Deref;

use super::{Analysis, Flaw, PoorSignal, Purpose, Quality, analyse, beats::CORE, math};
use crate::formats::{FormatError, LeadSet, Recording};

/// Two mean beats that correlate better than this are one signal. Two leads of one heart differ more.
const SAME_SIGNAL: f32 = 0.9995;

pub struct Lead {
    /// As it was sent.
    pub recording: Recording,
    pub analysis: Analysis,
}

/// Lead I, and after it any other.
pub struct Leads {
    leads: Vec<Lead>,
    has_a_signal_twice: bool,
}

impl Deref for Leads {
    type Target = [Lead];

    fn deref(&self) -> &[Lead] {
        &self.leads
    }
}

impl From<Lead> for Leads {
    fn from(lead: Lead) -> Self {
        Self { leads: vec![lead], has_a_signal_twice: false }
    }
}

impl Leads {
    /// There must be at least one.
    pub fn analyse(mut recordings: Vec<Recording>) -> Self {
        let recording = recordings.remove(0);
        let mut all = Self::from(Lead { analysis: analyse(&recording), recording });
        for recording in recordings {
            let first = &all.leads[0];
            let mut analysis = first.analysis.of_another_lead(&recording);
            all.has_a_signal_twice |= correlation(&first.analysis, &analysis).abs() > SAME_SIGNAL;
            // Swapped arms turn lead I over, and put III in the place of II. So II is what came as II, less what came as I.
            if first.analysis.stretch.polarity < 0.0 && analysis.stretch.quality.live_s > 0.0 {
                analysis = first.analysis.of_another_lead(&recording.plus(-1.0, &first.recording));
            }
            all.leads.push(Lead { recording, analysis });
        }
        all
    }

    pub fn from_stored(bytes: &[u8]) -> Result<Self, FormatError> {
        Recording::leads_from_bytes(bytes).map(Self::analyse)
    }

    /// The stored form of the part between two times, in seconds.
    pub fn to_stored(&self, span_s: [f64; 2]) -> Vec<u8> {
        Recording::leads_to_bytes(&self.iter().map(|lead| lead.recording.cropped(span_s)).collect::<Vec<_>>())
    }

    pub fn analyses(&self) -> impl Iterator<Item = &Analysis> {
        self.iter().map(|lead| &lead.analysis)
    }

    pub fn qualities(&self) -> impl Iterator<Item = &Quality> {
        self.analyses().map(|analysis| &analysis.stretch.quality)
    }

    /// Of the worst lead, which is what a person is shown.
    pub fn quality(&self) -> &Quality {
        self.qualities().min_by(|a, b| a.merit().total_cmp(&b.merit())).unwrap_or(&self[0].analysis.stretch.quality)
    }

    pub fn check(&self, purpose: Purpose) -> Result<(), PoorSignal> {
        for (at, (quality, name)) in self.qualities().zip(LeadSet::of(self).names()).enumerate() {
            if at > 0 && self.has_a_signal_twice {
                let advice = format!(
                    "Lead {name} is the same signal as lead I. Check the third electrode, and send each lead's own samples."
                );
                return Err(PoorSignal { cause: Flaw::SameSignal, advice });
            }
            quality.check(purpose).map_err(|poor| match self.len() {
                1 => poor,
                _ => PoorSignal { advice: format!("Lead {name}: {poor}"), ..poor },
            })?;
        }
        Ok(())
    }

    /// Whether recording for longer would gain little.
    pub fn is_enough(&self) -> bool {
        !self.has_a_signal_twice && self.qualities().all(Quality::is_enough)
    }
}

/// Of the two mean beats.
fn correlation(a: &Analysis, b: &Analysis) -> f32 {
    let [a, b] = [a, b].map(|analysis| {
        let mut core = analysis.stretch.mean[CORE].to_vec();
        math::remove_mean(&mut core);
        math::normalise(&mut core);
        core
    });
    math::dot(&a, &b)
}
