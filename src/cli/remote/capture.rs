//! Signs a file's recording with a reader's key, as that reader would.

use std::{collections::BTreeMap, path::Path};

use anyhow::{Context, Result};
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde_json::{Value, json};
use tokio_rustls::rustls::pki_types::{PrivateKeyDer, pem::PemObject};

use crate::{
    cli::{Refusal, inspect::RecordingArgs},
    error::Error,
    formats::{self, LeadSet},
    lab::manifest,
    signal,
};

pub fn read_key(path: &Path) -> Result<EncodingKey> {
    let reading = || {
        let der = PrivateKeyDer::from_pem_slice(formats::decode_text(&std::fs::read(path)?)?.as_bytes())?;
        let pair = EcdsaKeyPair::from_private_key_der(&ECDSA_P256_SHA256_FIXED_SIGNING, der.secret_der())?;
        anyhow::Ok(EncodingKey::from_ec_der(pair.to_pkcs8v1()?.as_ref()))
    };
    reading().with_context(|| format!("cannot read a P-256 private key in PEM from {}", path.display()))
}

/// A capture's payload. The file is read here, since only samples can be signed.
pub fn payload(file: &Path, recording: &RecordingArgs, leads: LeadSet) -> Result<Value> {
    let refuse = |error: Error| Refusal::from(error);
    let upload = manifest::parse_files(&manifest::files(file)?).map_err(|error| refuse(error.into()))?;
    let inspected = signal::inspect(upload, leads, recording.sample_rate, recording.channel.as_deref());
    let found = inspected.map_err(|error| refuse(error.into()))?.leads;
    let named: BTreeMap<_, _> = leads.names().iter().zip(found.iter().map(|lead| lead.recording.samples())).collect();
    Ok(json!({ "sample_rate": found[0].recording.rate().hz(), "leads": named }))
}

pub fn sign(reader_id: &str, key: &EncodingKey, payload: &Value) -> Result<String> {
    let header = Header { kid: Some(reader_id.into()), ..Header::new(Algorithm::ES256) };
    Ok(jsonwebtoken::encode(&header, payload, key)?)
}
