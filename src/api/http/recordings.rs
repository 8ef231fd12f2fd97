//! A user's enrolled recordings.

use axum::{Json, extract::State, http::StatusCode};
use uuid::Uuid;

use super::{
    extract::{At, MayEnrol},
    page::Page,
    upload::UploadFields,
};
use crate::{
    access::Admin,
    admin::Enrolled,
    api::App,
    error::{Error, Result},
    names::Id,
    store::RecordingEntry,
    submission::Submission,
};

/// Enrol a recording
///
/// The user can authenticate at once. Sending the same recording again adds nothing.
#[utoipa::path(post, path = "/users/{id}/recordings", tag = "recordings", security(("admin" = []), ("enroller" = [])), params(("id" = String, Path, example = "u-1042"), UploadFields),
    responses((status = 201, description = "The recording is enrolled", body = Enrolled)))]
pub async fn enrol(
    State(app): State<App>,
    MayEnrol { admin }: MayEnrol,
    At(id): At<Id>,
    submission: Submission,
) -> Result<(StatusCode, Json<Enrolled>)> {
    Ok((StatusCode::CREATED, Json(app.enrolment.enrol(&admin, &id, submission).await?)))
}

/// List a user's recordings, enrolled and learnt, oldest first
#[utoipa::path(get, path = "/users/{id}/recordings", tag = "recordings", security(("admin" = []), ("enroller" = [])), params(("id" = String, Path, example = "u-1042")),
    responses((status = 200, description = "All of them", body = Page<RecordingEntry>)))]
pub async fn list_recordings(
    State(app): State<App>,
    MayEnrol { admin }: MayEnrol,
    At(id): At<Id>,
) -> Result<Json<Page<RecordingEntry>>> {
    Ok(Json(app.enrolment.recordings(&admin, &id).await?.into()))
}

/// Get a recording's summary
#[utoipa::path(get, path = "/users/{id}/recordings/{recording}", tag = "recordings", security(("admin" = []), ("enroller" = [])),
    params(("id" = String, Path, example = "u-1042"), ("recording" = Uuid, Path)),
    responses((status = 200, description = "The recording, without its samples", body = RecordingEntry)))]
pub async fn get_recording(
    State(app): State<App>,
    MayEnrol { admin }: MayEnrol,
    At((id, recording)): At<(Id, Uuid)>,
) -> Result<Json<RecordingEntry>> {
    let recordings = app.enrolment.recordings(&admin, &id).await?;
    recordings.into_iter().find(|entry| entry.id == recording).map(Json).ok_or(Error::NotFound("recording"))
}

/// Delete a recording
///
/// Deleting an enrolled one also drops what was learnt on its sensor, since that was judged against it.
#[utoipa::path(delete, path = "/users/{id}/recordings/{recording}", tag = "recordings", security(("admin" = [])),
    params(("id" = String, Path, example = "u-1042"), ("recording" = Uuid, Path)),
    responses((status = 204, description = "Deleted, and the template remade from the others")))]
pub async fn delete_recording(
    State(app): State<App>,
    admin: Admin,
    At((id, recording)): At<(Id, Uuid)>,
) -> Result<StatusCode> {
    app.enrolment.delete_recording(&admin, &id, recording).await.map(|()| StatusCode::NO_CONTENT)
}

/// Drop every sitting that was learnt of a user
#[utoipa::path(delete, path = "/users/{id}/learnt", tag = "recordings", security(("admin" = [])), params(("id" = String, Path, example = "u-1042")),
    responses((status = 204, description = "Only the enrolled recordings are left")))]
pub async fn forget_learnt(State(app): State<App>, admin: Admin, At(id): At<Id>) -> Result<StatusCode> {
    app.enrolment.forget_learnt(&admin, &id).await.map(|()| StatusCode::NO_CONTENT)
}
