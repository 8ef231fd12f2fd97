//! Readers, which sign what they measure, and the challenges that they sign it with.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use chrono::{DateTime, Utc};

use super::{Event, Result, Store, vault::Row};

#[derive(Clone, sqlx::FromRow)]
pub struct Reader {
    pub id: String,
    pub client_id: String,
    /// An uncompressed P-256 point.
    pub public_key: Vec<u8>,
    pub created_at: DateTime<Utc>,
}

#[derive(PartialEq)]
pub enum Spent {
    Now,
    /// It is no challenge of this client's.
    Unknown,
    Expired,
    Before,
    /// Nothing was spent, since the client no longer has that reader with that key.
    ReaderRemoved,
}

impl Store {
    /// `None` if the id is taken, or there is no such client.
    pub async fn create_reader(
        &self,
        id: &str,
        client_id: &str,
        public_key: &[u8],
        event: &Event,
    ) -> Result<Option<Reader>> {
        let insert = "INSERT INTO readers SELECT $1, id, $3 FROM clients WHERE id = $2 FOR KEY SHARE ON CONFLICT DO NOTHING RETURNING *";
        let mut db = self.begin().await?;
        let reader = db.optional(sqlx::query_as(insert).bind(id).bind(client_id).bind(public_key)).await?;
        db.commit_if(reader.is_some(), event).await?;
        Ok(reader)
    }

    pub async fn reader(&self, id: &str) -> Result<Option<Reader>> {
        self.lease().await?.optional(sqlx::query_as("SELECT * FROM readers WHERE id = $1").bind(id)).await
    }

    pub async fn readers(&self, client_id: Option<&str>, after: &str, limit: i64) -> Result<Vec<Reader>> {
        let select = sqlx::query_as(
            "SELECT * FROM readers WHERE id > $1 AND client_id = coalesce($2, client_id) ORDER BY id LIMIT $3",
        );
        self.lease().await?.all(select.bind(after).bind(client_id).bind(limit)).await
    }

    pub async fn delete_reader(&self, id: &str, event: Event) -> Result<bool> {
        let mut db = self.begin().await?;
        let owner: Option<(String,)> =
            db.optional(sqlx::query_as("SELECT client_id FROM readers WHERE id = $1").bind(id)).await?;
        if let Some((client_id,)) = owner {
            db.lock_client(&client_id).await?;
        }
        let gone: Option<Reader> =
            db.optional(sqlx::query_as("DELETE FROM readers WHERE id = $1 RETURNING *").bind(id)).await?;

        db.commit_if(gone.is_some(), &Event { client_id: gone.map(|reader| reader.client_id), ..event }).await
    }

    /// Its expiry, sealed to its client. Nothing is written, so any number may be asked for.
    pub fn new_challenge(&self, client_id: &str, expires: DateTime<Utc>) -> Result<String> {
        Ok(BASE64_URL_SAFE_NO_PAD
            .encode(self.vault.seal(Row("challenge", client_id, ""), &expires.timestamp().to_le_bytes())?))
    }

    /// Of any number of calls with one challenge, on any replicas, one spends it.
    pub async fn spend_challenge(&self, reader: &Reader, challenge: &str) -> Result<Spent> {
        let sealed = BASE64_URL_SAFE_NO_PAD.decode(challenge).unwrap_or_default();
        let opened = self.vault.open(Row("challenge", &reader.client_id, ""), sealed.clone()).ok();
        let Some(expires) =
            opened.and_then(|bytes| DateTime::from_timestamp(i64::from_le_bytes(bytes.try_into().ok()?), 0))
        else {
            return Ok(Spent::Unknown);
        };
        // It does not wait for the disk. The attempt's audit row does, and that flush carries this write with it.
        let spend = sqlx::query_as(
            "WITH reader AS (SELECT FROM readers WHERE (id, client_id, public_key) = ($3, $4, $5)),
                  spent AS (INSERT INTO used_challenges SELECT sha256($1), $2 FROM reader WHERE $2 > now() ON CONFLICT DO NOTHING RETURNING 1)
             SELECT EXISTS (TABLE spent), $2 > now(), EXISTS (TABLE reader), set_config('synchronous_commit', 'off', true)",
        );
        let spend = spend.bind(sealed).bind(expires).bind(&reader.id).bind(&reader.client_id).bind(&reader.public_key);
        Ok(match self.lease().await?.one::<(bool, bool, bool, String)>(spend).await? {
            (true, ..) => Spent::Now,
            (_, _, false, _) => Spent::ReaderRemoved,
            (_, true, ..) => Spent::Before,
            _ => Spent::Expired,
        })
    }
}
