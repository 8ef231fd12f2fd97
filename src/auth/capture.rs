//! Signed captures. A reader gets a challenge, measures, and signs both with a key that only it holds.

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED, UnparsedPublicKey};
use bytes::Bytes;
use chrono::{TimeDelta, Utc};
use parking_lot::Mutex;
use quick_cache::unsync::Cache;
use serde::{Deserialize, Serialize, de::IgnoredAny};
use utoipa::ToSchema;

use crate::{
    access::{ClientCaller, QueueSlot},
    error::{Error, Result, Unsigned},
    names::Id,
    store::{Reader, Spent, Store},
    submission::jws,
};

const CHALLENGE_S: u32 = 120;
const MAX_HEADER_BYTES: usize = 2048;
const MOST_KNOWN_READERS: usize = 4096;

#[derive(Serialize, ToSchema)]
pub struct Challenge {
    pub challenge: String,
    /// Seconds.
    #[schema(example = 120)]
    pub expires_in: u32,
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

    pub(super) async fn check(&self, caller: &ClientCaller, slot: &QueueSlot, capture: Bytes) -> Result<Signed> {
        let header = Some(jws::parts(&capture)?[0])
            .filter(|header| header.len() <= MAX_HEADER_BYTES)
            .ok_or(Unsigned::Malformed)?;
        let header: Header = serde_json::from_slice(&jws::decode(header)?).map_err(|_| Unsigned::Malformed)?;
        match (header.alg.as_str(), header.crit) {
            ("ES256", None) => {}
            ("ES256", Some(_)) => return Err(Unsigned::Malformed.into()),
            _ => return Err(Unsigned::WrongAlgorithm.into()),
        }
        let is_the_caller_s = |reader: &Reader| reader.client_id == caller.client.id;
        let known = self.known.lock().get(&*header.kid).cloned().filter(is_the_caller_s);
        let mut refused = None;
        if let Some(reader) = known {
            match self.check_against(reader.clone(), slot, capture.clone()).await {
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
        self.check_against(reader, slot, capture).await
    }

    /// Checks the signature, and only then spends the challenge, so that a forger cannot use one up.
    async fn check_against(&self, reader: Reader, slot: &QueueSlot, capture: Bytes) -> Result<Signed> {
        let (key, bytes) = (UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, reader.public_key.clone()), capture.len());
        let verify = move || {
            let [header, payload, signature] = jws::parts(&capture)?;
            let signed = &capture.trim_ascii()[..header.len() + 1 + payload.len()];
            key.verify(signed, &jws::decode(signature)?).map_err(|_| Unsigned::BadSignature)?;
            serde_json::from_slice::<Payload>(&jws::decode(payload)?).map_err(|_| Error::from(Unsigned::Malformed))
        };
        // An ordinary one is checked in less time than a change of thread takes.
        let payload = if bytes < 64 << 10 { verify()? } else { slot.compute(bytes, verify).await? };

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
