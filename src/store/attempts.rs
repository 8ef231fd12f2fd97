//! The steps of one authentication, as the store sees them.

use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use tokio::sync::Semaphore;
use uuid::Uuid;

use super::{
    Action, Client, Event, HeldAttempt, QUERY_LIMIT, Reader, Result, Role, Store, StoreError, StoredTemplates,
    Versions,
    calls::{Admit, Commit, Read},
    vault::Row,
};

pub enum Holder {
    Admin(String, Role),
    Client(Client),
}

pub struct Admission {
    pub holder: Option<Holder>,
    /// For a call that was counted: its number in the client's window, and the seconds until that ends.
    pub count: Option<(i32, f64)>,
    pub model: String,
}

/// All that an attempt is judged by, read at one moment.
pub struct Standing {
    /// As it is now, which may not be as it was when the request began.
    pub client: Client,
    client_version: String,
    /// By Postgres's clock, and a moment later by ours.
    read_at: (DateTime<Utc>, Instant),
    pub versions: Versions,
    /// The claimed user, if there is one with that id.
    pub user: Option<ClaimedUser>,
    /// The claimed id's failures; for an identification, the client's in this minute.
    pub failures: Failures,
}

pub struct ClaimedUser {
    pub revision: i64,
    /// Whether they are in the client's group.
    pub visible: bool,
    pub disabled: bool,
    pub templates: StoredTemplates,
}

#[derive(Clone, Copy, Default, PartialEq, Debug)]
pub struct Failures {
    pub count: i32,
    /// How many of them are old enough not to lengthen a lock.
    pub faded: i32,
    /// Until the lock or the minute ends: infinite if it never does, and negative for the time since it did.
    pub wait_s: f64,
}

/// What a verdict changes, beside the audit log.
pub enum Effect<'a> {
    Grant {
        user_revision: i64,
        token_id: Uuid,
        expires: DateTime<Utc>,
        fingerprint: &'a [u8],
        serial: i32,
    },
    /// With the claimed id's failures from now on, and the attempt if it can be confirmed.
    FailedClaim(Failures, Option<HeldAttempt>),
    FailedIdentification,
}

pub enum Committed {
    Granted {
        signing_key: String,
    },
    Refused,
    /// Nothing was written, since the reader that signed the probe is gone.
    ReaderRemoved,
    /// Nothing was written, since the verdict rests on something that has changed.
    Stale(Stale),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Stale {
    User,
    Lock,
    Other,
}

/// A grant whose commit got no answer. Its token was never signed.
struct UndeliveredGrant {
    token: Uuid,
    user_id: Option<String>,
    fingerprint: Option<Vec<u8>>,
    request_id: Option<String>,
}

/// Bounds the work that a long outage leaves. Only grants that were on their way as it began are in doubt.
static TAKING_BACK: Semaphore = Semaphore::const_new(256);

impl Store {
    /// If it did commit, the log must not say `accepted` of a caller who got a 503, nor their retry be a replay.
    fn take_back(&self, grant: UndeliveredGrant) {
        let (store, Ok(turn)) = (self.clone(), TAKING_BACK.try_acquire()) else { return };
        tokio::spawn(async move {
            let undo = async || {
                let mut db = store.begin().await?;
                // A grant that is still committing holds this row.
                let user = sqlx::query("SELECT FROM users WHERE id = $1 FOR UPDATE");
                db.execute(user.bind(&grant.user_id)).await?;
                let undo = sqlx::query(
                    "WITH ended AS (DELETE FROM tokens WHERE id = $1 RETURNING user_id),
                     unused AS (DELETE FROM fingerprints WHERE user_id IN (TABLE ended) AND sealed = $2)
                     UPDATE audit SET outcome = 'unavailable', reason = 'grant_not_delivered' WHERE id = (
                         SELECT max(id) FROM audit WHERE user_id IN (TABLE ended) AND request_id = $3 AND outcome = 'accepted')",
                );
                db.execute(undo.bind(grant.token).bind(&grant.fingerprint).bind(&grant.request_id)).await?;
                db.commit().await
            };
            for _ in 0..600 {
                if undo().await.is_ok() {
                    break;
                }
                tokio::time::sleep(Duration::from_millis(500)).await;
            }
            drop(turn);
        });
    }

    /// With `window_s`, a client's call is counted in a window of that length.
    pub async fn check_key(&self, key_hash: &[u8], window_s: Option<f64>) -> Result<Admission> {
        let ask = || self.batchers.admit.ask(Admit { key_hash: key_hash.into(), window_s });
        // Every request begins here, so this is where a dropped connection shows. Asking twice is harmless.
        let answer = match ask().await {
            Err(StoreError::Database(_)) => ask().await?,
            answer => answer?,
        };
        self.vault.seal_under(&answer.master_key)?;
        Ok(Admission {
            holder: answer
                .client
                .map(|client| Holder::Client(client.0))
                .or(answer.admin.zip(answer.role).map(|(name, role)| Holder::Admin(name, role))),
            count: answer.attempts.zip(answer.window_left_s),
            model: answer.model,
        })
    }

