//! Who may use how many of the pool's connections.
//!
//! A third of them are kept for logins and readiness. All other work shares the rest, and one key may have a third of those.

use std::{
    cell::Cell,
    collections::HashMap,
    sync::{Arc, Weak},
};

use parking_lot::Mutex;
use tokio::sync::{AcquireError, OwnedSemaphorePermit, Semaphore};

tokio::task_local! {
    /// The hash of the key that the request came with, once that has been checked.
    static KEY: Cell<Option<[u8; 32]>>;
}

#[derive(Clone, Copy, PartialEq)]
pub enum Lane {
    /// For short queries that a login or the readiness check waits for.
    Logins,
    Other,
}

pub struct Shares {
    all: Arc<Semaphore>,
    others: Arc<Semaphore>,
    for_one_key: usize,
    keys: Mutex<HashMap<[u8; 32], Weak<Semaphore>>>,
}

/// The right to one connection.
pub type Permits = Vec<OwnedSemaphorePermit>;

/// Whatever `request` asks of the store counts against the key that it has had checked.
pub fn as_one_request<F: Future>(request: F) -> impl Future<Output = F::Output> {
    KEY.scope(Cell::default(), request)
}

pub fn note_key(key_hash: [u8; 32]) {
    KEY.try_with(|key| key.set(Some(key_hash))).ok();
}

impl Shares {
    pub fn new(connections: usize) -> Self {
        let others = connections - connections.div_ceil(3);
        let [all, for_others] = [connections, others].map(|count| Arc::new(Semaphore::new(count)));
        Self { all, others: for_others, for_one_key: others.div_ceil(3), keys: Mutex::default() }
    }

    pub async fn wait_for_a_connection(&self, lane: Lane) -> Result<Permits, AcquireError> {
        let mut permits = Vec::new();
        if lane == Lane::Other {
            if let Some(key_hash) = KEY.try_with(Cell::get).unwrap_or_default() {
                permits.push(self.of_key(key_hash).acquire_owned().await?);
            }
            permits.push(self.others.clone().acquire_owned().await?);
        }
        permits.push(self.all.clone().acquire_owned().await?);
        Ok(permits)
    }

    fn of_key(&self, key_hash: [u8; 32]) -> Arc<Semaphore> {
        let mut keys = self.keys.lock();
        keys.get(&key_hash).and_then(Weak::upgrade).unwrap_or_else(|| {
            let share = Arc::new(Semaphore::new(self.for_one_key));
            keys.retain(|_, share| share.strong_count() > 0);
            keys.insert(key_hash, Arc::downgrade(&share));
            share
        })
    }
}
