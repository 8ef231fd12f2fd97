//! The steps of one authentication, as the store sees them.

use chrono::{DateTime, Utc};
use uuid::Uuid;

use super::{
    Client, Event, Result, Store, StoreError,
    calls::{Admit, Claim, Commit, History, Reserve},
    vault::Row,
};

pub enum Holder {
    Admin(String),
    Client(Client),
}

pub struct Admission {
    pub holder: Option<Holder>,
    /// By how many attempts the client is over its limit, and the seconds until it may try again.
    pub over_limit: Option<(i32, u32)>,
    pub model: String,
}

#[derive(sqlx::FromRow)]
pub struct Identification {
    /// Set when the budget is spent; nothing was reserved.
    pub retry_after: Option<i32>,
    pub since: Option<DateTime<Utc>>,
    pub revision: i64,
    pub model: String,
}

pub struct Grant<'a> {
    pub key_hash: &'a [u8],
    pub user_id: &'a str,
    pub revision: i64,
    /// The minute whose budget an identification drew on.
    pub budget_since: Option<DateTime<Utc>>,
    pub fingerprint: &'a [u8],
    pub token_id: Uuid,
    pub expires: DateTime<Utc>,
    pub event: &'a Event,
}

pub enum Granted {
    Yes {
        signing_key: String,
    },
    HistoryGrew,
    KeyRevoked,
    /// With the reason for the audit log.
    No(String),
}

impl Store {
    pub async fn admit(&self, key_hash: &[u8], counted: bool) -> Result<Admission> {
        let ask = || self.batchers.admit.ask(Admit { key_hash: key_hash.into(), counted });
        // Every request begins here, so this is where a dropped connection shows. Asking twice is harmless.
        let answer = match ask().await {
            Err(StoreError::Database(_)) => ask().await?,
            answer => answer?,
        };
        self.vault.seal_under(&answer.master_key)?;
        Ok(Admission {
            holder: answer.client.map(|client| Holder::Client(client.0)).or(answer.admin.map(Holder::Admin)),
            over_limit: answer.excess.zip(answer.retry_after.map(i32::unsigned_abs)),
            model: answer.model,
        })
    }

    pub async fn reserve_claim(&self, user_id: &str, group: Option<&str>, model: &str) -> Result<Claim> {
        let call = Reserve { user_id: user_id.into(), group: group.map(Into::into), model: model.into() };
        let mut claim = self.batchers.reserve.ask(call).await?;
        match claim.template.take().map(|sealed| self.vault.open(Row("template", user_id, model), sealed)) {
            Some(Ok(template)) => claim.template = Some(template),
            Some(Err(error)) => {
                tracing::error!(user_id, %error, "a template is unusable; enrol the user again");
                claim.barred = Some("template_tampered".into());
            }
            None => {}
        }
        Ok(claim)
    }

    pub async fn reserve_identification(&self, client: &Client) -> Result<Identification> {
        let call = sqlx::query_as("SELECT * FROM reserve_identification($1, $2)");
        self.lease().await?.one(call.bind(&client.id).bind(client.settings.identify_failures)).await
    }

    /// Gives back an attempt that was reserved in the minute from `since` and never judged.
    pub async fn refund_identification(&self, client: &Client, since: Option<DateTime<Utc>>) -> Result<()> {
        let update =
            sqlx::query("UPDATE client_usage SET failures = failures - 1 WHERE client_id = $1 AND failures_since = $2");
        self.lease().await?.execute(update.bind(&client.id).bind(since)).await.map(drop)
    }

    /// A user's fingerprints with their serials, in order, from after the serial `after`.
    pub async fn fingerprints(&self, user_id: &str, after: i32) -> Result<Vec<(i32, Vec<u8>)>> {
        let rows = self.batchers.history.ask(History { user_id: user_id.into(), after }).await?;
        let open = |(serial, sealed): (i32, _)| {
            Ok((serial, self.vault.open(Row("fingerprint", user_id, &serial.to_string()), sealed)?))
        };
        rows.into_iter().map(open).collect()
    }

    /// Commits the token, the fingerprint and the audit row as one.
    pub async fn grant(&self, grant: &Grant<'_>, serial: i32) -> Result<Granted> {
        let sealed = self.vault.seal(Row("fingerprint", grant.user_id, &serial.to_string()), grant.fingerprint)?;
        let call = Commit {
            key_hash: grant.key_hash.into(),
            user_id: grant.user_id.into(),
            revision: grant.revision,
            budget_since: grant.budget_since,
            serial,
            sealed,
            token_id: grant.token_id,
            expires: grant.expires,
            score: grant.event.score,
            threshold: grant.event.threshold,
            model: grant.event.model.clone(),
            request_id: grant.event.request_id.clone(),
        };
        // An identification also writes its client's row, which a batch in the order of users would take out of order.
        let commit = &self.batchers.commit;
        let (outcome, signing_key) =
            if call.budget_since.is_some() { commit.ask_alone(call).await } else { commit.ask(call).await }?;
        Ok(match (outcome.as_str(), signing_key) {
            ("granted", Some(signing_key)) => Granted::Yes { signing_key },
            ("history_grew", _) => Granted::HistoryGrew,
            ("key_revoked", _) => Granted::KeyRevoked,
            _ => Granted::No(outcome),
        })
    }

    pub async fn token_is_active(&self, id: Uuid, client_id: &str) -> Result<bool> {
        let select = sqlx::query("SELECT FROM tokens WHERE id = $1 AND client_id = $2 AND expires_at > now()");
        Ok(self.lease().await?.execute(select.bind(id).bind(client_id)).await? > 0)
    }

    pub async fn revoke_token(&self, id: Uuid, client_id: &str, event: &Event) -> Result<bool> {
        let mut db = self.begin().await?;
        let deleted = db
            .execute(sqlx::query("DELETE FROM tokens WHERE id = $1 AND client_id = $2").bind(id).bind(client_id))
            .await?;
        db.commit_if(deleted > 0, event).await
    }
}
