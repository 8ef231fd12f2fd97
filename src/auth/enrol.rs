//! Adding and removing a user's recordings, and keeping their template in step.

use std::sync::Arc;

use aws_lc_rs::digest::{SHA256, digest};
use chrono::Utc;
use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;
use uuid::Uuid;

use super::{Active, Admin, Device, Error, Gate, Id, Result, Submission, Template, reading};
use crate::{
    formats::Recording,
    model::{Input, Vector},
    signal::{self, Purpose, Stretch, fingerprint::Fingerprint},
    store::{Enrolling, RecordingEntry},
};

const MAX_RECORDINGS: usize = 100;
/// A new recording that would not pass at even this loose rate is unlike the user's others.
const UNLIKE_FAR: f64 = 0.05;

#[derive(Serialize, ToSchema)]
pub struct Enrolled {
    #[serde(flatten)]
    pub recording: RecordingEntry,
    pub warnings: Vec<Warning>,
}

#[derive(Serialize, ToSchema)]
pub struct Warning {
    /// `unlike_others`, `matches_other_user`, or `already_enrolled` (the answer is then the earlier recording).
    #[schema(example = "unlike_others")]
    code: &'static str,
    detail: String,
}

/// An enrolled recording, read again.
pub(super) struct Reread {
    entry: RecordingEntry,
    digest: Vec<u8>,
    vector: Vector,
}

fn template(recordings: &[Reread]) -> Option<Template> {
    Template::enrol(recordings.iter().map(|read| (read.entry.created_at.date_naive().to_epoch_days(), &read.vector)))
}

pub(super) async fn write_template(enrolling: &mut Enrolling<'_>, model: &Active, recordings: &[Reread]) -> Result<()> {
    match template(recordings) {
        Some(template) => Ok(enrolling.put_template(model.id(), &template.to_bytes()).await?),
        None => Ok(()),
    }
}

impl Gate {
    pub async fn enrol(&self, admin: &Admin, user_id: &Id, submission: Submission) -> Result<Enrolled> {
        let _place = self.resume().await?;
        self.store.user(user_id).await?.ok_or(Error::NotFound("user"))?;
        let prepare = move || {
            let inspected = reading::read(submission)?.inspected;
            let analysis = &inspected.analysis;
            analysis.stretch.quality.check(Purpose::Enrolment)?;
            let (samples, fingerprint) = (inspected.recording.to_bytes(), Fingerprint::of_whole(analysis).to_bytes());
            Ok((reading::summarise(&inspected), Input::new(&analysis.stretch), sha256(&samples), samples, fingerprint))
        };
        let (summary, input, digest, samples, fingerprint) = self.compute(prepare).await?;

        let mut model = self.model(&admin.model).await?;
        loop {
            let vector = self.encode(&model, &input).await?;
            let mut warnings = Vec::from_iter(self.lookalike(&model, user_id, &vector).await?);
            let mut enrolling = self.store.enrolling(user_id).await?.ok_or(Error::NotFound("user"))?;
            let mut enrolled = self.reread(&mut enrolling, &model).await?;
            if let Some(same) = enrolled.iter().find(|read| read.digest == digest) {
                enrolling.commit().await?;
                let warning = Warning {
                    code: "already_enrolled",
                    detail: "This recording was already enrolled; nothing was added.".into(),
                };
                return Ok(Enrolled { recording: same.entry.clone(), warnings: vec![warning] });
            }
            if enrolled.len() >= MAX_RECORDINGS {
                return Err(Error::Conflict(format!(
                    "The user has {MAX_RECORDINGS} recordings. Delete an old one first."
                )));
            }
            let resemblance = template(&enrolled).map(|others| others.vector().score(&vector));
            if resemblance.zip(model.calibration().threshold(UNLIKE_FAR)).is_some_and(|(score, least)| score < least) {
                let detail =
                    "This recording does not resemble the user's others. If it is someone else's, delete it.".into();
                warnings.push(Warning { code: "unlike_others", detail });
            }

            let recording = enrolling.add(&samples, &summary, &fingerprint).await?;
            enrolled.push(Reread { entry: recording.clone(), digest: digest.clone(), vector });
            enrolling.clear_templates().await?;
            write_template(&mut enrolling, &model, &enrolled).await?;
            let codes: Vec<_> = warnings.iter().map(|warning| warning.code).collect();
            let event = admin
                .did("recording.enrol")
                .user(user_id)
                .detail(json!({ "recording": recording.id, "warnings": codes }));
            match enrolling.publish(model.id(), &event).await? {
                Ok(()) => return Ok(Enrolled { recording, warnings }),
                Err(active) => model = self.model(&active).await?,
            }
        }
    }

