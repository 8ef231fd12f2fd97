//! A PIN: its form, what makes one too easy to guess, and its hash.
//!
//! A few digits fall to any offline search, however slow the hash. So the hash is a quick one, and is stored sealed.

use aws_lc_rs::hmac;
use rand::Rng;
use serde::{Deserialize, Deserializer, de};
use zeroize::Zeroizing;

const DIGITS: std::ops::RangeInclusive<usize> = 4..=12;
const SALT_BYTES: usize = 16;

/// It has no `Debug`, so that it cannot reach a log.
pub struct Pin(Zeroizing<String>);

impl TryFrom<String> for Pin {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let pin = Self(text.into());
        let is_sound = DIGITS.contains(&pin.0.len()) && pin.0.bytes().all(|byte| byte.is_ascii_digit());
        is_sound.then_some(pin).ok_or("a PIN is 4 to 12 digits, from 0 to 9, with nothing between them")
    }
}

/// Serde's own errors would quote the value.
impl<'de> Deserialize<'de> for Pin {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match serde_json::Value::deserialize(deserializer)? {
            serde_json::Value::String(text) => text.try_into().map_err(de::Error::custom),
            _ => Err(de::Error::custom("a PIN must be a string, since it may begin with 0")),
        }
    }
}

impl Pin {
    /// Six digits.
    pub fn random() -> Self {
        loop {
            let pin = Self(format!("{:06}", rand::rng().random_range(0..1_000_000)).into());
            if pin.weakness().is_none() {
                return pin;
            }
        }
    }

    pub fn digits(&self) -> &str {
        &self.0
    }

    pub fn weakness(&self) -> Option<&'static str> {
        let digits = self.0.as_bytes();
        let steps_by = |step: u8| digits.windows(2).all(|pair| (pair[1] + 10 - pair[0]) % 10 == step);
        if steps_by(1) || steps_by(9) {
            return Some("it is a run of digits");
        }
        let repeats = (1..=digits.len() / 2).any(|period| digits[period..] == digits[..digits.len() - period]);
        repeats.then_some("it is a repeat of one digit or of a few")
    }

    /// The stored form: a random salt, then the PIN's HMAC-SHA-256 under that salt.
    pub fn hash(&self) -> Vec<u8> {
        let salt: [u8; SALT_BYTES] = rand::random();
        [&salt, hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &salt), self.0.as_bytes()).as_ref()].concat()
    }

    /// It does the same work for a user who has no PIN.
    pub fn matches(&self, hash: Option<&[u8]>) -> bool {
        let (salt, tag) = hash.and_then(<[u8]>::split_first_chunk).unwrap_or((&[0; SALT_BYTES], &[]));
        hmac::verify(&hmac::Key::new(hmac::HMAC_SHA256, salt), self.0.as_bytes(), tag).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pin(text: &str) -> Result<Pin, &'static str> {
        text.to_owned().try_into()
    }

    #[test]
    fn runs_and_repeats_are_weak_and_anything_but_digits_is_no_pin() {
        let is_weak = |text: &str| pin(text).unwrap().weakness().is_some();
        assert!(["1234", "987654", "7890", "2109", "0000", "1212", "12121", "407407"].into_iter().all(is_weak));
        assert!(!["4711", "0815", "1231", "902817364455"].into_iter().any(is_weak));
        assert!(["", "123", "1234567890123", "12 34", "47a1", "+4711", "٤٧١١"].iter().all(|text| pin(text).is_err()));
    }

    #[test]
    fn a_hash_is_salted_and_matches_its_own_pin_alone() {
        let (own, other) = (pin("0815").unwrap(), pin("00815").unwrap());
        assert!(own.hash() != own.hash() && own.matches(Some(&own.hash())));
        assert!(!other.matches(Some(&own.hash())) && !own.matches(None) && !own.matches(Some(&[0; SALT_BYTES])));
    }
}
