//! Builds the parts of the server, and hands each the others that it needs.

use std::{sync::Arc, time::Duration};

use tch::Device;

use crate::{
    access::{Callers, SharedQuery, Workload},
    admin::{AdminKeys, AuditLog, Calibrator, Clients, DryRuns, Enrolment, Models, Readers, Sensors, Users, Webhooks},
    auth::{Authenticator, Captures, Learning, Turns},
    error::{Error, Result},
    model::{ModelFile, Worker},
    pace::Pace,
    recognition::{Recogniser, Templates},
    store::{Store, StoreError},
    tokens::{SigningKeys, Tokens},
    webhooks::WebhookSender,
};

pub struct Policy {
    pub issuer: String,
    /// Whether a strong match moves the user's template.
    pub adapt: bool,
    /// How many requests may be worked on before more are turned away.
    pub queue: usize,
}

pub struct Services {
    pub callers: Callers,
    pub authenticator: Authenticator,
    pub learning: Arc<Learning>,
    pub tokens: Arc<Tokens>,
    pub recogniser: Arc<Recogniser>,
    pub users: Users,
    pub enrolment: Enrolment,
    pub dry_runs: DryRuns,
    pub clients: Clients,
    pub readers: Readers,
    pub admin_keys: AdminKeys,
    pub models: Models,
    pub sensors: Sensors,
    pub calibrator: Arc<Calibrator>,
    pub audit: AuditLog,
    pub webhooks: Webhooks,
    store: Store,
    readiness: SharedQuery<Result<(), &'static str>>,
}

impl Services {
    /// `first_model` is for a new database; any other keeps the model that it has.
    pub async fn open(
        store: Store,
        pace: Pace,
        device: Device,
        first_model: &ModelFile,
        policy: Policy,
    ) -> Result<Self> {
        let worker = Worker::start(device, pace.clone()).map_err(Error::internal)?;
        let workload = Arc::new(Workload::new(policy.queue, pace));
        let recogniser = Arc::new(Recogniser::open(store.for_logins(), worker, first_model).await?);
        let tokens = Arc::new(Tokens {
            store: store.for_logins(),
            issuer: policy.issuer,
            keys: SigningKeys::open(store.for_logins()).await?,
        });
        let templates = Templates { recogniser: recogniser.clone(), workload: workload.clone() };
        let calibrator = Arc::new(Calibrator::new(store.clone(), recogniser.clone(), templates.clone()));

        let learning = Arc::new(Learning { store: store.clone(), recogniser: recogniser.clone(), adapt: policy.adapt });
        Ok(Self {
            callers: Callers::new(store.for_logins(), workload.clone()),
            authenticator: Authenticator {
                store: store.for_logins(),
                recogniser: recogniser.clone(),
                tokens: tokens.clone(),
                learning: learning.clone(),
                captures: Captures::new(store.for_logins()),
                turns: Turns::default(),
            },
            learning,
            users: Users { store: store.clone(), calibrator: calibrator.clone() },
            enrolment: Enrolment {
                store: store.clone(),
                recogniser: recogniser.clone(),
                templates: templates.clone(),
                calibrator: calibrator.clone(),
            },
            dry_runs: DryRuns { store: store.clone(), recogniser: recogniser.clone(), templates: templates.clone() },
            clients: Clients { store: store.clone(), recogniser: recogniser.clone() },
            readers: Readers { store: store.clone() },
            admin_keys: AdminKeys { store: store.clone() },
            models: Models {
                store: store.patient(),
                recogniser: recogniser.clone(),
                templates,
                calibrator: calibrator.clone(),
            },
            sensors: Sensors { store: store.clone(), recogniser: recogniser.clone(), calibrator: calibrator.clone() },
            calibrator,
            audit: AuditLog { store: store.clone() },
            webhooks: Webhooks { store: store.clone(), sender: Arc::new(WebhookSender::new(store.clone())?) },
            tokens,
            recogniser,
            store: store.for_logins(),
            readiness: SharedQuery::new(Duration::from_millis(10)),
        })
    }

    /// Fails unless Postgres can be written to, and the encoder runs.
    pub async fn check_ready(&self) -> Result<()> {
        let check = async {
            let (database, encoder) = tokio::join!(self.store.check_ready(), self.recogniser.check_ready());
            database.map_err(|cause| {
                tracing::warn!(%cause, "the database failed");
                if matches!(cause, StoreError::ReadOnly) { "the database is read-only" } else { "the database is away" }
            })?;
            encoder
                .inspect_err(|cause| tracing::error!(?cause, "the encoder failed"))
                .map_err(|_| "the encoder has failed")
        };
        self.readiness.ask(check).await.unwrap_or(Err("the database is slow to answer")).map_err(Error::Unavailable)
    }
}
