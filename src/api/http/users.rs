//! Users.

use axum::{Json, extract::State, http::StatusCode};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{
    extract::{At, Fields, Params},
    page::{Page, Paging},
};
use crate::{
    api::App,
    auth::{Admin, Error, Export, Id, NewUser, Result, UserPatch, text},
    store::User,
};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct UserFilter {
    /// Part of an id or a name, in either case.
    search: Option<String>,
    group: Option<String>,
}

/// 204 if there was something to act on, else 404.
pub fn done(found: bool, what: &'static str) -> Result<StatusCode> {
    found.then_some(StatusCode::NO_CONTENT).ok_or(Error::NotFound(what))
}

/// Add a user
#[utoipa::path(post, path = "/users", tag = "users", security(("admin" = [])), request_body = NewUser,
    responses((status = 201, description = "The user", body = User)))]
pub async fn create_user(
    State(app): State<App>,
    admin: Admin,
    Fields(new): Fields<NewUser>,
) -> Result<(StatusCode, Json<User>)> {
    Ok((StatusCode::CREATED, Json(app.gate.create_user(&admin, new).await?)))
}

/// List users, in order of id
#[utoipa::path(get, path = "/users", tag = "users", security(("admin" = [])), params(UserFilter, Paging),
    responses((status = 200, description = "A page of users", body = Page<User>)))]
pub async fn list_users(
    State(app): State<App>,
    _: Admin,
    Params(filter): Params<UserFilter>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<User>>> {
    let (search, group) = (filter.search.as_deref(), filter.group.as_deref());
    text("search", search).and(text("group", group))?;
    let users = app.gate.store.users(search, group, paging.after()?, paging.rows()?).await?;
    paging.page(users, |user| user.id.clone()).map(Json)
}

/// Get a user
#[utoipa::path(get, path = "/users/{id}", tag = "users", security(("admin" = [])), params(("id" = String, Path, example = "u-1042")),
    responses((status = 200, description = "The user", body = User)))]
pub async fn get_user(State(app): State<App>, _: Admin, At(id): At<Id>) -> Result<Json<User>> {
    app.gate.store.user(&id).await?.map(Json).ok_or(Error::NotFound("user"))
}

/// Rename, regroup, disable or enable a user
#[utoipa::path(patch, path = "/users/{id}", tag = "users", security(("admin" = [])), params(("id" = String, Path, example = "u-1042")), request_body = UserPatch,
    responses((status = 200, description = "The user", body = User)))]
pub async fn update_user(
    State(app): State<App>,
    admin: Admin,
    At(id): At<Id>,
    Fields(patch): Fields<UserPatch>,
) -> Result<Json<User>> {
    app.gate.update_user(&admin, &id, patch).await.map(Json)
}

/// Delete a user
///
/// Erases their recordings, templates and fingerprints, and ends their tokens.
#[utoipa::path(delete, path = "/users/{id}", tag = "users", security(("admin" = [])), params(("id" = String, Path, example = "u-1042")),
    responses((status = 204, description = "Deleted")))]
pub async fn delete_user(State(app): State<App>, admin: Admin, At(id): At<Id>) -> Result<StatusCode> {
    done(app.gate.store.delete_user(&id, &admin.did("user.delete").user(&id)).await?, "user")
}

/// Clear a user's lockout
#[utoipa::path(post, path = "/users/{id}/unlock", tag = "users", security(("admin" = [])), params(("id" = String, Path, example = "u-1042")),
    responses((status = 204, description = "Unlocked")))]
pub async fn unlock_user(State(app): State<App>, admin: Admin, At(id): At<Id>) -> Result<StatusCode> {
    done(app.gate.store.unlock_user(&id, &admin.did("user.unlock").user(&id)).await?, "user")
}

/// Export all that is held on a user
#[utoipa::path(get, path = "/users/{id}/export", tag = "users", security(("admin" = [])), params(("id" = String, Path, example = "u-1042")),
    responses((status = 200, description = "Everything, decrypted", body = Export)))]
pub async fn export_user(State(app): State<App>, admin: Admin, At(id): At<Id>) -> Result<Json<Export>> {
    app.gate.export_user(&admin, &id).await.map(Json)
}
