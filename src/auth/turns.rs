//! Makes attempts on one target take turns within a replica.
//!
//! A failure is counted only when its verdict is committed. Without turns, a guesser could have many guesses
//! judged at once, and tell the good one by how long it took to be refused as locked.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::{
    error::{Error, Result},
    store::Client,
};

/// As long as one query may take.
const LONGEST_WAIT: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Turns(Mutex<HashMap<String, Weak<Semaphore>>>);

impl Turns {
    /// Attempts on one user go one at a time. Of a client's identifications, as many go at once as it may fail.
    pub async fn take(&self, claim: Option<&str>, client: &Client) -> Result<OwnedSemaphorePermit> {
        let (target, at_once) = match claim {
            Some(user_id) => (user_id.to_owned(), 1),
            None => (format!("client {}", client.id), client.settings.identify_failures as usize),
        };
        let turns = {
            let mut targets = self.0.lock();
            targets.retain(|_, turns| turns.strong_count() > 0);
            targets.get(&target).and_then(Weak::upgrade).unwrap_or_else(|| {
                let turns = Arc::new(Semaphore::new(at_once));
                targets.insert(target, Arc::downgrade(&turns));
                turns
            })
        };
        let turn = tokio::time::timeout(LONGEST_WAIT, turns.acquire_owned()).await;
        turn.map_err(|_| Error::Unavailable("earlier attempts are still being judged"))?.map_err(Error::internal)
    }
}
