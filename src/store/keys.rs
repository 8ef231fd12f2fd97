//! Admin keys, of which only hashes are kept.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Event, Lease, Result, Store};

/// An `admin` may do everything. An `enroller` finds, adds and enrols users. An `auditor` reads users, clients, sensors
/// and the audit log, but no biometrics.
#[derive(
    Clone,
    Copy,
    Default,
    PartialEq,
    Serialize,
    Deserialize,
    ToSchema,
    sqlx::Type,
    strum::IntoStaticStr,
    strum::VariantNames,
)]
#[serde(rename_all = "lowercase")]
#[sqlx(type_name = "text", rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Role {
    #[default]
    Admin,
    Enroller,
    Auditor,
}

#[derive(Serialize, Deserialize, ToSchema, sqlx::FromRow)]
pub struct AdminKey {
    #[schema(example = "night-shift")]
    pub name: String,
    pub role: Role,
    pub created_at: DateTime<Utc>,
}

impl Lease {
    async fn lock_admin_keys(&mut self) -> Result<()> {
        self.execute(sqlx::query("LOCK admin_keys IN SHARE ROW EXCLUSIVE MODE")).await.map(drop)
    }

    async fn add_admin_key(&mut self, name: &str, role: Role, hash: &[u8]) -> Result<Option<AdminKey>> {
        let insert = sqlx::query_as(
            "INSERT INTO admin_keys (name, hash, role) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING RETURNING name, role, created_at",
        );
        self.optional(insert.bind(name).bind(hash).bind(role)).await
    }

    async fn revoke_admin_key(&mut self, name: &str) -> Result<bool> {
        let update = sqlx::query("UPDATE admin_keys SET revoked_at = now() WHERE name = $1 AND revoked_at IS NULL");
        Ok(self.execute(update.bind(name)).await? > 0)
    }
}

impl Store {
    /// `None` if the name is in use.
    pub async fn create_admin_key(
        &self,
        name: &str,
        role: Role,
        hash: &[u8],
        event: &Event,
    ) -> Result<Option<AdminKey>> {
        let mut db = self.begin().await?;
        let key = db.add_admin_key(name, role, hash).await?;
        db.commit_if(key.is_some(), event).await?;
        Ok(key)
    }

    /// Puts a key in the place of the one with its name. A key that is known, even as revoked, changes nothing.
    pub async fn replace_admin_key(&self, name: &str, hash: &[u8], event: &Event) -> Result<bool> {
        let mut db = self.begin().await?;
        db.lock_admin_keys().await?;
        let is_new = db.execute(sqlx::query("SELECT FROM admin_keys WHERE hash = $1").bind(hash)).await? == 0;
        if is_new {
            db.revoke_admin_key(name).await?;
            db.add_admin_key(name, Role::Admin, hash).await?;
        }
        db.commit_if(is_new, event).await
    }

    /// Adds the key only if there has never been one.
    pub async fn create_first_admin_key(&self, name: &str, hash: &[u8], event: &Event) -> Result<bool> {
        let mut db = self.begin().await?;
        db.lock_admin_keys().await?;
        let first = db.execute(sqlx::query("SELECT FROM admin_keys LIMIT 1")).await? == 0
            && db.add_admin_key(name, Role::Admin, hash).await?.is_some();
        db.commit_if(first, event).await
    }

    /// The hash of every key that is in force, an admin's or a client's.
    pub async fn key_hashes(&self) -> Result<Vec<Vec<u8>>> {
        let select = "SELECT hash FROM admin_keys WHERE revoked_at IS NULL UNION ALL SELECT key_hash FROM clients";
        let rows: Vec<(Vec<u8>,)> = self.lease().await?.all(sqlx::query_as(select)).await?;
        Ok(rows.into_iter().map(|row| row.0).collect())
    }

    pub async fn admin_keys(&self) -> Result<Vec<AdminKey>> {
        self.lease()
            .await?
            .all(sqlx::query_as("SELECT name, role, created_at FROM admin_keys WHERE revoked_at IS NULL ORDER BY name"))
            .await
    }

    /// `None` if there is no such key, and `false` if it is the last with the role `admin`, which stays.
    pub async fn revoke_admin_key(&self, name: &str, event: &Event) -> Result<Option<bool>> {
        let mut db = self.begin().await?;
        db.lock_admin_keys().await?;
        if !db.revoke_admin_key(name).await? {
            return Ok(None);
        }
        if db.execute(sqlx::query("SELECT FROM admin_keys WHERE revoked_at IS NULL AND role = 'admin'")).await? == 0 {
            return Ok(Some(false));
        }
        db.commit_with(event).await?;
        Ok(Some(true))
    }
}
