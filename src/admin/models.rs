//! Changing the model while the service runs.

use std::sync::Arc;

use serde_json::json;

use super::{Calibrator, closed_doors::closed_doors};
use crate::{
    access::Admin,
    error::Result,
    model::ModelFile,
    recognition::{ActiveModel, Recogniser, Templates},
    store::{Action, Event, Store},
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
            for client in self.prepare(&file, || ()).await? {
                tracing::warn!("under the new model, {client}");
            }
            self.activate(&file, || ()).await?;
            self.store.note_requested_model(&id).await?;
        }
        Ok(())
    }

    /// Makes every user's template, and every profile, under the new model while the old one serves. An interrupted run
    /// goes on from where it stopped. It says what would become of each client that the model cannot serve.
    pub async fn prepare(&self, file: &ModelFile, user_done: impl Fn()) -> Result<Vec<String>> {
        let (store, model) = (&self.store, ActiveModel::new(file.clone()));
        self.recogniser.try_out(&model).await?;
        store.add_model(model.id(), &file.card().name, file.bytes()).await?;
        let mut after = String::new();
        while let users @ [.., last] = &store.users_without_template(model.id(), &after).await?[..] {
            for user_id in users {
                if let Some(mut enrolling) = store.enrolling(user_id).await? {
                    let stored = self.templates.reread(&mut enrolling, &model).await?;
                    Templates::write(&mut enrolling, &model, &Templates::of(&stored)).await?;
                    enrolling.commit().await?;
                }
                user_done();
            }
            after.clone_from(last);
        }
        let mut closed = Vec::new();
        for sensor in store.sensors().await?.into_keys() {
            let fitted = self.calibrator.fit(&model, &sensor).await?;
            closed.extend(closed_doors(store, &model, &sensor, &fitted.profile).await?);
        }
        Ok(closed)
    }

    /// Switches every replica to a model that has been prepared, in one step.
    pub async fn activate(&self, file: &ModelFile, user_done: impl Fn()) -> Result<()> {
        let event = Event { model: Some(file.id().into()), ..Event::from_host(Action::ModelActivate) };
        // The switch is refused while someone who has enrolled meanwhile lacks a template.
        while !self.store.switch_model(file.id(), &event.clone().detail(json!({ "name": file.card().name }))).await? {
            self.prepare(file, &user_done).await?;
        }
        self.recogniser.model(file.id()).await.map(drop)
    }
}
