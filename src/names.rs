//! The text that callers choose: ids, names and groups.

use std::ops::Deref;

use serde::{Deserialize, Deserializer};

use crate::error::{Error, Result};

/// 1 to 128 letters, digits and `._-@+:|=`, which are safe in a path, a token and a log.
#[derive(Clone, Debug, Deserialize, serde::Serialize, utoipa::ToSchema)]
#[serde(try_from = "String")]
#[schema(example = "front-door")]
pub struct Id(String);

impl TryFrom<String> for Id {
    type Error = &'static str;

    fn try_from(id: String) -> Result<Self, Self::Error> {
        let allowed = id.chars().all(|c| c.is_alphanumeric() || "._-@+:|=".contains(c));
        if allowed && id.contains(char::is_alphanumeric) && id.chars().count() <= 128 {
            Ok(Self(id))
        } else {
            Err("an id is 1 to 128 letters, digits and `._-@+:|=`, with at least one letter or digit")
        }
    }
}

impl Deref for Id {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

/// Checks free text: one line, of at most 200 characters.
pub fn text(field: &str, value: Option<&str>) -> Result<()> {
    match value {
        Some(value) if value.chars().count() > 200 || value.contains(char::is_control) => {
            Err(Error::InvalidRequest(format!("`{field}` must be at most 200 characters, with no control characters.")))
        }
        _ => Ok(()),
    }
}

/// Checks text that must also not be empty.
pub fn label(field: &str, value: Option<&str>) -> Result<()> {
    if value == Some("") {
        return Err(Error::InvalidRequest(format!("`{field}` must not be empty.")));
    }
    text(field, value)
}

/// Tells a field that is null (`Some(None)`) from one that is left out (`None`).
pub fn present<'de, T: Deserialize<'de>, D: Deserializer<'de>>(deserializer: D) -> Result<Option<T>, D::Error> {
    T::deserialize(deserializer).map(Some)
}

/// A field's name without its case, its separators or any number.
pub fn letters(name: &str) -> String {
    name.chars().filter(char::is_ascii_alphabetic).map(|letter| letter.to_ascii_lowercase()).collect()
}
