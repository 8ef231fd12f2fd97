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
    names::Id,
    pin::Pin,
    submission::{Source, Submission},
    tokens::Token,
};

mod proto {
    tonic::include_proto!("heartgate.v1");
}

/// A stream lasts as long as the recording does.
const STREAM_DEADLINE: Duration = Duration::from_secs(120);

pub fn routes() -> Router<App> {
    // Each with its deadline, and whether it counts against the client's rate limit.
    let methods = [
        ("Authenticate", body::DEADLINE, true),
        ("AuthenticateStream", STREAM_DEADLINE, true),
        ("AuthenticateLive", STREAM_DEADLINE, true),
        ("CheckPin", body::DEADLINE, true),
        ("CreateChallenge", body::DEADLINE, false),
        ("ConfirmAttempt", body::DEADLINE, false),
    ];
    methods.into_iter().fold(health::routes(), |router, (name, deadline, counted)| {
        let method = post(move |State(app), request| call(app, request, deadline, counted));
        router.route(&format!("/heartgate.v1.Authenticator/{name}"), method)
    })
}

/// Checks the key before tonic reads a message.
async fn call(app: App, request: Request, deadline: Duration, counted: bool) -> Response {
    let (mut parts, body) = request.into_parts();
    match middleware::admit(&app, &parts, counted).await.and_then(Caller::client) {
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
        self.judge(caller(&extensions)?, message).await
    }

    async fn authenticate_stream(&self, request: tonic::Request<Streaming<AuthenticateRequest>>) -> Answer {
        let (_, extensions, mut stream) = request.into_parts();
        let mut whole = stream.message().await?.unwrap_or_default();
        while let Some(part) = stream.message().await? {
            check_continues(&whole, &part)?;
            whole.samples.extend(part.samples);
            for (name, lead) in part.leads {
                whole.leads.entry(name).or_default().samples.extend(lead.samples);
            }
            whole.capture.push_str(&part.capture);
        }
        self.judge(caller(&extensions)?, whole).await
    }

    type AuthenticateLiveStream = live::Updates;

    async fn authenticate_live(
        &self,
        request: tonic::Request<Streaming<AuthenticateRequest>>,
    ) -> Result<tonic::Response<live::Updates>, Status> {
        Ok(tonic::Response::new(live::follow(self.clone(), request)))
    }

    async fn check_pin(&self, request: tonic::Request<proto::CheckPinRequest>) -> Answer {
        let (_, extensions, message) = request.into_parts();
        let pin = Pin::try_from(message.pin)
            .map_err(|rule| status(Error::InvalidRequest(format!("`pin` is not valid: {rule}."))))?;
        respond(self.0.authenticator.check_pin(caller(&extensions)?, &attempt_id(message.attempt)?, pin).await)
    }

    async fn create_challenge(
        &self,
        request: tonic::Request<proto::CreateChallengeRequest>,
    ) -> Result<tonic::Response<proto::Challenge>, Status> {
        let made = self.0.authenticator.captures.challenge(caller(request.extensions())?).map_err(status)?;
        Ok(tonic::Response::new(proto::Challenge { challenge: made.challenge, expires_in: made.expires_in }))
    }

    async fn confirm_attempt(
        &self,
        request: tonic::Request<proto::ConfirmAttemptRequest>,
    ) -> Result<tonic::Response<proto::ConfirmAttemptResponse>, Status> {
        let (_, extensions, message) = request.into_parts();
        self.0.learning.confirm(caller(&extensions)?, &attempt_id(message.attempt)?).await.map_err(status)?;
        Ok(tonic::Response::new(proto::ConfirmAttemptResponse {}))
    }
}

fn caller(extensions: &tonic::Extensions) -> Result<&ClientCaller, Status> {
    extensions.get().ok_or_else(|| status(Error::InvalidKey))
}

fn attempt_id(text: String) -> Result<Id, Status> {
    text.try_into().map_err(|_| status(Error::NotFound("attempt")))
}

fn respond(token: Result<Token, Error>) -> Answer {
    let Token { user_id, access_token, token_type, expires_in, .. } = token.map_err(status)?;
    Ok(tonic::Response::new(AuthenticateResponse { user_id, access_token, token_type: token_type.into(), expires_in }))
}

fn texts(request: &AuthenticateRequest) -> [(&'static str, &Option<String>); 3] {
    [
        ("user_id", &request.user_id),
        ("nonce", &request.nonce),
        ("authorization_details", &request.authorization_details),
    ]
}

/// Its `leads`, or else its `samples` under an empty name.
fn take_leads(request: &mut AuthenticateRequest) -> Vec<(String, Vec<f32>)> {
    if request.leads.is_empty() {
        return vec![(String::new(), std::mem::take(&mut request.samples))];
    }
    let mut leads: Vec<_> = request.leads.drain().map(|(name, lead)| (name, lead.samples)).collect();
    leads.sort_by(|a, b| a.0.cmp(&b.0));
    leads
}

/// Refuses a later message of a stream that contradicts the first.
fn check_continues(first: &AuthenticateRequest, part: &AuthenticateRequest) -> Result<(), Status> {
    let changes_rate = part.sample_rate != 0.0 && part.sample_rate != first.sample_rate;
    if changes_rate || texts(part).into_iter().zip(texts(first)).any(|(part, first)| part.1.is_some() && part != first)
    {
        let rule = "Send all but `samples`, `leads` and `capture` in the first message, and do not change it.";
        return Err(status(Error::InvalidRequest(rule.into())));
    }
    Ok(())
}

impl Service {
    async fn judge(&self, caller: &ClientCaller, mut request: AuthenticateRequest) -> Answer {
        let fields =
            texts(&request).into_iter().filter_map(|(name, text)| Some((name.into(), text.clone()?))).collect();
        let leads = take_leads(&mut request);
        let AuthenticateRequest { sample_rate, capture, .. } = request;
        let source =
            if capture.is_empty() { Source::Samples { leads, sample_rate } } else { Source::Capture(capture.into()) };
        respond(self.0.authenticator.authenticate(caller, Submission { source, fields }).await)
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
        Error::InvalidRequest(_) | Error::InvalidRecording(_) | Error::MissingLead(_) | Error::PoorSignal(_) => {
            Code::InvalidArgument
        }
        Error::GalleryTooLarge(_) => Code::FailedPrecondition,
        Error::Locked(_) | Error::RateLimited(..) | Error::TooLarge => Code::ResourceExhausted,
        Error::Timeout => Code::DeadlineExceeded,
        Error::Unavailable(_) | Error::Store(_) => Code::Unavailable,
        Error::NotFound(_) => Code::NotFound,
        Error::MethodNotAllowed | Error::Conflict(_) | Error::Internal(_) => Code::Internal,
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
