//! The active model, and changing it while the service runs.
//!
//! Templates are stored under their model's id, and every decision names the model that made its
//! vector, so vectors of two models never meet.

use std::sync::Arc;

use serde_json::json;
use tokio::sync::{RwLock, RwLockReadGuard};

use super::{Admin, Error, Gate, Result, gallery::Gallery};
use crate::{
    metrics::METRICS,
    model::{Calibration, ModelFile},
    store::{Event, Store},
};

const CHANGES_A_QUERY: i64 = 2000;

pub struct Active {
    file: Arc<ModelFile>,
    gallery: RwLock<Gallery>,
}

impl Active {
    pub async fn load(store: &Store, id: &str) -> Result<Self> {
        let file = ModelFile::parse(store.model_file(id).await?)?;
        if file.id() != id {
            return Err(Error::internal(format!("the stored model {id} is damaged")));
        }
        Ok(Self::new(file))
    }

    fn new(file: ModelFile) -> Self {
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
            changes.into_iter().for_each(|change| gallery.apply(change));
        }
        Ok(gallery.downgrade())
    }
}

impl Gate {
    /// The model with this id, which the database has just named as the active one.
    pub(super) async fn model(&self, id: &str) -> Result<Arc<Active>> {
        let active = self.active.read().await.clone();
        if active.id() == id {
            return Ok(active);
        }
        let mut active = self.active.write().await;
        if active.id() != id {
            *active = Arc::new(Active::load(&self.store, id).await?);
            self.announce(&active);
        }
        Ok(active.clone())
    }

    fn announce(&self, model: &Active) {
        let device = self.worker.device_name();
        tracing::info!(model = model.id(), name = model.file.card().name, device, "model in use");
        METRICS.info.clear();
        let labels =
            [("version", env!("CARGO_PKG_VERSION").to_owned()), ("device", device), ("model", model.id().to_owned())];
        METRICS.info.get_or_create(&labels).set(1);
    }

    pub async fn active_model(&self, admin: &Admin) -> Result<Arc<ModelFile>> {
        Ok(self.model(&admin.model).await?.file.clone())
    }

    /// Loads the network and the gallery, so that the first caller waits for neither.
    pub async fn warm_up(&self) -> Result<()> {
        let model = self.active.read().await.clone();
        self.announce(&model);
        self.encode(&model, &Default::default()).await?;
        model.gallery(&self.store.patient(), self.store.revision().await?).await.map(drop)
    }

    /// Follows a change of the model setting. A setting that has not changed leaves the database's choice alone.
    pub async fn request_model(&self, file: ModelFile) -> Result<()> {
        let id = file.id().to_owned();
        if self.store.model_state().await?.is_some_and(|(_, requested)| requested != id) {
            tracing::info!(model = id, "changing the model, and re-reading the enrolled recordings");
            self.activate(file, || ()).await?;
            self.store.note_requested_model(&id).await?;
        }
        Ok(())
    }

    /// Makes every user's template under the new model while the old one serves, then switches in one step.
    /// An interrupted run leaves the old model active, and the next run goes on from where it stopped.
    pub async fn activate(&self, file: ModelFile, user_done: impl Fn()) -> Result<()> {
        let store = self.store.patient();
        let model = Active::new(file);
        self.encode(&model, &Default::default()).await?;
        let name = &model.file.card().name;
        store.add_model(model.id(), name, model.file.bytes()).await?;
        let event = Event { model: Some(model.id().into()), ..Event::from_host("model.activate") }
            .detail(json!({ "name": name }));
        let mut after = String::new();
        loop {
            let users = store.users_without_template(model.id(), &after).await?;
            if users.is_empty() && store.switch_model(model.id(), &event).await? {
                return self.model(model.id()).await.map(drop);
            }
            for user_id in &users {
                if let Some(mut enrolling) = store.enrolling(user_id).await? {
                    let enrolled = self.reread(&mut enrolling, &model).await?;
                    super::enrol::write_template(&mut enrolling, &model, &enrolled).await?;
                    enrolling.commit().await?;
                }
                user_done();
            }
            // At the end, start again for those who enrolled meanwhile.
            after = users.last().cloned().unwrap_or_default();
        }
    }
}
