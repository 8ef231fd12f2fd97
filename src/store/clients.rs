//! Clients: the locks and back ends that call `/authenticate`.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Event, Lease, Result, Store};

#[derive(Clone, Serialize, Deserialize, ToSchema, sqlx::FromRow)]
pub struct Client {
    #[schema(example = "front-door")]
    pub id: String,
    #[serde(flatten)]
    #[sqlx(flatten)]
    pub settings: ClientSettings,
    pub created_at: DateTime<Utc>,
}

#[derive(Clone, Serialize, Deserialize, ToSchema, sqlx::FromRow)]
pub struct ClientSettings {
    /// With a group, the client sees only that group's users.
    pub group: Option<String>,
    pub audience: String,
    pub verify_far: f64,
    /// Null when identification is off.
    pub identify_far: Option<f64>,
    pub token_ttl: i32,
    pub rate_limit: i32,
    pub identify_failures: i32,
    /// Its probes are compared only with recordings of this sensor.
    pub sensor: String,
    pub learn: bool,
}

impl Lease {
    /// Runs a statement whose parameters are the id, the settings and the key's hash.
    async fn write_client(
        &mut self,
        sql: &'static str,
        id: &str,
        settings: &ClientSettings,
        key_hash: Option<&[u8]>,
    ) -> Result<Option<Client>> {
        self.name_sensor(&settings.sensor).await?;
        let query =
            sqlx::query_as(sql).bind(id).bind(&settings.group).bind(&settings.audience).bind(settings.verify_far);
        let query = query.bind(settings.identify_far).bind(settings.token_ttl).bind(settings.rate_limit);
        self.optional(query.bind(settings.identify_failures).bind(key_hash).bind(&settings.sensor).bind(settings.learn))
            .await
    }
}

impl Store {
    /// `None` if the id is taken.
    pub async fn create_client(
        &self,
        id: &str,
        settings: &ClientSettings,
        key_hash: &[u8],
        event: &Event,
    ) -> Result<Option<Client>> {
        let insert = r#"WITH made AS (
                INSERT INTO clients (id, "group", audience, verify_far, identify_far, token_ttl, rate_limit, identify_failures, key_hash, sensor, learn)
                VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11) ON CONFLICT DO NOTHING RETURNING *
            ), counted AS (INSERT INTO client_usage (client_id) SELECT id FROM made)
            SELECT * FROM made"#;
        let mut db = self.begin().await?;
        let client = db.write_client(insert, id, settings, Some(key_hash)).await?;
        db.commit_if(client.is_some(), event).await?;
        Ok(client)
    }

    pub async fn client(&self, id: &str) -> Result<Option<Client>> {
        self.lease().await?.optional(sqlx::query_as("SELECT * FROM clients WHERE id = $1").bind(id)).await
    }

    pub async fn clients(&self, after: &str, limit: i64) -> Result<Vec<Client>> {
        let select = sqlx::query_as("SELECT * FROM clients WHERE id > $1 ORDER BY id LIMIT $2");
        self.lease().await?.all(select.bind(after).bind(limit)).await
    }

    /// Changes the settings, and the key if a new hash is given.
    pub async fn update_client(
        &self,
        id: &str,
        change: impl FnOnce(&mut ClientSettings),
        key_hash: Option<&[u8]>,
        mut event: Event,
    ) -> Result<Option<Client>> {
        let update = r#"UPDATE clients SET "group" = $2, audience = $3, verify_far = $4, identify_far = $5, token_ttl = $6,
            rate_limit = $7, identify_failures = $8, key_hash = coalesce($9, key_hash), sensor = $10, learn = $11
            WHERE id = $1 RETURNING *"#;
        let mut db = self.begin().await?;
        let mut client: Option<Client> =
            db.optional(sqlx::query_as("SELECT * FROM clients WHERE id = $1 FOR UPDATE").bind(id)).await?;
        if let Some(Client { mut settings, .. }) = client {
            change(&mut settings);
            event = event.detail(serde_json::json!(settings));
            client = db.write_client(update, id, &settings, key_hash).await?;
        }
        db.commit_if(client.is_some(), &event).await?;
        Ok(client)
    }

    pub async fn delete_client(&self, id: &str, event: &Event) -> Result<bool> {
        let mut db = self.begin().await?;
        let delete =
            sqlx::query("WITH ended AS (DELETE FROM tokens WHERE client_id = $1) DELETE FROM clients WHERE id = $1");
        let deleted = db.execute(delete.bind(id)).await?;
        db.commit_if(deleted > 0, event).await
    }
}
