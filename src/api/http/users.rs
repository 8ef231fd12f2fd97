//! Users.

use axum::{Json, extract::State, http::StatusCode};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{
    extract::{At, Fields, Params},
    page::{Page, Paging},
};
use crate::{
    admin::{Export, NewUser, UserPatch},
    api::App,
    auth::{Admin, Id, Result},
    store::User,
};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct UserFilter {
    /// Part of an id or a name, in either case.
    search: Option<String>,
    group: Option<String>,
}

/// Add a user
#[utoipa::path(post, path = "/users", tag = "users", security(("admin" = [])), request_body = NewUser,
    responses((status = 201, description = "The user", body = User)))]
pub async fn create_user(
    State(app): State<App>,
    admin: Admin,
    Fields(new): Fields<NewUser>,
) -> Result<(StatusCode, Json<User>)> {
    Ok((StatusCode::CREATED, Json(app.users.create(&admin, new).await?)))
}

/// List users, in order of id
#[utoipa::path(get, path = "/users", tag = "users", security(("admin" = [])), params(UserFilter, Paging),
    responses((status = 200, description = "A page of users", body = Page<User>)))]
pub async fn list_users(
    State(app): State<App>,
    admin: Admin,
    Params(filter): Params<UserFilter>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<User>>> {
    let (search, group) = (filter.search.as_deref(), filter.group.as_deref());
    let users = app.users.list(&admin, search, group, paging.after()?, paging.rows()?).await?;
    paging.page(users, |user| user.id.clone()).map(Json)
}

/// Get a user
#[utoipa::path(get, path = "/users/{id}", tag = "users", security(("admin" = [])), params(("id" = String, Path, example = "u-1042")),
    responses((status = 200, description = "The user", body = User)))]
pub async fn get_user(State(app): State<App>, admin: Admin, At(id): At<Id>) -> Result<Json<User>> {
    app.users.get(&admin, &id).await.map(Json)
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
    app.users.update(&admin, &id, patch).await.map(Json)
}

/// Delete a user
///
/// Erases their recordings, templates and fingerprints, and ends their tokens.
#[utoipa::path(delete, path = "/users/{id}", tag = "users", security(("admin" = [])), params(("id" = String, Path, example = "u-1042")),
    responses((status = 204, description = "Deleted")))]
pub async fn delete_user(State(app): State<App>, admin: Admin, At(id): At<Id>) -> Result<StatusCode> {
    app.users.delete(&admin, &id).await.map(|()| StatusCode::NO_CONTENT)
}

/// Clear a user's lockout
#[utoipa::path(post, path = "/users/{id}/unlock", tag = "users", security(("admin" = [])), params(("id" = String, Path, example = "u-1042")),
    responses((status = 204, description = "Unlocked")))]
pub async fn unlock_user(State(app): State<App>, admin: Admin, At(id): At<Id>) -> Result<StatusCode> {
    app.users.unlock(&admin, &id).await.map(|()| StatusCode::NO_CONTENT)
}

/// Export all that is held on a user
#[utoipa::path(get, path = "/users/{id}/export", tag = "users", security(("admin" = [])), params(("id" = String, Path, example = "u-1042")),
    responses((status = 200, description = "Everything, decrypted", body = Export)))]
pub async fn export_user(State(app): State<App>, admin: Admin, At(id): At<Id>) -> Result<Json<Export>> {
    app.users.export(&admin, &id).await.map(Json)
}