    async fn lookalike(&self, model: &Active, user_id: &str, vector: &Vector) -> Result<Option<Warning>> {
        let gallery = model.gallery(&self.store, self.store.revision().await?).await?;
        let threshold = model.calibration().threshold(model.calibration().strictest_far()).unwrap_or(1.0);
        let other = gallery
            .rank(vector, None, 2)
            .into_iter()
            .find(|other| other.user_id != user_id && other.score >= threshold);
        Ok(other.map(|other| Warning {
            code: "matches_other_user",
            detail: format!("This recording matches the user {}. Check that it is the right person's.", other.user_id),
        }))
    }

    pub async fn delete_recording(&self, admin: &Admin, user_id: &Id, id: Uuid) -> Result<()> {
        let event = admin.did("recording.delete").user(user_id).detail(json!({ "recording": id }));
        let mut model = self.model(&admin.model).await?;
        loop {
            let mut enrolling = self.store.enrolling(user_id).await?.ok_or(Error::NotFound("user"))?;
            if !enrolling.remove(id).await? {
                return Err(Error::NotFound("recording"));
            }
            let enrolled = self.reread(&mut enrolling, &model).await?;
            enrolling.clear_templates().await?;
            write_template(&mut enrolling, &model, &enrolled).await?;
            match enrolling.publish(model.id(), &event).await? {
                Ok(()) => return Ok(()),
                Err(active) => model = self.model(&active).await?,
            }
        }
    }

    pub(super) async fn reread(&self, enrolling: &mut Enrolling<'_>, model: &Active) -> Result<Vec<Reread>> {
        let mut read = Vec::new();
        for entry in enrolling.recordings().await? {
            let (digest, stretch) = self.analyse_stored(enrolling.samples(entry.id).await?).await?;
            read.push(Reread { entry, digest, vector: self.encode(model, &Input::new(&stretch)).await? });
        }
        Ok(read)
    }

    /// A stored recording's digest and best stretch.
    pub(super) async fn analyse_stored(&self, samples: Vec<u8>) -> Result<(Vec<u8>, Stretch)> {
        self.compute(move || {
            Ok((sha256(&samples), signal::analyse(&Recording::from_bytes(&samples).map_err(Error::internal)?).stretch))
        })
        .await
    }

    /// The template as an accepted probe would leave it, if it is to move at all.
    pub(super) fn updated(
        &self,
        model: Arc<Active>,
        template: &Template,
        probe: &Vector,
    ) -> Option<(Arc<Active>, Template)> {
        let today = Utc::now().date_naive().to_epoch_days();
        let moved = self.policy.adapt.then(|| template.after(probe, today, model.calibration()))??;
        Some((model, moved))
    }

    /// Does nothing if the user has changed since `revision`.
    pub(super) async fn move_template(
        &self,
        device: &Device,
        user_id: &str,
        revision: i64,
        model: &Active,
        template: &Template,
    ) -> Result<()> {
        if let Some(mut enrolling) =
            self.store.enrolling(user_id).await?.filter(|enrolling| enrolling.revision == revision)
        {
            enrolling.put_template(model.id(), &template.to_bytes()).await?;
            enrolling.publish(model.id(), &device.did("template.update").user(user_id)).await?.ok();
        }
        Ok(())
    }
}

fn sha256(bytes: &[u8]) -> Vec<u8> {
    digest(&SHA256, bytes).as_ref().to_vec()
}
