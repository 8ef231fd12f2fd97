//! Moves every sealed value to the next master key, in batches that each stand alone.

use std::time::Duration;

use serde_json::json;
use sqlx::AssertSqlSafe;

use super::{Event, LOCK_TIMEOUT, Result, Store, StoreError, has_code, vault::Row};

/// Each sealed table: the name that its rows are bound to, its key, and rows in a batch.
const TABLES: [(&str, &str, [&str; 2], i64); 11] = [
    ("signing_keys", "signing key", ["id", "id"], 100),
    ("rsa_keys", "rsa key", ["id", "id"], 100),
    ("webhooks", "webhook", ["id", "id"], 100),
    ("templates", "template", ["user_id", "model"], 1000),
    ("sittings", "sittings", ["user_id", "model"], 1000),
    ("profiles", "profile", ["sensor", "model"], 100),
    ("attempts", "attempt", ["id", "user_id"], 20),
    ("pins", "pin", ["user_id", "user_id"], 1000),
    ("pin_attempts", "pin attempt", ["id", "client_id"], 20),
    ("fingerprints", "fingerprint", ["user_id", "serial"], 1000),
    ("recordings", "recording", ["user_id", "id"], 20),
];

impl Store {
    /// Safe to run again after an interruption. Returns how many values it re-encrypted.
    pub async fn rotate_master_key(&self, event: Event) -> Result<u64> {
        let next = self.vault.newest_id();
        let switch = "UPDATE state SET old_master_key = master_key, master_key = $1, old_key_seals_until = clock_timestamp() + interval '5s'
            WHERE master_key <> $1 AND old_master_key IS NULL";
        self.lease().await?.execute(sqlx::query(switch).bind(next)).await?;
        self.check_master_key().await?;
        if self.vault.sealing_id() != next {
            return Err(StoreError::WrongMasterKey);
        }

        self.wait_for_old_writers().await?;

        let mut moved = 0;
        for (table, bound_to, [first, second], batch) in TABLES {
            let select = format!(
                "SELECT {first}::text, {second}::text, sealed FROM {table}
                 WHERE {first} >= $1 AND substring(sealed FOR 8) <> $2 ORDER BY {table}.{first} LIMIT $3"
            );
            let update =
                format!("UPDATE {table} SET sealed = $4 WHERE {first} = $1 AND {second}::text = $2 AND sealed = $3");
            let mut from = String::new();
            loop {
                let mut db = self.lease().await?;
                let rows: Vec<(String, String, Vec<u8>)> =
                    db.all(sqlx::query_as(AssertSqlSafe(&*select)).bind(&from).bind(next).bind(batch)).await?;
                let Some(last) = rows.last() else { break };
                from.clone_from(&last.0);
                let mut db = db.begin().await?;
                for (a, b, old) in rows {
                    let row = Row(bound_to, &a, &b);
                    let new = self.vault.seal(row, &self.vault.open(row, old.clone())?)?;
                    moved +=
                        db.execute(sqlx::query(AssertSqlSafe(&*update)).bind(&a).bind(&b).bind(old).bind(new)).await?;
                }
                db.commit().await?;
            }
        }
        let mut db = self.begin().await?;
        db.execute(sqlx::query("UPDATE state SET old_master_key = NULL")).await?;
        db.commit_with(&event.detail(json!({ "values": moved }))).await?;
        Ok(moved)
    }

    /// Returns once nothing more can be written under the old key.
    async fn wait_for_old_writers(&self) -> Result<()> {
        self.lease().await?.execute(sqlx::query("SELECT pg_sleep_until(old_key_seals_until) FROM state")).await?;
        // A writer that has passed the check holds its table. Logins queue behind this lock, so it is waited for only briefly.
        for (table, ..) in TABLES {
            let lock = format!("DO $$ BEGIN SET LOCAL lock_timeout = '50ms'; LOCK {table} IN SHARE MODE; END $$");
            loop {
                match self.lease().await?.execute(sqlx::query(AssertSqlSafe(&*lock))).await {
                    Err(StoreError::Database(error)) if has_code(&error, LOCK_TIMEOUT) => {}
                    locked => break locked.map(drop)?,
                }
                tokio::time::sleep(Duration::from_millis(200)).await;
            }
        }
        Ok(())
    }
}
