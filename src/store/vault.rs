//! Encryption at rest: AES-256-GCM-SIV under the master key, bound to the row.
//!
//! A sealed value is the key's id (8 bytes), a random nonce (12), the ciphertext and its tag (16).
//! SIV keeps random nonces safe for as many rows as a database can hold.

use std::{
    str::FromStr,
    sync::atomic::{AtomicUsize, Ordering},
};

use aws_lc_rs::{
    aead::{AES_256_GCM_SIV, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey},
    hmac,
};
use base64::{Engine, prelude::BASE64_STANDARD};
use zeroize::Zeroizing;

use super::{Result, StoreError};

const ID_LEN: usize = 8;

pub struct MasterKey {
    id: [u8; ID_LEN],
    cipher: LessSafeKey,
}

impl MasterKey {
    pub fn generate() -> Zeroizing<String> {
        Zeroizing::new(BASE64_STANDARD.encode(Zeroizing::new(rand::random::<[u8; 32]>())))
    }
}

impl FromStr for MasterKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const ADVICE: &str = "a master key is 32 bytes in base64; make one with `openssl rand -base64 32`";
        let text = text.trim_start_matches('\u{feff}').trim();
        let bytes = Zeroizing::new(BASE64_STANDARD.decode(text).map_err(|_| ADVICE)?);
        let cipher = LessSafeKey::new(UnboundKey::new(&AES_256_GCM_SIV, &bytes).map_err(|_| ADVICE)?);
        let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &bytes), b"heartgate key id");
        Ok(Self { id: *tag.as_ref().first_chunk().ok_or(ADVICE)?, cipher })
    }
}

/// The row that a value belongs to: its table, and the two parts of its identity.
#[derive(Clone, Copy)]
pub struct Row<'a>(pub &'static str, pub &'a str, pub &'a str);

impl Row<'_> {
    fn binding(self) -> Aad<String> {
        Aad::from([self.0, self.1, self.2].join("\0"))
    }
}

/// The master key and, around a rotation, the next one. The database says which of them seals.
pub struct Vault {
    keys: Vec<MasterKey>,
    sealing: AtomicUsize,
}

impl Vault {
    pub fn new(key: MasterKey, next: Option<MasterKey>) -> Self {
        Self { keys: [key].into_iter().chain(next).collect(), sealing: AtomicUsize::new(0) }
    }

    pub(super) fn holds(&self, id: &[u8]) -> bool {
        self.keys.iter().any(|key| key.id == id)
    }

    fn sealing(&self) -> &MasterKey {
        &self.keys[self.sealing.load(Ordering::Relaxed)]
    }

    pub(super) fn sealing_id(&self) -> &[u8] {
        &self.sealing().id
    }

    pub(super) fn newest_id(&self) -> &[u8] {
        &self.keys[self.keys.len() - 1].id
    }

    pub(super) fn seal_under(&self, id: &[u8]) -> Result<()> {
        let at = self.keys.iter().position(|key| key.id == id).ok_or(StoreError::WrongMasterKey)?;
        self.sealing.store(at, Ordering::Relaxed);
        Ok(())
    }

    pub(super) fn seal(&self, row: Row<'_>, plain: &[u8]) -> Result<Vec<u8>> {
        let key = self.sealing();
        let nonce: [u8; NONCE_LEN] = rand::random();
        let mut body = plain.to_vec();
        let sealing =
            key.cipher.seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), row.binding(), &mut body);
        sealing.map_err(|_| StoreError::Tampered(row.0))?;
        Ok([&key.id[..], &nonce, &body].concat())
    }

    pub(super) fn open(&self, row: Row<'_>, mut sealed: Vec<u8>) -> Result<Vec<u8>> {
        let opening = || {
            let (id, rest) = sealed.split_first_chunk_mut::<ID_LEN>()?;
            let (nonce, body) = rest.split_first_chunk_mut::<NONCE_LEN>()?;
            let key = self.keys.iter().find(|key| key.id == *id)?;
            Some(key.cipher.open_in_place(Nonce::assume_unique_for_key(*nonce), row.binding(), body).ok()?.len())
        };
        let length = { opening }().ok_or(StoreError::Tampered(row.0))?;
        sealed.drain(..ID_LEN + NONCE_LEN);
        sealed.truncate(length);
        Ok(sealed)
    }
}
