//! Templates that follow their users: sittings learnt from attempts, and `HEARTGATE_ADAPT`.

use std::{sync::Arc, time::Duration};

use chrono::Utc;
use serde_json::json;
use tokio::time::{Instant, sleep_until};
use uuid::Uuid;

use crate::{
    access::{ClientCaller, QueueSlot},
    error::{Error, Result},
    matching::{Assurance, Features, Profile, Proof, Template},
    recognition::{ActiveModel, KeptProbe, Probe, Recogniser, ReplayCheck, Templates, decode_templates},
    store::{Action, Enrolling, Event, HeldAttempt, NewRecording, Outcome, Store},
};

/// Every confirmation takes at least this long, which is several times what learning does. Else its time would tell
/// whether the probe was near enough to be learnt.
const CONFIRMATION_TAKES: Duration = Duration::from_millis(200);

pub struct Learning {
    pub store: Store,
    pub recogniser: Arc<Recogniser>,
    /// Whether a strong verification moves the user's template.
    pub adapt: bool,
}

/// A probe that is the user's, by its score or by their client's word.
pub struct OwnersProbe<'a> {
    pub model: &'a ActiveModel,
    pub profile: &'a Profile,
    pub features: &'a Features,
    pub kept: &'a KeptProbe,
    pub assurance: Assurance,
    /// The audit row that says so, which names the user and the sensor.
    pub event: &'a Event,
}

impl OwnersProbe<'_> {
    fn user_id(&self) -> &str {
        self.event.user_id.as_deref().unwrap_or_default()
    }

    fn sensor(&self) -> &str {
        self.event.sensor.as_deref().unwrap_or_default()
    }

    fn event_of(&self, action: Action) -> Event {
        Event { action, outcome: Outcome::Done, detail: None, ..self.event.clone() }
    }

    /// Commits the transaction, with the probe as a sitting if it deserves to be one.
    async fn learn(&self, mut enrolling: Enrolling<'_>) -> Result<()> {
        let (id, mut templates) = (Uuid::now_v7(), decode_templates(&enrolling.templates(self.model.id()).await?));
        // An outdated template is about to be made again, and is left alone until then.
        let template = templates.0.get(self.sensor()).filter(|template| !template.is_outdated());
        let Some(lesson) = template.and_then(|template| {
            template.learn(id, self.features, self.assurance, self.model.calibration(), self.profile)
        }) else {
            return Ok(enrolling.commit().await?);
        };
        let (samples, summary) = (&self.kept.samples, &self.kept.summary);
        enrolling
            .add(NewRecording {
                id,
                learnt: Some(self.assurance),
                doubts: &[],
                leads: self.features.lead_set(),
                samples,
                summary,
                sensor: self.sensor(),
                recorded_at: Utc::now(),
            })
            .await?;
        enrolling.remove(lesson.displaced.as_slice()).await?;
        templates.0.insert(self.sensor().into(), lesson.template);
        enrolling.clear_templates().await?;
        Templates::write(&mut enrolling, self.model, &templates).await?;
        let event =
            self.event_of(Action::RecordingLearn).detail(json!({ "recording": id, "displaced": lesson.displaced }));
        enrolling.publish(self.model.id(), Some(&event)).await?.ok();
        Ok(())
    }

    fn adapted(&self, template: &Template) -> Option<Template> {
        template.adapted(
            self.features,
            self.assurance,
            Utc::now().date_naive().to_epoch_days(),
            self.model.calibration(),
            self.profile,
        )
    }

    async fn adapt(&self, mut enrolling: Enrolling<'_>) -> Result<()> {
        let mut templates = decode_templates(&enrolling.templates(self.model.id()).await?);
        let template = templates.0.get(self.sensor()).filter(|template| !template.is_outdated());
        let Some(moved) = template.and_then(|template| self.adapted(template)) else {
            return Ok(enrolling.commit().await?);
        };
        templates.0.insert(self.sensor().into(), moved);
        Templates::write(&mut enrolling, self.model, &templates).await?;
        enrolling.publish(self.model.id(), Some(&self.event_of(Action::TemplateUpdate))).await?.ok();
        Ok(())
    }
}

