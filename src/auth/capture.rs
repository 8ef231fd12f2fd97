//! Signed captures. A reader gets a challenge, measures, and signs both with a key that only it holds.

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED, UnparsedPublicKey};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use bytes::Bytes;
use chrono::{TimeDelta, Utc};
use parking_lot::Mutex;
use quick_cache::unsync::Cache;
use serde::{Deserialize, Serialize, de::IgnoredAny};
use utoipa::ToSchema;

use super::{ClientCaller, Error, Id, Place, Result};
use crate::{
    formats,
    store::{Reader, Reason, Spent, Store},
};

const CHALLENGE_S: u32 = 120;
const MAX_HEADER_BYTES: usize = 2048;
const MOST_KNOWN_READERS: usize = 4096;

/// Why a recording does not count as signed.
#[derive(Clone, Copy, PartialEq, Debug, thiserror::Error)]
pub enum Unsigned {
    #[error("This client takes only signed captures. Get a challenge, and have the reader sign it with the recording.")]
    NoCapture,
    #[error("The capture is not a compact JWS with a `kid`, whose payload is JSON with a `challenge`.")]
    Malformed,
    #[error("A capture must be signed with ES256.")]
    WrongAlgorithm,
    #[error("The capture's `kid` is not one of this client's readers.")]
    UnknownReader,
    #[error("The capture's signature is wrong. It must be the reader's, as 64 bytes of r and s.")]
    BadSignature,
    #[error("The capture's challenge is not one that this client was given.")]
    UnknownChallenge,
    #[error("The capture's challenge has run out. Get a new one, and measure again.")]
    ChallengeExpired,
    #[error("The capture's challenge has been used. Get a new one, and measure again.")]
    ChallengeUsed,
}

impl Unsigned {
    /// For the audit log.
    pub fn reason(self) -> Reason {
        match self {
            Self::NoCapture => Reason::NoCapture,
            Self::Malformed => Reason::MalformedCapture,
            Self::WrongAlgorithm => Reason::WrongAlgorithm,
            Self::UnknownReader => Reason::UnknownReader,
            Self::BadSignature => Reason::BadSignature,
            Self::UnknownChallenge => Reason::UnknownChallenge,
            Self::ChallengeExpired => Reason::ChallengeExpired,
            Self::ChallengeUsed => Reason::ChallengeUsed,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Challenge {
    challenge: String,
    /// Seconds.
    #[schema(example = 120)]
    expires_in: u32,
}

/// What a good capture proves.
pub struct Signed {
    pub reader: Reader,
    /// The fields of the request that the signature covers.
    pub covers: Vec<String>,
}

/// The header's other fields, such as a key that it offers, are never looked at.
#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Id,
    crit: Option<IgnoredAny>,
}

#[derive(Deserialize)]
struct Payload {
    challenge: String,
    user_id: Option<IgnoredAny>,
    nonce: Option<IgnoredAny>,
    authorization_details: Option<IgnoredAny>,
}

/// A compact JWS's header, payload and signature, still in base64.
fn parts(capture: &[u8]) -> Result<[&[u8]; 3], Unsigned> {
    let parts: Vec<&[u8]> = capture.trim_ascii().splitn(4, |byte| *byte == b'.').collect();
    parts.try_into().map_err(|_| Unsigned::Malformed)
}

fn decode(part: &[u8]) -> Result<Vec<u8>, Unsigned> {
    BASE64_URL_SAFE_NO_PAD.decode(part).map_err(|_| Unsigned::Malformed)
}

/// The JSON recording in a capture, whoever signed it.
pub fn payload(capture: &[u8]) -> Result<Bytes, Unsigned> {
    let payload = decode(parts(capture)?[1])?;
    if formats::size_when_expanded(&payload) > payload.len() { Err(Unsigned::Malformed) } else { Ok(payload.into()) }
}

pub struct Captures {
    store: Store,
    /// The readers that have lately signed, which saves a round trip. Spending a challenge checks its reader again.
    known: Mutex<Cache<String, Reader>>,
}

impl Captures {
    pub fn new(store: Store) -> Self {
        Self { store, known: Mutex::new(Cache::new(MOST_KNOWN_READERS)) }
    }

    pub fn challenge(&self, caller: &ClientCaller) -> Result<Challenge> {
        let expires = Utc::now() + TimeDelta::seconds(CHALLENGE_S.into());
        Ok(Challenge { challenge: self.store.new_challenge(&caller.client.id, expires)?, expires_in: CHALLENGE_S })
    }

    pub(super) async fn check(&self, caller: &ClientCaller, place: &Place, capture: Bytes) -> Result<Signed> {
        let header =
            Some(parts(&capture)?[0]).filter(|header| header.len() <= MAX_HEADER_BYTES).ok_or(Unsigned::Malformed)?;
        let header: Header = serde_json::from_slice(&decode(header)?).map_err(|_| Unsigned::Malformed)?;
        match (header.alg.as_str(), header.crit) {
            ("ES256", None) => {}
            ("ES256", Some(_)) => return Err(Unsigned::Malformed.into()),
            _ => return Err(Unsigned::WrongAlgorithm.into()),
        }
        let is_the_caller_s = |reader: &Reader| reader.client_id == caller.client.id;
        let known = self.known.lock().get(&*header.kid).cloned().filter(is_the_caller_s);
        let mut refused = None;
        if let Some(reader) = known {
            match self.check_against(reader.clone(), place, capture.clone()).await {
                Err(Error::Unsigned(why)) => refused = Some((reader.public_key, why)),
                checked => return checked,
            }
        }
        // A refusal may come of the reader having changed. If it has, the capture is judged again.
        let reader = self.store.reader(&header.kid).await?.filter(is_the_caller_s).ok_or(Unsigned::UnknownReader)?;
        if let Some((_, why)) = refused.filter(|(key, _)| *key == reader.public_key) {
            return Err(why.into());
        }
        self.known.lock().insert(reader.id.clone(), reader.clone());
        self.check_against(reader, place, capture).await
    }

    /// Checks the signature, and only then spends the challenge, so that a forger cannot use one up.
    async fn check_against(&self, reader: Reader, place: &Place, capture: Bytes) -> Result<Signed> {
        let (key, bytes) = (UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, reader.public_key.clone()), capture.len());
        let verify = move || {
            let [header, payload, signature] = parts(&capture)?;
            let signed = &capture.trim_ascii()[..header.len() + 1 + payload.len()];
            key.verify(signed, &decode(signature)?).map_err(|_| Unsigned::BadSignature)?;
            serde_json::from_slice::<Payload>(&decode(payload)?).map_err(|_| Error::from(Unsigned::Malformed))
        };
        // An ordinary one is checked in less time than a change of thread takes.
        let payload = if bytes < 64 << 10 { verify()? } else { place.compute(bytes, verify).await? };

        match self.store.spend_challenge(&reader, &payload.challenge).await? {
            Spent::Now => {}
            Spent::ReaderRemoved => return Err(Unsigned::UnknownReader.into()),
            Spent::Unknown => return Err(Unsigned::UnknownChallenge.into()),
            Spent::Expired => return Err(Unsigned::ChallengeExpired.into()),
            Spent::Before => return Err(Unsigned::ChallengeUsed.into()),
        }
        let fields = [
            ("user_id", payload.user_id),
            ("nonce", payload.nonce),
            ("authorization_details", payload.authorization_details),
        ];
        Ok(Signed {
            reader,
            covers: fields.into_iter().filter_map(|(name, field)| field.map(|_| name.into())).collect(),
        })
    }
}
