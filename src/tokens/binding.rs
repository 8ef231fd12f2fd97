//! What a token says of its occasion: a nonce, what the person approved, and the reader that signed.

use aws_lc_rs::digest::{SHA256, digest};
use serde_json::value::RawValue;

use crate::{
    error::{Error, Result},
    store::Event,
    submission::Reading,
};

const MAX_NONCE_BYTES: usize = 256;
const MAX_DETAILS_BYTES: usize = 4096;

#[derive(serde::Serialize, serde::Deserialize)]
pub struct Binding {
    pub nonce: Option<String>,
    /// RFC 9396's array, exactly as it was sent, so that no amount is rounded on the way.
    pub authorization_details: Option<Box<RawValue>>,
    pub reader: Option<String>,
    /// The fields of the request that the reader's signature covers.
    pub reader_signed: Vec<String>,
}

impl Binding {
    /// As yet with no reader.
    pub fn of(reading: &Reading) -> Result<Self> {
        let nonce = reading.field("nonce")?;
        if nonce.is_some_and(|nonce| !(1..=MAX_NONCE_BYTES).contains(&nonce.len()) || nonce.contains(char::is_control))
        {
            return Err(Error::InvalidRequest(format!(
                "`nonce` must be 1 to {MAX_NONCE_BYTES} bytes, with no control characters."
            )));
        }
        let details = reading.field("authorization_details")?.map(details).transpose()?;
        Ok(Self {
            nonce: nonce.map(Into::into),
            authorization_details: details,
            reader: None,
            reader_signed: Vec::new(),
        })
    }

    /// Only digests, since the log outlives the user.
    pub fn note_in(&self, event: &mut Event) {
        let details = self.authorization_details.as_deref().map(RawValue::get);
        for (name, text) in [("nonce_sha256", self.nonce.as_deref()), ("authorization_details_sha256", details)] {
            if let Some(text) = text {
                event.note(
                    name,
                    digest(&SHA256, text.as_bytes())
                        .as_ref()
                        .iter()
                        .map(|byte| format!("{byte:02x}"))
                        .collect::<String>(),
                );
            }
        }
    }
}

fn details(text: &str) -> Result<Box<RawValue>> {
    let is_typed = |item: &serde_json::Value| item["type"].as_str().is_some_and(|kind| !kind.is_empty());
    let is_sound = text.len() <= MAX_DETAILS_BYTES
        && serde_json::from_str::<Vec<serde_json::Value>>(text)
            .is_ok_and(|items| !items.is_empty() && items.iter().all(is_typed));
    RawValue::from_string(text.trim().into()).ok().filter(|_| is_sound).ok_or_else(|| {
        Error::InvalidRequest(format!(
            "`authorization_details` must be a JSON array of objects that each have a `type`, in at most {MAX_DETAILS_BYTES} bytes."
        ))
    })
}
