//! The one place where an error becomes a response (RFC 9457).

use axum::{
    Json,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use serde::Serialize;
use utoipa::ToSchema;

use crate::{api::middleware::note_error, error::Error};

pub const MEDIA_TYPE: &str = "application/problem+json";

#[derive(Serialize, ToSchema)]
pub struct Problem {
    #[schema(example = "about:blank")]
    r#type: &'static str,
    #[schema(example = "Forbidden")]
    title: &'static str,
    #[schema(example = 403)]
    status: u16,
    /// Stable: branch on this.
    #[schema(example = "no_match")]
    code: &'static str,
    /// What went wrong and what to do next, for a person to read.
    #[schema(example = "The recording does not match. Use your other way in, such as a card or a PIN.")]
    detail: String,
    /// With `pin_required`, the id to send the PIN for. With `no_match` from a verification by a client that learns, the
    /// id to confirm it by.
    #[serde(skip_serializing_if = "Option::is_none")]
    attempt: Option<String>,
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        note_error(&self);
        let status = match self {
            Self::InvalidKey => StatusCode::UNAUTHORIZED,
            Self::NoMatch { .. }
            | Self::NoMatchWithPin
            | Self::PinRequired { .. }
            | Self::Replayed
            | Self::Forbidden(_)
            | Self::Unsigned(_) => StatusCode::FORBIDDEN,
            Self::NotFound(_) => StatusCode::NOT_FOUND,
            Self::MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
            Self::Timeout => StatusCode::REQUEST_TIMEOUT,
            Self::Conflict(_) => StatusCode::CONFLICT,
            Self::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Self::InvalidRequest(_)
            | Self::InvalidRecording(_)
            | Self::MissingLead(_)
            | Self::PoorSignal(_)
            | Self::GalleryTooLarge(_) => StatusCode::UNPROCESSABLE_ENTITY,
            Self::Locked(_) | Self::RateLimited(..) => StatusCode::TOO_MANY_REQUESTS,
            Self::Unavailable(_) | Self::Store(_) => StatusCode::SERVICE_UNAVAILABLE,
            Self::Internal(_) => StatusCode::INTERNAL_SERVER_ERROR,
        };
        let title = status.canonical_reason().unwrap_or_default();
        let problem = Problem {
            r#type: "about:blank",
            title,
            status: status.as_u16(),
            code: self.code(),
            detail: self.to_string(),
            attempt: self.attempt().map(Into::into),
        };
        let mut response = (status, [(header::CONTENT_TYPE, MEDIA_TYPE)], Json(problem)).into_response();
        if let Some(seconds) = self.retry_after_s() {
            response.headers_mut().insert(header::RETRY_AFTER, seconds.into());
        }
        if status == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}
