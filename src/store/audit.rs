//! The audit log.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{Action, Lease, Outcome, Reason, Result, SEARCH_LIMIT, Store, StoreError};

/// Something to write to the log.
#[derive(Clone, Default)]
pub struct Event {
    pub action: Action,
    pub outcome: Outcome,
    /// Without one, a refusal's reason is its outcome.
    pub reason: Option<Reason>,
    pub admin: Option<String>,
    /// The hash of that admin's key. The row, and so the change that it goes with, is refused if the key has been revoked.
    pub admin_key: Option<[u8; 32]>,
    pub client_id: Option<String>,
    pub user_id: Option<String>,
    pub score: Option<f32>,
    pub threshold: Option<f32>,
    pub model: Option<String>,
    pub sensor: Option<String>,
    pub profile: Option<String>,
    pub request_id: Option<String>,
    pub detail: Option<Value>,
}

impl Event {
    /// An action of someone with a shell on the host, or of the server as it starts.
    pub fn from_host(action: Action) -> Self {
        Self { action, admin: Some("(host)".into()), ..Self::default() }
    }

    pub fn user(self, id: &str) -> Self {
        Self { user_id: Some(id.into()), ..self }
    }

    pub fn client(self, id: &str) -> Self {
        Self { client_id: Some(id.into()), ..self }
    }

    /// Its action, outcome and reason, as they are stored.
    pub(super) fn codes(&self) -> (&'static str, &'static str, Option<&'static str>) {
        let is_refusal = ![Outcome::Done, Outcome::Accepted].contains(&self.outcome) && self.action != Action::KeyGuess;
        let reason = self.reason.map(Into::into).or(is_refusal.then(|| self.outcome.code()));
        (self.action.into(), self.outcome.code(), reason)
    }

    /// Adds one field to the detail.
    pub fn note(&mut self, name: &str, value: impl Serialize) {
        self.detail.get_or_insert_default()[name] = serde_json::json!(value);
    }

    pub fn detail(self, detail: Value) -> Self {
        Self { detail: Some(detail), ..self }
    }
}

#[derive(Serialize, Deserialize, ToSchema, sqlx::FromRow)]
pub struct AuditEntry {
    pub id: i64,
    pub at: DateTime<Utc>,
    /// `verify`, `identify`, `authenticate` (refused before either), or an action such as `user.create`.
    #[schema(example = "verify")]
    pub action: String,
    /// `accepted` or the error code that the client got; `done` for an action.
    #[schema(example = "no_match")]
    pub outcome: String,
    /// The true reason, which the client is not told.
    #[schema(example = "below_threshold")]
    pub reason: Option<String>,
    /// The reason, for a person to read.
    #[sqlx(skip)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub explanation: Option<String>,
    /// The name of the admin key that acted.
    pub admin: Option<String>,
    pub client_id: Option<String>,
    pub user_id: Option<String>,
    pub score: Option<f32>,
    pub threshold: Option<f32>,
    pub model: Option<String>,
    pub sensor: Option<String>,
    /// The id of the sensor's profile, or `unmeasured`.
    pub profile: Option<String>,
    pub request_id: Option<String>,
    pub detail: Option<Value>,
}

impl AuditEntry {
    pub(super) fn explained(self) -> Self {
        let reason = self.reason.as_deref().and_then(|reason| reason.parse().ok()).map(Reason::explanation);
        let advice = self.detail.as_ref().and_then(|detail| detail["advice"].as_str());
        Self { explanation: reason.or(advice).map(Into::into), ..self }
    }
}

#[derive(Clone, Default)]
pub struct AuditFilter {
    pub user_id: Option<String>,
    pub client_id: Option<String>,
    pub action: Option<String>,
    pub outcome: Option<String>,
    pub request_id: Option<String>,
    pub attempts_only: bool,
    pub since: Option<DateTime<Utc>>,
    pub until: Option<DateTime<Utc>>,
}

#[derive(Serialize, ToSchema, sqlx::FromRow)]
pub struct OutcomeCount {
    pub hour: DateTime<Utc>,
    pub outcome: String,
    pub count: i64,
}

/// How a user got in, at the clients that let the ECG alone suffice.
#[derive(Serialize, ToSchema, sqlx::FromRow)]
pub struct Fallbacks {
    pub user_id: String,
    pub by_ecg: i64,
    pub with_pin: i64,
    /// Refusals after which their client confirmed them.
    pub confirmed: i64,
}

impl Lease {
    pub(super) async fn record(&mut self, event: &Event) -> Result<()> {
        if let Some(hash) = event.admin_key {
            // A key that this very transaction revokes, which is at `now()`, may still say so.
            let live =
                sqlx::query("SELECT FROM admin_keys WHERE hash = $1 AND coalesce(revoked_at, now()) = now() FOR SHARE");
            if self.execute(live.bind(&hash[..])).await? == 0 {
                return Err(StoreError::KeyRevoked);
            }
        }
        let insert = sqlx::query(
            "INSERT INTO audit (action, outcome, reason, admin, client_id, user_id, score, threshold, model, request_id, detail, sensor, profile)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13)",
        );
        let (action, outcome, reason) = event.codes();
        let insert = insert.bind(action).bind(outcome).bind(reason).bind(&event.admin);
        let insert = insert.bind(&event.client_id).bind(&event.user_id).bind(event.score).bind(event.threshold);
        let insert = insert.bind(&event.model).bind(&event.request_id).bind(&event.detail);
        self.execute(insert.bind(&event.sensor).bind(&event.profile)).await.map(drop)
    }

