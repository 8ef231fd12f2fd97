//! The form of a signed capture: a compact JWS.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use bytes::Bytes;

use crate::{
    error::{Result, Unsigned},
    formats,
};

/// A compact JWS's header, payload and signature, still in base64.
pub fn parts(capture: &[u8]) -> Result<[&[u8]; 3], Unsigned> {
    let parts: Vec<&[u8]> = capture.trim_ascii().splitn(4, |byte| *byte == b'.').collect();
    parts.try_into().map_err(|_| Unsigned::Malformed)
}

pub fn decode(part: &[u8]) -> Result<Vec<u8>, Unsigned> {
    BASE64_URL_SAFE_NO_PAD.decode(part).map_err(|_| Unsigned::Malformed)
}

/// The JSON recording in a capture, whoever signed it.
pub fn payload(capture: &[u8]) -> Result<Bytes, Unsigned> {
    let payload = decode(parts(capture)?[1])?;
    if formats::size_when_expanded(&payload) > payload.len() { Err(Unsigned::Malformed) } else { Ok(payload.into()) }
}
