//! A recording, sent as JSON, as a form, or as the raw body.

use axum::{
    body::{Body, Bytes},
    extract::{DefaultBodyLimit, FromRequest, Multipart, Request},
    http::header::CONTENT_TYPE,
};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::extract::invalid;
use crate::{
    api::{App, body},
    error::{Error, Result},
    formats::{MAX_FIELD_BYTES, MAX_UPLOAD_BYTES},
    submission::{Source, Submission},
};

const MAX_PARTS: usize = 64;

impl FromRequest<App> for Submission {
    type Rejection = Error;

    async fn from_request(request: Request, _: &App) -> Result<Self, Error> {
        let (parts, body) = request.into_parts();
        let mut fields: Vec<(String, String)> =
            serde_urlencoded::from_str(parts.uri.query().unwrap_or_default()).map_err(invalid)?;
        let bytes = body::read(body, MAX_UPLOAD_BYTES).await?.ok_or(Error::TooLarge)?;
        let media_type = parts.headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default();
        let media_type = media_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
        if media_type == "application/jose" {
            return Ok(Self { source: Source::Capture(bytes), fields });
        }
        let files = if media_type == "multipart/form-data" {
            let mut request = Request::from_parts(parts, Body::from(bytes));
            DefaultBodyLimit::disable().apply(&mut request);
            form(Multipart::from_request(request, &()).await.map_err(invalid)?, &mut fields).await?
        } else {
            vec![(String::new(), bytes)]
        };
        Ok(Self { source: Source::Files(files), fields })
    }
}

async fn form(mut form: Multipart, fields: &mut Vec<(String, String)>) -> Result<Vec<(String, Bytes)>, Error> {
    let mut files = Vec::new();
    for _ in 0..=MAX_PARTS {
        let Some(part) = form.next_field().await.map_err(|error| invalid(error.body_text()))? else {
            return Ok(files);
        };
        let name = part.name().unwrap_or_default().to_owned();
        let file_name = part.file_name().map(str::to_owned);
        let bytes = part.bytes().await.map_err(|error| invalid(error.body_text()))?;
        // Some libraries give every part a file name, and some people call their file something else.
        let is_field = [
            "user_id",
            "sample_rate",
            "channel",
            "limit",
            "verdicts",
            "pin",
            "sensor",
            "client_id",
            "recorded_at",
            "nonce",
            "authorization_details",
        ]
        .contains(&name.as_str())
            || (file_name.is_none() && name != "file");
        if is_field {
            fields.push((name, String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_FIELD_BYTES)]).into_owned()));
        } else {
            files.push((file_name.unwrap_or_default(), bytes));
        }
    }
    Err(invalid(format_args!("a form may have at most {MAX_PARTS} parts")))
}

// The types below only describe the upload in the OpenAPI document.

/// These may also go in the JSON or the form.
#[derive(Deserialize, IntoParams, ToSchema)]
#[into_params(parameter_in = Query)]
#[expect(dead_code)]
pub struct UploadFields {
    /// The claim to verify. On `/preview`, whose earlier beats to show. On `/match`, whose `pin` to try.
    #[param(example = "u-1042")]
    #[schema(example = "u-1042")]
    user_id: Option<String>,
    /// Samples a second, from 100 to 10,000. Needed when the file gives no rate and no timestamps.
    #[schema(example = 250)]
    sample_rate: Option<f64>,
    /// A channel's label, or its number from 0. By default lead I, else the first ECG channel.
    channel: Option<String>,
    /// For `/match`: how many candidates. By default 10.
    #[param(minimum = 1, maximum = 1000)]
    #[schema(minimum = 1, maximum = 1000)]
    limit: Option<u32>,
    /// For `/match`: also say what `/authenticate` would answer, with its locks and its check for replays.
    verdicts: Option<bool>,
    /// For enrolment, `/match`, `/preview` and an admin's `/inspect`: the sensor that made it. By default `default`.
    /// `/authenticate` always uses its client's.
    sensor: Option<String>,
    /// For `/match` and `/preview`: use this client's sensor, group and `verify_far`.
    client_id: Option<String>,
    /// For enrolment: when it was made, as an RFC 3339 date or time. By default the file's own date, else now.
    recorded_at: Option<String>,
    /// For `/authenticate`: up to 256 bytes of text, which the token carries.
    nonce: Option<String>,
    /// For `/authenticate`: what the person approves, as RFC 9396's JSON array in up to 4,096 bytes. The token carries it.
    #[param(value_type = Option<String>)]
    authorization_details: Option<serde_json::Value>,
}

#[derive(Deserialize, ToSchema)]
#[expect(dead_code)]
pub struct JsonUpload {
    /// One lead, in any unit: ten seconds or more. Null marks a missing sample.
    #[schema(example = json!([0.01, 0.02, 0.85, -0.2]))]
    #[serde(default)]
    samples: Vec<Option<f32>>,
    /// In place of `samples`, for a sensor with two leads: any two of `I`, `II` and `III`, of one length.
    leads: Option<std::collections::BTreeMap<String, Vec<Option<f32>>>>,
    /// For `/match`, with `user_id`: a PIN to try. A wrong one counts against the user.
    pin: Option<String>,
    #[serde(flatten)]
    fields: UploadFields,
}

#[derive(Deserialize, ToSchema)]
#[expect(dead_code)]
pub struct FormUpload {
    /// One file, or a WFDB header and its signal file.
    file: Vec<FileUpload>,
    /// As in JSON.
    pin: Option<String>,
    #[serde(flatten)]
    fields: UploadFields,
}

/// A file in any format that the server reads.
#[derive(Deserialize, ToSchema)]
#[schema(value_type = String, format = Binary)]
#[expect(dead_code)]
pub struct FileUpload(Vec<u8>);

/// A compact JWS, signed with ES256 by the reader that its `kid` names. Its payload is a JSON recording with a `challenge`.
#[derive(Deserialize, ToSchema)]
#[expect(dead_code)]
pub struct CaptureUpload(String);
