//! Commits a verdict, unless something that it rests on has changed.

use std::time::Duration;

use chrono::{DateTime, Utc};
use tokio::sync::Semaphore;
use uuid::Uuid;

use super::{
    Account, Action, Event, Failures, Lease, QUERY_LIMIT, Reader, Result, Snapshot, Store, batch::Call,
    snapshot::IDENTIFY_WINDOW_S, vault::Row,
};

/// What a verdict rests on, and its audit row.
pub struct Basis<'a> {
    pub snapshot: &'a Snapshot,
    /// The user who is claimed, or is to get in.
    pub account: Option<&'a Account>,
    pub reader: Option<&'a Reader>,
    /// The attempt that a PIN was sent for.
    pub answers: Option<&'a str>,
    pub event: &'a Event,
}

/// What an accepted attempt adds, beside its audit row.
pub struct Grant<'a> {
    pub user_revision: i64,
    pub token_id: Uuid,
    pub expires: DateTime<Utc>,
    pub fingerprint: &'a [u8],
    pub serial: i32,
}

/// What a refused attempt counts against. The first two hold the claimed id's failures from now on.
pub enum Failure {
    Recording(Failures),
    Pin(Failures),
    Client,
}

/// An attempt that is kept for a while, with what is held of it for each purpose.
pub struct Hold {
    pub id: String,
    pub for_confirming: Option<Vec<u8>>,
    pub confirm_by: DateTime<Utc>,
    pub for_a_pin: Option<Vec<u8>>,
    pub pin_by: DateTime<Utc>,
    pub pin_tries: i32,
}

/// What became of a verdict. Unless it is done, nothing of it was written.
pub enum Commit {
    /// For a grant, with the id of the key to sign its token with.
    Done { signing_key: Option<String> },
    /// It rests on something that has changed.
    Stale,
    /// The reader that signed the probe is gone.
    ReaderRemoved,
    /// The attempt that it answers has run out of time or tries, or has had its token.
    AttemptGone,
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
    pub async fn commit_grant(&self, basis: Basis<'_>, grant: Grant<'_>) -> Result<Commit> {
        let event = basis.event;
        let row = Row("fingerprint", event.user_id.as_deref().unwrap_or_default(), &grant.serial.to_string());
        let fingerprint = self.vault.seal(row, grant.fingerprint)?;
        let verdict = CommitLogin {
            user_revision: Some(grant.user_revision),
            token: Some(grant.token_id),
            expires: Some(grant.expires),
            fingerprint_serial: Some(grant.serial),
            fingerprint: Some(fingerprint.clone()),
            ..CommitLogin::new(&basis)
        };
        let committed = self.commit_verdict(verdict, event.action).await;
        if committed.as_ref().is_err_and(|error| !error.was_rolled_back()) {
            let (user_id, request_id) = (event.user_id.clone(), event.request_id.clone());
            self.take_back(UndeliveredGrant { token: grant.token_id, user_id, fingerprint, request_id });
        }
        committed
    }

    /// Commits the failure, what is held of the attempt and the audit row as one.
    pub async fn commit_refusal(
        &self,
        basis: Basis<'_>,
        failure: Option<Failure>,
        hold: Option<Hold>,
    ) -> Result<Commit> {
        let mut login = CommitLogin::new(&basis);
        (login.counts_against, login.failures, login.faded, login.lock_s) = match failure {
            Some(Failure::Recording(after)) => (Some("recording".into()), after.count, after.faded, after.lock_s()),
            Some(Failure::Pin(after)) => (Some("pin".into()), after.count, after.faded, after.lock_s()),
            Some(Failure::Client) => (Some("client".into()), 0, 0, None),
            None => (None, 0, 0, None),
        };
        if let Some(hold) = hold {
            let seal = |table, owner: &Option<String>, bytes: Option<Vec<u8>>| {
                bytes
                    .map(|bytes| self.vault.seal(Row(table, &hold.id, owner.as_deref().unwrap_or_default()), &bytes))
                    .transpose()
            };
            login.confirmable = seal("attempt", &login.user_id, hold.for_confirming)?;
            login.waiting = seal("pin attempt", &login.client_id, hold.for_a_pin)?;
            (login.attempt, login.confirm_by) = (Some(hold.id), Some(hold.confirm_by));
            (login.pin_by, login.pin_tries) = (Some(hold.pin_by), hold.pin_tries);
        }
        self.commit_verdict(login, basis.event.action).await
    }

    async fn commit_verdict(&self, verdict: CommitLogin, action: Action) -> Result<Commit> {
        let (result, signing_key) = match action {
            // It also locks its client's row, which a batch in the order of users would take out of order.
            Action::Identify => self.batchers.verdicts.ask_alone(verdict, self.patience).await?,
            _ => self.ask(&self.batchers.verdicts, verdict).await?,
        };
        Ok(match result.as_str() {
            "committed" => Commit::Done { signing_key },
            "reader_removed" => Commit::ReaderRemoved,
            "attempt_gone" => Commit::AttemptGone,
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

/// The SQL type `login`.
#[derive(Default, sqlx::Type)]
#[sqlx(type_name = "login")]
pub struct CommitLogin {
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
    answers: Option<String>,
    user_revision: Option<i64>,
    phantom: Option<bool>,
    failures_before: Option<i32>,
    pin_failures_before: Option<i32>,
    counts_against: Option<String>,
    failures: i32,
    faded: i32,
    lock_s: Option<f64>,
    attempt: Option<String>,
    confirmable: Option<Vec<u8>>,
    confirm_by: Option<DateTime<Utc>>,
    waiting: Option<Vec<u8>>,
    pin_by: Option<DateTime<Utc>>,
    pin_tries: i32,
    token: Option<Uuid>,
    expires: Option<DateTime<Utc>>,
    fingerprint_serial: Option<i32>,
    fingerprint: Option<Vec<u8>>,
    deadline: DateTime<Utc>,
}

impl CommitLogin {
    fn new(&Basis { snapshot, account, reader, answers, event }: &Basis<'_>) -> Self {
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
            answers: answers.map(Into::into),
            phantom: account.map(|account| !account.is_visible),
            failures_before: account.map(|account| account.failures.count),
            pin_failures_before: account.map(|account| account.pin_failures.count),
            deadline: snapshot.read_at + snapshot.arrived.elapsed() + QUERY_LIMIT,
            ..Self::default()
        }
    }
}

impl Call for CommitLogin {
    /// The result, and for a grant the id of the key to sign with.
    type Answer = (String, Option<String>);

    fn row(&self) -> &[u8] {
        self.user_id.as_deref().unwrap_or_default().as_bytes()
    }

    async fn send(db: &mut Lease, calls: &[Self], lock_timeout: &'static str) -> Result<Vec<Self::Answer>> {
        let select = sqlx::query_as(
            "SELECT * FROM commit_logins((SELECT $2), $3) WHERE (SELECT set_config('lock_timeout', $1, true)) <> ''",
        );
        let (results, signing_key): (Vec<String>, Option<String>) =
            db.one(select.bind(lock_timeout).bind(calls).bind(IDENTIFY_WINDOW_S)).await?;
        Ok(results.into_iter().map(|result| (result, signing_key.clone())).collect())
    }
}
