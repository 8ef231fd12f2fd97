//! The keys that sign tokens, and which tokens are active.

use chrono::{DateTime, Utc};
use uuid::Uuid;
use zeroize::Zeroizing;

use super::{Event, Lease, Result, Store, vault::Row};

/// In PKCS #8.
pub type PrivateKey = Zeroizing<Vec<u8>>;

/// A P-256 key, and the RSA key that is rotated with it.
pub struct KeyPair {
    pub id: String,
    pub p256: PrivateKey,
    /// `None` for one that release 1 made and retired.
    pub rsa: Option<PrivateKey>,
}

/// What the database lacks, of a key that signs and its spares.
#[derive(sqlx::FromRow)]
pub struct KeyStock {
    pub pairs: i64,
    pub without_rsa: Vec<String>,
    pub has_one_due: bool,
}

const IN_STOCK: &str =
    "SELECT count(*) AS pairs, coalesce(array_agg(id) FILTER (WHERE r.id IS NULL), '{}') AS without_rsa,
        coalesce(bool_or(due AND ripe_at <= now()), false) AS has_one_due
    FROM signing_keys LEFT JOIN rsa_keys r USING (id) WHERE coalesce(retired_at, 'infinity') = 'infinity'";

/// A transaction that has the signing keys to itself.
pub struct KeyChange<'a> {
    store: &'a Store,
    db: Lease,
}

impl Store {
    /// Every key that is published: the one that signs, then the spares, then the retired ones, newest first.
    pub async fn signing_keys(&self) -> Result<Vec<KeyPair>> {
        let select = "SELECT id, k.sealed, r.sealed FROM signing_keys k LEFT JOIN rsa_keys r USING (id)
            ORDER BY retired_at DESC NULLS FIRST, ripe_at, id";
        let rows: Vec<(String, Vec<u8>, Option<Vec<u8>>)> = self.lease().await?.all(sqlx::query_as(select)).await?;
        let open = |(id, p256, rsa): (String, _, Option<_>)| {
            let open = |table, sealed| self.vault.open(Row(table, &id, &id), sealed).map(Zeroizing::new);
            Ok(KeyPair { p256: open("signing key", p256)?, rsa: rsa.map(|rsa| open("rsa key", rsa)).transpose()?, id })
        };
        rows.into_iter().map(open).collect()
    }

    pub async fn key_stock(&self) -> Result<KeyStock> {
        self.lease().await?.one(sqlx::query_as(IN_STOCK)).await
    }

    pub async fn change_keys(&self) -> Result<KeyChange<'_>> {
        let mut db = self.pool.lease(super::Lane::Other, self.patience).await?.begin().await?;
        db.execute(sqlx::query("LOCK signing_keys IN SHARE ROW EXCLUSIVE MODE")).await?;
        Ok(KeyChange { store: self, db })
    }

    /// `key_hash` is the asker's, whose key may have been replaced since their request began.
    pub async fn token_is_active(&self, id: Uuid, key_hash: &[u8]) -> Result<bool> {
        let select = sqlx::query(
            "SELECT FROM tokens t, clients c WHERE t.id = $1 AND c.key_hash = $2 AND NOT c.disabled AND expires_at > now()",
        );
        Ok(self.lease().await?.execute(select.bind(id).bind(key_hash)).await? > 0)
    }

    pub async fn revoke_token(&self, id: Uuid, key_hash: &[u8], event: &Event) -> Result<bool> {
        let mut db = self.begin().await?;
        let delete = sqlx::query(
            "DELETE FROM tokens t USING clients c WHERE t.id = $1 AND c.id = t.client_id AND c.key_hash = $2 AND NOT c.disabled",
        );
        let deleted = db.execute(delete.bind(id).bind(key_hash)).await?;
        db.commit_if(deleted > 0, event).await
    }
}

impl KeyChange<'_> {
    pub async fn stock(&mut self) -> Result<KeyStock> {
        self.db.one(sqlx::query_as(IN_STOCK)).await
    }

    /// It signs if no other does. Else it is a spare, which may take over in `ripe_in_s`.
    pub async fn add(&mut self, pair: &KeyPair, ripe_in_s: u32) -> Result<()> {
        let sealed = self.store.vault.seal(Row("signing key", &pair.id, &pair.id), &pair.p256)?;
        let insert = sqlx::query(
            "INSERT INTO signing_keys VALUES ($1, $2, (SELECT 'infinity'::timestamptz FROM signing_keys WHERE retired_at IS NULL),
             now() + make_interval(secs => $3))",
        );
        self.db.execute(insert.bind(&pair.id).bind(sealed).bind(f64::from(ripe_in_s))).await?;
        self.add_rsa(&pair.id, pair.rsa.as_ref()).await
    }

    pub async fn add_rsa(&mut self, id: &str, key: Option<&PrivateKey>) -> Result<()> {
        let Some(key) = key else { return Ok(()) };
        let sealed = self.store.vault.seal(Row("rsa key", id, id), key)?;
        self.db.execute(sqlx::query("INSERT INTO rsa_keys VALUES ($1, $2)").bind(id).bind(sealed)).await.map(drop)
    }

    /// Withdraws every key, the spares too, and ends every token.
    pub async fn withdraw_all(&mut self) -> Result<()> {
        // A login adds its token before it reads which key signs. So its token is ended here, or it gets the new key.
        self.db.execute(sqlx::query("LOCK tokens IN EXCLUSIVE MODE")).await?;
        self.db.execute(sqlx::query("WITH ended AS (DELETE FROM tokens) DELETE FROM signing_keys")).await.map(drop)
    }

    /// Chooses the oldest spare to sign next, and gives its id and from when it may.
    pub async fn make_a_spare_due(&mut self) -> Result<(String, DateTime<Utc>)> {
        let update = "UPDATE signing_keys SET due = true
            WHERE id = (SELECT id FROM signing_keys WHERE retired_at = 'infinity' ORDER BY due DESC, ripe_at, id LIMIT 1)
            RETURNING id, greatest(ripe_at, now())";
        self.db.one(sqlx::query_as(update)).await
    }

    /// Retires the key that signs in favour of the one that is due, which must be ripe.
    pub async fn promote(&mut self) -> Result<()> {
        self.db.execute(sqlx::query("UPDATE signing_keys SET retired_at = now() WHERE retired_at IS NULL")).await?;
        self.db.execute(sqlx::query("UPDATE signing_keys SET retired_at = NULL, due = false WHERE due")).await.map(drop)
    }

    pub async fn commit(self, event: Option<&Event>) -> Result<()> {
        match event {
            Some(event) => self.db.commit_with(event).await,
            None => self.db.commit().await,
        }
    }
}
