//! Readers: the physical units that sign what they measure.

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED, ParsedPublicKey};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize, de::IgnoredAny};
use serde_json::json;
use utoipa::ToSchema;

use super::found;
use crate::{
    access::Admin,
    error::{Error, Result},
    names::Id,
    store::{self, Action, Store},
};

/// A P-256 public key, as a JWK.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct ReaderKey {
    #[schema(example = "EC")]
    kty: String,
    #[schema(example = "P-256")]
    crv: String,
    x: String,
    y: String,
    #[serde(default, skip_serializing)]
    #[schema(ignore, value_type = Option<String>)]
    d: Option<IgnoredAny>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewReader {
    /// Its captures carry it as their `kid`.
    #[schema(value_type = String, example = "front-door-1", min_length = 1, max_length = 128)]
    id: Id,
    #[schema(value_type = String, example = "front-door")]
    client_id: Id,
    public_key: ReaderKey,
}

#[derive(Serialize, ToSchema)]
pub struct Reader {
    pub id: String,
    client_id: String,
    public_key: ReaderKey,
    created_at: DateTime<Utc>,
}

impl ReaderKey {
    /// Uncompressed.
    fn point(&self) -> Result<Vec<u8>> {
        if self.d.is_some() {
            let detail = "`public_key` holds a private key (`d`), which must never leave its reader. Make a new pair, and send the public half.";
            return Err(Error::InvalidRequest(detail.into()));
        }
        let half = |text: &str| BASE64_URL_SAFE_NO_PAD.decode(text).ok().filter(|bytes| bytes.len() == 32);
        let point = half(&self.x).zip(half(&self.y)).map(|(x, y)| [vec![4], x, y].concat());
        let is_sound = |point: &Vec<u8>| {
            (&*self.kty, &*self.crv) == ("EC", "P-256") && ParsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, point).is_ok()
        };
        let rule = "`public_key` must be a JWK with `kty` EC and `crv` P-256, whose `x` and `y`, in base64url, are a point of that curve.";
        point.filter(is_sound).ok_or_else(|| Error::InvalidRequest(rule.into()))
    }
}

impl From<store::Reader> for Reader {
    fn from(store::Reader { id, client_id, public_key, created_at }: store::Reader) -> Self {
        let [x, y] =
            [1..33, 33..65].map(|half| BASE64_URL_SAFE_NO_PAD.encode(public_key.get(half).unwrap_or_default()));
        Self {
            id,
            client_id,
            public_key: ReaderKey { kty: "EC".into(), crv: "P-256".into(), x, y, d: None },
            created_at,
        }
    }
}

pub struct Readers {
    pub store: Store,
}

impl Readers {
    pub async fn create(&self, admin: &Admin, new: NewReader) -> Result<Reader> {
        let point = new.public_key.point()?;
        self.store
            .client(&new.client_id)
            .await?
            .ok_or_else(|| Error::InvalidRequest("`client_id` names no client.".into()))?;
        let event = admin.event(Action::ReaderCreate).client(&new.client_id).detail(json!({ "reader": new.id }));
        let reader = self.store.create_reader(&new.id, &new.client_id, &point, &event).await?;
        Ok(reader
            .ok_or_else(|| Error::Conflict("A reader has that id. Choose another, or remove it first.".into()))?
            .into())
    }

    /// In order of id, from after the id `after`.
    pub async fn list(&self, _: &Admin, client_id: Option<&str>, after: &str, limit: i64) -> Result<Vec<Reader>> {
        Ok(self.store.readers(client_id, after, limit).await?.into_iter().map(Reader::from).collect())
    }

    pub async fn get(&self, _: &Admin, id: &Id) -> Result<Reader> {
        Ok(self.store.reader(id).await?.ok_or(Error::NotFound("reader"))?.into())
    }

    pub async fn delete(&self, admin: &Admin, id: &Id) -> Result<()> {
        found(
            self.store.delete_reader(id, admin.event(Action::ReaderDelete).detail(json!({ "reader": id }))).await?,
            "reader",
        )
    }
}
