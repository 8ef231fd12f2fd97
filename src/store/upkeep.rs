//! Deletes what has run out. Any replica may do it, at any time.

use super::{Result, Store};

/// The most unknown ids whose failures are remembered.
const MAX_PHANTOMS: i64 = 100_000;

impl Store {
    /// With `audit_days` at zero, the audit log is kept for ever.
    pub async fn sweep(&self, audit_days: i32, longest_token_s: i32) -> Result<()> {
        let mut db = self.lease().await?;
        db.execute(sqlx::query("DELETE FROM tokens WHERE expires_at < now()")).await?;
        // Kept a while longer, in case the clock is set back.
        db.execute(sqlx::query("DELETE FROM used_challenges WHERE expires_at < now() - interval '10 minutes'")).await?;
        let retired =
            sqlx::query("DELETE FROM signing_keys WHERE retired_at < now() - make_interval(secs => $1 + 300)");
        db.execute(retired.bind(longest_token_s)).await?;
        for table in ["lockouts", "pin_lockouts"] {
            let phantoms = format!(
                "DELETE FROM {table} WHERE phantom AND user_id IN
                (SELECT user_id FROM {table} WHERE phantom ORDER BY locked_until DESC OFFSET $1)"
            );
            db.execute(sqlx::query(sqlx::AssertSqlSafe(phantoms)).bind(MAX_PHANTOMS)).await?;
        }
        // An enrolment's file may lie on a disk for years. Of an earlier release's fingerprints, the first are as a rule those.
        let aged = "DELETE FROM fingerprints WHERE (user_id, serial) IN (SELECT user_id, serial FROM fingerprints
            WHERE created_at < now() - interval '1 year' AND source <> 'an admin' AND (source <> '' OR serial > 10) LIMIT 50000)";
        while db.execute(sqlx::query(aged)).await? > 0 {}
        // A dead receiver's queue may grow faster than it is tried.
        let undeliverable = "DELETE FROM webhook_deliveries WHERE created_at < now() - interval '2 days' OR webhook_id NOT IN (SELECT id FROM webhooks)";
        db.execute(sqlx::query(undeliverable)).await?;
        let old = "DELETE FROM audit WHERE id IN (SELECT id FROM audit WHERE at < now() - make_interval(days => $1) LIMIT 50000)";
        while audit_days > 0 && db.execute(sqlx::query(old).bind(audit_days)).await? > 0 {}
        Ok(())
    }
}
