//! A recording that is tried at `/authenticate`, and what is kept of one that may be learnt.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Beat, Error, Id, Result, Submission, binding::Binding, capture::Signed, claim, summarise};
use crate::{
    signal::{
        Purpose,
        fingerprint::{Fingerprint, Suspect},
    },
    store::{Reader, Summary},
};

/// A stretch is at most 32 seconds of signal, so only long gaps within it could pass this.
const MOST_KEPT_S: f64 = 60.0;

/// It has passed the quality gate.
pub struct Probe {
    pub claim: Option<Id>,
    pub binding: Binding,
    pub signed: Option<Signed>,
    pub beat: Beat,
    /// Of the stretch that is judged, to compare with the user's history.
    pub judged: Arc<Suspect>,
    pub kept: KeptProbe,
}

/// Stored, sealed and in postcard's encoding, while its attempt can be confirmed.
#[derive(Serialize, Deserialize)]
pub struct KeptProbe {
    /// The stretch that is judged, in the stored form of a recording.
    pub samples: Vec<u8>,
    pub summary: Summary,
    /// Of the whole recording, to add to the user's history.
    pub fingerprint: Vec<u8>,
}

impl Probe {
    pub fn reader(&self) -> Option<&Reader> {
        self.signed.as_ref().map(|signed| &signed.reader)
    }

    /// Also gives the claim, so that a poor signal is logged under its user.
    pub fn new(submission: Submission) -> Result<(Option<String>, Result<Self>)> {
        let reading = submission.read()?;
        claim::refuse_ignored(&reading.fields, reading.user_id.is_some())?;
        let binding = Binding::of(&reading)?;
        let (inspected, analysis) = (&reading.inspected, &reading.inspected.analysis);
        let probe = analysis.stretch.quality.check(Purpose::Probe).map(|()| {
            let [from_s, to_s] = analysis.stretch_s();
            let stretch = inspected.recording.cropped([from_s, to_s.min(from_s + MOST_KEPT_S)]);
            let summary =
                Summary { duration_s: (stretch.duration_s() * 100.0).round() / 100.0, ..summarise(inspected) };
            let judged = Arc::new(Suspect::new(analysis));
            let fingerprint = Fingerprint::of_probe(analysis, &judged).to_bytes();
            Self {
                claim: reading.user_id.clone(),
                binding,
                signed: None,
                beat: Beat::of(analysis),
                judged,
                kept: KeptProbe { samples: stretch.to_bytes(), summary, fingerprint },
            }
        });
        Ok((reading.user_id.as_deref().map(str::to_owned), probe.map_err(Error::from)))
    }
}

impl KeptProbe {
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        postcard::to_allocvec(self).map_err(Error::internal)
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        postcard::from_bytes(bytes).map_err(Error::internal)
    }
}
