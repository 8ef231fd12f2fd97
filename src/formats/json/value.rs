//! JSON, opened one level at a time. A whole tree would take many times the file's size.

use std::fmt;

use serde::{
    Deserialize,
    de::{self, Deserializer, MapAccess, SeqAccess, Visitor},
};
use serde_json::value::RawValue;

use crate::formats::{FormatError, text::quoted};

pub const MAX_MEMBERS: usize = 256;
/// Each level reads its part of the text again, so this bounds the work.
pub const MAX_DEPTH: usize = 10;

/// The text of one valid JSON value.
#[derive(Clone, Copy)]
pub struct Value<'a>(pub &'a str);

/// An object's members, in order.
#[derive(Default)]
pub struct Object<'a>(pub Vec<(String, Value<'a>)>);

pub fn unreadable(error: serde_json::Error) -> FormatError {
    let cause: String = error.to_string().chars().take(200).collect();
    FormatError(format!(
        "The JSON cannot be read: {cause}. Send it whole, with finite numbers, and null for a missing sample."
    ))
}

/// Python and JavaScript programs write a missing number as a bare `NaN`, which JSON does not allow. `None` if there is none.
pub fn with_nan_in_quotes(text: &str) -> Option<String> {
    let (mut valid, mut copied) = (String::new(), 0);
    let (mut is_in_string, mut is_escaped) = (false, false);
    for (at, byte) in text.bytes().enumerate() {
        if !is_in_string && at >= copied && text.get(at..at + 3).is_some_and(|word| word.eq_ignore_ascii_case("nan")) {
            valid.extend([text[copied..at].trim_end_matches('-'), "\"NaN\""]);
            copied = at + 3;
        }
        is_in_string ^= byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
    }
    (copied > 0).then(|| valid + &text[copied..])
}

impl<'a> Value<'a> {
    pub fn is_object(self) -> bool {
        self.0.starts_with('{')
    }

    pub fn is_array(self) -> bool {
        self.0.starts_with('[')
    }

    /// Whether it is an array that does not begin with an object or an array.
    pub fn is_flat_array(self) -> bool {
        self.0.strip_prefix('[').is_some_and(|rest| !rest.trim_start().starts_with(['{', '[']))
    }

    /// Empty for anything but an object of at most `MAX_MEMBERS`.
    pub fn object(self) -> Object<'a> {
        if self.is_object() { serde_json::from_str(self.0).unwrap_or_default() } else { Object::default() }
    }

    /// An array's items. Anything else is its own one item, since exporters often leave out the brackets around one.
    pub fn items(self) -> Vec<Self> {
        if self.is_array() { serde_json::from_str(self.0).unwrap_or_default() } else { vec![self] }
    }

    /// A string's content, or any other value as it was written.
    pub fn text(self) -> String {
        if self.0.starts_with('"') { serde_json::from_str(self.0).unwrap_or_default() } else { self.0.into() }
    }

    pub fn samples(self) -> Result<Vec<f64>, FormatError> {
        let samples: Vec<Sample> = serde_json::from_str(self.0).map_err(unreadable)?;
        Ok(samples.into_iter().map(|Sample(value)| value).collect())
    }
}

impl<'a> Object<'a> {
    pub fn get(&self, name: &str) -> Option<Value<'a>> {
        self.0.iter().find(|member| member.0 == name).map(|member| member.1).filter(|value| value.0 != "null")
    }

    pub fn text(&self, name: &str) -> Option<String> {
        self.get(name).map(Value::text)
    }

    pub fn number(&self, name: &str) -> Option<f64> {
        self.text(name)?.trim().parse().ok()
    }

    pub fn object(&self, name: &str) -> Self {
        self.get(name).map(Value::object).unwrap_or_default()
    }

    pub fn items(&self, name: &str) -> Vec<Value<'a>> {
        self.get(name).map(Value::items).unwrap_or_default()
    }
}

impl<'de> Deserialize<'de> for Value<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        <&RawValue>::deserialize(deserializer).map(|raw| Self(raw.get()))
    }
}

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(None))
    }
}

/// The samples of each lead under its name, which is empty for a lone one.
pub type NamedLeads = Vec<(&'static str, Vec<f64>)>;

/// An object's `leads` or else its flat list of `samples`, and its other members; `None` for any other text. The samples
/// are nearly all of a request, so they are gone over only once.
pub fn with_samples(text: &str) -> Option<(NamedLeads, Object<'_>)> {
    let (mut json, mut signals) = (serde_json::Deserializer::from_str(text), Signals::default());
    let others = json.deserialize_map(Members(Some(&mut signals))).ok()?;
    json.end().ok()?;
    let leads = match signals.leads {
        Some(LimbLeads { i, ii, iii }) if others.get("sample_rate").is_some() => {
            vec![("I", i), ("II", ii), ("III", iii)]
        }
        _ => vec![("", signals.samples)],
    };
    let values = |(name, samples): (_, Option<Vec<Sample>>)| {
        Some((name, samples?.into_iter().map(|Sample(value)| value).collect()))
    };
    Some((Some(Vec::from_iter(leads.into_iter().filter_map(values))).filter(|leads| !leads.is_empty())?, others))
}

#[derive(Default)]
struct Signals {
    samples: Option<Vec<Sample>>,
    leads: Option<LimbLeads>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "UPPERCASE")]
struct LimbLeads {
    i: Option<Vec<Sample>>,
    ii: Option<Vec<Sample>>,
    iii: Option<Vec<Sample>>,
}

/// Given a place for them, it parses the `samples` and `leads` into that.
struct Members<'a>(Option<&'a mut Signals>);

impl<'de> Visitor<'de> for Members<'_> {
    type Value = Object<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Object<'de>, A::Error> {
        let mut members = Vec::new();
        while let Some(name) = map.next_key::<String>()? {
            match (self.0.as_deref_mut(), name.as_str()) {
                (Some(Signals { samples: samples @ None, .. }), "samples") => *samples = Some(map.next_value()?),
                (Some(Signals { leads: leads @ None, .. }), "leads") => *leads = Some(map.next_value()?),
                (Some(_), "samples" | "leads") => return Err(de::Error::custom("it has a signal twice")),
                _ => members.push((name, map.next_value()?)),
            }
            if members.len() + usize::from(self.0.is_some()) > MAX_MEMBERS {
                return Err(de::Error::custom("it has too many fields"));
            }
        }
        Ok(Object(members))
    }
}

/// A number, a number in quotes, or null or "NaN" for a missing sample.
struct Sample(f64);

impl<'de> Deserialize<'de> for Sample {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Sample(f64::NAN))
    }
}

impl<'de> Visitor<'de> for Sample {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number")
    }

    fn visit_f64<E>(self, value: f64) -> Result<Self, E> {
        Ok(Self(value))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Self, E> {
        Ok(Self(value as f64))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Self, E> {
        Ok(Self(value as f64))
    }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self, E> {
        let number = text.trim().parse().ok().filter(|number: &f64| !number.is_infinite());
        number.map(Self).ok_or_else(|| E::custom(format!("the sample {} is not a finite number", quoted(text))))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, _: A) -> Result<Self, A::Error> {
        Err(de::Error::custom("`samples` must be one flat list, of one lead"))
    }
}
