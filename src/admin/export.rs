//! All that is held on one user.

use std::collections::BTreeMap;

use base64::{Engine, prelude::BASE64_STANDARD};
use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use super::Users;
use crate::{
    access::Admin,
    error::{Error, Result},
    formats::{LeadSet, Recording},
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
    /// Of lead I. Null marks a missing sample.
    #[schema(value_type = Vec<Option<f32>>)]
    samples: Vec<f32>,
    /// Every lead, if there are several.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<BTreeMap<String, Vec<Option<f32>>>>)]
    leads: Option<NamedLeads>,
}

type NamedLeads = BTreeMap<&'static str, Vec<f32>>;

fn named(leads: &[Recording]) -> Option<NamedLeads> {
    let named = LeadSet::of(leads).names().iter().zip(leads).map(|(name, lead)| (*name, lead.samples().into()));
    (leads.len() > 1).then(|| named.collect())
}

#[derive(Serialize, ToSchema)]
struct ExportedTemplate {
    model: String,
    sensor: String,
    /// The mean of its sittings, one lead after the other.
    vector: Vec<f32>,
}

#[derive(Serialize, ToSchema)]
struct ExportedAttempt {
    expires_at: DateTime<Utc>,
    sample_rate: f64,
    /// Of lead I. Null marks a missing sample.
    #[schema(value_type = Vec<Option<f32>>)]
    samples: Vec<f32>,
    /// Every lead, if there are several.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<BTreeMap<String, Vec<Option<f32>>>>)]
    leads: Option<NamedLeads>,
}

impl Users {
    pub async fn export(&self, admin: &Admin, id: &Id) -> Result<Export> {
        let store = &self.store;
        let user = store.user(id).await?.ok_or(Error::NotFound("user"))?;
        store.record(&admin.event(Action::UserExport).user(id)).await?;
        let mut recordings = Vec::new();
        for entry in store.recordings(id).await? {
            if let Some(bytes) = store.samples(id, entry.id).await? {
                let leads = Recording::leads_from_bytes(&bytes).map_err(Error::internal)?;
                recordings.push(ExportedRecording { entry, samples: leads[0].samples().into(), leads: named(&leads) });
            }
        }
        let mut templates = Vec::new();
        for (model, stored) in store.templates(id).await? {
            templates.extend(decode_templates(&stored).0.into_iter().map(|(sensor, template)| ExportedTemplate {
                model: model.clone(),
                sensor,
                vector: template.mean().values(),
            }));
        }
        let exported = |kept: KeptProbe, expires_at| {
            let leads = Recording::leads_from_bytes(&kept.samples).map_err(Error::internal)?;
            Ok::<_, Error>(ExportedAttempt {
                expires_at,
                sample_rate: leads[0].rate().hz(),
                samples: leads[0].samples().into(),
                leads: named(&leads),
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
