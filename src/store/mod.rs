//! Postgres: all the SQL, and the encryption of what it holds. Callers see only plaintext.

mod admission;
mod audit;
mod audit_terms;
mod batch;
mod clients;
mod embedded;
mod enrolments;
mod fingerprints;
mod held;
mod keys;
mod models;
mod pins;
mod pool;
mod readers;
mod rotation;
mod schema;
mod sensors;
mod shares;
mod snapshot;
mod templates;
mod tokens;
mod upkeep;
mod url;
mod users;
mod vault;
mod verdicts;
mod webhooks;

use std::{sync::Arc, time::Duration};

pub use admission::Holder;
pub use audit::{AuditEntry, AuditFilter, Event, Fallbacks, OutcomeCount};
pub use audit_terms::{Action, Outcome, Reason};
use batch::{Batcher, Call};
pub use clients::{Client, ClientSettings, PinUse, TokenAlg, TokenTyp};
pub use embedded::{Embedded, exists as has_private_database, programs as postgres_programs};
pub use enrolments::{Enrolling, NewRecording, RecordingEntry, Summary};
pub use fingerprints::{Bookmark, LatestFingerprints};
pub use held::HeldAttempt;
pub use keys::{AdminKey, Role};
pub use pins::WaitingAttempt;
use pool::{Lease, Pool};
pub use readers::{Reader, Spent};
pub use sensors::{LeadsOutcome, StoredProfile, Versions};
use shares::Lane;
pub use shares::as_one_request;
pub use snapshot::{Account, Failures, Snapshot};
use sqlx::{
    ConnectOptions,
    postgres::{PgConnectOptions, PgDatabaseError, PgSeverity},
};
pub use templates::StoredTemplates;
pub use tokens::{KeyChange, KeyPair};
pub use url::connect_options;
pub use users::{Group, LiveToken, User, UserChange, UserFilter, UserState};
pub use vault::{MasterKey, Vault};
pub use verdicts::{Basis, Commit, Failure, Grant, Hold};
pub use webhooks::{Delivery, Receiver, Webhook};

use crate::pace::Pace;

/// A request's query that takes longer than this counts as the database being away.
const QUERY_LIMIT: Duration = Duration::from_secs(2);
/// For an admin's search of a long audit log.
const SEARCH_LIMIT: Duration = Duration::from_secs(20);
const BACKGROUND_LIMIT: Duration = Duration::from_secs(600);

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
    #[error("this Postgres is a standby, or is read-only")]
    ReadOnly,
    #[error(
        "the schema is out of date, and this role may not change it. Run `heartgate migrate` as the database's owner"
    )]
    MayNotMigrate,
    #[error("the admin key was revoked while its request was under way")]
    KeyRevoked,
    #[error("a stored {0} does not decrypt: it is damaged, or was copied from another row")]
    Tampered(&'static str),
}

impl StoreError {
    /// Whether Postgres refused the statement, so that nothing of it stands. After any other failure it may.
    fn was_rolled_back(&self) -> bool {
        let Self::Database(sqlx::Error::Database(refusal)) = self else { return false };
        refusal.try_downcast_ref::<PgDatabaseError>().is_some_and(|refusal| refusal.severity() == PgSeverity::Error)
    }

    fn is_statement_timeout(&self) -> bool {
        matches!(self, Self::Database(error) if has_code(error, STATEMENT_TIMEOUT))
    }
}

const LOCK_TIMEOUT: &str = "55P03";
const STATEMENT_TIMEOUT: &str = "57014";

/// Whether Postgres refused with this SQLSTATE.
fn has_code(error: &sqlx::Error, wanted: &str) -> bool {
    error.as_database_error().and_then(|error| error.code()).is_some_and(|code| code == wanted)
}

/// Makes the schema whole, for a server whose own role may not.
pub async fn migrate(options: PgConnectOptions) -> Result<()> {
    let options = with_defaults(options);
    schema::migrate(&options).await?;
    schema::build_indexes(&options).await
}

/// PgBouncer refuses `extra_float_digits`, and since Postgres 12 nothing needs it.
fn with_defaults(options: PgConnectOptions) -> PgConnectOptions {
    options.application_name("heartgate").extra_float_digits(None).disable_statement_logging()
}

pub type Result<T, E = StoreError> = std::result::Result<T, E>;

/// The statements of an authentication, which requests share.
struct Batchers {
    key_checks: Arc<Batcher<admission::CheckKey>>,
    snapshots: Arc<Batcher<snapshot::ReadSnapshot>>,
    histories: Arc<Batcher<fingerprints::ReadHistory>>,
    verdicts: Arc<Batcher<verdicts::CommitLogin>>,
}

#[derive(Clone)]
pub struct Store {
    pool: Arc<Pool>,
    batchers: Arc<Batchers>,
    vault: Arc<Vault>,
    patience: Duration,
    lane: Lane,
}

impl Store {
    /// Connects and migrates.
    pub async fn open(options: PgConnectOptions, connections: usize, vault: Vault, pace: &Pace) -> Result<Self> {
        let options = with_defaults(options);
        schema::migrate(&options).await?;
        let pool = Arc::new(Pool::new(options, connections));
        let store = Self {
            batchers: Arc::new(Batchers {
                key_checks: Batcher::new(&pool, pace),
                snapshots: Batcher::new(&pool, pace),
                histories: Batcher::new(&pool, pace),
                verdicts: Batcher::new(&pool, pace),
            }),
            pool,
            vault: Arc::new(vault),
            patience: QUERY_LIMIT,
            lane: Lane::Other,
        };
        store.check_master_key().await?;
        Ok(store)
    }

    /// For work on whole tables, which no caller is waiting on.
    pub fn patient(&self) -> Self {
        Self { patience: BACKGROUND_LIMIT, ..self.clone() }
    }

    /// With the connections that no other work can take.
    pub fn for_logins(&self) -> Self {
        Self { lane: Lane::Logins, ..self.clone() }
    }

    async fn lease(&self) -> Result<Lease> {
        self.pool.lease(self.lane, self.patience).await
    }

    /// A batch has a request's time limit, so a patient store's call goes alone.
    async fn ask<C: Call>(&self, batcher: &Arc<Batcher<C>>, call: C) -> Result<C::Answer> {
        if self.patience == QUERY_LIMIT {
            batcher.ask(call).await
        } else {
            batcher.ask_alone(call, self.patience).await
        }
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

    /// The same, and that Postgres can be written to.
    pub async fn check_ready(&self) -> Result<()> {
        let (is_read_only,) =
            self.lease().await?.one(sqlx::query_as("SELECT current_setting('transaction_read_only')::boolean")).await?;
        if is_read_only {
            self.pool.forget_idle();
            return Err(StoreError::ReadOnly);
        }
        self.check_master_key().await
    }

    pub async fn build_indexes(&self) -> Result<()> {
        schema::build_indexes(&self.pool.options).await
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
