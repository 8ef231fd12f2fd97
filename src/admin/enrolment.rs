//! Adding and removing a user's recordings, and keeping their template in step.

use std::sync::Arc;

use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::{
    auth::{
        ActiveModel, Admin, Error, Id, Recogniser, Reread, Result, Submission, Templates, Workload, sha256, summarise,
    },
    model::{Input, Vector},
    signal::{Purpose, fingerprint::Fingerprint},
    store::{RecordingEntry, Store},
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

pub struct Enrolment {
    pub store: Store,
    pub workload: Arc<Workload>,
    pub recogniser: Arc<Recogniser>,
    pub templates: Templates,
}

impl Enrolment {
    pub async fn recordings(&self, _: &Admin, user_id: &Id) -> Result<Vec<RecordingEntry>> {
        self.store.user(user_id).await?.ok_or(Error::NotFound("user"))?;
        Ok(self.store.recordings(user_id).await?)
    }

    pub async fn enrol(&self, admin: &Admin, user_id: &Id, submission: Submission) -> Result<Enrolled> {
        let _place = self.workload.enter().await?;
        self.store.user(user_id).await?.ok_or(Error::NotFound("user"))?;
        let prepare = move || {
            let inspected = submission.read()?.inspected;
            let analysis = &inspected.analysis;
            analysis.stretch.quality.check(Purpose::Enrolment)?;
            let (samples, fingerprint) = (inspected.recording.to_bytes(), Fingerprint::of_whole(analysis).to_bytes());
            Ok((summarise(&inspected), Input::new(&analysis.stretch), sha256(&samples), samples, fingerprint))
        };
        let (summary, input, digest, samples, fingerprint) = self.workload.compute(prepare).await?;

        let mut model = self.recogniser.model(&admin.model).await?;
        loop {
            let vector = self.recogniser.encode(&model, &input).await?;
            let mut warnings = Vec::from_iter(self.lookalike(&model, user_id, &vector).await?);
            let mut enrolling = self.store.enrolling(user_id).await?.ok_or(Error::NotFound("user"))?;
            let mut enrolled = self.templates.reread(&mut enrolling, &model).await?;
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
            let resemblance = Templates::of(&enrolled).map(|others| others.vector().score(&vector));
            if resemblance.zip(model.calibration().threshold(UNLIKE_FAR)).is_some_and(|(score, least)| score < least) {
                let detail =
                    "This recording does not resemble the user's others. If it is someone else's, delete it.".into();
                warnings.push(Warning { code: "unlike_others", detail });
            }

            let recording = enrolling.add(&samples, &summary, &fingerprint).await?;
            enrolled.push(Reread { entry: recording.clone(), digest: digest.clone(), vector });
            enrolling.clear_templates().await?;
            Templates::write(&mut enrolling, &model, &enrolled).await?;
            let codes: Vec<_> = warnings.iter().map(|warning| warning.code).collect();
            let event = admin
                .event("recording.enrol")
                .user(user_id)
                .detail(json!({ "recording": recording.id, "warnings": codes }));
            match enrolling.publish(model.id(), &event).await? {
                Ok(()) => return Ok(Enrolled { recording, warnings }),
                Err(active) => model = self.recogniser.model(&active).await?,
            }
        }
    }

    async fn lookalike(&self, model: &ActiveModel, user_id: &str, vector: &Vector) -> Result<Option<Warning>> {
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
        let event = admin.event("recording.delete").user(user_id).detail(json!({ "recording": id }));
        let mut model = self.recogniser.model(&admin.model).await?;
        loop {
            let mut enrolling = self.store.enrolling(user_id).await?.ok_or(Error::NotFound("user"))?;
            if !enrolling.remove(id).await? {
                return Err(Error::NotFound("recording"));
            }
            let enrolled = self.templates.reread(&mut enrolling, &model).await?;
            enrolling.clear_templates().await?;
            Templates::write(&mut enrolling, &model, &enrolled).await?;
            match enrolling.publish(model.id(), &event).await? {
                Ok(()) => return Ok(()),
                Err(active) => model = self.recogniser.model(&active).await?,
            }
        }
    }
}
