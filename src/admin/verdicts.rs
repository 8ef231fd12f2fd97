//! What `/authenticate` would answer, by the rules of `auth/decide.rs`, with nothing written.

use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use super::DryRuns;
use crate::{
    access::QueueSlot,
    error::{Error, Result},
    matching::{Features, Profile},
    recognition::ActiveModel,
    signal::{Analysis, fingerprint::ReplayQuery},
    store::{ClientSettings, Outcome, Reason, Versions},
};

#[derive(Clone, Serialize, ToSchema)]
pub struct Verdict {
    /// `accepted`, or the error's code.
    #[schema(example = "locked")]
    outcome: &'static str,
    /// Why not, for a person to read.
    explanation: Option<String>,
    /// Whom an identification found.
    #[serde(skip_serializing_if = "Option::is_none")]
    user_id: Option<String>,
}

impl Verdict {
    fn refused(outcome: Outcome, explanation: impl ToString) -> Self {
        Self { outcome: outcome.code(), explanation: Some(explanation.to_string()), user_id: None }
    }
}

pub struct Rehearsal<'a> {
    dry_runs: &'a DryRuns,
    slot: &'a QueueSlot,
    settings: &'a ClientSettings,
    query: Arc<ReplayQuery>,
}

impl<'a> Rehearsal<'a> {
    pub fn new(dry_runs: &'a DryRuns, slot: &'a QueueSlot, settings: &'a ClientSettings, analysis: &Analysis) -> Self {
        Self { dry_runs, slot, settings, query: Arc::new(ReplayQuery::new(analysis)) }
    }

    /// What the client would answer to anyone.
    fn client_refusal(&self) -> Option<Verdict> {
        let unsigned = || Verdict::refused(Outcome::Unsigned, Reason::NoCapture.explanation());
        let disabled = self.settings.disabled.then(|| Verdict::refused(Outcome::InvalidKey, "The client is disabled."));
        disabled.or(self.settings.require_signed.then(unsigned))
    }

    pub async fn verify(&self, user_id: &str, matches: bool) -> Result<Verdict> {
        let DryRuns { store, replays, .. } = self.dry_runs;
        Ok(if let Some(refusal) = self.client_refusal() {
            refusal
        } else if store.user(user_id).await?.is_some_and(|user| user.locked) {
            Verdict::refused(Outcome::Locked, Reason::Locked.explanation())
        } else if !matches {
            Verdict::refused(Outcome::NoMatch, Reason::BelowThreshold.explanation())
        } else if replays.next_serial(self.slot, user_id, &Default::default(), self.query.clone()).await?.is_none() {
            Verdict::refused(Outcome::Replayed, Reason::Replayed.explanation())
        } else {
            Verdict { outcome: Outcome::Accepted.code(), explanation: None, user_id: None }
        })
    }

    pub async fn identify(
        &self,
        model: &ActiveModel,
        versions: &Versions,
        profile: &Profile,
        features: &Features,
    ) -> Result<Verdict> {
        if let Some(refusal) = self.client_refusal() {
            return Ok(refusal);
        }
        let user_id = {
            let gallery = model.gallery(&self.dry_runs.store, versions).await?;
            match model.search(&gallery, profile, self.settings, features).map(|search| search.found) {
                Ok(Ok(member)) => member.id.to_string(),
                Ok(Err(reason)) => return Ok(Verdict::refused(Outcome::NoMatch, reason.explanation())),
                Err(error @ (Error::Forbidden(_) | Error::GalleryTooLarge(_))) => {
                    return Ok(Verdict::refused(error.outcome(), error));
                }
                Err(error) => return Err(error),
            }
        };
        let verdict = self.verify(&user_id, true).await?;
        let outcome = if verdict.outcome == Outcome::Locked.code() { Outcome::NoMatch.code() } else { verdict.outcome };
        Ok(Verdict { outcome, user_id: Some(user_id), ..verdict })
    }
}
