//! One query that answers everyone who is waiting for it, for callers who need no key and may be any number.

use std::time::Duration;

use tokio::{
    sync::{Mutex, Semaphore},
    time::{Instant, sleep_until, timeout},
};

const MOST_WAITING: usize = 8192;
const LONGEST_WAIT: Duration = Duration::from_secs(3);

pub struct SharedQuery<T> {
    /// With when it was asked.
    last: Mutex<Option<(Instant, T)>>,
    spacing: Duration,
    waiting: Semaphore,
}

impl<T: Clone> SharedQuery<T> {
    /// It runs at most once in `spacing`.
    pub fn new(spacing: Duration) -> Self {
        Self { last: Mutex::default(), spacing, waiting: Semaphore::new(MOST_WAITING) }
    }

    /// An answer that is no older than this call; `None` if there is none in time.
    pub async fn ask(&self, query: impl Future<Output = T>) -> Option<T> {
        let (arrived, _waiting) = (Instant::now(), self.waiting.try_acquire().ok()?);
        let mut last = timeout(LONGEST_WAIT, self.last.lock()).await.ok()?;
        match &*last {
            Some((asked, answer)) if *asked >= arrived => return Some(answer.clone()),
            Some((asked, _)) => sleep_until(*asked + self.spacing).await,
            None => {}
        }
        let asked = Instant::now();
        Some(last.insert((asked, query.await)).1.clone())
    }
}
