//! Connections to Postgres, with a time limit on every query.
//!
//! sqlx's own pool pings each connection as it is handed back, which doubles the round trips of an authentication.
//! Neither it nor deadpool ends a query that was given up on, and closing the connection does not either: its backend
//! waits on, outside any pool's count. Here Postgres cancels a slow query itself, and a backend that still does not
//! answer is ended before its slot is used again.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use chrono::{DateTime, Utc};
use parking_lot::Mutex;
use sqlx::{
    Connection, Executor, FromRow, PgConnection, Postgres,
    postgres::{PgArguments, PgConnectOptions, PgRow},
    query::{Query, QueryAs},
};
use tokio::time::timeout;

use super::{
    LOCK_TIMEOUT, Result, STATEMENT_TIMEOUT, StoreError, has_code,
    shares::{Lane, Permits, Shares},
};
use crate::metrics::{Counted, METRICS};

/// A connection that has rested for longer is pinged before it is trusted.
const TRUSTED_FOR: Duration = Duration::from_secs(1);
/// How much longer than its limit a query is waited for, so that Postgres's own cancellation comes first.
const GRACE: Duration = Duration::from_millis(500);
/// The errors after which a connection is as good as before.
const HARMLESS: [&str; 2] = [LOCK_TIMEOUT, STATEMENT_TIMEOUT];

/// A replica that freezes must not hold its locks for ever, and an acknowledged write must be on disk.
const SESSION: &str = "SET idle_in_transaction_session_timeout = '60s';
    SET default_transaction_isolation = 'read committed';
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";

pub struct Pool {
    pub options: PgConnectOptions,
    shares: Shares,
    idle: Mutex<Vec<(Backend, Instant)>>,
    /// Backends are ended through one further connection at a time.
    ending: tokio::sync::Mutex<()>,
}

struct Backend {
    connection: PgConnection,
    /// Its process id and start, which no other backend shares, even on another server.
    identity: (i32, DateTime<Utc>),
    /// Its `statement_timeout`.
    patience: Duration,
}

pub struct Lease {
    pool: Arc<Pool>,
    held: Option<(Backend, Permits, Counted)>,
    state: State,
    in_transaction: bool,
}

#[derive(PartialEq)]
enum State {
    Ready,
    /// It stays so if the query is given up on, or its request goes away.
    Querying,
    Broken,
}

impl Pool {
    pub fn new(options: PgConnectOptions, size: usize) -> Self {
        METRICS.pool_size.set(size as i64);
        Self { options, shares: Shares::new(size), idle: Mutex::default(), ending: Default::default() }
    }

    pub async fn lease(self: &Arc<Self>, lane: Lane, patience: Duration) -> Result<Lease> {
        let leasing = async {
            let slot = self.shares.wait_for_a_connection(lane).await.map_err(|_| sqlx::Error::PoolClosed)?;
            let mut backend = self.backend().await?;
            if backend.patience != patience {
                let set = sqlx::query("SELECT set_config('statement_timeout', $1, false)");
                set.bind(patience.as_millis().to_string()).execute(&mut backend.connection).await?;
                backend.patience = patience;
            }
            let held = Some((backend, slot, Counted::new(&METRICS.pool_busy)));
            Ok(Lease { pool: self.clone(), held, state: State::Ready, in_transaction: false })
        };
        timeout(patience, leasing).await.map_err(|_| StoreError::Timeout)?
    }

    async fn backend(&self) -> Result<Backend> {
        let rested = self.idle.lock().pop();
        if let Some((mut backend, since)) = rested {
            if since.elapsed() < TRUSTED_FOR
                || matches!(timeout(TRUSTED_FOR, backend.connection.ping()).await, Ok(Ok(())))
            {
                return Ok(backend);
            }
            self.forget_idle();
        }
        let mut connection = PgConnection::connect_with(&self.options).await?;
        connection.execute(SESSION).await?;
        let select = "SELECT pid, backend_start, current_setting('transaction_read_only')::boolean FROM pg_stat_get_activity(pg_backend_pid())";
        let (pid, start, is_read_only) = sqlx::query_as(select).fetch_one(&mut connection).await?;
        if is_read_only {
            return Err(StoreError::ReadOnly);
        }
        Ok(Backend { connection, identity: (pid, start), patience: Duration::ZERO })
    }

