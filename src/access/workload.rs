//! How much work the server takes on at once, and each key's share of it.

use std::{
    collections::HashMap,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{
        Arc, Weak,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::{
    error::{Error, Result},
    formats::MAX_UPLOAD_BYTES,
    pace::{Login, Pace, cores},
};

/// An upload up to this, an ordinary login's, is read in about a millisecond.
const LIGHT_BYTES: usize = 64 << 10;
/// An upload above this, a few minutes of signal, is read in a lane of its own, which leaves cores for logins.
const HEAVY_BYTES: usize = 512 << 10;
/// Reading the largest upload takes up to about 200 MB, so no more than this many are read at once.
const MOST_HEAVY: usize = 2;
/// One key's requests, from their first byte to their answer.
const MOST_OPEN: usize = 1024;
/// The bodies that one key, and that all keys together, may have in memory.
const KEY_BYTES: usize = 5 * MAX_UPLOAD_BYTES / 2;
const ALL_BYTES: usize = 8 * MAX_UPLOAD_BYTES;
/// A key may always hold this much, whatever the others do.
const ASSURED_BYTES: usize = 2 << 20;

pub struct Workload {
    queue: usize,
    pace: Pace,
    working: AtomicUsize,
    held_bytes: AtomicUsize,
    /// One more than any key may use, so that another key's login starts at once.
    cores: Arc<Semaphore>,
    heavy: Arc<Semaphore>,
    shares: Mutex<HashMap<[u8; 32], Weak<Share>>>,
}

/// What one key is using.
struct Share {
    workload: Arc<Workload>,
    key_hash: [u8; 32],
    open: Arc<Semaphore>,
    held_bytes: AtomicUsize,
    slots: Arc<Semaphore>,
    cores: Arc<Semaphore>,
    heavy: Arc<Semaphore>,
}

/// One request, for as long as it lasts.
pub struct Ticket {
    share: Arc<Share>,
    held_bytes: AtomicUsize,
    _open: OwnedSemaphorePermit,
}

/// A request's slot in the queue, while it is worked on.
pub struct QueueSlot {
    share: Arc<Share>,
    login: Option<Login>,
    _slot: OwnedSemaphorePermit,
}

fn permits(count: usize) -> Arc<Semaphore> {
    Arc::new(Semaphore::new(count))
}

impl Workload {
    /// Past `queue` requests, more are turned away.
    pub fn new(queue: usize, pace: Pace) -> Self {
        Self {
            queue,
            pace,
            working: AtomicUsize::new(0),
            held_bytes: AtomicUsize::new(0),
            cores: permits(cores() + 1),
            heavy: permits((cores() / 2).clamp(1, MOST_HEAVY)),
            shares: Mutex::default(),
        }
    }

    pub fn ticket(self: &Arc<Self>, key_hash: [u8; 32]) -> Result<Ticket> {
        let mut shares = self.shares.lock();
        let share = shares.get(&key_hash).and_then(Weak::upgrade).unwrap_or_else(|| {
            let share = Arc::new(Share {
                workload: self.clone(),
                key_hash,
                open: permits(MOST_OPEN),
                held_bytes: AtomicUsize::new(0),
                slots: permits(self.queue),
                cores: permits(cores()),
                heavy: permits(1),
            });
            shares.insert(key_hash, Arc::downgrade(&share));
            share
        });
        drop(shares);
        let open = share
            .open
            .clone()
            .try_acquire_owned()
            .map_err(|_| Error::Unavailable("this key has too many requests open"))?;
        Ok(Ticket { share, held_bytes: AtomicUsize::new(0), _open: open })
    }

    /// Runs work on `bytes` of input that would hold up the async threads. A panic in it fails this request only.
    pub async fn compute<T: Send + 'static>(
        &self,
        bytes: usize,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let lane = if bytes > HEAVY_BYTES { &self.heavy } else { &self.cores };
        let core = lane.clone().acquire_owned().await.map_err(Error::internal)?;
        tokio::task::spawn_blocking(move || (work(), core).0).await.map_err(Error::internal)?
    }
}

impl Ticket {
    /// Refuses at once when the server has all the work that it can hold, unless this key has little of it.
    pub fn try_enter(&self) -> Result<QueueSlot> {
        let Share { workload, slots, .. } = &*self.share;
        let has_little = workload.queue - slots.available_permits() < workload.queue.div_ceil(8);
        let has_room = workload.working.load(Relaxed) < if has_little { 2 * workload.queue } else { workload.queue };
        let slot = slots.clone().try_acquire_owned().ok().filter(|_| has_room);
        slot.map(|slot| self.slot(slot)).ok_or(Error::Unavailable("the server is overloaded"))
    }

    /// Waits, for a request that was admitted before its body arrived. While one waits, its key gets no new one in.
    pub async fn enter(&self) -> Result<QueueSlot> {
        Ok(self.slot(self.share.slots.clone().acquire_owned().await.map_err(Error::internal)?))
    }

    /// The same for a login, which sets the pace.
    pub async fn enter_as_login(&self) -> Result<QueueSlot> {
        let login = self.share.workload.pace.login();
        let mut slot = self.enter().await?;
        slot.login = Some(login);
        Ok(slot)
    }

    fn slot(&self, slot: OwnedSemaphorePermit) -> QueueSlot {
        self.share.workload.working.fetch_add(1, Relaxed);
        QueueSlot { share: self.share.clone(), login: None, _slot: slot }
    }

    /// Counts more of the request's body as held in memory.
    pub fn hold(&self, bytes: usize) -> Result<()> {
        let counts = [&self.held_bytes, &self.share.held_bytes, &self.share.workload.held_bytes];
        match counts.map(|count| count.fetch_add(bytes, Relaxed) + bytes) {
            [own, ..] if own > MAX_UPLOAD_BYTES => Err(Error::TooLarge),
            [_, key, _] if key > KEY_BYTES => Err(Error::Unavailable("this key has too many large uploads under way")),
            [_, key, all] if all > if key > ASSURED_BYTES { ALL_BYTES } else { 2 * ALL_BYTES } => {
                Err(Error::Unavailable("too many large uploads are under way"))
            }
            _ => Ok(()),
        }
    }
}

impl QueueSlot {
    pub fn is_a_lone_login(&self) -> bool {
        self.login.as_ref().is_some_and(Login::is_alone)
    }

    /// As [`Workload::compute`], within the key's share of the cores. A lone login's light work is done on its own thread.
    pub async fn compute<T: Send + 'static>(
        &self,
        bytes: usize,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        if bytes <= LIGHT_BYTES && self.is_a_lone_login() {
            return catch_unwind(AssertUnwindSafe(work))
                .map_err(|_| Error::internal("reading a recording panicked"))?;
        }
        let lane = if bytes > HEAVY_BYTES { &self.share.heavy } else { &self.share.cores };
        // The share goes with the work, which runs on if its request goes away.
        let own = (lane.clone().acquire_owned().await.map_err(Error::internal)?, self.share.clone());
        self.share.workload.compute(bytes, move || (work(), own).0).await
    }
}

