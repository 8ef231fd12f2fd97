//! Access tokens (RFC 9068): issuing, introspecting (RFC 7662) and revoking (RFC 7009).

mod binding;
mod signing_keys;

pub use binding::Binding;
use chrono::{DateTime, Utc};
use jsonwebtoken::{Header, Validation};
use serde::{Deserialize, Serialize};
use serde_json::{json, value::RawValue};
use signing_keys::kid_for;
pub use signing_keys::{JWKS_MAX_AGE_S, Jwk, NewSigningKey, SigningKeys};
use utoipa::ToSchema;
use uuid::Uuid;

use crate::{
    access::ClientCaller,
    error::{Error, Result},
    store::{Account, Action, Client, ClientSettings, Store, TokenTyp},
};

pub const LONGEST_TOKEN_S: i32 = 86_400;

#[derive(Serialize, ToSchema)]
pub struct Token {
    #[schema(example = "u-1042")]
    pub user_id: String,
    /// A JWT. Check it against `/.well-known/jwks.json`.
    pub access_token: String,
    #[schema(example = "Bearer")]
    pub token_type: &'static str,
    /// Seconds.
    #[schema(example = 300)]
    pub expires_in: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<Object>>)]
    pub authorization_details: Option<Box<RawValue>>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Claims {
    iss: String,
    sub: String,
    aud: String,
    client_id: String,
    iat: i64,
    exp: i64,
    pub jti: Uuid,
    auth_time: i64,
    /// `["ecg"]`, or with a PIN `["ecg", "pin", "mfa"]`.
    amr: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    nonce: Option<String>,
    /// RFC 9396's array, exactly as it was sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<Object>>)]
    authorization_details: Option<Box<RawValue>>,
    /// The reader that signed the recording.
    #[serde(skip_serializing_if = "Option::is_none")]
    reader: Option<String>,
    /// Which of `user_id`, `nonce` and `authorization_details` it signed with the recording.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    reader_signed: Vec<String>,
}

impl Claims {
    pub fn expires(&self) -> DateTime<Utc> {
        DateTime::from_timestamp(self.exp, 0).unwrap_or_default()
    }
}

pub struct Tokens {
    pub store: Store,
    pub issuer: String,
    pub keys: SigningKeys,
}

impl Tokens {
    pub fn claims(&self, user: &Account, client: &Client, binding: &Binding, amr: &[&str]) -> Claims {
        let now = Utc::now().timestamp();
        let latest_end = user.validity.end().map_or(i64::MAX, |end| end.timestamp());
        Claims {
            iss: self.issuer.clone(),
            sub: user.id.clone(),
            aud: client.settings.audience.clone(),
            client_id: client.id.clone(),
            iat: now,
            exp: latest_end.min(now + i64::from(client.settings.token_ttl)),
            jti: Uuid::now_v7(),
            auth_time: now,
            amr: amr.iter().map(|method| (*method).into()).collect(),
            nonce: binding.nonce.clone(),
            authorization_details: binding.authorization_details.clone(),
            reader: binding.reader.clone(),
            reader_signed: binding.reader_signed.clone(),
        }
    }

    /// `pair` is the id of the keys that sign now.
    pub async fn sign(&self, pair: &str, settings: &ClientSettings, claims: Claims) -> Result<Token> {
        let kid = kid_for(pair, settings.token_alg);
        let key = self.keys.get(&kid).await?.ok_or(Error::Unavailable("the signing key has just been replaced"))?;
        let typ = match settings.token_typ {
            TokenTyp::AccessToken => "at+jwt",
            TokenTyp::Jwt => "JWT",
        };
        let header = Header { typ: Some(typ.into()), kid: Some(kid), ..Header::new(key.algorithm) };
        Ok(Token {
            access_token: jsonwebtoken::encode(&header, &claims, &key.private).map_err(Error::internal)?,
            token_type: "Bearer",
            expires_in: (claims.exp - claims.iat).max(0) as u32,
            user_id: claims.sub,
            authorization_details: claims.authorization_details,
        })
    }

    /// The claims of a token that this server signed and that has not expired. The key decides the algorithm.
    async fn verify(&self, token: &str) -> Result<Option<Claims>> {
        let Some(kid) = jsonwebtoken::decode_header(token).ok().and_then(|header| header.kid) else { return Ok(None) };
        let Some(key) = self.keys.get(&kid).await? else { return Ok(None) };
        let mut validation = Validation::new(key.algorithm);
        (validation.leeway, validation.validate_aud) = (0, false);
        Ok(jsonwebtoken::decode(token, &key.public, &validation).ok().map(|token| token.claims))
    }

    /// The claims of an active token that this client got, or is the audience of.
    pub async fn introspect(&self, caller: &ClientCaller, token: &str) -> Result<Option<Claims>> {
        let is_theirs = |claims: &Claims| [&claims.client_id, &claims.aud].contains(&&caller.client.id);
        let Some(claims) = self.verify(token).await?.filter(is_theirs) else { return Ok(None) };
        Ok(self.store.token_is_active(claims.jti, &caller.key_hash).await?.then_some(claims))
    }

    /// A token that is not valid is no error (RFC 7009, 2.2). Another client's is (2.1).
    pub async fn revoke(&self, caller: &ClientCaller, token: &str) -> Result<()> {
        let Some(claims) = self.verify(token).await? else { return Ok(()) };
        if claims.client_id != caller.client.id {
            return Err(Error::Forbidden("The token was issued to another client, and only that one can revoke it."));
        }
        let event = caller.event(Action::TokenRevoke).user(&claims.sub).detail(json!({ "jti": claims.jti }));
        Ok(self.store.revoke_token(claims.jti, &caller.key_hash, &event).await.map(drop)?)
    }
}
