//! A recording that is tried at `/authenticate`, and what is kept of one that may be learnt.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{
    error::{Error, Result},
    matching::{Acquisition, Features, LeadFeatures},
    model::{Input, Vector},
    signal::{
        Inspected, Leads, Purpose,
        fingerprint::{Fingerprint, ReplayQuery},
    },
    store::Summary,
    submission::summarise,
};

/// A stretch is at most 32 seconds of signal, so only long gaps within it could pass this.
const MOST_KEPT_S: f64 = 60.0;

/// What the encoder and the matcher need of a recording: one of each for each lead.
pub struct MeanBeats {
    pub inputs: Vec<Input>,
    pub acquisitions: Vec<Acquisition>,
}

impl MeanBeats {
    pub fn of(leads: &Leads) -> Self {
        Self {
            inputs: leads.analyses().map(|analysis| Input::new(&analysis.stretch)).collect(),
            acquisitions: leads.analyses().map(Acquisition::of).collect(),
        }
    }

    /// With the vectors that the encoder made of the inputs.
    pub fn features(&self, vectors: &[Vector]) -> Features {
        vectors
            .iter()
            .zip(&self.acquisitions)
            .map(|(vector, acquisition)| LeadFeatures::new(vector, Some(*acquisition)))
            .collect()
    }
}

/// It has passed the quality gate.
pub struct Probe {
    pub beats: MeanBeats,
    /// Of the stretch that is judged, lead by lead, to compare with the user's history.
    pub replay_queries: Arc<[ReplayQuery]>,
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
        let leads = &inspected.leads;
        leads.check(Purpose::Probe)?;
        let [from_s, to_s] = leads[0].analysis.stretch_s();
        let span_s = [from_s, to_s.min(from_s + MOST_KEPT_S)];
        let summary = Summary { duration_s: ((span_s[1] - from_s) * 100.0).round() / 100.0, ..summarise(inspected) };
        let replay_queries: Arc<[_]> = leads.analyses().map(ReplayQuery::new).collect();
        let fingerprints: Vec<_> = leads
            .analyses()
            .zip(&*replay_queries)
            .map(|(analysis, query)| Fingerprint::of_probe(analysis, query))
            .collect();
        let kept = KeptProbe {
            samples: leads.to_stored(span_s),
            summary,
            fingerprint: Fingerprint::leads_to_bytes(&fingerprints),
        };
        Ok(Self { beats: MeanBeats::of(leads), replay_queries, kept })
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
        let leads = Leads::from_stored(&self.samples).map_err(Error::internal)?;
        Ok(Probe {
            beats: MeanBeats::of(&leads),
            replay_queries: leads.analyses().map(ReplayQuery::new).collect(),
            kept: self,
        })
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        postcard::to_allocvec(self).map_err(Error::internal)
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        postcard::from_bytes(bytes).map_err(Error::internal)
    }
}