    /// `None` if no enabled client has this key any longer.
    pub async fn standing(&self, key_hash: [u8; 32], claim: Option<&str>) -> Result<Option<Standing>> {
        let found = self.batchers.read.ask(Read { key_hash, claim: claim.map(Into::into) }).await?;
        let Some((client, client_version)) =
            found.client.filter(|client| !client.settings.disabled).zip(found.client_version)
        else {
            return Ok(None);
        };
        let user = claim.zip(found.user_revision).map(|(user_id, revision)| ClaimedUser {
            revision,
            visible: found.visible == Some(true),
            disabled: found.disabled != Some(false),
            templates: self.open_templates(user_id, &found.versions.model, found.sittings, found.template),
        });
        let failures = Failures {
            count: found.failures.unwrap_or(0),
            faded: found.faded.unwrap_or(0),
            wait_s: found.wait_s.unwrap_or(0.0),
        };
        Ok(Some(Standing {
            client: client.0,
            client_version,
            read_at: (found.read_at, Instant::now()),
            versions: found.versions,
            user,
            failures,
        }))
    }

    /// Commits a verdict's effect and its audit row as one.
    pub async fn commit_verdict(
        &self,
        standing: &Standing,
        reader: Option<&Reader>,
        effect: Effect<'_>,
        event: &Event,
    ) -> Result<Committed> {
        let ((action, outcome, reason), event) = (event.codes(), event.clone());
        let mut call = Commit {
            action: action.into(),
            outcome: outcome.into(),
            reason: reason.map(Into::into),
            client_id: event.client_id,
            user_id: event.user_id,
            score: event.score,
            threshold: event.threshold,
            model: event.model,
            sensor: event.sensor,
            profile: event.profile,
            request_id: event.request_id,
            detail: event.detail,
            client_version: standing.client_version.clone(),
            reader: reader.map(|reader| reader.id.clone()),
            reader_key: reader.map(|reader| reader.public_key.clone()),
            deadline: standing.read_at.0 + standing.read_at.1.elapsed() + QUERY_LIMIT,
            ..Commit::default()
        };
        match effect {
            Effect::Grant { user_revision, token_id, expires, fingerprint, serial } => {
                let row = Row("fingerprint", call.user_id.as_deref().unwrap_or_default(), &serial.to_string());
                (call.fingerprint, call.fingerprint_serial) = (Some(self.vault.seal(row, fingerprint)?), Some(serial));
                (call.user_revision, call.token, call.expires) = (Some(user_revision), Some(token_id), Some(expires));
            }
            Effect::FailedClaim(after, held) => {
                if let Some(HeldAttempt { id, probe, expires_at, .. }) = held {
                    call.probe = Some(
                        self.vault.seal(Row("attempt", &id, call.user_id.as_deref().unwrap_or_default()), &probe)?,
                    );
                    (call.attempt, call.expires) = (Some(id), Some(expires_at));
                }
                call.phantom = Some(!standing.user.as_ref().is_some_and(|user| user.visible));
                (call.failures_before, call.failures) = (Some(standing.failures.count), Some(after.count));
                (call.faded, call.lock_s) = (Some(after.faded), Some(after.wait_s).filter(|wait_s| wait_s.is_finite()));
            }
            Effect::FailedIdentification => {}
        }
        // An identification also locks its client's row, which a batch in the order of users would take out of order.
        let commit = &self.batchers.commit;
        let grant = call.token.map(|token| UndeliveredGrant {
            token,
            user_id: call.user_id.clone(),
            fingerprint: call.fingerprint.clone(),
            request_id: call.request_id.clone(),
        });
        let answer =
            if event.action == Action::Identify { commit.ask_alone(call).await } else { commit.ask(call).await };
        if let Some(grant) = grant.filter(|_| answer.as_ref().is_err_and(|error| !error.was_rolled_back())) {
            self.take_back(grant);
        }
        let (result, signing_key) = answer?;
        Ok(match (result.as_str(), signing_key) {
            ("committed", Some(signing_key)) => Committed::Granted { signing_key },
            ("committed", None) => Committed::Refused,
            ("user_changed", _) => Committed::Stale(Stale::User),
            ("reader_removed", _) => Committed::ReaderRemoved,
            ("locked", _) => Committed::Stale(Stale::Lock),
            _ => Committed::Stale(Stale::Other),
        })
    }
}