    /// A change and its audit row stand or fall together.
    pub(super) async fn commit_with(mut self, event: &Event) -> Result<()> {
        self.record(event).await?;
        self.commit().await
    }

    /// Commits with the audit row if `changed`, and passes that on.
    pub(super) async fn commit_if(self, changed: bool, event: &Event) -> Result<bool> {
        if changed {
            self.commit_with(event).await?
        } else {
            self.commit().await?
        }
        Ok(changed)
    }
}

impl Store {
    pub async fn record(&self, event: &Event) -> Result<()> {
        self.lease().await?.record(event).await
    }

    /// Newest first, from below the id `before`.
    pub async fn audit(&self, filter: &AuditFilter, before: Option<i64>, limit: i64) -> Result<Vec<AuditEntry>> {
        let select = sqlx::query_as(
            "SELECT * FROM audit
             WHERE ($1::text IS NULL OR user_id = $1) AND ($2::text IS NULL OR client_id = $2)
               AND ($3::text IS NULL OR action = $3) AND ($4::text IS NULL OR outcome = $4)
               AND ($5::timestamptz IS NULL OR at >= $5) AND ($6::timestamptz IS NULL OR at < $6) AND ($9::text IS NULL OR request_id = $9)
                AND (NOT $10 OR action IN ('verify', 'identify', 'authenticate')) AND id < $7
             ORDER BY id DESC LIMIT $8",
        );
        // Planned afresh each time, since the best index depends on which filters are set.
        let select = select
            .persistent(false)
            .bind(&filter.user_id)
            .bind(&filter.client_id)
            .bind(&filter.action)
            .bind(&filter.outcome);
        let select = select.bind(filter.since).bind(filter.until).bind(before.unwrap_or(i64::MAX)).bind(limit);
        let select = select.bind(&filter.request_id).bind(filter.attempts_only);
        Ok(self
            .pool
            .lease(self.lane, SEARCH_LIMIT)
            .await?
            .all(select)
            .await?
            .into_iter()
            .map(AuditEntry::explained)
            .collect())
    }

    /// The newest verifications of the last `days` that were decided by their score: each score, and whether it passed.
    /// Scores from before and after a sensor is measured are on different scales, so only one kind is given.
    pub async fn verification_scores(
        &self,
        sensor: &str,
        model: &str,
        is_measured: bool,
        days: i32,
        limit: i64,
    ) -> Result<Vec<(f32, bool)>> {
        let select = sqlx::query_as(
            "SELECT score, score >= threshold FROM audit
             WHERE at > now() - make_interval(days => $4) AND action = 'verify' AND sensor = $1 AND model = $2
                AND (profile <> 'unmeasured') = $3 AND (outcome = 'accepted' OR reason IN ('below_threshold', 'pin_always'))
                AND detail->>'step' IS NULL
             ORDER BY id DESC LIMIT $5",
        );
        let select = select.persistent(false).bind(sensor).bind(model).bind(is_measured).bind(days).bind(limit);
        self.pool.lease(self.lane, SEARCH_LIMIT).await?.all(select).await
    }

    /// The users whom their ECG alone did not let in, twice or more and on a third of their visits. The worst come first.
    pub async fn frequent_fallbacks(&self, days: i32, limit: i64) -> Result<Vec<Fallbacks>> {
        let select = sqlx::query_as(
            "SELECT * FROM (
                 SELECT user_id, count(*) FILTER (WHERE outcome = 'accepted' AND detail->>'step' IS NULL) AS by_ecg,
                     count(*) FILTER (WHERE outcome = 'accepted' AND detail->>'step' = 'pin') AS with_pin,
                     count(*) FILTER (WHERE action = 'attempt.confirm') AS confirmed
                 FROM audit JOIN users u ON u.id = user_id AND at >= u.created_at
                 WHERE at > now() - make_interval(days => $1) AND (outcome = 'accepted' OR action = 'attempt.confirm')
                     AND client_id NOT IN (SELECT id FROM clients WHERE pin = 'always')
                 GROUP BY user_id
             ) visits WHERE with_pin + confirmed >= 2 AND 2 * (with_pin + confirmed) >= by_ecg
             ORDER BY with_pin + confirmed DESC, user_id LIMIT $2",
        );
        self.pool.lease(self.lane, SEARCH_LIMIT).await?.all(select.bind(days).bind(limit)).await
    }

    pub async fn outcomes_by_hour(&self, hours: i32) -> Result<Vec<OutcomeCount>> {
        let select = sqlx::query_as(
            "SELECT date_trunc('hour', at) AS hour, outcome, count(*) FROM audit
             WHERE at > now() - make_interval(hours => $1) AND action IN ('verify', 'identify', 'authenticate')
             GROUP BY 1, 2 ORDER BY 1, 2",
        );
        self.pool.lease(self.lane, SEARCH_LIMIT).await?.all(select.bind(hours)).await
    }
}
