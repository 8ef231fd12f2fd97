//! Changing the model while the service runs.

use std::sync::Arc;

use serde_json::json;

use super::Calibrator;
use crate::{
    auth::{ActiveModel, Admin, Recogniser, Result, Templates},
    model::ModelFile,
    store::{Event, Store},
};

pub struct Models {
    pub store: Store,
    pub recogniser: Arc<Recogniser>,
    pub templates: Templates,
    pub calibrator: Arc<Calibrator>,
}

impl Models {
    pub async fn active(&self, admin: &Admin) -> Result<Arc<ModelFile>> {
        Ok(self.recogniser.model(&admin.model).await?.file().clone())
    }

    /// Follows a change of the model setting. A setting that has not changed leaves the database's choice alone.
    pub async fn request(&self, file: ModelFile) -> Result<()> {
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
        let store = &self.store;
        let model = ActiveModel::new(file);
        self.recogniser.try_out(&model).await?;
        let name = &model.file().card().name;
        store.add_model(model.id(), name, model.file().bytes()).await?;
        let event = Event { model: Some(model.id().into()), ..Event::from_host("model.activate") }
            .detail(json!({ "name": name }));
        let mut after = String::new();
        loop {
            let users = store.users_without_template(model.id(), &after).await?;
            if users.is_empty() {
                // A new copy, since templates that are written for a model not yet active are announced to no gallery.
                self.calibrator.fit_all(&ActiveModel::new(ModelFile::clone(model.file()))).await?;
                if store.switch_model(model.id(), &event).await? {
                    return self.recogniser.model(model.id()).await.map(drop);
                }
            }
            for user_id in &users {
                if let Some(mut enrolling) = store.enrolling(user_id).await? {
                    let enrolled = self.templates.reread(&mut enrolling, &model).await?;
                    Templates::write(&mut enrolling, &model, &Templates::of(&enrolled)).await?;
                    enrolling.commit().await?;
                }
                user_done();
            }
            // At the end, start again for those who enrolled meanwhile.
            after = users.last().cloned().unwrap_or_default();
        }
    }
}
