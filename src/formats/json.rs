//! The API's own JSON, `{"samples": [...], "sample_rate": 250}`, and a bare array of samples.

use std::fmt;

use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::{Channel, FormatError, Upload, fhir, refuse, text::quoted};

const MAX_FIELDS: usize = 256;
const MAX_FIELD_BYTES: usize = 16 << 10;

/// The JSON in `text`, without a comment above it or a code fence around it.
pub fn find(mut text: &str) -> Option<&str> {
    while text.starts_with("```") || text.starts_with("//") {
        text = text.split_once(['\n', '\r'])?.1.trim_start();
    }
    Some(text.trim_end().trim_end_matches('`')).filter(|text| is_json(text))
}

fn is_json(text: &str) -> bool {
    // `[1 2 3]` and `[Settings]` are text for the table reader.
    let first_item = text.strip_prefix('[').and_then(|rest| rest.split([',', ']']).next());
    text.starts_with('{')
        || first_item
            .is_some_and(|item| item.trim().parse::<f64>().is_ok() || item.trim_start().starts_with(['{', '[']))
}

pub fn read(text: &str) -> Result<Upload, FormatError> {
    let body = if text.starts_with('[') {
        serde_json::from_str(text).map(|samples| Body { samples: Some(samples), fields: Vec::new() })
    } else {
        serde_json::from_str(text)
    };
    let Body { samples, mut fields } = body.map_err(unreadable)?;
    let mut take = |name: &str| fields.iter().position(|field| field.0 == name).map(|at| fields.remove(at).1);
    let mut upload = if take("resourceType").is_some() {
        // These are the resource's own, and say nothing to this server.
        fields.retain(|(name, _)| !["id", "subject"].contains(&name.as_str()));
        fhir::read(text)?
    } else {
        let Some(samples) = samples else {
            refuse!(
                "The JSON has no `samples`. Send {{\"samples\": [...], \"sample_rate\": 250}}, or a FHIR Observation."
            );
        };
        let rate_hz = match take("sample_rate").map(|rate| rate.trim().parse().map_err(|_| rate)) {
            Some(Err(rate)) => refuse!("`sample_rate` must be a number of samples a second, not {}.", quoted(&rate)),
            rate => rate.and_then(Result::ok),
        };
        let samples = samples.into_iter().map(|Sample(value)| value).collect();
        Upload::new("json", vec![Channel { label: String::new(), unit: String::new(), samples, rate_hz }])
    };
    upload.fields = fields;
    Ok(upload)
}

pub(super) fn unreadable(error: serde_json::Error) -> FormatError {
    let cause: String = error.to_string().chars().take(200).collect();
    FormatError(format!(
        "The JSON cannot be read: {cause}. Send it whole, with finite numbers, and null for a missing sample."
    ))
}

struct Body {
    samples: Option<Vec<Sample>>,
    fields: Vec<(String, String)>,
}

impl<'de> Deserialize<'de> for Body {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Body { samples: None, fields: Vec::new() })
    }
}

impl<'de> Visitor<'de> for Body {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(name) = map.next_key::<String>()? {
            if name == "samples" {
                if self.samples.replace(map.next_value()?).is_some() {
                    return Err(de::Error::duplicate_field("samples"));
                }
                continue;
            }
            if self.fields.len() == MAX_FIELDS {
                return Err(de::Error::custom("it has too many fields"));
            }
            let raw = map.next_value::<&RawValue>()?.get();
            if raw != "null" {
                // An overlong value is kept cut short, so that its field is refused rather than missed.
                let raw = &raw[..raw.floor_char_boundary(MAX_FIELD_BYTES)];
                self.fields.push((name, serde_json::from_str(raw).unwrap_or_else(|_| raw.to_owned())));
            }
        }
        Ok(self)
    }
}

/// A number, a number in quotes, or null for a missing sample.
struct Sample(f32);

impl<'de> Deserialize<'de> for Sample {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Sample(f32::NAN))
    }
}

impl<'de> Visitor<'de> for Sample {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number")
    }

    fn visit_f64<E>(self, value: f64) -> Result<Self, E> {
        Ok(Self(value as f32))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Self, E> {
        Ok(Self(value as f32))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Self, E> {
        Ok(Self(value as f32))
    }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self, E> {
        let number = text.trim().parse().ok().filter(|number: &f32| number.is_finite());
        number.map(Self).ok_or_else(|| E::custom(format!("the sample {} is not a finite number", quoted(text))))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, _: A) -> Result<Self, A::Error> {
        Err(de::Error::custom("`samples` must be one flat list, of one lead"))
    }
}