impl Learning {
    /// `template` is the one that was matched. The token stands whatever happens here.
    pub async fn after_acceptance(&self, sample: OwnersProbe<'_>, template: &Template, client_learns: bool) {
        // Most logins teach nothing, which shows without a transaction.
        let learns = client_learns
            && template
                .learn(Uuid::nil(), sample.features, sample.assurance, sample.model.calibration(), sample.profile)
                .is_some();
        let adapts = self.adapt && sample.event.action == Action::Verify && sample.adapted(template).is_some();
        let updating = async {
            if learns && let Some(enrolling) = self.store.enrolling(sample.user_id()).await? {
                sample.learn(enrolling).await?;
            }
            if adapts && let Some(enrolling) = self.store.enrolling(sample.user_id()).await? {
                sample.adapt(enrolling).await?;
            }
            Ok(())
        };
        updating.await.unwrap_or_else(|error: Error| tracing::warn!(?error, "a template was not updated"));
    }

    /// The client says that the person has proved by other means to be the user they claimed.
    pub async fn confirm(&self, caller: &ClientCaller, attempt: &str) -> Result<()> {
        let answer_at = Instant::now() + CONFIRMATION_TAKES;
        {
            let slot = caller.ticket.enter().await?;
            let event = caller.event(Action::AttemptConfirm);
            let held = self.store.confirm_attempt(attempt, &caller.key_hash, event.clone()).await?;
            let learning = self.learn_confirmed(caller, &slot, held.ok_or(Error::NotFound("attempt"))?, event);
            learning.await.unwrap_or_else(|error| tracing::warn!(?error, "a confirmed attempt was not learnt"));
        }
        sleep_until(answer_at).await;
        Ok(())
    }

    async fn learn_confirmed(
        &self,
        caller: &ClientCaller,
        slot: &QueueSlot,
        held: HeldAttempt,
        event: Event,
    ) -> Result<()> {
        let (snapshot, account) =
            self.store.snapshot(caller.key_hash, Some(&held.user_id)).await?.ok_or(Error::InvalidKey)?;
        let settings = &snapshot.client.settings;
        let is_open = account.is_visible && !account.is_disabled;
        let is_trusted =
            settings.learn && settings.sensor == held.sensor && (held.reader.is_some() || !settings.require_signed);
        if !(is_open && is_trusted) {
            return Ok(());
        }
        let kept = KeptProbe::from_bytes(&held.probe)?;
        let Probe { beats, replay_queries, kept } = slot.compute(held.probe.len(), || kept.into_probe()).await?;
        let model = self.recogniser.model(&snapshot.versions.model).await?;
        let features = self.recogniser.encode(&model, &beats).await?;
        let profile = model.profile(&self.store, &held.sensor, snapshot.versions.profile.as_deref()).await?;

        let enrolling = loop {
            let ReplayCheck { replay: None, serial } =
                self.recogniser.replays.check(slot, &held.user_id, &Default::default(), replay_queries.clone()).await?
            else {
                return Ok(());
            };
            let Some(mut enrolling) = self.store.enrolling(&held.user_id).await? else { return Ok(()) };
            // It has now been used. If it is learnt, a copy of it would match perfectly.
            if enrolling.add_fingerprint(&kept.fingerprint, Some(caller.id())).await? == serial {
                break enrolling;
            }
        };
        let event =
            Event { model: Some(model.id().into()), sensor: Some(held.sensor.clone()), ..event.user(&held.user_id) };
        let assurance = Assurance { signed: held.reader.is_some(), proof: Proof::Confirmation };
        OwnersProbe {
            assurance,
            model: &model,
            profile: &profile.profile,
            features: &features,
            kept: &kept,
            event: &event,
        }
        .learn(enrolling)
        .await
    }
}
