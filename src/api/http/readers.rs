//! Readers, and their challenges.

use axum::{Json, extract::State, http::StatusCode};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{
    extract::{At, Fields, MayAudit, Params},
    page::{Page, Paging},
};
use crate::{
    access::{Admin, ClientCaller},
    admin::{NewReader, Reader},
    api::App,
    auth::Challenge,
    error::Result,
    names::Id,
};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ReaderFilter {
    #[param(value_type = Option<String>)]
    client_id: Option<Id>,
}

/// Add a reader to a client
#[utoipa::path(post, path = "/readers", tag = "readers", security(("admin" = [])), request_body = NewReader,
    responses((status = 201, description = "The reader", body = Reader)))]
pub async fn create_reader(
    State(app): State<App>,
    admin: Admin,
    Fields(new): Fields<NewReader>,
) -> Result<(StatusCode, Json<Reader>)> {
    Ok((StatusCode::CREATED, Json(app.readers.create(&admin, new).await?)))
}

/// List readers, in order of id
#[utoipa::path(get, path = "/readers", tag = "readers", security(("admin" = []), ("auditor" = [])), params(ReaderFilter, Paging),
    responses((status = 200, description = "A page of readers", body = Page<Reader>)))]
pub async fn list_readers(
    State(app): State<App>,
    MayAudit { admin }: MayAudit,
    Params(filter): Params<ReaderFilter>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<Reader>>> {
    let readers = app.readers.list(&admin, filter.client_id.as_deref(), paging.after()?, paging.rows()?).await?;
    paging.page(readers, |reader| reader.id.clone()).map(Json)
}

/// Get a reader
#[utoipa::path(get, path = "/readers/{id}", tag = "readers", security(("admin" = []), ("auditor" = [])), params(("id" = String, Path, example = "front-door-1")),
    responses((status = 200, description = "The reader", body = Reader)))]
pub async fn get_reader(State(app): State<App>, MayAudit { admin }: MayAudit, At(id): At<Id>) -> Result<Json<Reader>> {
    app.readers.get(&admin, &id).await.map(Json)
}

/// Remove a reader
///
/// Its captures are refused at once, even those that are being judged.
#[utoipa::path(delete, path = "/readers/{id}", tag = "readers", security(("admin" = [])), params(("id" = String, Path, example = "front-door-1")),
    responses((status = 204, description = "Removed")))]
pub async fn delete_reader(State(app): State<App>, admin: Admin, At(id): At<Id>) -> Result<StatusCode> {
    app.readers.delete(&admin, &id).await.map(|()| StatusCode::NO_CONTENT)
}

/// Get a challenge for a reader to sign
///
/// It is good once, for two minutes, for this client.
#[utoipa::path(post, path = "/challenges", tag = "readers", security(("client" = [])),
    responses((status = 201, description = "The challenge", body = Challenge)))]
pub async fn create_challenge(State(app): State<App>, caller: ClientCaller) -> Result<(StatusCode, Json<Challenge>)> {
    Ok((StatusCode::CREATED, Json(app.authenticator.captures.challenge(&caller)?)))
}
