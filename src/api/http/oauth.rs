//! How OAuth software names its client and reads an error (RFC 6749, 2.3.1 and 5.2), beside this API's own ways.

use axum::{
    Json,
    extract::{FromRequest, Request},
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::extract::{FormFields, invalid};
use crate::{
    access::ClientCaller,
    api::{
        App,
        middleware::{admit, admit_key, credentials, hold_keyless, note_error},
    },
    error::{Error, Result},
};

#[derive(Deserialize, ToSchema)]
pub struct TokenForm {
    token: String,
    /// With `client_secret`, in the place of an `Authorization` header.
    client_id: Option<String>,
    /// The client's key.
    client_secret: Option<String>,
}

/// A token, and the client that asks about it.
pub struct TokenRequest {
    pub caller: ClientCaller,
    pub token: String,
    /// Whether the client was named in one of OAuth's ways, and so expects OAuth's errors.
    pub speaks_oauth: bool,
}

#[derive(Serialize, ToSchema)]
pub struct OAuthError {
    #[schema(example = "invalid_client")]
    error: &'static str,
    error_description: String,
    /// As in a problem document.
    code: &'static str,
}

pub fn refusal(error: Error, speaks_oauth: bool) -> Response {
    let (status, name) = match error {
        _ if !speaks_oauth => return error.into_response(),
        Error::InvalidKey => (StatusCode::UNAUTHORIZED, "invalid_client"),
        Error::Forbidden(_) => (StatusCode::BAD_REQUEST, "unauthorized_client"),
        Error::InvalidRequest(_) => (StatusCode::BAD_REQUEST, "invalid_request"),
        _ => return error.into_response(),
    };
    note_error(&error);
    let description =
        if status == StatusCode::UNAUTHORIZED { "The client's id or key is wrong.".into() } else { error.to_string() };
    // The RFC allows only these characters.
    let error_description = description.replace(|c: char| !matches!(c, ' '..='~') || matches!(c, '"' | '\\'), "?");
    let mut response =
        (status, Json(OAuthError { error: name, error_description, code: error.code() })).into_response();
    if status == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Basic realm=\"heartgate\""));
    }
    response
}

impl FromRequest<App> for TokenRequest {
    type Rejection = Response;

    async fn from_request(request: Request, app: &App) -> Result<Self, Response> {
        let (parts, body) = request.into_parts();
        let (basic, is_bearer) = (credentials(&parts, "basic"), credentials(&parts, "bearer").is_some());
        let mut speaks_oauth = basic.is_some();
        let reading = async {
            let named = async |ids: &[&str], key: &str| {
                let caller = admit_key(app, &parts, Some(key), false).await?.client().ok();
                caller.filter(|caller| ids.contains(&caller.id())).ok_or(Error::InvalidKey)
            };
            let in_header = match basic {
                Some(encoded) => {
                    let text = BASE64_STANDARD.decode(encoded).ok().and_then(|bytes| String::from_utf8(bytes).ok());
                    let (id, key) = text.as_deref().and_then(|text| text.rsplit_once(':')).ok_or(Error::InvalidKey)?;
                    // Both should be form-encoded, and much software does not bother.
                    Some(named(&[id, &form_decoded(id)], &form_decoded(key)).await?)
                }
                None if is_bearer => Some(admit(app, &parts, false).await?.client()?),
                None => hold_keyless(app, &parts).map(|()| None)?,
            };
            let form = FormFields::<TokenForm>::from_request(Request::new(body), app).await;
            let FormFields(form) = form.map_err(|error| if in_header.is_some() { error } else { Error::InvalidKey })?;
            speaks_oauth |= form.client_secret.is_some();
            let caller = match (in_header, form.client_id, form.client_secret) {
                (Some(_), _, Some(_)) => {
                    return Err(invalid("the client is named in two ways; use the header or the form"));
                }
                (Some(caller), ..) => caller,
                (None, Some(id), Some(key)) => named(&[&id], &key).await?,
                (None, ..) => return Err(Error::InvalidKey),
            };
            Ok((caller, form.token))
        };
        let read = reading.await;
        read.map(|(caller, token)| Self { caller, token, speaks_oauth }).map_err(|error| refusal(error, speaks_oauth))
    }
}

fn form_decoded(text: &str) -> String {
    let pairs: Vec<(String, String)> = serde_urlencoded::from_str(&format!("_={text}")).unwrap_or_default();
    pairs.into_iter().next().unwrap_or_default().1
}
