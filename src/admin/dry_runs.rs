//! Dry runs: what would become of a recording. They issue no token, count no failure and use nothing up.

use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use super::{
    Warning,
    clients::default_settings,
    verdicts::{Rehearsal, Verdict},
};
use crate::{
    access::{Admin, Caller},
    error::{Error, Result},
    matching::DEFAULT_SENSOR,
    recognition::{MeanBeat, Recogniser, Replays, Templates},
    signal::Purpose,
    store::{Action, ClientSettings, Event, Store},
    submission::{Inspection, Reading, Submission},
};

#[derive(Serialize, ToSchema)]
pub struct Matches {
    /// A recording verifies as each user whose score is at least this, at the default rate or at that of `client_id`.
    #[schema(example = 0.85)]
    threshold: f32,
    /// The enabled users of the sensor, or those whom `client_id` sees, best first.
    candidates: Vec<Candidate>,
    sensor: String,
    warnings: Vec<Warning>,
    /// With `verdicts=true`: what `/authenticate` would answer without a claim.
    #[serde(skip_serializing_if = "Option::is_none")]
    identification: Option<Verdict>,
}

#[derive(Serialize, ToSchema)]
pub struct Candidate {
    #[schema(example = "u-1042")]
    user_id: String,
    /// From -1 to 1.
    #[schema(example = 0.93)]
    score: f32,
    /// With `verdicts=true`: what `/authenticate` would answer to this claim.
    #[serde(skip_serializing_if = "Option::is_none")]
    verification: Option<Verdict>,
}

pub struct DryRuns {
    pub store: Store,
    pub recogniser: Arc<Recogniser>,
    pub templates: Templates,
    pub replays: Arc<Replays>,
}

impl DryRuns {
    pub async fn inspect(&self, caller: &Caller, submission: Submission) -> Result<Inspection> {
        let slot = caller.ticket().enter().await?;
        let inspected = slot.compute(submission.bytes(), || submission.read()).await?.inspected;
        Inspection::of(&inspected)
    }

    pub async fn rank(&self, admin: &Admin, submission: Submission) -> Result<Matches> {
        let slot = admin.ticket.enter().await?;
        let reading = slot.compute(submission.bytes(), || submission.read()).await?;
        let analysis = &reading.inspected.analysis;
        analysis.stretch.quality.check(Purpose::Probe)?;
        let settings = self.settings_for(&reading).await?;
        let (sensor, group) = (settings.sensor.clone(), &settings.group);
        let (model, beat) = (self.recogniser.model(&admin.model).await?, MeanBeat::of(analysis));
        let (features, versions) = tokio::join!(self.recogniser.encode(&model, &beat), self.store.versions(&sensor));
        let (features, versions) = (features?, versions?);
        let stored = model.profile(&self.store, &sensor, versions.profile.as_deref()).await?;
        let matcher = model.matcher(&stored.profile, settings.verify_far)?;
        let mut warnings = Vec::from_iter((!stored.profile.is_measured()).then(|| Warning::unmeasured(&sensor)));
        let mut candidates: Vec<Candidate> = {
            let gallery = model.gallery(&self.store, &versions).await?;
            let ranked =
                gallery.sensor(&sensor).rank(&matcher, &features, group.as_deref(), reading.limit.unwrap_or(10));
            if ranked.first().is_some_and(|(best, _)| matcher.suggests_a_change_of_gain(&best.template, &features))
                || stored.profile.finds_the_gain_unusual(&beat.acquisition)
            {
                warnings.push(Warning::gain_changed());
            }
            ranked
                .into_iter()
                .map(|(member, score)| Candidate { user_id: member.id.to_string(), score, verification: None })
                .collect()
        };
        let mut identification = None;
        if reading.wants_verdicts()? {
            let rehearsal = Rehearsal::new(self, &slot, &settings, analysis);
            for candidate in &mut candidates {
                candidate.verification =
                    Some(rehearsal.verify(&candidate.user_id, candidate.score >= matcher.threshold).await?);
            }
            identification = Some(rehearsal.identify(&model, &versions, &stored.profile, &features).await?);
        }
        let event = Event {
            score: candidates.first().map(|best| best.score),
            threshold: Some(matcher.threshold),
            model: Some(model.id().into()),
            sensor: Some(sensor.clone()),
            profile: Some(stored.name().into()),
            ..admin.event(Action::Match)
        };
        self.store.record(&event).await?;
        Ok(Matches { threshold: matcher.threshold, candidates, sensor, warnings, identification })
    }

    /// Those of the client that the request names; else a new client's, on the sensor that it names.
    pub(super) async fn settings_for(&self, reading: &Reading) -> Result<ClientSettings> {
        let sensor = reading.sensor()?;
        let Some(client_id) = reading.client_id()? else {
            return Ok(ClientSettings {
                sensor: sensor.as_deref().unwrap_or(DEFAULT_SENSOR).into(),
                ..default_settings("")
            });
        };
        let client = self.store.client(&client_id).await?;
        let settings = client.ok_or_else(|| Error::InvalidRequest("`client_id` names no client.".into()))?.settings;
        if sensor.is_some_and(|sensor| *sensor != settings.sensor) {
            return Err(Error::InvalidRequest(format!(
                "That client's sensor is `{}`. Leave `sensor` out.",
                settings.sensor
            )));
        }
        Ok(settings)
    }
}
