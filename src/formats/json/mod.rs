//! JSON: the API's own, with `sample_rate` and `samples` or `leads`; also, FHIR, and the exports of devices and apps.

mod export;
mod fhir;
mod frames;
mod value;

use value::{NamedLeads, Object, Value, unreadable, with_nan_in_quotes, with_samples};

use super::{Channel, FormatError, Rate, RateSource, Upload, refuse, table, text::quoted};

/// The longest value of a request's field, such as `nonce`.
pub const MAX_FIELD_BYTES: usize = 16 << 10;
/// An empty array or object is two bytes in the file, and many in memory.
const MAX_CONTAINERS: usize = 1 << 20;

/// The JSON in `text`, without a comment above it or a code fence around it.
pub fn find(mut text: &str) -> Option<&str> {
    while text.starts_with("```") || text.starts_with("//") {
        text = text.split_once(['\n', '\r'])?.1.trim_start();
    }
    Some(text.trim_end().trim_end_matches('`')).filter(|text| is_json(text))
}

fn is_json(text: &str) -> bool {
    // `[1 2 3]` and `[Settings]` are text for the table parser.
    let first_item = text.strip_prefix('[').and_then(|rest| rest.split([',', ']']).next());
    text.starts_with('{')
        || first_item.is_some_and(|item| {
            item.trim().parse::<f64>().is_ok() || item.trim() == "null" || item.trim_start().starts_with(['{', '['])
        })
}

pub fn read(text: &str) -> Result<Upload, FormatError> {
    if memchr::memchr2_iter(b'{', b'[', text.as_bytes()).count() > MAX_CONTAINERS {
        refuse!("The JSON holds over a million objects and arrays. Send one recording.");
    }
    if let Some((leads, others)) = with_samples(text).filter(|(_, others)| are_beside_samples(others)) {
        return read_own(leads, &others);
    }
    if let Some(valid) = with_nan_in_quotes(text) {
        return read(&valid);
    }
    match serde_json::from_str(text) {
        Ok(body) => read_object(Value(text), &body),
        // An array, or a log with one value on each line.
        Err(error) => {
            let values = serde_json::Deserializer::from_str(text)
                .into_iter()
                .collect::<Result<Vec<Value>, _>>()
                .map_err(unreadable)?;
            let items = match values[..] {
                [array] if array.is_flat_array() => return Ok(upload_of(vec![("", array.samples()?)], None)),
                [array] if array.is_array() => array.items(),
                [object] if frames::by_index(object).is_some() => values,
                [_] => return Err(unreadable(error)),
                _ => values,
            };
            // The fields of a request stand in one object. Here a claim would go unnoticed.
            if items.iter().take(2).chain(items.last()).any(|item| item.object().get("user_id").is_some()) {
                refuse!(
                    "The JSON is a list of objects with a `user_id`. Send one object, or give `user_id` in the query alone."
                );
            }
            if items.first().is_some_and(|first| first.object().get("resourceType").is_some()) {
                fhir::read(&items)
            } else {
                export::read(&items)
            }
        }
    }
}

fn upload_of(leads: NamedLeads, rate: Option<Rate>) -> Upload {
    let channel = |(name, samples): (_, Vec<f64>)| {
        Channel::new(name, "", samples.into_iter().map(|sample| sample as f32).collect(), rate)
    };
    Upload::new("json", leads.into_iter().map(channel).collect())
}

/// Whether an object with these members is the API's own, and no FHIR resource or export of several signals.
fn are_beside_samples(members: &Object<'_>) -> bool {
    let is_long = |(name, value): &(String, Value<'_>)| {
        value.is_array() && value.0.len() > 1024 && !["samples", "authorization_details"].contains(&name.as_str())
    };
    members.get("resourceType").is_none() && (members.get("sample_rate").is_some() || !members.0.iter().any(is_long))
}

fn read_own(leads: NamedLeads, others: &Object<'_>) -> Result<Upload, FormatError> {
    let mut fields = fields(others, &["samples"]);
    let rate = match fields.iter().position(|field| field.0 == "sample_rate").map(|at| fields.remove(at).1) {
        None => table::rate_in(&export::notes(others)),
        Some(rate) => match rate.trim().parse() {
            Ok(hz) => Some(Rate { hz, source: RateSource::Caller }),
            Err(_) => refuse!("`sample_rate` must be a number of samples a second, not {}.", quoted(&rate)),
        },
    };
    Ok(Upload { fields, ..upload_of(leads, rate) })
}

fn read_object(whole: Value<'_>, body: &Object<'_>) -> Result<Upload, FormatError> {
    if body.0.iter().filter(|member| member.0 == "samples").count() > 1 {
        refuse!("The JSON has `samples` twice. Send one recording.");
    }
    match body.get("samples") {
        // A FHIR resource's `id` and `subject` are its own, and say nothing to this server.
        _ if body.get("resourceType").is_some() => {
            Ok(Upload { fields: fields(body, &["samples", "id", "subject"]), ..fhir::read(&[whole])? })
        }
        // This names the sample that is at fault.
        Some(samples) if samples.is_flat_array() && are_beside_samples(body) => {
            read_own(vec![("", samples.samples()?)], body)
        }
        _ => Ok(Upload { fields: fields(body, &["samples"]), ..export::read(&[whole])? }),
    }
}

/// The members, as fields of the request.
fn fields(body: &Object<'_>, but_for: &[&str]) -> Vec<(String, String)> {
    let field = |(name, value): &(String, Value<'_>)| {
        // An overlong value is kept cut short, so that its field is refused rather than missed.
        let cut = &value.0[..value.0.floor_char_boundary(MAX_FIELD_BYTES)];
        (name.clone(), if cut.len() < value.0.len() { cut.into() } else { value.text() })
    };
    body.0.iter().filter(|(name, value)| !but_for.contains(&name.as_str()) && value.0 != "null").map(field).collect()
}
