//! The reader's own key, and the captures that it signs.

use std::path::Path;

use anyhow::{Context, Result};
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde::Serialize;
use serde_json::{Value, json};

use crate::sensor::Signal;

pub struct NewKey {
    pub private_pem: String,
    pub public_jwk: Value,
}

pub fn generate() -> Result<NewKey> {
    let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)?;
    let [x, y] = [1..33, 33..65].map(|half| BASE64_URL_SAFE_NO_PAD.encode(&pair.public_key().as_ref()[half]));
    Ok(NewKey {
        private_pem: pem::encode(&pem::Pem::new("PRIVATE KEY", pair.to_pkcs8v1()?.as_ref())),
        public_jwk: json!({ "kty": "EC", "crv": "P-256", "x": x, "y": y }),
    })
}

/// A value that nobody can foresee. The token must carry it, so an old token opens nothing.
pub fn new_nonce() -> Result<String> {
    let mut bytes = [0; 18];
    aws_lc_rs::rand::fill(&mut bytes)?;
    Ok(BASE64_URL_SAFE_NO_PAD.encode(bytes))
}

pub struct ReaderKey {
    pub reader_id: String,
    key: EncodingKey,
}

/// What is signed beside the recording.
#[derive(Serialize)]
pub struct Attempt {
    pub challenge: String,
    pub nonce: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user_id: Option<String>,
}

/// A missing sample is written as `null`.
#[derive(Serialize)]
struct Capture<'a> {
    #[serde(flatten)]
    attempt: &'a Attempt,
    sample_rate: usize,
    #[serde(flatten)]
    recording: Recording<'a>,
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Recording<'a> {
    Samples(&'a [f32]),
    Leads(std::collections::BTreeMap<&'a str, &'a [f32]>),
}

impl ReaderKey {
    pub fn read(reader_id: &str, path: &Path) -> Result<Self> {
        let reading = || {
            let der = pem::parse(std::fs::read(path)?)?.into_contents();
            let pair = EcdsaKeyPair::from_private_key_der(&ECDSA_P256_SHA256_FIXED_SIGNING, &der)?;
            anyhow::Ok(EncodingKey::from_ec_der(pair.to_pkcs8v1()?.as_ref()))
        };
        let key = reading().with_context(|| format!("cannot read a P-256 private key from {}", path.display()))?;
        Ok(Self { reader_id: reader_id.into(), key })
    }

    pub fn sign(&self, attempt: &Attempt, signal: &Signal) -> Result<String> {
        let recording = match &signal.leads[..] {
            [only] => Recording::Samples(only),
            _ => Recording::Leads(signal.named_leads().collect()),
        };
        let header = Header { kid: Some(self.reader_id.clone()), ..Header::new(Algorithm::ES256) };
        Ok(jsonwebtoken::encode(&header, &Capture { attempt, sample_rate: signal.rate, recording }, &self.key)?)
    }
}
