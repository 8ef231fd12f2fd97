//! Model files, kept in the database so that every replica runs the same one.

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::{Event, Result, Store};

#[derive(Serialize, sqlx::FromRow)]
pub struct ModelEntry {
    pub id: String,
    pub name: String,
    pub active: bool,
    pub activated_at: Option<DateTime<Utc>>,
}

const LACKS_TEMPLATE: &str =
    "SELECT id FROM users u WHERE id > $2 AND EXISTS (SELECT FROM recordings WHERE user_id = u.id)
    AND NOT EXISTS (SELECT FROM templates WHERE user_id = u.id AND model = $1) ORDER BY id LIMIT 500";

impl Store {
    pub async fn add_model(&self, id: &str, name: &str, file: &[u8]) -> Result<()> {
        let insert = sqlx::query("INSERT INTO models VALUES ($1, $2, $3) ON CONFLICT DO NOTHING");
        self.lease().await?.execute(insert.bind(id).bind(name).bind(file)).await.map(drop)
    }

    /// Gives a new database its master key and its first model.
    pub async fn initialise(&self, model: &str) -> Result<()> {
        let insert = sqlx::query(
            "WITH made AS (INSERT INTO state (master_key, model, requested_model) VALUES ($1, $2, $2) ON CONFLICT DO NOTHING RETURNING model)
             UPDATE models SET activated_at = now() WHERE id IN (SELECT model FROM made)",
        );
        self.lease().await?.execute(insert.bind(self.vault.sealing_id()).bind(model)).await?;
        // Another replica, with another key, may have been first.
        self.check_master_key().await
    }

    /// The active model and the one that the settings last named; `None` for a new database.
    pub async fn model_state(&self) -> Result<Option<(String, String)>> {
        self.lease().await?.optional(sqlx::query_as("SELECT model, requested_model FROM state")).await
    }

    pub async fn note_requested_model(&self, id: &str) -> Result<()> {
        self.lease().await?.execute(sqlx::query("UPDATE state SET requested_model = $1").bind(id)).await.map(drop)
    }

    pub async fn model_file(&self, id: &str) -> Result<Vec<u8>> {
        Ok(self
            .lease()
            .await?
            .one::<(Vec<u8>,)>(sqlx::query_as("SELECT file FROM models WHERE id = $1").bind(id))
            .await?
            .0)
    }

    /// The most recently activated first.
    pub async fn models(&self) -> Result<Vec<ModelEntry>> {
        let select = "SELECT id, name, id = model AS active, activated_at FROM models, state ORDER BY activated_at DESC NULLS LAST";
        self.lease().await?.all(sqlx::query_as(select)).await
    }

    /// The next enrolled users, after the id `after`, who have no template under `model`.
    pub async fn users_without_template(&self, model: &str, after: &str) -> Result<Vec<String>> {
        let rows: Vec<(String,)> =
            self.lease().await?.all(sqlx::query_as(LACKS_TEMPLATE).bind(model).bind(after)).await?;
        Ok(rows.into_iter().map(|row| row.0).collect())
    }

    /// Makes `model` the active one, unless an enrolled user still lacks a template under it.
    pub async fn switch_model(&self, model: &str, event: &Event) -> Result<bool> {
        let mut db = self.begin().await?;
        db.execute(sqlx::query("SELECT FROM state FOR UPDATE")).await?;
        let ready = db.execute(sqlx::query(LACKS_TEMPLATE).bind(model).bind("")).await? == 0;
        if ready {
            let switch =
                "WITH switched AS (UPDATE state SET model = $1) UPDATE models SET activated_at = now() WHERE id = $1";
            db.execute(sqlx::query(switch).bind(model)).await?;
        }
        db.commit_if(ready, event).await
    }
}
