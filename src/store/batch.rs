//! Many requests' calls to one statement, in one round trip and one commit.
//!
//! A batch is whatever has queued while the last one was away; only in a crowd does it wait for more. A call only
//! joins a batch that has not left yet, so its answer is never older than the call.
//!
//! A statement reads each of its arrays through a sub-select. That hides the length, or Postgres would plan anew for every batch.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::{
    sync::oneshot,
    time::{sleep, timeout},
};

use super::{Lane, Lease, Pool, QUERY_LIMIT, Result, StoreError};
use crate::pace::Pace;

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

/// One field of every call, to bind as an array.
pub fn column<'a, C, T>(calls: &'a [C], field: impl Fn(&'a C) -> T) -> Vec<T> {
    calls.iter().map(field).collect()
}

enum Reply<C: Call> {
    Done(Result<C::Answer>),
    RolledBack(C),
}

type Caller<C> = oneshot::Sender<Reply<C>>;

struct Queue<C: Call> {
    /// Each with its number.
    waiting: Vec<(C, Caller<C>, u64)>,
    senders: usize,
}

pub struct Batcher<C: Call> {
    pool: Arc<Pool>,
    pace: Pace,
    queue: Mutex<Queue<C>>,
    asked: AtomicU64,
}

impl<C: Call> Batcher<C> {
    pub fn new(pool: &Arc<Pool>, pace: &Pace) -> Arc<Self> {
        Arc::new(Self {
            pool: pool.clone(),
            pace: pace.clone(),
            queue: Mutex::new(Queue { waiting: Vec::new(), senders: 0 }),
            asked: AtomicU64::new(0),
        })
    }

    pub async fn ask(self: &Arc<Self>, call: C) -> Result<C::Answer> {
        let ((reply, mut answer), number) = (oneshot::channel(), self.asked.fetch_add(1, Ordering::Relaxed));
        if self.join(call, reply, number) {
            // Its first step is taken here, so that the query has left before the caller turns to other work.
            let mut sending = Box::pin(self.clone().send_waiting());
            if sending.as_mut().now_or_never().is_none() {
                tokio::spawn(sending);
            }
        }
        let reply = match timeout(QUERY_LIMIT, &mut answer).await {
            Ok(reply) => reply,
            Err(_) if self.queue.lock().waiting.extract_if(.., |waiting| waiting.2 == number).count() > 0 => {
                return Err(StoreError::Timeout);
            }
            // It has left, and may yet commit. The caller must hear whether it did.
            Err(_) => answer.await,
        };
        match reply {
            Ok(Reply::Done(answer)) => answer,
            Ok(Reply::RolledBack(call)) => self.ask_alone(call, QUERY_LIMIT).await,
            Err(_) => Err(StoreError::Timeout),
        }
    }

    /// Whether the call needs a sender of its own.
    fn join(&self, call: C, reply: Caller<C>, number: u64) -> bool {
        let mut queue = self.queue.lock();
        queue.waiting.retain(|(_, reply, _)| !reply.is_closed());
        queue.waiting.push((call, reply, number));
        let needs_a_sender = queue.senders == 0 || queue.waiting.len().is_multiple_of(LARGEST);
        queue.senders += usize::from(needs_a_sender);
        needs_a_sender
    }

    pub async fn ask_alone(&self, call: C, patience: Duration) -> Result<C::Answer> {
        Ok(self.send(&[call], NO_LOCK_TIMEOUT, patience).await?.swap_remove(0))
    }

    async fn send(&self, calls: &[C], lock_timeout: &'static str, patience: Duration) -> Result<Vec<C::Answer>> {
        let answers = C::send(&mut self.pool.lease(Lane::Logins, patience).await?, calls, lock_timeout).await?;
        if answers.len() == calls.len() { Ok(answers) } else { Err(sqlx::Error::RowNotFound.into()) }
    }

    async fn next_batch(&self) -> Option<(Vec<C>, Vec<Caller<C>>)> {
        if let Some(time) =
            self.pace.gathering_time().filter(|_| (1..LARGEST).contains(&self.queue.lock().waiting.len()))
        {
            sleep(time).await;
        }
        let mut queue = self.queue.lock();
        queue.waiting.retain(|(_, reply, _)| !reply.is_closed());
        let size = queue.waiting.len().min(LARGEST);
        if size == 0 {
            queue.senders -= 1;
            return None;
        }
        queue.waiting[..size].sort_by(|a, b| a.0.row().cmp(b.0.row()));
        Some(queue.waiting.drain(..size).map(|(call, reply, _)| (call, reply)).unzip())
    }

    async fn send_waiting(self: Arc<Self>) {
        while let Some((calls, waiting)) = self.next_batch().await {
            let replies: Vec<Reply<C>> = match self.send(&calls, LOCK_TIMEOUT, QUERY_LIMIT).await {
                Ok(answers) => answers.into_iter().map(|answer| Reply::Done(Ok(answer))).collect(),
                // Each tries again alone, so that only the call at fault waits or fails.
                Err(error) if error.was_rolled_back() && !error.is_statement_timeout() => {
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
