//! The rules: who may call, who is enrolled, and who gets a token. It knows nothing of HTTP.
//!
//! Start with `decide.rs`, which follows one authentication from top to bottom.

mod callers;
mod clients;
mod decide;
mod enrol;
mod error;
mod export;
mod gallery;
mod models;
mod names;
mod reading;
mod review;
mod template;
mod throttle;
mod tokens;
mod users;

use std::{sync::Arc, time::Duration};

pub use callers::{Admin, Caller, Device, Origin, new_admin_key};
pub use clients::{ClientChange, NewClient};
pub use decide::choose;
pub use enrol::Enrolled;
pub use error::Error;
pub use export::Export;
use models::Active;
pub use names::{Id, text};
pub use reading::{Source, Submission, summarise};
pub use review::{Matches, Preview};
pub use template::Template;
pub use tokens::{Claims, Jwk, Token};
use tokio::sync::{Semaphore, SemaphorePermit};
pub use users::{NewUser, UserPatch};

use crate::{
    model::{ModelFile, Worker},
    store::Store,
};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The chance that one attempt by a stranger passes verification, unless a client says otherwise.
pub const DEFAULT_VERIFY_FAR: f64 = 0.001;
/// The same for identification, over the whole gallery.
pub const DEFAULT_IDENTIFY_FAR: f64 = 0.01;
pub const LONGEST_TOKEN_S: i32 = 86_400;

pub struct Policy {
    pub issuer: String,
    /// Whether a strong match moves the user's template.
    pub adapt: bool,
    /// How many requests may be worked on before more are turned away.
    pub queue: usize,
}

pub struct Gate {
    pub store: Store,
    policy: Policy,
    worker: Worker,
    active: tokio::sync::RwLock<Arc<Active>>,
    signer: tokens::Signer,
    throttle: throttle::Throttle,
    queue: Semaphore,
    anonymous: tokio::sync::Mutex<()>,
    /// Bounds the threads that parse and filter.
    cores: Arc<Semaphore>,
}

impl Gate {
    /// `first_model` is for a new database; any other keeps the model that it has.
    pub async fn open(store: Store, worker: Worker, first_model: &ModelFile, policy: Policy) -> Result<Self> {
        if store.model_state().await?.is_none() {
            store.add_model(first_model.id(), &first_model.card().name, first_model.bytes()).await?;
            store.initialise(first_model.id()).await?;
        }
        let (model, _) = store.model_state().await?.ok_or(Error::Unavailable("the database has no model"))?;
        let active = Arc::new(Active::load(&store, &model).await?);
        let signer = tokens::Signer::open(&store).await?;
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Ok(Self {
            store,
            worker,
            active: active.into(),
            signer,
            throttle: throttle::Throttle::default(),
            queue: Semaphore::new(policy.queue),
            anonymous: tokio::sync::Mutex::default(),
            cores: Arc::new(Semaphore::new(cores + 1)),
            policy,
        })
    }

    pub async fn check_ready(&self) -> Result<()> {
        Ok(self.ask_for_anyone(self.store.check_master_key()).await??)
    }

    /// Runs a query for a caller with no key. However many of them there are, they use one connection.
    async fn ask_for_anyone<T>(&self, query: impl Future<Output = T>) -> Result<T> {
        let turn = tokio::time::timeout(Duration::from_secs(1), self.anonymous.lock()).await;
        let _turn = turn.map_err(|_| Error::Unavailable("the database is slow to answer"))?;
        Ok(query.await)
    }

    /// Refuses at once when the server has all the work that it can hold.
    fn take_on(&self) -> Result<SemaphorePermit<'_>> {
        self.queue.try_acquire().map_err(|_| Error::Unavailable("the server is overloaded"))
    }

    /// Waits, for a request that was taken on before its body arrived. While one waits, no new one is taken on.
    async fn resume(&self) -> Result<SemaphorePermit<'_>> {
        self.queue.acquire().await.map_err(Error::internal)
    }

    /// Runs work that would hold up the async threads. A panic in it fails this request only.
    async fn compute<T: Send + 'static>(&self, work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
        let core = self.cores.clone().acquire_owned().await.map_err(Error::internal)?;
        let running = tokio::task::spawn_blocking(move || (work(), core).0);
        running.await.map_err(Error::internal)?
    }
}
