//! Connections to Postgres, with a time limit on every query.
//!
//! sqlx's own pool pings each connection as it is handed back, which doubles the round trips of an
//! authentication, and that ping holds its slot for as long as Postgres stalls. Here a connection
//! whose query did not finish is simply closed, which also rolls its transaction back.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use sqlx::{
    ConnectOptions, Connection, Executor, FromRow, PgConnection, Postgres,
    postgres::{PgArguments, PgConnectOptions, PgRow},
    query::{Query, QueryAs},
};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::timeout,
};

use super::{Result, StoreError};
use crate::metrics::{Counted, METRICS};

/// A connection that has rested for longer is pinged before it is trusted.
const TRUSTED_FOR: Duration = Duration::from_secs(1);

/// A replica that freezes must not hold its locks for ever, and an acknowledged write must be on disk.
const SESSION: &str = "SET idle_in_transaction_session_timeout = '60s';
    SET default_transaction_isolation = 'read committed';
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";

pub struct Pool {
    options: PgConnectOptions,
    slots: Arc<Semaphore>,
    idle: Mutex<Vec<(PgConnection, Instant)>>,
}

pub struct Lease {
    pool: Arc<Pool>,
    /// Taken out during each query, so that a query that is dropped takes its connection with it.
    connection: Option<PgConnection>,
    in_transaction: bool,
    patience: Duration,
    _slot: (OwnedSemaphorePermit, Counted),
}

impl Pool {
    pub fn new(options: PgConnectOptions, size: usize) -> Self {
        METRICS.pool_size.set(size as i64);
        let options = options.application_name("heartgate").disable_statement_logging();
        Self { options, slots: Arc::new(Semaphore::new(size)), idle: Mutex::default() }
    }

    pub async fn lease(self: &Arc<Self>, patience: Duration) -> Result<Lease> {
        let leasing = async {
            let slot = self.slots.clone().acquire_owned().await.map_err(|_| sqlx::Error::PoolClosed)?;
            let slot = (slot, Counted::new(&METRICS.pool_busy));
            let connection = Some(self.connection().await?);
            Ok(Lease { pool: self.clone(), connection, in_transaction: false, patience, _slot: slot })
        };
        timeout(patience, leasing).await.map_err(|_| StoreError::Timeout)?
    }

    async fn connection(&self) -> sqlx::Result<PgConnection> {
        let rested = self.idle.lock().pop();
        if let Some((mut connection, since)) = rested {
            if since.elapsed() < TRUSTED_FOR || matches!(timeout(TRUSTED_FOR, connection.ping()).await, Ok(Ok(()))) {
                return Ok(connection);
            }
            self.idle.lock().clear();
        }
        let mut connection = PgConnection::connect_with(&self.options).await?;
        connection.execute(SESSION).await?;
        Ok(connection)
    }
}

/// Runs one query on a lease's connection, under its time limit.
macro_rules! run {
    ($lease:ident, $query:ident.$method:ident) => {{
        let mut connection = $lease.connection.take().ok_or(sqlx::Error::PoolClosed)?;
        let result = timeout($lease.patience, $query.$method(&mut connection)).await;
        $lease.settle(connection, result.ok())
    }};
}

impl Lease {
    fn settle<T>(&mut self, connection: PgConnection, result: Option<sqlx::Result<T>>) -> Result<T> {
        let result = result.ok_or(StoreError::Timeout).and_then(|result| Ok(result?));
        match &result {
            Ok(_) => self.connection = Some(connection),
            // What broke this connection has likely broken the others.
            Err(_) => self.pool.idle.lock().clear(),
        }
        result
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
        if let Some(connection) = self.connection.take().filter(|_| !self.in_transaction) {
            self.pool.idle.lock().push((connection, Instant::now()));
        }
    }
}
