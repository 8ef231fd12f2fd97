//! The keys that sign tokens, and their rotation.
//!
//! Verifiers keep the JWKS for a while, so a key is published as a spare well before it signs.

use std::{sync::Arc, time::Duration};

use aws_lc_rs::{
    encoding::AsDer,
    rand::SystemRandom,
    rsa,
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING as ES256, EcdsaKeyPair, KeyPair as _},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use chrono::{DateTime, Utc};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey};
use parking_lot::RwLock;
use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;

use crate::{
    access::{Admin, SharedQuery},
    error::{Error, Result},
    store::{Action, KeyChange, KeyPair, Store, TokenAlg},
};

/// For how long a verifier may keep the JWKS.
pub const JWKS_MAX_AGE_S: u32 = 300;
/// The one that signs, and two spares: two rotations in a row then take effect at once.
const PAIRS: usize = 3;
/// An RSA key's id is its pair's, with this after it.
const RSA_SUFFIX: &str = ".rsa";

/// A P-256 key has `crv`, `x` and `y`. An RSA key has `n` and `e`.
#[derive(Clone, Default, Serialize, ToSchema)]
pub struct Jwk {
    kty: &'static str,
    alg: &'static str,
    r#use: &'static str,
    kid: String,
    #[serde(skip_serializing_if = "str::is_empty")]
    #[schema(required = false)]
    crv: &'static str,
    #[serde(skip_serializing_if = "str::is_empty")]
    x: String,
    #[serde(skip_serializing_if = "str::is_empty")]
    y: String,
    #[serde(skip_serializing_if = "str::is_empty")]
    n: String,
    #[serde(skip_serializing_if = "str::is_empty")]
    e: String,
}

#[derive(Serialize, ToSchema)]
pub struct NewSigningKey {
    kid: String,
    /// Now, unless this is the third rotation in five minutes. The key then waits until verifiers can have fetched it.
    signs_from: DateTime<Utc>,
}

/// The public half comes from the sealed private one, so nobody can publish a key by writing to the database.
pub(super) struct SigningKey {
    pub algorithm: Algorithm,
    pub private: EncodingKey,
    pub public: DecodingKey,
    jwk: Jwk,
}

fn base64(bytes: &[u8]) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

impl SigningKey {
    fn p256(kid: &str, pkcs8: &[u8]) -> Result<Self> {
        let pair = EcdsaKeyPair::from_pkcs8(&ES256, pkcs8).map_err(Error::internal)?;
        let point = pair.public_key().as_ref();
        let [x, y] = [&point[1..33], &point[33..]].map(base64);
        Ok(Self {
            algorithm: Algorithm::ES256,
            private: EncodingKey::from_ec_der(pkcs8),
            public: DecodingKey::from_ec_components(&x, &y).map_err(Error::internal)?,
            jwk: Jwk { kty: "EC", alg: "ES256", r#use: "sig", kid: kid.into(), crv: "P-256", x, y, ..Jwk::default() },
        })
    }

    fn rsa(pair_id: &str, pkcs8: &[u8]) -> Result<Self> {
        /// PKCS #8 wraps a 2,048-bit key's PKCS #1 form, which is what jsonwebtoken takes, in this many bytes.
        const WRAPPING: usize = 26;
        let pkcs1 = pkcs8.get(WRAPPING..).unwrap_or_default();
        let pair = rsa::KeyPair::from_der(pkcs1).map_err(Error::internal)?;
        let [n, e] = [
            pair.public_key().modulus().big_endian_without_leading_zero(),
            pair.public_key().exponent().big_endian_without_leading_zero(),
        ]
        .map(base64);
        Ok(Self {
            algorithm: Algorithm::RS256,
            private: EncodingKey::from_rsa_der(pkcs1),
            public: DecodingKey::from_rsa_components(&n, &e).map_err(Error::internal)?,
            jwk: Jwk {
                kty: "RSA",
                alg: "RS256",
                r#use: "sig",
                kid: kid_for(pair_id, TokenAlg::RS256),
                n,
                e,
                ..Jwk::default()
            },
        })
    }
}

/// The id of the key of this pair that signs with `algorithm`.
pub(super) fn kid_for(pair: &str, algorithm: TokenAlg) -> String {
    format!("{pair}{}", if algorithm == TokenAlg::RS256 { RSA_SUFFIX } else { "" })
}

/// An RSA key takes a tenth of a second or more to make, so they are made before anything is locked.
async fn generate(pairs: usize) -> Result<Vec<KeyPair>> {
    let pair = |_| {
        let p256 = EcdsaKeyPair::generate_pkcs8(&ES256, &SystemRandom::new()).map_err(Error::internal)?;
        let rsa =
            rsa::KeyPair::generate(rsa::KeySize::Rsa2048).and_then(|pair| pair.as_der()).map_err(Error::internal)?;
        Ok(KeyPair {
            id: base64(&rand::random::<[u8; 12]>()),
            p256: p256.as_ref().to_vec().into(),
            rsa: Some(rsa.as_ref().to_vec().into()),
        })
    };
    tokio::task::spawn_blocking(move || (0..pairs).map(pair).collect()).await.map_err(Error::internal)?
}

pub struct SigningKeys {
    store: Store,
    /// As they were last read. The database says which of them signs each token.
    known: RwLock<Vec<Arc<SigningKey>>>,
    reloading: SharedQuery<()>,
}

impl SigningKeys {
    pub async fn open(store: Store) -> Result<Self> {
        let keys = Self { store, known: RwLock::default(), reloading: SharedQuery::new(Duration::from_millis(10)) };
        keys.keep_up().await?;
        keys.reload().await?;
        Ok(keys)
    }

