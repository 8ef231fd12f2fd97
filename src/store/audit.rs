//! The audit log.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};

use super::{Lease, Result, SEARCH_LIMIT, Store, StoreError};

/// Something to write to the log.
#[derive(Clone, Default)]
pub struct Event {
    pub action: &'static str,
    pub outcome: &'static str,
    pub reason: Option<&'static str>,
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
    pub fn from_host(action: &'static str) -> Self {
        Self { action, outcome: "done", admin: Some("(host)".into()), ..Self::default() }
    }

    pub fn user(self, id: &str) -> Self {
        Self { user_id: Some(id.into()), ..self }
    }

    pub fn client(self, id: &str) -> Self {
        Self { client_id: Some(id.into()), ..self }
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

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct AuditFilter {
    pub user_id: Option<String>,
    pub client_id: Option<String>,
    pub action: Option<String>,
    pub outcome: Option<String>,
    pub since: Option<DateTime<Utc>>,
    pub until: Option<DateTime<Utc>>,
}

#[derive(Serialize, ToSchema, sqlx::FromRow)]
pub struct OutcomeCount {
    pub hour: DateTime<Utc>,
    pub outcome: String,
    pub count: i64,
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
        let insert = insert.bind(event.action).bind(event.outcome).bind(event.reason).bind(&event.admin);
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
               AND ($5::timestamptz IS NULL OR at >= $5) AND ($6::timestamptz IS NULL OR at < $6) AND id < $7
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
        self.pool.lease(SEARCH_LIMIT).await?.all(select).await
    }

    pub async fn outcomes_by_hour(&self, hours: i32) -> Result<Vec<OutcomeCount>> {
        let select = sqlx::query_as(
            "SELECT date_trunc('hour', at) AS hour, outcome, count(*) FROM audit
             WHERE at > now() - make_interval(hours => $1) AND action IN ('verify', 'identify', 'authenticate')
             GROUP BY 1, 2 ORDER BY 1, 2",
        );
        self.pool.lease(SEARCH_LIMIT).await?.all(select.bind(hours)).await
    }
}
