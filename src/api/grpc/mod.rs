//! gRPC for devices, through the same keys, rules and limits as `/authenticate`.

mod health;
mod live;

use std::time::Duration;

use axum::{
    Router,
    body::Body,
    extract::{Request, State},
    response::Response,
    routing::post,
};
use http_body_util::BodyExt;
use proto::{
    AuthenticateRequest, AuthenticateResponse,
    authenticator_server::{Authenticator, AuthenticatorServer},
};
use tonic::{Code, Status, Streaming, metadata::MetadataValue};
use tower::ServiceExt;

use super::{App, body, middleware};
use crate::{
    access::{Caller, ClientCaller},
    error::Error,
    formats::MAX_UPLOAD_BYTES,
    submission::{Source, Submission},
};

mod proto {
    tonic::include_proto!("heartgate.v1");
}

/// A stream lasts as long as the recording does.
const STREAM_DEADLINE: Duration = Duration::from_secs(120);

pub fn routes() -> Router<App> {
    let method = |deadline| post(move |State(app), request| call(app, request, deadline));
    health::routes()
        .route("/heartgate.v1.Authenticator/Authenticate", method(body::DEADLINE))
        .route("/heartgate.v1.Authenticator/AuthenticateStream", method(STREAM_DEADLINE))
        .route("/heartgate.v1.Authenticator/AuthenticateLive", method(STREAM_DEADLINE))
}

/// Checks the key before tonic reads a message.
async fn call(app: App, request: Request, deadline: Duration) -> Response {
    let (mut parts, body) = request.into_parts();
    match middleware::admit(&app, &parts, true).await.and_then(Caller::client) {
        Ok(caller) => parts.extensions.insert(caller),
        Err(error) => return status(error).into_http(),
    };
    let request = Request::from_parts(parts, body.map_err(|error| status(body::failure(error))));
    let service = AuthenticatorServer::new(Service(app)).max_decoding_message_size(2 * MAX_UPLOAD_BYTES);
    match tokio::time::timeout(deadline, service.oneshot(request)).await {
        Ok(Ok(response)) => response.map(Body::new),
        Err(_) => status(Error::Timeout).into_http(),
    }
}

#[derive(Clone)]
struct Service(App);

type Answer = Result<tonic::Response<AuthenticateResponse>, Status>;

#[tonic::async_trait]
impl Authenticator for Service {
    async fn authenticate(&self, request: tonic::Request<AuthenticateRequest>) -> Answer {
        let (_, extensions, message) = request.into_parts();
        self.judge(extensions.get(), message).await
    }

    async fn authenticate_stream(&self, request: tonic::Request<Streaming<AuthenticateRequest>>) -> Answer {
        let (_, extensions, mut stream) = request.into_parts();
        let mut whole = stream.message().await?.unwrap_or_default();
        while let Some(part) = stream.message().await? {
            check_continues(&whole, &part)?;
            whole.samples.extend(part.samples);
            whole.capture.push_str(&part.capture);
        }
        self.judge(extensions.get(), whole).await
    }

    type AuthenticateLiveStream = live::Updates;

    async fn authenticate_live(
        &self,
        request: tonic::Request<Streaming<AuthenticateRequest>>,
    ) -> Result<tonic::Response<live::Updates>, Status> {
        Ok(tonic::Response::new(live::follow(self.clone(), request)))
    }
}

fn texts(request: &AuthenticateRequest) -> [(&'static str, &Option<String>); 3] {
    [
        ("user_id", &request.user_id),
        ("nonce", &request.nonce),
        ("authorization_details", &request.authorization_details),
    ]
}

/// Refuses a later message of a stream that contradicts the first.
fn check_continues(first: &AuthenticateRequest, part: &AuthenticateRequest) -> Result<(), Status> {
    let changes_rate = part.sample_rate != 0.0 && part.sample_rate != first.sample_rate;
    if changes_rate || texts(part).into_iter().zip(texts(first)).any(|(part, first)| part.1.is_some() && part != first)
    {
        let rule = "Send all but `samples` and `capture` in the first message, and do not change it.";
        return Err(status(Error::InvalidRequest(rule.into())));
    }
    Ok(())
}

impl Service {
    async fn judge(&self, caller: Option<&ClientCaller>, request: AuthenticateRequest) -> Answer {
        let caller = caller.ok_or_else(|| status(Error::InvalidKey))?;
        let fields =
            texts(&request).into_iter().filter_map(|(name, text)| Some((name.into(), text.clone()?))).collect();
        let AuthenticateRequest { sample_rate, samples, capture, .. } = request;
        let source =
            if capture.is_empty() { Source::Samples { samples, sample_rate } } else { Source::Capture(capture.into()) };
        let token = self.0.authenticator.authenticate(caller, Submission { source, fields }).await.map_err(status)?;
        Ok(tonic::Response::new(AuthenticateResponse {
            user_id: token.user_id,
            access_token: token.access_token,
            token_type: token.token_type.into(),
            expires_in: token.expires_in,
        }))
    }
}

fn status(error: Error) -> Status {
    middleware::note_error(&error);
    let code = match error {
        Error::InvalidKey => Code::Unauthenticated,
        Error::NoMatch { .. }
        | Error::NoMatchWithPin
        | Error::PinRequired { .. }
        | Error::Replayed
        | Error::Forbidden(_)
        | Error::Unsigned(_) => Code::PermissionDenied,
        Error::InvalidRequest(_) | Error::InvalidRecording(_) | Error::PoorSignal(_) => Code::InvalidArgument,
        Error::GalleryTooLarge(_) => Code::FailedPrecondition,
        Error::Locked(_) | Error::RateLimited(..) | Error::TooLarge => Code::ResourceExhausted,
        Error::Timeout => Code::DeadlineExceeded,
        Error::Unavailable(_) | Error::Store(_) => Code::Unavailable,
        Error::NotFound(_) | Error::MethodNotAllowed | Error::Conflict(_) | Error::Internal(_) => Code::Internal,
    };
    let mut status = Status::new(code, error.to_string());
    status.metadata_mut().insert("heartgate-code", MetadataValue::from_static(error.code()));
    if let Some(attempt) = error.attempt().and_then(|attempt| attempt.parse().ok()) {
        status.metadata_mut().insert("heartgate-attempt", attempt);
    }
    if let Some(seconds) = error.retry_after_s() {
        status.metadata_mut().insert("retry-after", seconds.into());
    }
    status
}