    pub fn forget_idle(&self) {
        self.idle.lock().clear();
    }

    /// Returns once the backend has finished its query or been ended, or Postgres has proved to be out of reach.
    async fn end(&self, mut backend: Backend) {
        if timeout(GRACE, backend.connection.ping()).await.is_ok() {
            return;
        }
        let ending = async {
            let _turn = self.ending.lock().await;
            let mut other = PgConnection::connect_with(&self.options).await?;
            let end =
                sqlx::query("SELECT pg_terminate_backend(pid) FROM pg_stat_get_activity($1) WHERE backend_start = $2");
            end.bind(backend.identity.0).bind(backend.identity.1).execute(&mut other).await?;
            other.close().await
        };
        timeout(6 * GRACE, ending).await.ok();
    }
}

/// Runs one query on a lease's connection, under its time limit.
macro_rules! run {
    ($lease:ident, $query:ident.$method:ident) => {{
        let held = $lease.held.as_mut().filter(|_| $lease.state == State::Ready);
        let (backend, ..) = held.ok_or(sqlx::Error::PoolClosed)?;
        $lease.state = State::Querying;
        let result = timeout(backend.patience + GRACE, $query.$method(&mut backend.connection)).await;
        $lease.settle(result.ok())
    }};
}

impl Lease {
    fn settle<T>(&mut self, result: Option<sqlx::Result<T>>) -> Result<T> {
        let is_harmless = |error: &sqlx::Error| HARMLESS.iter().any(|code| has_code(error, code));
        self.state = match &result {
            None => State::Querying,
            Some(Err(error)) if !is_harmless(error) => State::Broken,
            Some(_) => State::Ready,
        };
        if self.state != State::Ready {
            // What broke this connection has likely broken the others.
            self.pool.forget_idle();
        }
        Ok(result.ok_or(StoreError::Timeout)??)
    }

    pub async fn all<T>(&mut self, query: QueryAs<'_, Postgres, T, PgArguments>) -> Result<Vec<T>>
    where
        T: for<'r> FromRow<'r, PgRow> + Send + Unpin,
    {
        run!(self, query.fetch_all)
    }

    pub async fn optional<T>(&mut self, query: QueryAs<'_, Postgres, T, PgArguments>) -> Result<Option<T>>
    where
        T: for<'r> FromRow<'r, PgRow> + Send + Unpin,
    {
        // Reading to the end waits for the commit; `fetch_optional` may return on the first row.
        Ok(self.all(query).await?.pop())
    }

    pub async fn one<T>(&mut self, query: QueryAs<'_, Postgres, T, PgArguments>) -> Result<T>
    where
        T: for<'r> FromRow<'r, PgRow> + Send + Unpin,
    {
        Ok(self.optional(query).await?.ok_or(sqlx::Error::RowNotFound)?)
    }

    /// The number of rows that were changed.
    pub async fn execute(&mut self, query: Query<'_, Postgres, PgArguments>) -> Result<u64> {
        Ok(run!(self, query.execute)?.rows_affected())
    }

    pub async fn begin(mut self) -> Result<Self> {
        self.in_transaction = true;
        self.execute(sqlx::query("BEGIN")).await?;
        Ok(self)
    }

    pub async fn commit(mut self) -> Result<()> {
        self.execute(sqlx::query("COMMIT")).await?;
        self.in_transaction = false;
        Ok(())
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let Some((backend, slot, counted)) = self.held.take() else { return };
        match (&self.state, tokio::runtime::Handle::try_current()) {
            (State::Ready, _) if !self.in_transaction => self.pool.idle.lock().push((backend, Instant::now())),
            (State::Querying, Ok(runtime)) => {
                let pool = self.pool.clone();
                runtime.spawn(async move {
                    pool.end(backend).await;
                    drop((slot, counted));
                });
            }
            // Closing it rolls its transaction back.
            _ => {}
        }
    }
}
