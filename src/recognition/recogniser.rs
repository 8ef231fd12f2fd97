//! The active model: its encoder, and this replica's copy of its gallery and profiles.
//!
//! Templates are stored under their model's id, and every decision names the model that made its
//! vector, so vectors of two models never meet.

use std::{sync::Arc, time::Instant};

use futures_util::future::try_join_all;
use tokio::sync::RwLock;

use super::{ActiveModel, MeanBeats, replays::Replays};
use crate::{
    access::QueueSlot,
    error::{Error, Result},
    matching::{DEFAULT_SENSOR, Features},
    metrics::{METRICS, timed},
    model::{Input, ModelFile, Worker},
    store::Store,
};

pub struct Recogniser {
    pub(super) store: Store,
    pub replays: Replays,
    worker: Worker,
    active: RwLock<Arc<ActiveModel>>,
}

impl Recogniser {
    /// `first_model` is for a new database; any other keeps the model that it has.
    pub async fn open(store: Store, worker: Worker, first_model: &ModelFile) -> Result<Self> {
        if store.model_state().await?.is_none() {
            store.add_model(first_model.id(), &first_model.card().name, first_model.bytes()).await?;
            store.initialise(first_model.id()).await?;
        }
        let (model, _) = store.model_state().await?.ok_or(Error::Unavailable("the database has no model"))?;
        let active = Arc::new(ActiveModel::load(&store, &model).await?).into();
        Ok(Self { replays: Replays::new(store.clone()), store, worker, active })
    }

    /// The model with this id, which the database has just named as the active one.
    pub async fn model(&self, id: &str) -> Result<Arc<ActiveModel>> {
        let active = self.active.read().await.clone();
        if active.id() == id {
            return Ok(active);
        }
        let mut active = self.active.write().await;
        if active.id() != id {
            *active = Arc::new(ActiveModel::load(&self.store, id).await?);
            self.announce(&active);
        }
        Ok(active.clone())
    }

    fn announce(&self, model: &ActiveModel) {
        let device = self.worker.device_name();
        tracing::info!(model = model.id(), name = model.file().card().name, device, "model in use");
        METRICS.info.clear();
        let labels =
            [("version", env!("CARGO_PKG_VERSION").to_owned()), ("device", device), ("model", model.id().to_owned())];
        METRICS.info.get_or_create(&labels).set(1);
    }

    /// Loads the network and the gallery, so that the first caller waits for neither.
    pub async fn warm_up(&self) -> Result<()> {
        let model = self.active.read().await.clone();
        self.announce(&model);
        self.try_out(&model).await?;
        model.gallery(&self.store.patient(), &self.store.versions(DEFAULT_SENSOR).await?).await.map(drop)
    }

    pub async fn check_ready(&self) -> Result<()> {
        let running = async {
            let model = self.active.read().await.clone();
            self.try_out(&model).await
        };
        tokio::time::timeout(std::time::Duration::from_secs(2), running).await.map_err(Error::internal)?
    }

    /// Fails if the encoder cannot run.
    pub async fn try_out(&self, model: &ActiveModel) -> Result<()> {
        self.worker.encode(model.file(), Input::default()).await.map(drop).map_err(Error::from)
    }

    pub async fn encode(&self, model: &ActiveModel, beats: &MeanBeats) -> Result<Features> {
        let encoding = try_join_all(beats.inputs.iter().map(|input| self.worker.encode(model.file(), input.clone())));
        Ok(beats.features(&timed("encode", encoding).await?))
    }

    /// The same for a login. One that is alone runs the encoder itself, which takes less time than waking the worker.
    pub async fn encode_login(&self, slot: &QueueSlot, model: &ActiveModel, beats: &MeanBeats) -> Result<Features> {
        let start = Instant::now();
        let here = slot.is_a_lone_login().then(|| self.worker.encode_here(model.file(), &beats.inputs)).flatten();
        let Some(vectors) = here else { return self.encode(model, beats).await };
        METRICS.observe("encode", start);
        Ok(beats.features(&vectors?))
    }
}
