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
    pub require_signed: bool,
    pub token_alg: TokenAlg,
    pub token_typ: TokenTyp,
    /// Its key then gets 401.
    pub disabled: bool,
    pub pin: PinUse,
    /// The share of strangers who would get in if they knew the PIN.
    pub pin_far: f64,
}

/// Who is asked for a PIN: nobody, those whose recording alone is not enough, or everyone.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema, sqlx::Type)]
#[serde(rename_all = "lowercase")]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum PinUse {
    Off,
    Fallback,
    Always,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema, sqlx::Type)]
#[sqlx(type_name = "text")]
pub enum TokenAlg {
    ES256,
    RS256,
}

#[derive(Clone, Copy, Serialize, Deserialize, ToSchema, sqlx::Type)]
#[sqlx(type_name = "text")]
pub enum TokenTyp {
    #[serde(rename = "at+jwt")]
    #[sqlx(rename = "at+jwt")]
    AccessToken,
    #[serde(rename = "JWT")]
    #[sqlx(rename = "JWT")]
    Jwt,
}

/// The columns of [`ClientSettings`].
macro_rules! settings {
    () => {
        r#""group", audience, verify_far, identify_far, token_ttl, rate_limit, identify_failures, sensor, learn, require_signed, token_alg, token_typ, disabled, pin, pin_far"#
    };
}

impl Lease {
    /// Waits for the client's logins that are committing, and keeps out others until the commit.
    pub(super) async fn lock_client(&mut self, id: &str) -> Result<()> {
        self.execute(sqlx::query("SELECT pg_advisory_xact_lock(client_lock($1))").bind(id)).await.map(drop)
    }

    /// Runs a statement whose parameters are the id, the settings as JSON and the key's hash.
    async fn write_client(
        &mut self,
        sql: &'static str,
        id: &str,
        settings: &ClientSettings,
        key_hash: Option<&[u8]>,
    ) -> Result<Option<Client>> {
        self.name_sensor(&settings.sensor).await?;
        self.optional(sqlx::query_as(sql).bind(id).bind(sqlx::types::Json(settings)).bind(key_hash)).await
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
        let insert = concat!(
            "WITH made AS (INSERT INTO clients (id, key_hash, ",
            settings!(),
            ") SELECT $1, $3, ",
            settings!(),
            " FROM jsonb_populate_record(NULL::clients, $2) ON CONFLICT DO NOTHING RETURNING *),
            counted AS (INSERT INTO client_usage (client_id) SELECT id FROM made) SELECT * FROM made"
        );
        let mut db = self.begin().await?;
        let client = db.write_client(insert, id, settings, Some(key_hash)).await?;
        if client.is_some() {
            db.commit_with(event).await?;
        }
        Ok(client)
    }

    pub async fn client(&self, id: &str) -> Result<Option<Client>> {
        self.lease().await?.optional(sqlx::query_as("SELECT * FROM clients WHERE id = $1").bind(id)).await
    }

    pub async fn clients(&self, after: &str, limit: i64) -> Result<Vec<Client>> {
        let select = sqlx::query_as("SELECT * FROM clients WHERE id > $1 ORDER BY id LIMIT $2");
        self.lease().await?.all(select.bind(after).bind(limit)).await
    }

    /// Changes the settings, and the key if a new hash is given. Disabling a client ends its tokens.
    pub async fn update_client(
        &self,
        id: &str,
        change: impl FnOnce(&mut ClientSettings),
        key_hash: Option<&[u8]>,
        mut event: Event,
    ) -> Result<Option<Client>> {
        let update = concat!(
            "UPDATE clients SET key_hash = coalesce($3, key_hash), (",
            settings!(),
            ") = (SELECT ",
            settings!(),
            " FROM jsonb_populate_record(NULL::clients, $2)) WHERE id = $1 RETURNING *"
        );
        let mut db = self.begin().await?;
        db.lock_client(id).await?;
        let mut client: Option<Client> =
            db.optional(sqlx::query_as("SELECT * FROM clients WHERE id = $1 FOR UPDATE").bind(id)).await?;
        if let Some(Client { mut settings, .. }) = client {
            change(&mut settings);
            event = event.detail(serde_json::json!(settings));
            client = db.write_client(update, id, &settings, key_hash).await?;
            db.execute(sqlx::query("DELETE FROM tokens WHERE client_id = $1 AND $2").bind(id).bind(settings.disabled))
                .await?;
        }
        db.commit_if(client.is_some(), &event).await?;
        Ok(client)
    }

    pub async fn delete_client(&self, id: &str, event: &Event) -> Result<bool> {
        let mut db = self.begin().await?;
        db.lock_client(id).await?;
        let delete =
            sqlx::query("WITH ended AS (DELETE FROM tokens WHERE client_id = $1) DELETE FROM clients WHERE id = $1");
        let deleted = db.execute(delete.bind(id)).await?;
        db.commit_if(deleted > 0, event).await
    }
}
