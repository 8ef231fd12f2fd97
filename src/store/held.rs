//! Refused attempts that their client may still confirm.

use chrono::{DateTime, Utc};

use super::{Event, Result, Store, vault::Row};

#[derive(sqlx::FromRow)]
pub struct HeldAttempt {
    id: String,
    pub user_id: String,
    pub sensor: String,
    /// The one that signed it.
    pub reader: Option<String>,
    pub probe: Vec<u8>,
    pub expires_at: DateTime<Utc>,
}

impl Store {
    fn open_attempt(&self, held: HeldAttempt) -> Result<HeldAttempt> {
        Ok(HeldAttempt { probe: self.vault.open(Row("attempt", &held.id, &held.user_id), held.probe)?, ..held })
    }

    /// Uses the attempt up, and clears the failed recordings of the id that it claimed. `None` if the client has no such attempt.
    pub async fn confirm_attempt(&self, id: &str, key_hash: &[u8], event: Event) -> Result<Option<HeldAttempt>> {
        let take = sqlx::query_as(
            "WITH taken AS (
                 DELETE FROM attempts a USING clients c
                 WHERE a.id = $1 AND a.client_id = c.id AND c.key_hash = $2 AND NOT c.disabled AND a.expires_at > now() RETURNING a.*
             ), cleared AS (DELETE FROM lockouts l USING taken t WHERE l.user_id = t.user_id AND l.phantom = t.phantom),
             unasked AS (DELETE FROM pin_attempts WHERE id IN (SELECT id FROM taken))
             SELECT id, user_id, sensor, reader, sealed AS probe, expires_at FROM taken",
        );
        let mut db = self.begin().await?;
        let held: Option<HeldAttempt> = db.optional(take.bind(id).bind(key_hash)).await?;
        db.commit_if(held.is_some(), &Event { user_id: held.as_ref().map(|held| held.user_id.clone()), ..event })
            .await?;
        held.map(|held| self.open_attempt(held)).transpose()
    }

    pub async fn held_attempts(&self, user_id: &str) -> Result<Vec<HeldAttempt>> {
        let select = "SELECT id, user_id, sensor, reader, sealed AS probe, expires_at FROM attempts WHERE user_id = $1 ORDER BY expires_at";
        let rows = self.lease().await?.all(sqlx::query_as(select).bind(user_id)).await?;
        rows.into_iter().map(|held| self.open_attempt(held)).collect()
    }

    pub async fn erase_lapsed_attempts(&self) -> Result<()> {
        let delete = "WITH waiting AS (DELETE FROM pin_attempts WHERE expires_at <= now() OR tries_left = 0)
            DELETE FROM attempts WHERE expires_at <= now()";
        self.lease().await?.execute(sqlx::query(delete)).await.map(drop)
    }
}
