//! The routes that judge a recording.

use axum::{Json, extract::State, http::StatusCode};
use serde::Deserialize;
use utoipa::ToSchema;

use super::{
    extract::{At, Attempt, ClientAttempt, Fields, MayEnrol, NoPinInUrl},
    upload::UploadFields,
};
use crate::{
    access::{Admin, ClientCaller},
    admin::{Matches, Preview},
    api::App,
    error::Result,
    names::Id,
    pin::Pin,
    submission::{Inspection, Submission},
    tokens::Token,
};

/// Authenticate a person
///
/// With `user_id`, verifies that claim. Without, identifies the person among the client's users.
#[utoipa::path(post, path = "/authenticate", tag = "decisions", security(("client" = [])), params(UploadFields),
    responses((status = 200, description = "The person was recognised", body = Token)))]
pub async fn authenticate(
    State(app): State<App>,
    ClientAttempt(caller): ClientAttempt,
    submission: Submission,
) -> Result<Json<Token>> {
    app.authenticator.authenticate(&caller, submission).await.map(Json)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TypedPin {
    #[schema(value_type = String, example = "902817", pattern = "^[0-9]{4,12}$")]
    pin: Pin,
}

/// Send the PIN that an attempt was asked for
///
/// It gets a token if the PIN is right and the recording was plausibly that user's. The client that made the attempt
/// has three tries, within two minutes.
#[utoipa::path(post, path = "/attempts/{attempt}/pin", tag = "decisions", security(("client" = [])), params(("attempt" = String, Path)), request_body = TypedPin,
    responses((status = 200, description = "The person was recognised", body = Token)))]
pub async fn check_pin(
    State(app): State<App>,
    ClientAttempt(caller): ClientAttempt,
    _: NoPinInUrl,
    At(attempt): At<Id>,
    Fields(typed): Fields<TypedPin>,
) -> Result<Json<Token>> {
    app.authenticator.check_pin(&caller, &attempt, typed.pin).await.map(Json)
}

/// Confirm a refused attempt
///
/// Says that the person has just proved by other means to be the user they claimed. It clears their failed recordings, and the
/// recording may be learnt. An attempt can be confirmed once, within ten minutes, by the client that made it.
#[utoipa::path(post, path = "/attempts/{attempt}/confirm", tag = "decisions", security(("client" = [])), params(("attempt" = String, Path)),
    responses((status = 204, description = "Confirmed, whether or not anything was learnt")))]
pub async fn confirm_attempt(State(app): State<App>, caller: ClientCaller, At(attempt): At<Id>) -> Result<StatusCode> {
    app.learning.confirm(&caller, &attempt).await.map(|()| StatusCode::NO_CONTENT)
}

/// Inspect a recording
///
/// What the server makes of it, or the error that `/authenticate` would give. Stores nothing.
#[utoipa::path(post, path = "/inspect", tag = "decisions", security(("admin" = []), ("enroller" = []), ("client" = [])), params(UploadFields),
    responses((status = 200, description = "The recording is usable", body = Inspection)))]
pub async fn inspect(
    State(app): State<App>,
    Attempt(caller): Attempt,
    submission: Submission,
) -> Result<Json<Inspection>> {
    app.dry_runs.inspect(&caller, submission).await.map(Json)
}

/// Score a recording against every user
///
/// A dry run: it issues no token, uses nothing up, and counts no failure but a wrong `pin`.
#[utoipa::path(post, path = "/match", operation_id = "match", tag = "decisions", security(("admin" = [])), params(UploadFields),
    responses((status = 200, description = "The best candidates", body = Matches)))]
pub async fn rank(
    State(app): State<App>,
    admin: Admin,
    _: NoPinInUrl,
    submission: Submission,
) -> Result<Json<Matches>> {
    app.dry_runs.rank(&admin, submission).await.map(Json)
}

/// Draw a recording
///
/// The trace and its beats, for any recording that can be read, however poor.
#[utoipa::path(post, path = "/preview", tag = "decisions", security(("admin" = []), ("enroller" = [])), params(UploadFields),
    responses((status = 200, description = "What to draw", body = Preview)))]
pub async fn preview(
    State(app): State<App>,
    MayEnrol { admin }: MayEnrol,
    submission: Submission,
) -> Result<Json<Preview>> {
    app.dry_runs.preview(&admin, submission).await.map(Json)
}
