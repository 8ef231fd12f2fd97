//! Many requests' calls to one statement, in one round trip and one commit.
//!
//! A batch is whatever has queued while the last one was away, so nobody waits for a timer. A call only
//! joins a batch that has not left yet, so its answer is never older than the call.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::{sync::oneshot, time::timeout};

use super::{Lease, PROMPT, Pool, Result, StoreError};

/// When this many more are waiting, they leave on a connection of their own.
const LARGEST: usize = 32;
/// A batch gives up on a locked row after this long, so that one user cannot hold up the others.
const LOCK_TIMEOUT: &str = "200ms";
const NO_LOCK_TIMEOUT: &str = "0";

pub trait Call: Send + Sync + Sized + 'static {
    type Answer: Send;

    /// All batches take their calls in this order, so that no two wait for each other's rows.
    fn row(&self) -> &[u8];

    /// One answer for each call, in their order.
    fn send(
        db: &mut Lease,
        calls: &[Self],
        lock_timeout: &'static str,
    ) -> impl Future<Output = Result<Vec<Self::Answer>>> + Send;
}

enum Reply<C: Call> {
    Done(Result<C::Answer>),
    RolledBack(C),
}

type Caller<C> = oneshot::Sender<Reply<C>>;

struct Queue<C: Call> {
    waiting: Vec<(C, Caller<C>)>,
    senders: usize,
}

pub struct Batcher<C: Call> {
    pool: Arc<Pool>,
    queue: Mutex<Queue<C>>,
}

impl<C: Call> Batcher<C> {
    pub fn new(pool: &Arc<Pool>) -> Arc<Self> {
        Arc::new(Self { pool: pool.clone(), queue: Mutex::new(Queue { waiting: Vec::new(), senders: 0 }) })
    }

    pub async fn ask(self: &Arc<Self>, call: C) -> Result<C::Answer> {
        let (reply, answer) = oneshot::channel();
        {
            let mut queue = self.queue.lock();
            queue.waiting.retain(|(_, reply)| !reply.is_closed());
            queue.waiting.push((call, reply));
            if queue.senders == 0 || queue.waiting.len().is_multiple_of(LARGEST) {
                queue.senders += 1;
                tokio::spawn(self.clone().send_waiting());
            }
        }
        match timeout(PROMPT, answer).await {
            Ok(Ok(Reply::Done(answer))) => answer,
            Ok(Ok(Reply::RolledBack(call))) => self.ask_alone(call).await,
            _ => Err(StoreError::Timeout),
        }
    }

    pub async fn ask_alone(&self, call: C) -> Result<C::Answer> {
        Ok(self.send(&[call], NO_LOCK_TIMEOUT).await?.swap_remove(0))
    }

    async fn send(&self, calls: &[C], lock_timeout: &'static str) -> Result<Vec<C::Answer>> {
        let answers = C::send(&mut self.pool.lease(PROMPT).await?, calls, lock_timeout).await?;
        if answers.len() == calls.len() { Ok(answers) } else { Err(sqlx::Error::RowNotFound.into()) }
    }

    fn next_batch(&self) -> Option<(Vec<C>, Vec<Caller<C>>)> {
        let mut queue = self.queue.lock();
        queue.waiting.retain(|(_, reply)| !reply.is_closed());
        let size = queue.waiting.len().min(LARGEST);
        if size == 0 {
            queue.senders -= 1;
            return None;
        }
        queue.waiting[..size].sort_by(|a, b| a.0.row().cmp(b.0.row()));
        Some(queue.waiting.drain(..size).unzip())
    }

    async fn send_waiting(self: Arc<Self>) {
        while let Some((calls, waiting)) = self.next_batch() {
            let replies: Vec<Reply<C>> = match self.send(&calls, LOCK_TIMEOUT).await {
                Ok(answers) => answers.into_iter().map(|answer| Reply::Done(Ok(answer))).collect(),
                // Each tries again alone, so that only the call at fault waits or fails.
                Err(StoreError::Database(sqlx::Error::Database(_))) => {
                    calls.into_iter().map(Reply::RolledBack).collect()
                }
                // It may have been committed, so it is not sent again.
                Err(StoreError::Database(error)) => {
                    let copy = || sqlx::Error::Io(std::io::Error::other(error.to_string()));
                    calls.iter().map(|_| Reply::Done(Err(copy().into()))).collect()
                }
                Err(_) => calls.iter().map(|_| Reply::Done(Err(StoreError::Timeout))).collect(),
            };
            waiting.into_iter().zip(replies).for_each(|(caller, reply)| drop(caller.send(reply)));
        }
    }
}