    async fn reload(&self) -> Result<()> {
        let (pairs, mut keys) = (self.store.signing_keys().await?, Vec::new());
        let p256 = pairs.iter().map(|pair| (&pair.id, TokenAlg::ES256, &pair.p256));
        for (id, algorithm, pkcs8) in
            p256.chain(pairs.iter().filter_map(|pair| Some((&pair.id, TokenAlg::RS256, pair.rsa.as_ref()?))))
        {
            let open = if algorithm == TokenAlg::RS256 { SigningKey::rsa } else { SigningKey::p256 };
            keys.push(self.known(&kid_for(id, algorithm)).map_or_else(|| open(id, pkcs8).map(Arc::new), Ok)?);
        }
        *self.known.write() = keys;
        Ok(())
    }

    fn known(&self, kid: &str) -> Option<Arc<SigningKey>> {
        self.known.read().iter().find(|key| key.jwk.kid == kid).cloned()
    }

    pub(super) async fn get(&self, kid: &str) -> Result<Option<Arc<SigningKey>>> {
        if self.known(kid).is_none() {
            self.reload().await?;
        }
        Ok(self.known(kid))
    }

    /// While the database is away, the last known keys are given, so that tokens can still be checked.
    pub async fn published(&self) -> Vec<Jwk> {
        self.reloading.ask(async { drop(self.reload().await) }).await;
        self.known.read().iter().map(|key| key.jwk.clone()).collect()
    }

    /// Lets a key that is due take over, and makes the spares that are missing. Any replica may do it, at any time.
    pub async fn keep_up(&self) -> Result<()> {
        let stock = self.store.key_stock().await?;
        let wanted =
            PAIRS.saturating_sub(stock.pairs as usize) + stock.without_rsa.len() + usize::from(stock.has_one_due);
        if wanted > 0 {
            let (fresh, mut change) = (generate(wanted).await?, self.store.change_keys().await?);
            restock(&mut change, fresh).await?;
            change.commit(None).await?;
        }
        Ok(())
    }

    /// With `end_tokens`, for a key that has leaked, every key and every token goes at once.
    pub async fn rotate(&self, admin: &Admin, end_tokens: bool) -> Result<NewSigningKey> {
        self.keep_up().await?;
        let fresh = generate(if end_tokens { PAIRS } else { 1 }).await?;
        let mut change = self.store.change_keys().await?;
        let (kid, signs_from) = if end_tokens {
            change.withdraw_all().await?;
            (fresh[0].id.clone(), Utc::now())
        } else {
            change.make_a_spare_due().await?
        };
        restock(&mut change, fresh).await?;
        let detail = json!({ "kid": kid, "end_tokens": end_tokens, "signs_from": signs_from });
        change.commit(Some(&admin.event(Action::SigningKeyRotate).detail(detail))).await?;
        Ok(NewSigningKey { kid, signs_from })
    }
}

async fn restock(change: &mut KeyChange<'_>, fresh: Vec<KeyPair>) -> Result<()> {
    let (stock, mut fresh) = (change.stock().await?, fresh.into_iter());
    if stock.has_one_due {
        change.promote().await?;
    }
    // With no key, or only release 1's, no verifier holds a JWKS that it was told it may keep and that would still serve.
    let is_first = stock.pairs as usize == stock.without_rsa.len();
    for (id, pair) in stock.without_rsa.iter().zip(&mut fresh) {
        change.add_rsa(id, pair.rsa.as_ref()).await?;
    }
    for pair in fresh.take((PAIRS + usize::from(stock.has_one_due)).saturating_sub(stock.pairs as usize)) {
        change.add(&pair, if is_first { 0 } else { JWKS_MAX_AGE_S }).await?;
    }
    Ok(())
}
