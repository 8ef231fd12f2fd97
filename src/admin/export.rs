//! All that is held on one user.

use base64::{Engine, prelude::BASE64_STANDARD};
use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use super::Users;
use crate::{
    access::Admin,
    error::{Error, Result},
    formats::Recording,
    names::Id,
    recognition::{KeptProbe, WaitingProbe, decode_templates},
    store::{Action, AuditEntry, AuditFilter, LiveToken, RecordingEntry, User},
};

#[derive(Serialize, ToSchema)]
pub struct Export {
    user: User,
    recordings: Vec<ExportedRecording>,
    templates: Vec<ExportedTemplate>,
    /// The replay fingerprints, in base64.
    fingerprints: Vec<String>,
    tokens: Vec<LiveToken>,
    /// Recordings that a client may still confirm, or that wait for a PIN.
    attempts: Vec<ExportedAttempt>,
    audit: Vec<AuditEntry>,
}

/// It can be sent back as it is, as a JSON recording.
#[derive(Serialize, ToSchema)]
struct ExportedRecording {
    #[serde(flatten)]
    entry: RecordingEntry,
    /// Null marks a missing sample.
    #[schema(value_type = Vec<Option<f32>>)]
    samples: Vec<f32>,
}

#[derive(Serialize, ToSchema)]
struct ExportedTemplate {
    model: String,
    sensor: String,
    /// The mean of its sittings.
    vector: Vec<f32>,
}

#[derive(Serialize, ToSchema)]
struct ExportedAttempt {
    expires_at: DateTime<Utc>,
    sample_rate: f64,
    #[schema(value_type = Vec<Option<f32>>)]
    samples: Vec<f32>,
}

impl Users {
    pub async fn export(&self, admin: &Admin, id: &Id) -> Result<Export> {
        let store = &self.store;
        let user = store.user(id).await?.ok_or(Error::NotFound("user"))?;
        store.record(&admin.event(Action::UserExport).user(id)).await?;
        let mut recordings = Vec::new();
        for entry in store.recordings(id).await? {
            if let Some(bytes) = store.samples(id, entry.id).await? {
                let samples = Recording::from_bytes(&bytes).map_err(Error::internal)?.samples().to_vec();
                recordings.push(ExportedRecording { entry, samples });
            }
        }
        let mut templates = Vec::new();
        for (model, stored) in store.templates(id).await? {
            templates.extend(decode_templates(&stored).0.into_iter().map(|(sensor, template)| ExportedTemplate {
                model: model.clone(),
                sensor,
                vector: template.mean().vector().values().to_vec(),
            }));
        }
        let exported = |kept: KeptProbe, expires_at| {
            let recording = Recording::from_bytes(&kept.samples).map_err(Error::internal)?;
            Ok::<_, Error>(ExportedAttempt {
                expires_at,
                sample_rate: recording.rate().hz(),
                samples: recording.samples().into(),
            })
        };
        let mut attempts = Vec::new();
        for held in store.held_attempts(id).await? {
            attempts.push(exported(KeptProbe::from_bytes(&held.probe)?, held.expires_at)?);
        }
        for waiting in store.waiting_attempts_of(id).await? {
            let probe: WaitingProbe = postcard::from_bytes(&waiting.held).map_err(Error::internal)?;
            attempts.push(exported(probe.kept, waiting.expires_at)?);
        }
        Ok(Export {
            user,
            recordings,
            templates,
            attempts,
            fingerprints: store
                .fingerprints_since(id, Default::default(), &Default::default())
                .await?
                .fingerprints
                .iter()
                .map(|bytes| BASE64_STANDARD.encode(bytes))
                .collect(),
            tokens: store.tokens_of(id).await?,
            audit: store
                .audit(&AuditFilter { user_id: Some(id.to_string()), ..AuditFilter::default() }, None, i64::MAX)
                .await?,
        })
    }
}
