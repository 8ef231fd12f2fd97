//! The routes that judge a recording.

use axum::{Json, extract::State};

use super::{
    extract::{Attempt, DeviceAttempt},
    upload::UploadFields,
};
use crate::{
    api::App,
    auth::{Admin, Matches, Preview, Result, Submission, Token},
    store::Summary,
};

/// Authenticate a person
///
/// With `user_id`, verifies that claim. Without, identifies the person among the client's users.
#[utoipa::path(post, path = "/authenticate", tag = "decisions", security(("client" = [])), params(UploadFields),
    responses((status = 200, description = "The person was recognised", body = Token)))]
pub async fn authenticate(
    State(app): State<App>,
    DeviceAttempt(device): DeviceAttempt,
    submission: Submission,
) -> Result<Json<Token>> {
    app.gate.authenticate(&device, submission).await.map(Json)
}

/// Inspect a recording
///
/// What the server makes of it, or the error that `/authenticate` would give. Stores nothing.
#[utoipa::path(post, path = "/inspect", tag = "decisions", security(("admin" = []), ("client" = [])), params(UploadFields),
    responses((status = 200, description = "The recording is usable", body = Summary)))]
pub async fn inspect(State(app): State<App>, _: Attempt, submission: Submission) -> Result<Json<Summary>> {
    app.gate.inspect(submission).await.map(Json)
}

/// Score a recording against every user
///
/// A dry run, with no token, lockout or replay check.
#[utoipa::path(post, path = "/match", operation_id = "match", tag = "decisions", security(("admin" = [])), params(UploadFields),
    responses((status = 200, description = "The best candidates", body = Matches)))]
pub async fn rank(State(app): State<App>, admin: Admin, submission: Submission) -> Result<Json<Matches>> {
    app.gate.rank(&admin, submission).await.map(Json)
}

/// Draw a recording
///
/// The trace and its beats, for any recording that can be read, however poor.
#[utoipa::path(post, path = "/preview", tag = "decisions", security(("admin" = [])), params(UploadFields),
    responses((status = 200, description = "What to draw", body = Preview)))]
pub async fn preview(State(app): State<App>, admin: Admin, submission: Submission) -> Result<Json<Preview>> {
    app.gate.preview(&admin, submission).await.map(Json)
}
