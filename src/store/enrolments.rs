//! Enrolled recordings, and the templates that are made from them.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use sqlx::types::Json;
use utoipa::ToSchema;
use uuid::Uuid;

use super::{Event, Lease, Result, Store, vault::Row};

/// What the server makes of a recording.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Summary {
    /// `json`, `csv` (any text table), `wfdb`, `edf`, `bdf`, `atc` or `fhir`.
    #[schema(example = "csv")]
    pub format: String,
    #[schema(example = 250.0)]
    pub sample_rate: f64,
    #[schema(example = 15.0)]
    pub duration_s: f64,
    /// Beats a minute.
    #[schema(example = 71.4)]
    pub heart_rate: f64,
    /// The usable beats in the stretch that was used.
    #[schema(example = 17)]
    pub beats: usize,
    /// From 0 to 1. A probe needs 0.28 and an enrolment 0.35.
    #[schema(example = 0.74)]
    pub quality: f64,
}

#[derive(Clone, Serialize, ToSchema, sqlx::FromRow)]
pub struct RecordingEntry {
    pub id: Uuid,
    pub created_at: DateTime<Utc>,
    #[serde(flatten)]
    #[sqlx(json)]
    pub summary: Summary,
}

/// A transaction that has one user's enrolment to itself.
pub struct Enrolling<'a> {
    store: &'a Store,
    db: Lease,
    user_id: &'a str,
    pub revision: i64,
}

impl Lease {
    async fn recordings(&mut self, user_id: &str) -> Result<Vec<RecordingEntry>> {
        self.all(
            sqlx::query_as("SELECT id, created_at, summary FROM recordings WHERE user_id = $1 ORDER BY id")
                .bind(user_id),
        )
        .await
    }
}

impl Store {
    /// `None` if there is no such user.
    pub async fn enrolling<'a>(&'a self, user_id: &'a str) -> Result<Option<Enrolling<'a>>> {
        let mut db = self.begin().await?;
        Ok(db.lock_user(user_id).await?.map(|revision| Enrolling { store: self, db, user_id, revision }))
    }

    pub async fn recordings(&self, user_id: &str) -> Result<Vec<RecordingEntry>> {
        self.lease().await?.recordings(user_id).await
    }

    pub async fn samples(&self, user_id: &str, id: Uuid) -> Result<Option<Vec<u8>>> {
        self.samples_on(&mut self.lease().await?, user_id, id).await
    }

    async fn samples_on(&self, db: &mut Lease, user_id: &str, id: Uuid) -> Result<Option<Vec<u8>>> {
        let select =
            sqlx::query_as("SELECT sealed FROM recordings WHERE user_id = $1 AND id = $2").bind(user_id).bind(id);
        let row: Option<(Vec<u8>,)> = db.optional(select).await?;
        row.map(|(sealed,)| self.vault.open(Row("recording", user_id, &id.to_string()), sealed)).transpose()
    }

    /// A user's template under each model.
    pub async fn templates(&self, user_id: &str) -> Result<Vec<(String, Vec<u8>)>> {
        let select =
            sqlx::query_as("SELECT model, sealed FROM templates WHERE user_id = $1 ORDER BY model").bind(user_id);
        let rows: Vec<(String, Vec<u8>)> = self.lease().await?.all(select).await?;
        rows.into_iter()
            .map(|(model, sealed)| Ok((model.clone(), self.vault.open(Row("template", user_id, &model), sealed)?)))
            .collect()
    }
}

impl Enrolling<'_> {
    pub async fn recordings(&mut self) -> Result<Vec<RecordingEntry>> {
        self.db.recordings(self.user_id).await
    }

    pub async fn samples(&mut self, id: Uuid) -> Result<Vec<u8>> {
        Ok(self.store.samples_on(&mut self.db, self.user_id, id).await?.ok_or(sqlx::Error::RowNotFound)?)
    }

    pub async fn add(&mut self, samples: &[u8], summary: &Summary, fingerprint: &[u8]) -> Result<RecordingEntry> {
        let vault = &self.store.vault;
        let id = Uuid::now_v7();
        let sealed = vault.seal(Row("recording", self.user_id, &id.to_string()), samples)?;
        let insert = sqlx::query_as("INSERT INTO recordings VALUES ($1, $2, $3, $4) RETURNING id, created_at, summary");
        let entry = self.db.one(insert.bind(id).bind(self.user_id).bind(Json(summary)).bind(sealed)).await?;

        let next = sqlx::query_as("SELECT coalesce(max(serial), 0) + 1 FROM fingerprints WHERE user_id = $1");
        let (serial,): (i32,) = self.db.one(next.bind(self.user_id)).await?;
        let sealed = vault.seal(Row("fingerprint", self.user_id, &serial.to_string()), fingerprint)?;
        self.db
            .execute(
                sqlx::query("INSERT INTO fingerprints VALUES ($1, $2, $3)")
                    .bind(self.user_id)
                    .bind(serial)
                    .bind(sealed),
            )
            .await?;
        Ok(entry)
    }

    /// The fingerprint stays, so that a deleted recording is still no way in.
    pub async fn remove(&mut self, id: Uuid) -> Result<bool> {
        Ok(self
            .db
            .execute(sqlx::query("DELETE FROM recordings WHERE user_id = $1 AND id = $2").bind(self.user_id).bind(id))
            .await?
            > 0)
    }

    /// Drops the templates of every model, which a change of recordings makes stale.
    pub async fn clear_templates(&mut self) -> Result<()> {
        self.db.execute(sqlx::query("DELETE FROM templates WHERE user_id = $1").bind(self.user_id)).await.map(drop)
    }

    pub async fn put_template(&mut self, model: &str, template: &[u8]) -> Result<()> {
        let sealed = self.store.vault.seal(Row("template", self.user_id, model), template)?;
        let upsert = sqlx::query(
            "INSERT INTO templates VALUES ($1, $2, $3) ON CONFLICT (user_id, model) DO UPDATE SET sealed = $3",
        );
        self.db.execute(upsert.bind(self.user_id).bind(model).bind(sealed)).await.map(drop)
    }

    /// Commits and tells every replica. If `model` is no longer the active one, it rolls back and names that.
    pub async fn publish(mut self, model: &str, event: &Event) -> Result<Result<(), String>> {
        let active = self.db.publish(self.user_id).await?;
        if active != model {
            return Ok(Err(active));
        }
        self.db.commit_with(event).await.map(Ok)
    }

    /// Commits what no replica needs to hear of: nothing, or a template for a model that is not active.
    pub async fn commit(self) -> Result<()> {
        self.db.commit().await
    }
}
