//! Adding and removing a user's recordings, and keeping their template in step.

use std::sync::Arc;

use chrono::Utc;
use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;
use uuid::Uuid;

use super::{
    Calibrator, Warning,
    doubts::{doubts, is_the_same},
};
use crate::{
    access::Admin,
    error::{Error, Result},
    matching::DEFAULT_SENSOR,
    names::Id,
    recognition::{MeanBeats, Recogniser, Reread, Templates},
    signal::{Purpose, fingerprint::Fingerprint},
    store::{Action, Event, NewRecording, RecordingEntry, Role, Store},
    submission::{Submission, summarise},
};

const MAX_RECORDINGS: usize = 100;

#[derive(Serialize, ToSchema)]
pub struct Enrolled {
    #[serde(flatten)]
    pub recording: RecordingEntry,
    pub warnings: Vec<Warning>,
}

pub struct Enrolment {
    pub store: Store,
    pub recogniser: Arc<Recogniser>,
    pub templates: Templates,
    pub calibrator: Arc<Calibrator>,
}

impl Enrolment {
    pub async fn recordings(&self, _: &Admin, user_id: &Id) -> Result<Vec<RecordingEntry>> {
        self.store.user(user_id).await?.ok_or(Error::NotFound("user"))?;
        Ok(self.store.recordings(user_id).await?)
    }

    pub async fn enrol(&self, admin: &Admin, user_id: &Id, submission: Submission) -> Result<Enrolled> {
        let (slot, bytes) = (admin.ticket.enter().await?, submission.bytes());
        self.store.user(user_id).await?.ok_or(Error::NotFound("user"))?;
        let sensors = self.store.sensor_leads().await?;
        let prepare = move || {
            let reading = submission.read(|origin| sensors.of_sensor(origin.sensor.unwrap_or(DEFAULT_SENSOR)))?;
            let (sensor, recorded_at, inspected) = (reading.sensor()?, reading.recorded_at()?, &reading.inspected);
            let leads = &inspected.leads;
            leads.check(Purpose::Enrolment)?;
            let fingerprints: Vec<_> = leads.analyses().map(Fingerprint::of_whole).collect();
            let stored = (leads.to_stored([0.0, f64::INFINITY]), Fingerprint::leads_to_bytes(&fingerprints));
            Ok((sensor, recorded_at, summarise(inspected), MeanBeats::of(leads), stored, Warning::assumed(inspected)))
        };
        let (sensor, recorded_at, summary, beats, (samples, fingerprint), assumed) =
            slot.compute(bytes, prepare).await?;
        let (sensor, recorded_at) = (sensor.as_deref().unwrap_or(DEFAULT_SENSOR), recorded_at.unwrap_or_else(Utc::now));

        let mut model = self.recogniser.model(&admin.model).await?;
        let (recording, mut warnings, is_covered) = loop {
            let features = self.recogniser.encode(&model, &beats).await?;
            let versions = self.store.versions(sensor).await?;
            let profile = &model.profile(&self.store, sensor, versions.profile.as_deref()).await?.profile;
            let warnings = doubts(
                &model,
                profile,
                model.gallery(&self.store, &versions).await?.sensor(sensor),
                user_id,
                &features,
            );
            let mut enrolling = self.store.enrolling(user_id).await?.ok_or(Error::NotFound("user"))?;
            let mut stored = self.templates.reread(&mut enrolling, &model).await?;
            if let Some(same) = stored.iter().find(|read| is_the_same(read, sensor, &summary, &features)) {
                enrolling.commit().await?;
                return Ok(Enrolled { recording: same.entry.clone(), warnings: vec![Warning::already_enrolled()] });
            }
            if stored.iter().filter(|read| !read.entry.learnt).count() >= MAX_RECORDINGS {
                return Err(Error::Conflict(format!(
                    "The user has {MAX_RECORDINGS} recordings. Delete an old one first."
                )));
            }
            let codes: Vec<&str> = warnings.iter().map(|warning| warning.code.into()).collect();

            let recording = enrolling
                .add(NewRecording {
                    id: Uuid::now_v7(),
                    learnt: None,
                    doubts: &codes,
                    samples: &samples,
                    summary: &summary,
                    sensor,
                    leads: features.lead_set(),
                    recorded_at,
                })
                .await?;
            enrolling.add_fingerprint(&fingerprint, None).await?;
            // An enroller may unlock nobody.
            if admin.role == Role::Admin {
                enrolling.clear_lockout().await?;
            }
            stored.push(Reread { entry: recording.clone(), features });
            Templates::replace(&mut enrolling, &model, &stored).await?;

            let mut event = admin
                .event(Action::RecordingEnrol)
                .user(user_id)
                .detail(json!({ "recording": recording.id, "warnings": codes }));
            event.sensor = Some(sensor.into());
            match enrolling.publish(model.id(), Some(&event)).await? {
                Ok(()) => break (recording, warnings, profile.covers(&beats.acquisitions[0])),
                Err(active) => model = self.recogniser.model(&active).await?,
            }
        };
        // This may be the person who makes enough, so the answer waits for the fit. The recording stands if that fails.
        if !is_covered
            && !self
                .calibrator
                .fit(&model, sensor)
                .await
                .is_ok_and(|fitted| fitted.profile.covers(&beats.acquisitions[0]))
        {
            warnings.push(Warning::unmeasured(sensor));
        }
        warnings.extend(assumed);
        Ok(Enrolled { recording, warnings })
    }

    pub async fn delete_recording(&self, admin: &Admin, user_id: &Id, id: Uuid) -> Result<()> {
        let event = admin.event(Action::RecordingDelete).user(user_id).detail(json!({ "recording": id }));
        let doomed = |all: &[RecordingEntry]| {
            let target = all.iter().find(|entry| entry.id == id).ok_or(Error::NotFound("recording"))?;
            let rests_on_it = |entry: &RecordingEntry| entry.learnt && !target.learnt && entry.sensor == target.sensor;
            Ok(all.iter().filter(|entry| entry.id == id || rests_on_it(entry)).map(|entry| entry.id).collect())
        };
        self.remove(admin, user_id, doomed, event).await
    }

    pub async fn forget_learnt(&self, admin: &Admin, user_id: &Id) -> Result<()> {
        let learnt =
            |all: &[RecordingEntry]| Ok(all.iter().filter(|entry| entry.learnt).map(|entry| entry.id).collect());
        self.remove(admin, user_id, learnt, admin.event(Action::RecordingForgetLearnt).user(user_id)).await
    }

    async fn remove(
        &self,
        admin: &Admin,
        user_id: &Id,
        choose: impl Fn(&[RecordingEntry]) -> Result<Vec<Uuid>>,
        event: Event,
    ) -> Result<()> {
        let mut model = self.recogniser.model(&admin.model).await?;
        loop {
            let mut enrolling = self.store.enrolling(user_id).await?.ok_or(Error::NotFound("user"))?;
            let doomed = choose(&enrolling.recordings().await?)?;
            enrolling.remove(&doomed).await?;
            let stored = self.templates.reread(&mut enrolling, &model).await?;
            Templates::replace(&mut enrolling, &model, &stored).await?;
            match enrolling.publish(model.id(), Some(&event)).await? {
                Ok(()) => return Ok(()),
                Err(active) => model = self.recogniser.model(&active).await?,
            }
        }
    }
}
