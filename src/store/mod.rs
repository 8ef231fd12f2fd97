//! Postgres: all the SQL, and the encryption of what it holds. Callers see only plaintext.

mod attempts;
mod audit;
mod batch;
mod calls;
mod clients;
mod embedded;
mod enrolments;
mod held;
mod keys;
mod models;
mod pool;
mod rotation;
mod sensors;
mod templates;
mod upkeep;
mod users;
mod vault;

use std::{sync::Arc, time::Duration};

pub use attempts::{Committed, Effect, Failures, Holder, Stale, Standing};
pub use audit::{AuditEntry, AuditFilter, Event, OutcomeCount};
pub use clients::{Client, ClientSettings};
pub use embedded::{Embedded, exists as has_private_database, programs as postgres_programs};
pub use enrolments::{Enrolling, NewRecording, RecordingEntry, Summary};
pub use held::HeldAttempt;
pub use keys::AdminKey;
use pool::{Lease, Pool};
pub use sensors::{StoredProfile, Versions};
use sqlx::{Connection, PgConnection, postgres::PgConnectOptions};
pub use templates::StoredTemplates;
pub use users::{User, UserChange};
pub use vault::{MasterKey, Vault};

/// A request's query that takes longer than this counts as the database being away.
const PROMPT: Duration = Duration::from_secs(2);
const PATIENT: Duration = Duration::from_secs(600);

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("Postgres: {0}")]
    Database(#[from] sqlx::Error),
    #[error("Postgres did not answer in time")]
    Timeout,
    #[error("the database's schema cannot be brought up to date: {0}")]
    Migration(#[from] sqlx::migrate::MigrateError),
    #[error(
        "the master key is wrong: this database is encrypted under another. Set HEARTGATE_MASTER_KEY to that key \
         (and, until a rotation is finished, HEARTGATE_NEXT_MASTER_KEY to the new one)"
    )]
    WrongMasterKey,
    #[error("a stored {0} does not decrypt: it is damaged, or was copied from another row")]
    Tampered(&'static str),
}

pub type Result<T, E = StoreError> = std::result::Result<T, E>;

#[derive(Clone)]
pub struct Store {
    pool: Arc<Pool>,
    batchers: Arc<calls::Batchers>,
    vault: Arc<Vault>,
    patience: Duration,
}

impl Store {
    /// Connects and migrates. Replicas that start together take turns under sqlx's advisory lock.
    pub async fn open(options: PgConnectOptions, connections: usize, vault: Vault) -> Result<Self> {
        let connecting = tokio::time::timeout(5 * PROMPT, PgConnection::connect_with(&options));
        let mut connection = connecting.await.map_err(|_| StoreError::Timeout)??;
        sqlx::migrate!().run(&mut connection).await?;
        connection.close().await?;
        let pool = Arc::new(Pool::new(options, connections));
        let store =
            Self { batchers: Arc::new(calls::Batchers::new(&pool)), pool, vault: Arc::new(vault), patience: PROMPT };
        store.check_master_key().await?;
        Ok(store)
    }

    /// For work on whole tables, which no caller is waiting on.
    pub fn patient(&self) -> Self {
        Self { patience: PATIENT, ..self.clone() }
    }

    async fn lease(&self) -> Result<Lease> {
        self.pool.lease(self.patience).await
    }

    async fn begin(&self) -> Result<Lease> {
        self.lease().await?.begin().await
    }

    /// Fails unless Postgres answers and this process holds every master key that is in use.
    pub async fn check_master_key(&self) -> Result<()> {
        let query = sqlx::query_as("SELECT master_key, old_master_key FROM state");
        let keys: Option<(Vec<u8>, Option<Vec<u8>>)> = self.lease().await?.optional(query).await?;
        match keys {
            Some((_, Some(old))) if !self.vault.holds(&old) => Err(StoreError::WrongMasterKey),
            Some((current, _)) => self.vault.seal_under(&current),
            None => Ok(()),
        }
    }

    /// The server's version, and how long a durable commit takes.
    pub async fn probe(&self) -> Result<(String, Duration)> {
        let mut db = self.lease().await?;
        let (version,) = db.one(sqlx::query_as("SHOW server_version")).await?;
        let mut times = Vec::new();
        for _ in 0..101 {
            let start = std::time::Instant::now();
            db.execute(sqlx::query("UPDATE state SET revision = revision")).await?;
            times.push(start.elapsed());
        }
        times.sort();
        Ok((version, times[50]))
    }
}
