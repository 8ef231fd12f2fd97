//! Commits a verdict, unless something that it rests on has changed.

use std::time::Duration;

use chrono::{DateTime, Utc};
use tokio::sync::Semaphore;
use uuid::Uuid;

use super::{
    Account, Action, Event, Failures, HeldAttempt, Lease, QUERY_LIMIT, Reader, Result, Snapshot, Store, batch::Call,
    snapshot::IDENTIFY_WINDOW_S, vault::Row,
};

/// What an accepted attempt adds, beside its audit row.
pub struct Grant<'a> {
    pub user_revision: i64,
    pub token_id: Uuid,
    pub expires: DateTime<Utc>,
    pub fingerprint: &'a [u8],
    pub serial: i32,
}

/// What a refused attempt counts against.
pub enum Failure<'a> {
    /// `after` is the claimed id's failures from now on. `held` is the attempt, if it can be confirmed.
    Claim {
        account: &'a Account,
        after: Failures,
        held: Option<HeldAttempt>,
    },
    Identification,
}

/// What became of a verdict. Unless it is done, nothing of it was written.
pub enum Commit {
    /// For a grant, with the id of the key to sign its token with.
    Done { signing_key: Option<String> },
    /// It rests on something that has changed.
    Stale,
    /// The reader that signed the probe is gone.
    ReaderRemoved,
}

/// A grant whose commit got no answer. Its token was never signed.
struct UndeliveredGrant {
    token: Uuid,
    user_id: Option<String>,
    fingerprint: Vec<u8>,
    request_id: Option<String>,
}

/// Bounds the work that a long outage leaves. Only grants that were on their way as it began are in doubt.
static TAKING_BACK: Semaphore = Semaphore::const_new(256);

impl Store {
    /// Commits the grant and its audit row as one.
    pub async fn commit_grant(
        &self,
        snapshot: &Snapshot,
        reader: Option<&Reader>,
        grant: Grant<'_>,
        event: &Event,
    ) -> Result<Commit> {
        let row = Row("fingerprint", event.user_id.as_deref().unwrap_or_default(), &grant.serial.to_string());
        let fingerprint = self.vault.seal(row, grant.fingerprint)?;
        let verdict = CommitVerdict {
            user_revision: Some(grant.user_revision),
            token: Some(grant.token_id),
            expires: Some(grant.expires),
            fingerprint_serial: Some(grant.serial),
            fingerprint: Some(fingerprint.clone()),
            ..CommitVerdict::new(snapshot, reader, event)
        };
        let committed = self.commit_verdict(verdict, event.action).await;
        if committed.as_ref().is_err_and(|error| !error.was_rolled_back()) {
            let (user_id, request_id) = (event.user_id.clone(), event.request_id.clone());
            self.take_back(UndeliveredGrant { token: grant.token_id, user_id, fingerprint, request_id });
        }
        committed
    }

    /// Commits the failure and its audit row as one.
    pub async fn commit_refusal(
        &self,
        snapshot: &Snapshot,
        reader: Option<&Reader>,
        failure: Failure<'_>,
        event: &Event,
    ) -> Result<Commit> {
        let mut verdict = CommitVerdict::new(snapshot, reader, event);
        if let Failure::Claim { account, after, held } = failure {
            if let Some(HeldAttempt { id, user_id, probe, expires_at, .. }) = held {
                verdict.probe = Some(self.vault.seal(Row("attempt", &id, &user_id), &probe)?);
                (verdict.attempt, verdict.expires) = (Some(id), Some(expires_at));
            }
            verdict.phantom = Some(!account.is_visible);
            (verdict.failures_before, verdict.failures) = (Some(account.failures.count), Some(after.count));
            (verdict.faded, verdict.lock_s) =
                (Some(after.faded), Some(after.wait_s).filter(|wait_s| wait_s.is_finite()));
        }
        self.commit_verdict(verdict, event.action).await
    }

    async fn commit_verdict(&self, verdict: CommitVerdict, action: Action) -> Result<Commit> {
        let (result, signing_key) = match action {
            // It also locks its client's row, which a batch in the order of users would take out of order.
            Action::Identify => self.batchers.verdicts.ask_alone(verdict, self.patience).await?,
            _ => self.ask(&self.batchers.verdicts, verdict).await?,
        };
        Ok(match result.as_str() {
            "committed" => Commit::Done { signing_key },
            "reader_removed" => Commit::ReaderRemoved,
            _ => Commit::Stale,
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

impl CommitVerdict {
    /// The audit row, and what the verdict was judged by.
    fn new(snapshot: &Snapshot, reader: Option<&Reader>, event: &Event) -> Self {
        let ((action, outcome, reason), event) = (event.codes(), event.clone());
        Self {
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
            client_version: snapshot.client_version.clone(),
            reader: reader.map(|reader| reader.id.clone()),
            reader_key: reader.map(|reader| reader.public_key.clone()),
            deadline: snapshot.read_at + snapshot.arrived.elapsed() + QUERY_LIMIT,
            ..Self::default()
        }
    }
}

impl Call for CommitVerdict {
    /// The result, and for a grant the id of the key to sign with.
    type Answer = (String, Option<String>);

    fn row(&self) -> &[u8] {
        self.user_id.as_deref().unwrap_or_default().as_bytes()
    }

    async fn send(db: &mut Lease, calls: &[Self], lock_timeout: &'static str) -> Result<Vec<Self::Answer>> {
        let select = sqlx::query_as(
            "SELECT * FROM commit_verdicts((SELECT $2), $3) WHERE (SELECT set_config('lock_timeout', $1, true)) <> ''",
        );
        let (results, signing_key): (Vec<String>, Option<String>) =
            db.one(select.bind(lock_timeout).bind(calls).bind(IDENTIFY_WINDOW_S)).await?;
        Ok(results.into_iter().map(|result| (result, signing_key.clone())).collect())
    }
}