impl Drop for QueueSlot {
    fn drop(&mut self) {
        self.share.workload.working.fetch_sub(1, Relaxed);
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        for count in [&self.share.held_bytes, &self.share.workload.held_bytes] {
            count.fetch_sub(*self.held_bytes.get_mut(), Relaxed);
        }
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        let mut shares = self.workload.shares.lock();
        if shares.get(&self.key_hash).is_some_and(|share| share.strong_count() == 0) {
            shares.remove(&self.key_hash);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_key_that_has_taken_all_it_can_leaves_another_its_place_its_memory_and_a_core() {
        let workload = Arc::new(Workload::new(16, Pace::default()));
        let greedy: Vec<Ticket> = std::iter::from_fn(|| workload.ticket([1; 32]).ok()).collect();
        let slots: Vec<QueueSlot> = std::iter::from_fn(|| greedy[0].try_enter().ok()).collect();
        let held = greedy.iter().take_while(|ticket| ticket.hold(MAX_UPLOAD_BYTES).is_ok()).count();
        assert_eq!((greedy.len(), slots.len(), held), (MOST_OPEN, 16, 2));

        let (release, released) = tokio::sync::watch::channel(false);
        let stuck = slots.iter().zip([0, MAX_UPLOAD_BYTES].into_iter().cycle()).map(|(slot, bytes)| {
            let mut released = released.clone();
            slot.compute(bytes, move || {
                Ok(tokio::runtime::Handle::current().block_on(released.wait_for(|done| *done)).is_ok())
            })
        });
        let other = async {
            let ticket = workload.ticket([2; 32]).unwrap();
            ticket.hold(ASSURED_BYTES).unwrap();
            assert_eq!(ticket.try_enter().unwrap().compute(0, || Ok(7)).await.unwrap(), 7);
            release.send_replace(true);
        };
        tokio::join!(biased; futures_util::future::join_all(stuck), other);
        drop((greedy, slots));
        assert_eq!(
            (workload.shares.lock().len(), workload.held_bytes.load(Relaxed), workload.working.load(Relaxed)),
            (0, 0, 0)
        );
    }
}
