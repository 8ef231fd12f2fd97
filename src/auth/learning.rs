//! Templates that follow their users.

use chrono::Utc;

use super::{ActiveModel, Result, Templates, templates::decode};
use crate::{
    matching::{Features, Profile, Template},
    store::{Event, Store},
};

pub struct Learning {
    pub store: Store,
    /// Whether a strong verification moves the user's template.
    pub adapt: bool,
}

impl Learning {
    /// `verdict` is the attempt's audit row. The token stands whatever happens here.
    pub async fn after_acceptance(
        &self,
        verdict: &Event,
        model: &ActiveModel,
        profile: &Profile,
        template: &Template,
        probe: &Features,
    ) {
        let today = Utc::now().date_naive().to_epoch_days();
        let adapted = |template: &Template| template.adapted(probe, today, model.calibration(), profile);
        if self.adapt && verdict.action == "verify" && adapted(template).is_some() {
            let updating = self.update(verdict, model, adapted);
            updating.await.unwrap_or_else(|error| tracing::warn!(?error, "a template was not updated"));
        }
    }

    async fn update(
        &self,
        verdict: &Event,
        model: &ActiveModel,
        change: impl Fn(&Template) -> Option<Template>,
    ) -> Result<()> {
        let [user_id, sensor] = [&verdict.user_id, &verdict.sensor].map(|name| name.as_deref().unwrap_or_default());
        let Some(mut enrolling) = self.store.enrolling(user_id).await? else { return Ok(()) };
        let mut templates = decode(&enrolling.templates(model.id()).await?);
        let Some(changed) = templates.0.get(sensor).and_then(change) else { return Ok(enrolling.commit().await?) };
        templates.0.insert(sensor.into(), changed);
        Templates::write(&mut enrolling, model, &templates).await?;
        let event = Event { action: "template.update", outcome: "done", detail: None, ..verdict.clone() };
        enrolling.publish(model.id(), Some(&event)).await?.ok();
        Ok(())
    }
}
