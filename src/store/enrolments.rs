//! Enrolled recordings, and the templates that are made from them.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use sqlx::types::Json;
use utoipa::ToSchema;
use uuid::Uuid;

use super::{Event, Lease, Result, Store, StoredTemplates, vault::Row};
use crate::{formats::LeadSet, matching::Assurance};

/// What the server makes of a recording.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Summary {
    /// `json`, `csv` (any text table), `wfdb`, `edf`, `bdf`, `atc`, `fhir`, `xlsx`, `xls`, `ods`, `dicom` or `aecg`.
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
    /// When it was stored.
    pub created_at: DateTime<Utc>,
    /// When it was made. The recordings of one day (UTC), at about one heart rate, are one sitting.
    pub recorded_at: DateTime<Utc>,
    #[schema(example = "default")]
    pub sensor: String,
    /// Whether the server learnt it from an attempt. If not, an admin enrolled it.
    pub learnt: bool,
    /// How a learnt one was vouched for. Null for an enrolled one, and for one that version 0.2 learnt.
    #[sqlx(json(nullable))]
    pub assurance: Option<Assurance>,
    /// The codes of the warnings that cast doubt on it when it was enrolled.
    #[schema(example = json!(["unlike_others"]))]
    pub doubts: Vec<String>,
    #[serde(flatten)]
    #[sqlx(json)]
    pub summary: Summary,
}

pub struct NewRecording<'a> {
    pub id: Uuid,
    /// `None` for one that an admin enrols.
    pub learnt: Option<Assurance>,
    pub samples: &'a [u8],
    pub summary: &'a Summary,
    pub sensor: &'a str,
    pub leads: LeadSet,
    pub doubts: &'a [&'a str],
    pub recorded_at: DateTime<Utc>,
}

/// A transaction that has one user's enrolment to itself.
pub struct Enrolling<'a> {
    store: &'a Store,
    db: Lease,
    user_id: &'a str,
}

impl Lease {
    async fn recordings(&mut self, user_id: &str) -> Result<Vec<RecordingEntry>> {
        self.all(
            sqlx::query_as(
                "SELECT id, created_at, coalesce(recorded_at, created_at) AS recorded_at, sensor, learnt, assurance, doubts, summary
                 FROM recordings WHERE user_id = $1 ORDER BY id",
            )
            .bind(user_id),
        )
        .await
    }
}

impl Store {
    /// `None` if there is no such user.
    pub async fn enrolling<'a>(&'a self, user_id: &'a str) -> Result<Option<Enrolling<'a>>> {
        let mut db = self.begin().await?;
        Ok(db.lock_user(user_id).await?.map(|_| Enrolling { store: self, db, user_id }))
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
}

impl Enrolling<'_> {
    pub async fn recordings(&mut self) -> Result<Vec<RecordingEntry>> {
        self.db.recordings(self.user_id).await
    }

    pub async fn samples(&mut self, id: Uuid) -> Result<Vec<u8>> {
        Ok(self.store.samples_on(&mut self.db, self.user_id, id).await?.ok_or(sqlx::Error::RowNotFound)?)
    }

    pub async fn add(&mut self, new: NewRecording<'_>) -> Result<RecordingEntry> {
        let id = new.id;
        let sealed = self.store.vault.seal(Row("recording", self.user_id, &id.to_string()), new.samples)?;
        self.db.name_sensor(new.sensor).await?;
        let insert = sqlx::query_as(
            "INSERT INTO recordings (id, user_id, summary, sealed, sensor, recorded_at, learnt, doubts, leads, assurance)
             VALUES ($1, $2, $3, $4, $5, $6, $7 IS NOT NULL, $8, $9, $7)
             RETURNING id, created_at, recorded_at, sensor, learnt, assurance, doubts, summary",
        );
        let insert = insert.bind(id).bind(self.user_id).bind(Json(new.summary)).bind(sealed);
        self.db
            .one(
                insert
                    .bind(new.sensor)
                    .bind(new.recorded_at)
                    .bind(new.learnt.map(Json))
                    .bind(new.doubts)
                    .bind(new.leads as i32),
            )
            .await
    }

    /// Marks a recording as used, so that it is no way in. Gives its serial. With no client, it is an admin's.
    pub async fn add_fingerprint(&mut self, fingerprint: &[u8], client_id: Option<&str>) -> Result<i32> {
        let vault = &self.store.vault;
        let next = sqlx::query_as("SELECT coalesce(max(serial), 0) + 1 FROM fingerprints WHERE user_id = $1");
        let (serial,): (i32,) = self.db.one(next.bind(self.user_id)).await?;
        let sealed = vault.seal(Row("fingerprint", self.user_id, &serial.to_string()), fingerprint)?;
        self.db
            .execute(
                sqlx::query("INSERT INTO fingerprints VALUES ($1, $2, $3, coalesce($4, 'an admin'))")
                    .bind(self.user_id)
                    .bind(serial)
                    .bind(sealed)
                    .bind(client_id),
            )
            .await?;
        Ok(serial)
    }

    pub async fn clear_lockout(&mut self) -> Result<()> {
        self.db
            .execute(sqlx::query("DELETE FROM lockouts WHERE user_id = $1 AND NOT phantom").bind(self.user_id))
            .await
            .map(drop)
    }

    pub async fn templates(&mut self, model: &str) -> Result<StoredTemplates> {
        Ok(self.store.templates_on(&mut self.db, self.user_id).await?.remove(model).unwrap_or(StoredTemplates::None))
    }

    /// The fingerprint stays, so that a deleted recording is still no way in.
    pub async fn remove(&mut self, ids: &[Uuid]) -> Result<()> {
        let delete = sqlx::query("DELETE FROM recordings WHERE user_id = $1 AND id = ANY ($2)");
        self.db.execute(delete.bind(self.user_id).bind(ids)).await.map(drop)
    }

    /// Drops the templates of every model, which a change of recordings makes stale.
    pub async fn clear_templates(&mut self) -> Result<()> {
        self.db.execute(sqlx::query("DELETE FROM templates WHERE user_id = $1").bind(self.user_id)).await.map(drop)
    }

    /// The row in `templates`, where release 1 kept its own, stays empty. It marks the user as having templates under the model.
    pub async fn put_templates(&mut self, model: &str, current: &[u8]) -> Result<()> {
        let seal = |table, bytes| self.store.vault.seal(Row(table, self.user_id, model), bytes);
        let (current, empty) = (seal("sittings", current)?, seal("template", &[])?);
        let upsert = sqlx::query(
            "WITH old AS (INSERT INTO templates VALUES ($1, $2, $4) ON CONFLICT (user_id, model) DO UPDATE SET sealed = $4)
             INSERT INTO sittings VALUES ($1, $2, $3) ON CONFLICT (user_id, model) DO UPDATE SET sealed = $3",
        );
        self.db.execute(upsert.bind(self.user_id).bind(model).bind(current).bind(empty)).await.map(drop)
    }

    /// Commits and tells every replica. If `model` is no longer the active one, it rolls back and names that.
    pub async fn publish(mut self, model: &str, event: Option<&Event>) -> Result<Result<(), String>> {
        let active = self.db.publish(self.user_id).await?;
        if active != model {
            return Ok(Err(active));
        }
        if let Some(event) = event {
            self.db.record(event).await?;
        }
        self.db.commit().await.map(Ok)
    }

    /// Commits what no replica needs to hear of: nothing, or a template for a model that is not active.
    pub async fn commit(self) -> Result<()> {
        self.db.commit().await
    }
}
