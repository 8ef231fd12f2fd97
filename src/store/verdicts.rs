//! Commits a verdict, unless something that it rests on has changed.

use std::time::Duration;

use chrono::{DateTime, Utc};
use tokio::sync::Semaphore;
use uuid::Uuid;

use super::{
    Action, Event, Failures, HeldAttempt, Lease, QUERY_LIMIT, Reader, Result, Standing, Store, batch::Call, vault::Row,
};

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
    /// Commits a verdict's effect and its audit row as one.
    pub async fn commit_verdict(
        &self,
        standing: &Standing,
        reader: Option<&Reader>,
        effect: Effect<'_>,
        event: &Event,
    ) -> Result<Committed> {
        let ((action, outcome, reason), event) = (event.codes(), event.clone());
        let mut call = CommitVerdict {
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
            ..CommitVerdict::default()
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
        let commit = &self.batchers.verdicts;
        let grant = call.token.map(|token| UndeliveredGrant {
            token,
            user_id: call.user_id.clone(),
            fingerprint: call.fingerprint.clone(),
            request_id: call.request_id.clone(),
        });
        let answer = if event.action == Action::Identify {
            commit.ask_alone(call, QUERY_LIMIT).await
        } else {
            commit.ask(call).await
        };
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
}

/// The SQL type `verdict`.
#[derive(Default, sqlx::Type)]
#[sqlx(type_name = "verdict")]
pub struct CommitVerdict {
    action: String,
    outcome: String,
    reason: Option<String>,
    client_id: Option<String>,
    user_id: Option<String>,
    score: Option<f32>,
    threshold: Option<f32>,
    model: Option<String>,
    sensor: Option<String>,
    profile: Option<String>,
    request_id: Option<String>,
    detail: Option<serde_json::Value>,
    client_version: String,
    reader: Option<String>,
    reader_key: Option<Vec<u8>>,
    user_revision: Option<i64>,
    failures_before: Option<i32>,
    phantom: Option<bool>,
    failures: Option<i32>,
    faded: Option<i32>,
    lock_s: Option<f64>,
    attempt: Option<String>,
    probe: Option<Vec<u8>>,
    token: Option<Uuid>,
    expires: Option<DateTime<Utc>>,
    fingerprint_serial: Option<i32>,
    fingerprint: Option<Vec<u8>>,
    deadline: DateTime<Utc>,
}

impl Call for CommitVerdict {
    /// The result, and for a grant the id of the key to sign with.
    type Answer = (String, Option<String>);

    fn row(&self) -> &[u8] {
        self.user_id.as_deref().unwrap_or_default().as_bytes()
    }

    async fn send(db: &mut Lease, calls: &[Self], lock_timeout: &'static str) -> Result<Vec<Self::Answer>> {
        let select = sqlx::query_as(
            "SELECT answer.* FROM generate_subscripts((SELECT $2), 1) n, commit_verdict((SELECT $2)[n]) answer
             WHERE (SELECT set_config('lock_timeout', $1, true)) <> '' ORDER BY n",
        );
        db.all(select.bind(lock_timeout).bind(calls)).await
    }
}
