//! Users' PINs, and the attempts that wait for one.

use chrono::{DateTime, Utc};

use super::{Event, Failures, Reader, Result, Store, vault::Row};

pub struct WaitingAttempt {
    pub user_id: Option<String>,
    pub sensor: String,
    pub reader: Option<Reader>,
    pub held: Vec<u8>,
    pub expires_at: DateTime<Utc>,
}

#[derive(sqlx::FromRow)]
struct WaitingRow {
    id: String,
    user_id: Option<String>,
    client_id: String,
    sensor: String,
    reader: Option<String>,
    public_key: Option<Vec<u8>>,
    created_at: Option<DateTime<Utc>>,
    sealed: Vec<u8>,
    expires_at: DateTime<Utc>,
}

macro_rules! select_waiting {
    ($condition:literal) => {
        concat!(
            "SELECT a.*, r.public_key, r.created_at FROM pin_attempts a LEFT JOIN readers r ON r.id = a.reader WHERE ",
            $condition
        )
    };
}

impl Store {
    /// With no hash, removes the PIN. No count of failures changes. False if there is no such user.
    pub async fn set_pin(&self, user_id: &str, hash: Option<&[u8]>, event: &Event) -> Result<bool> {
        let mut db = self.begin().await?;
        let found = db.lock_user(user_id).await?.is_some();
        if found {
            db.execute(sqlx::query("DELETE FROM pins WHERE user_id = $1").bind(user_id)).await?;
            if let Some(hash) = hash {
                let sealed = self.vault.seal(Row("pin", user_id, user_id), hash)?;
                db.execute(sqlx::query("INSERT INTO pins VALUES ($1, $2)").bind(user_id).bind(sealed)).await?;
            }
            db.publish(user_id).await?;
        }
        db.commit_if(found, event).await
    }

    /// `None` unless this client made it, and it has time and tries left.
    pub async fn waiting_attempt(&self, id: &str, client_id: &str) -> Result<Option<WaitingAttempt>> {
        let select = select_waiting!("a.id = $1 AND a.client_id = $2 AND tries_left > 0 AND expires_at > now()");
        let row = self.lease().await?.optional(sqlx::query_as(select).bind(id).bind(client_id)).await?;
        row.map(|row| self.open_waiting(row)).transpose()
    }

    pub async fn waiting_attempts_of(&self, user_id: &str) -> Result<Vec<WaitingAttempt>> {
        let select = select_waiting!("a.user_id = $1 ORDER BY expires_at");
        let rows = self.lease().await?.all(sqlx::query_as(select).bind(user_id)).await?;
        rows.into_iter().map(|row| self.open_waiting(row)).collect()
    }

    fn open_waiting(&self, row: WaitingRow) -> Result<WaitingAttempt> {
        let WaitingRow { id, user_id, client_id, sensor, reader, public_key, created_at, sealed, expires_at } = row;
        let held = self.vault.open(Row("pin attempt", &id, &client_id), sealed)?;
        let reader = reader.zip(public_key).zip(created_at).map(|((id, public_key), created_at)| Reader {
            id,
            client_id,
            public_key,
            created_at,
        });
        Ok(WaitingAttempt { user_id, sensor, reader, held, expires_at })
    }

    /// Changes a user's failed PINs, unless their count is no longer `count`.
    pub async fn replace_pin_failures(&self, user_id: &str, count: i32, new: Failures) -> Result<bool> {
        let upsert = sqlx::query(
            "INSERT INTO pin_lockouts AS l VALUES ($1, false, $3, coalesce(now() + make_interval(secs => $4), 'infinity'), $5)
             ON CONFLICT (user_id, phantom) DO UPDATE SET failures = $3, locked_until = excluded.locked_until, faded = $5 WHERE l.failures = $2",
        );
        let upsert = upsert.bind(user_id).bind(count).bind(new.count).bind(new.lock_s()).bind(new.faded);
        Ok(self.lease().await?.execute(upsert).await? > 0)
    }
}
