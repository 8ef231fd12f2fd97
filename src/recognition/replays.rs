//! Whether a probe copies one of its user's past recordings.
//!
//! Each replica keeps the histories that it has lately used, and reads only what has been added to one since.

use std::sync::Arc;

use parking_lot::Mutex;
use quick_cache::{Weighter, unsync::Cache};

use crate::{
    access::QueueSlot,
    error::Result,
    metrics::timed,
    signal::fingerprint::{Detector, History, ReplayQuery},
    store::{Bookmark, LatestFingerprints, Store},
};

const MOST_BYTES: u64 = 96 << 20;
const BYTES_A_BEAT: u64 = 160;
/// Up to these, the work takes less time than it is worth changing threads for.
const FEW_NEW_BYTES: usize = 16 << 10;
const FEW_BEATS: usize = 16 << 10;
/// A long history counts as no more work than an upload of this size, or a login would queue behind large uploads.
const MOST_LIGHT_WORK: usize = 128 << 10;
/// The database drops old fingerprints, and a replica only adds. So it reads a history again once it has added this much.
const MOST_ADDED_BEATS: usize = 4096;

#[derive(Clone, Default)]
struct Known {
    bookmark: Bookmark,
    /// How many beats it had when it was last read whole.
    beats_at_first: usize,
}

#[derive(Clone)]
struct ByMemory;

impl Weighter<String, (Known, History)> for ByMemory {
    fn weight(&self, _: &String, (_, history): &(Known, History)) -> u64 {
        1024 + BYTES_A_BEAT * history.beats() as u64
    }
}

#[derive(Clone, Copy, Default)]
pub struct ReplayCheck {
    pub replay: Option<Detector>,
    /// The one that the probe's fingerprint is to take. If another takes it first, the check must be made again.
    pub serial: i32,
}

pub struct Replays {
    store: Store,
    histories: Mutex<Cache<String, (Known, History), ByMemory>>,
}

impl Replays {
    pub fn new(store: Store) -> Self {
        Self { store, histories: Mutex::new(Cache::with_weighter(MOST_BYTES, ByMemory)) }
    }

    pub async fn check(
        &self,
        slot: &QueueSlot,
        user_id: &str,
        latest: &LatestFingerprints,
        leads: Arc<[ReplayQuery]>,
    ) -> Result<ReplayCheck> {
        let kept = self.histories.lock().remove(user_id).map(|(_, kept)| kept);
        let (Known { bookmark, beats_at_first }, history) = kept
            .filter(|(known, history)| history.beats() <= known.beats_at_first + MOST_ADDED_BEATS)
            .unwrap_or_default();
        let read = timed("history", self.store.fingerprints_since(user_id, bookmark, latest)).await?;
        let mut history = if read.is_whole { History::default() } else { history };
        let new_bytes: usize = read.fingerprints.iter().map(Vec::len).sum();
        let is_quick = new_bytes < FEW_NEW_BYTES && history.beats() < FEW_BEATS;
        let search = move || {
            read.fingerprints.iter().for_each(|bytes| history.add(bytes));
            Ok((leads.iter().find_map(|lead| history.find_replay(lead)), history))
        };
        let searching =
            async { if is_quick { search() } else { slot.compute(new_bytes.min(MOST_LIGHT_WORK), search).await } };
        let (replay, history) = timed("replay", searching).await?;
        let serial = read.bookmark.serial + 1;
        let beats_at_first = if read.is_whole { history.beats() } else { beats_at_first };
        self.histories.lock().insert(user_id.into(), (Known { bookmark: read.bookmark, beats_at_first }, history));
        Ok(ReplayCheck { replay, serial })
    }
}
