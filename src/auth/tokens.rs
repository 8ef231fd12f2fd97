//! ES256 access tokens (RFC 9068), and the keys that sign them.

use std::{sync::Arc, time::Duration};

use aws_lc_rs::{
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING as ES256, EcdsaKeyPair, KeyPair},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use chrono::{DateTime, Utc};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;
use uuid::Uuid;

use super::{Admin, ClientCaller, Error, Result, SharedQuery};
use crate::store::{Client, Store};

pub const LONGEST_TOKEN_S: i32 = 86_400;

#[derive(Serialize, ToSchema)]
pub struct Token {
    #[schema(example = "u-1042")]
    pub user_id: String,
    /// An ES256 JWT. Check it against `/.well-known/jwks.json`.
    pub access_token: String,
    #[schema(example = "Bearer")]
    pub token_type: &'static str,
    /// Seconds.
    #[schema(example = 300)]
    pub expires_in: u32,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Claims {
    iss: String,
    sub: String,
    aud: String,
    client_id: String,
    iat: i64,
    exp: i64,
    pub(super) jti: Uuid,
    auth_time: i64,
    amr: Vec<String>,
}

impl Claims {
    pub(super) fn new(issuer: &str, user_id: &str, client: &Client, now: DateTime<Utc>) -> Self {
        Self {
            iss: issuer.into(),
            sub: user_id.into(),
            aud: client.settings.audience.clone(),
            client_id: client.id.clone(),
            iat: now.timestamp(),
            exp: now.timestamp() + i64::from(client.settings.token_ttl),
            jti: Uuid::now_v7(),
            auth_time: now.timestamp(),
            amr: vec!["ecg".into()],
        }
    }

    pub(super) fn expires(&self) -> DateTime<Utc> {
        DateTime::from_timestamp(self.exp, 0).unwrap_or_default()
    }
}

#[derive(Clone, Serialize, ToSchema)]
pub struct Jwk {
    kty: &'static str,
    crv: &'static str,
    alg: &'static str,
    r#use: &'static str,
    kid: String,
    x: String,
    y: String,
}

struct SigningKey {
    private: EncodingKey,
    public: Jwk,
}

impl SigningKey {
    fn generate() -> Result<(String, aws_lc_rs::pkcs8::Document)> {
        let pkcs8 = EcdsaKeyPair::generate_pkcs8(&ES256, &SystemRandom::new()).map_err(Error::internal)?;
        Ok((BASE64_URL_SAFE_NO_PAD.encode(rand::random::<[u8; 12]>()), pkcs8))
    }

    /// The public half comes from the sealed private one, so nobody can publish a key by writing to the database.
    fn open(kid: String, pkcs8: &[u8]) -> Result<Self> {
        let pair = EcdsaKeyPair::from_pkcs8(&ES256, pkcs8).map_err(Error::internal)?;
        let point = pair.public_key().as_ref();
        let [x, y] = [&point[1..33], &point[33..]].map(|half| BASE64_URL_SAFE_NO_PAD.encode(half));
        Ok(Self {
            private: EncodingKey::from_ec_der(pkcs8),
            public: Jwk { kty: "EC", crv: "P-256", alg: "ES256", r#use: "sig", kid, x, y },
        })
    }
}

pub struct Tokens {
    store: Store,
    reloading: SharedQuery<()>,
    pub(super) issuer: String,
    /// As they were last read. The database says which of them signs each token.
    keys: RwLock<Vec<Arc<SigningKey>>>,
}

impl Tokens {
    pub async fn open(store: Store, issuer: String) -> Result<Self> {
        let tokens =
            Self { store, reloading: SharedQuery::new(Duration::from_millis(10)), issuer, keys: RwLock::default() };
        if tokens.reload().await?.is_empty() {
            let (kid, pkcs8) = SigningKey::generate()?;
            tokens.store.create_first_signing_key(&kid, pkcs8.as_ref()).await?;
            tokens.reload().await?;
        }
        Ok(tokens)
    }

    async fn reload(&self) -> Result<Vec<Arc<SigningKey>>> {
        let stored = self.store.signing_keys().await?.into_iter();
        let keys =
            stored.map(|(kid, pkcs8)| SigningKey::open(kid, &pkcs8).map(Arc::new)).collect::<Result<Vec<_>>>()?;
        self.keys.write().clone_from(&keys);
        Ok(keys)
    }

    async fn key(&self, kid: &str) -> Result<Option<Arc<SigningKey>>> {
        let find = |keys: &[Arc<SigningKey>]| keys.iter().find(|key| key.public.kid == kid).cloned();
        let known = find(&self.keys.read());
        Ok(if known.is_some() { known } else { find(&self.reload().await?) })
    }

    pub async fn sign(&self, kid: &str, claims: &Claims) -> Result<Token> {
        let key = self.key(kid).await?.ok_or(Error::Unavailable("the signing key has just been replaced"))?;
        let header = Header { typ: Some("at+jwt".into()), kid: Some(kid.into()), ..Header::new(Algorithm::ES256) };
        Ok(Token {
            user_id: claims.sub.clone(),
            access_token: jsonwebtoken::encode(&header, claims, &key.private).map_err(Error::internal)?,
            token_type: "Bearer",
            expires_in: (claims.exp - claims.iat) as u32,
        })
    }

    /// The claims of a token that this server signed and that has not expired.
    async fn verify(&self, token: &str) -> Result<Option<Claims>> {
        let Some(kid) = jsonwebtoken::decode_header(token).ok().and_then(|header| header.kid) else { return Ok(None) };
        let Some(key) = self.key(&kid).await? else { return Ok(None) };
        let mut validation = Validation::new(Algorithm::ES256);
        (validation.leeway, validation.validate_aud) = (0, false);
        let public = DecodingKey::from_ec_components(&key.public.x, &key.public.y).map_err(Error::internal)?;
        Ok(jsonwebtoken::decode(token, &public, &validation).ok().map(|token| token.claims))
    }

    /// While the database is away, the last known keys are given, so that tokens can still be checked.
    pub async fn public_keys(&self) -> Vec<Jwk> {
        self.reloading.ask(async { drop(self.reload().await) }).await;
        self.keys.read().iter().map(|key| key.public.clone()).collect()
    }

    /// Returns the new key's id. With `end_tokens`, for a key that has leaked, the old keys and their tokens go at once.
    pub async fn rotate_signing_key(&self, admin: &Admin, end_tokens: bool) -> Result<String> {
        let (kid, pkcs8) = SigningKey::generate()?;
        let event = admin.event("signing_key.rotate").detail(json!({ "kid": kid, "end_tokens": end_tokens }));
        self.store.rotate_signing_key(&kid, pkcs8.as_ref(), end_tokens, &event).await?;
        Ok(kid)
    }

    /// The claims of an active token of this client's.
    pub async fn introspect(&self, caller: &ClientCaller, token: &str) -> Result<Option<Claims>> {
        let Some(claims) = self.verify(token).await? else { return Ok(None) };
        Ok(self.store.token_is_active(claims.jti, &caller.client.id).await?.then_some(claims))
    }

    /// Says nothing of whether the token was active, or this client's (RFC 7009, 2.2).
    pub async fn revoke(&self, caller: &ClientCaller, token: &str) -> Result<()> {
        if let Some(claims) = self.verify(token).await? {
            let event = caller.event("token.revoke").user(&claims.sub).detail(json!({ "jti": claims.jti }));
            self.store.revoke_token(claims.jti, &caller.client.id, &event).await?;
        }
        Ok(())
    }
}
