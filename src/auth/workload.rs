//! How much work the server takes on at once.

use std::{sync::Arc, time::Duration};

use tokio::sync::{Mutex, Semaphore, SemaphorePermit};

use super::{Error, Result};

pub struct Workload {
    queue: Semaphore,
    keyless: Mutex<()>,
    /// Bounds the threads that parse and filter.
    cores: Arc<Semaphore>,
}

impl Workload {
    /// Past `queue` requests, more are turned away.
    pub fn new(queue: usize) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self { queue: Semaphore::new(queue), keyless: Mutex::default(), cores: Arc::new(Semaphore::new(cores + 1)) }
    }

    /// Runs a query for a caller with no key. However many of them there are, they use one connection.
    pub async fn keyless_query<T>(&self, query: impl Future<Output = T>) -> Result<T> {
        let turn = tokio::time::timeout(Duration::from_secs(1), self.keyless.lock()).await;
        let _turn = turn.map_err(|_| Error::Unavailable("the database is slow to answer"))?;
        Ok(query.await)
    }

    /// Refuses at once when the server has all the work that it can hold.
    pub fn try_enter(&self) -> Result<SemaphorePermit<'_>> {
        self.queue.try_acquire().map_err(|_| Error::Unavailable("the server is overloaded"))
    }

    /// Waits, for a request that was admitted before its body arrived. While one waits, no new one is admitted.
    pub async fn enter(&self) -> Result<SemaphorePermit<'_>> {
        self.queue.acquire().await.map_err(Error::internal)
    }

    /// Runs work that would hold up the async threads. A panic in it fails this request only.
    pub async fn compute<T: Send + 'static>(&self, work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
        let core = self.cores.clone().acquire_owned().await.map_err(Error::internal)?;
        let running = tokio::task::spawn_blocking(move || (work(), core).0);
        running.await.map_err(Error::internal)?
    }
}
