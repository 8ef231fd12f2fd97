//! The active model, and the gallery of its templates.
//!
//! Templates are stored under their model's id, and every decision names the model that made its
//! vector, so vectors of two models never meet.

use std::sync::Arc;

use tokio::sync::{RwLock, RwLockReadGuard};

use super::{Error, Result};
use crate::{
    matching::{Gallery, GalleryChange, Template},
    metrics::{METRICS, timed},
    model::{Calibration, Input, ModelFile, Vector, Worker},
    store::Store,
};

const CHANGES_A_QUERY: i64 = 2000;

pub struct ActiveModel {
    file: Arc<ModelFile>,
    gallery: RwLock<Gallery>,
}

impl ActiveModel {
    pub async fn load(store: &Store, id: &str) -> Result<Self> {
        let file = ModelFile::parse(store.model_file(id).await?)?;
        if file.id() != id {
            return Err(Error::internal(format!("the stored model {id} is damaged")));
        }
        Ok(Self::new(file))
    }

    pub fn new(file: ModelFile) -> Self {
        Self { file: Arc::new(file), gallery: RwLock::default() }
    }

    pub fn id(&self) -> &str {
        self.file.id()
    }

    pub fn file(&self) -> &Arc<ModelFile> {
        &self.file
    }

    pub fn calibration(&self) -> &Calibration {
        &self.file.card().calibration
    }

    /// The gallery, with every change up to `revision` in it.
    pub async fn gallery(&self, store: &Store, revision: i64) -> Result<RwLockReadGuard<'_, Gallery>> {
        let gallery = self.gallery.read().await;
        if gallery.revision >= revision {
            return Ok(gallery);
        }
        drop(gallery);
        let mut gallery = self.gallery.write().await;
        while gallery.revision < revision {
            let changes = store.gallery_changes(self.id(), gallery.revision, CHANGES_A_QUERY).await?;
            if changes.is_empty() {
                break;
            }
            for change in changes {
                gallery.apply(GalleryChange {
                    template: change.template.as_deref().and_then(Template::from_bytes),
                    revision: change.revision,
                    number: change.number,
                    id: change.id,
                    groups: change.groups,
                });
            }
        }
        Ok(gallery.downgrade())
    }
}

pub struct Recogniser {
    store: Store,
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
        Ok(Self { store, worker, active })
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
        tracing::info!(model = model.id(), name = model.file.card().name, device, "model in use");
        METRICS.info.clear();
        let labels =
            [("version", env!("CARGO_PKG_VERSION").to_owned()), ("device", device), ("model", model.id().to_owned())];
        METRICS.info.get_or_create(&labels).set(1);
    }

    /// Loads the network and the gallery, so that the first caller waits for neither.
    pub async fn warm_up(&self) -> Result<()> {
        let model = self.active.read().await.clone();
        self.announce(&model);
        self.encode(&model, &Default::default()).await?;
        model.gallery(&self.store.patient(), self.store.revision().await?).await.map(drop)
    }

    pub async fn encode(&self, model: &ActiveModel, input: &Input) -> Result<Vector> {
        Ok(timed("encode", self.worker.encode(model.file(), input.clone())).await?)
    }
}
