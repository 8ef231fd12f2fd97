//! Extractors. Who may call a handler is in its signature, and every rejection is a problem document.

use axum::{
    extract::{FromRequest, FromRequestParts, Path, Request},
    http::request::Parts,
};
use serde::de::DeserializeOwned;

use crate::{
    access::{Admin, Caller, ClientCaller},
    api::{App, body, middleware::admit},
    error::{Error, Result},
    names::letters,
    store::Role,
};

/// Far more than any body that is not a recording needs.
const MAX_FIELDS_BYTES: usize = 64 << 10;

impl FromRequestParts<App> for Admin {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Error> {
        admit(app, parts, false).await?.admin(&[])
    }
}

/// An admin or an enroller.
pub type MayEnrol = WithRole<true, false>;
/// An admin or an auditor.
pub type MayAudit = WithRole<false, true>;
pub type AnyRole = WithRole<true, true>;

pub struct WithRole<const ENROLLER: bool, const AUDITOR: bool> {
    pub admin: Admin,
}

impl<const ENROLLER: bool, const AUDITOR: bool> FromRequestParts<App> for WithRole<ENROLLER, AUDITOR> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Error> {
        let also: Vec<Role> =
            [ENROLLER.then_some(Role::Enroller), AUDITOR.then_some(Role::Auditor)].into_iter().flatten().collect();
        Ok(Self { admin: admit(app, parts, false).await?.admin(&also)? })
    }
}

impl FromRequestParts<App> for ClientCaller {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Error> {
        admit(app, parts, false).await?.client()
    }
}

/// An admin, an enroller or a client, whose call counts against its rate limit.
pub struct Attempt(pub Caller);

impl FromRequestParts<App> for Attempt {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Error> {
        match admit(app, parts, true).await? {
            client @ Caller::Client(_) => Ok(Self(client)),
            admin => admin.admin(&[Role::Enroller]).map(Caller::Admin).map(Self),
        }
    }
}

/// A client, whose call counts against its rate limit.
pub struct ClientAttempt(pub ClientCaller);

impl FromRequestParts<App> for ClientAttempt {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Error> {
        admit(app, parts, true).await?.client().map(Self)
    }
}

/// The ids in the path. One that is malformed names nothing.
pub struct At<T>(pub T);

impl<T: DeserializeOwned + Send> FromRequestParts<App> for At<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Error> {
        Path::from_request_parts(parts, app).await.map(|Path(ids)| Self(ids)).map_err(|_| Error::NotFound("id"))
    }
}

/// Proxies log URLs, so a PIN that stands in one is refused, and its sender learns not to put it there.
pub struct NoPinInUrl;

impl FromRequestParts<App> for NoPinInUrl {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &App) -> Result<Self, Error> {
        let fields: Vec<(String, String)> =
            serde_urlencoded::from_str(parts.uri.query().unwrap_or_default()).map_err(invalid)?;
        if fields.iter().any(|(name, _)| letters(name) == "pin") {
            Err(invalid("a PIN goes in the body, never in the URL"))
        } else {
            Ok(Self)
        }
    }
}

pub struct Params<T>(pub T);

impl<T: DeserializeOwned> FromRequestParts<App> for Params<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &App) -> Result<Self, Error> {
        let query =
            axum::extract::Query::try_from_uri(&parts.uri).map_err(|rejection| invalid(rejection.body_text()))?;
        Ok(Self(query.0))
    }
}

/// A JSON object, whatever the content type says.
pub struct Fields<T>(pub T);

impl<T: DeserializeOwned> FromRequest<App> for Fields<T> {
    type Rejection = Error;

    async fn from_request(request: Request, _: &App) -> Result<Self, Error> {
        json_object(&small_body(request).await?).map(Self)
    }
}

/// A form, as the OAuth RFCs ask, or the same fields as JSON.
pub struct FormFields<T>(pub T);

impl<T: DeserializeOwned> FromRequest<App> for FormFields<T> {
    type Rejection = Error;

    async fn from_request(request: Request, _: &App) -> Result<Self, Error> {
        let bytes = small_body(request).await?;
        if bytes.trim_ascii_start().starts_with(b"{") {
            json_object(&bytes)
        } else {
            serde_urlencoded::from_bytes(&bytes).map_err(invalid)
        }
        .map(Self)
    }
}

async fn small_body(request: Request) -> Result<axum::body::Bytes, Error> {
    body::read(request.into_body(), MAX_FIELDS_BYTES).await?.ok_or_else(|| invalid("this route takes at most 64 KiB"))
}

fn json_object<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Error> {
    let text = crate::formats::decode_text(bytes).ok().filter(|text| text.trim_start().starts_with('{'));
    let text = text.ok_or_else(|| invalid("the body must be a JSON object"))?;
    let mut json = serde_json::Deserializer::from_str(&text);
    let fields = serde_path_to_error::deserialize(&mut json).map_err(invalid)?;
    json.end().map_err(invalid)?;
    Ok(fields)
}

pub fn invalid(cause: impl ToString) -> Error {
    Error::InvalidRequest(format!("The request is not valid: {:.300}. See /openapi.json.", cause.to_string()))
}
