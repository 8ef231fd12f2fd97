//! A recording that is tried at `/authenticate`, and what is kept of one that may be learnt.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{
    error::{Error, Result},
    formats::Recording,
    matching::Acquisition,
    model::Input,
    signal::{
        Analysis, Inspected, Purpose, analyse,
        fingerprint::{Fingerprint, ReplayQuery},
    },
    store::Summary,
    submission::summarise,
};

/// A stretch is at most 32 seconds of signal, so only long gaps within it could pass this.
const MOST_KEPT_S: f64 = 60.0;

/// What the encoder and the matcher need of a recording.
pub struct MeanBeat {
    pub input: Input,
    pub acquisition: Acquisition,
}

impl MeanBeat {
    pub fn of(analysis: &Analysis) -> Self {
        Self { input: Input::new(&analysis.stretch), acquisition: Acquisition::of(analysis) }
    }
}

/// It has passed the quality gate.
pub struct Probe {
    pub beat: MeanBeat,
    /// Of the stretch that is judged, to compare with the user's history.
    pub replay_query: Arc<ReplayQuery>,
    pub kept: KeptProbe,
}

/// Stored, sealed and in postcard's encoding, while its attempt can be confirmed or waits for a PIN.
#[derive(Clone, Serialize, Deserialize)]
pub struct KeptProbe {
    /// The stretch that is judged, in the stored form of a recording.
    pub samples: Vec<u8>,
    pub summary: Summary,
    /// Of the whole recording, to add to the user's history.
    pub fingerprint: Vec<u8>,
}

impl Probe {
    pub fn new(inspected: &Inspected) -> Result<Self> {
        let analysis = &inspected.analysis;
        analysis.stretch.quality.check(Purpose::Probe)?;
        let [from_s, to_s] = analysis.stretch_s();
        let stretch = inspected.recording.cropped([from_s, to_s.min(from_s + MOST_KEPT_S)]);
        let summary = Summary { duration_s: (stretch.duration_s() * 100.0).round() / 100.0, ..summarise(inspected) };
        let replay_query = Arc::new(ReplayQuery::new(analysis));
        let fingerprint = Fingerprint::of_probe(analysis, &replay_query).to_bytes();
        Ok(Self {
            beat: MeanBeat::of(analysis),
            replay_query,
            kept: KeptProbe { samples: stretch.to_bytes(), summary, fingerprint },
        })
    }
}

/// What is stored of an attempt that waits for a PIN, sealed and in postcard's encoding.
#[derive(Serialize, Deserialize)]
pub struct WaitingProbe {
    pub kept: KeptProbe,
    /// As JSON, which keeps `authorization_details` as it was sent.
    pub binding: String,
    pub own_failure: Option<i32>,
}

impl KeptProbe {
    /// Analyses it again. The quality gate has passed it once, and is not asked twice.
    pub fn into_probe(self) -> Result<Probe> {
        let analysis = &analyse(&Recording::from_bytes(&self.samples).map_err(Error::internal)?);
        Ok(Probe { beat: MeanBeat::of(analysis), replay_query: Arc::new(ReplayQuery::new(analysis)), kept: self })
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        postcard::to_allocvec(self).map_err(Error::internal)
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        postcard::from_bytes(bytes).map_err(Error::internal)
    }
}
