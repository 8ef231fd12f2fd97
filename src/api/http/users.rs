//! Users.

use axum::{Json, extract::State, http::StatusCode};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    extract::{AnyRole, At, Fields, MayEnrol, Params},
    page::{Page, Paging},
};
use crate::{
    access::Admin,
    admin::{Export, NamesInUse, NewUser, UserPatch, WithWarnings},
    api::App,
    error::Result,
    names::Id,
    pin::Pin,
    store::{User, UserFilter},
};

/// Add a user
///
/// The answer has `warnings` if one of its groups is new, and has nearly the name of another.
#[utoipa::path(post, path = "/users", tag = "users", security(("admin" = []), ("enroller" = [])), request_body = NewUser,
    responses((status = 201, description = "The user", body = User)))]
pub async fn create_user(
    State(app): State<App>,
    MayEnrol { admin }: MayEnrol,
    Fields(new): Fields<NewUser>,
) -> Result<(StatusCode, Json<WithWarnings<User>>)> {
    Ok((StatusCode::CREATED, Json(app.users.create(&admin, new).await?)))
}

/// List users, in order of id
#[utoipa::path(get, path = "/users", tag = "users", security(("admin" = []), ("enroller" = []), ("auditor" = [])), params(UserFilter, Paging),
    responses((status = 200, description = "A page of users", body = Page<User>)))]
pub async fn list_users(
    State(app): State<App>,
    AnyRole { admin }: AnyRole,
    Params(filter): Params<UserFilter>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<User>>> {
    let users = app.users.list(&admin, &filter, paging.after()?, paging.rows()?).await?;
    paging.page(users, |user| user.id.clone()).map(Json)
}

/// Get a user
#[utoipa::path(get, path = "/users/{id}", tag = "users", security(("admin" = []), ("enroller" = []), ("auditor" = [])), params(("id" = String, Path, example = "u-1042")),
    responses((status = 200, description = "The user", body = User)))]
pub async fn get_user(State(app): State<App>, AnyRole { admin }: AnyRole, At(id): At<Id>) -> Result<Json<User>> {
    app.users.get(&admin, &id).await.map(Json)
}

/// Change a user's name, groups or validity, or disable or enable them
#[utoipa::path(patch, path = "/users/{id}", tag = "users", security(("admin" = [])), params(("id" = String, Path, example = "u-1042")), request_body = UserPatch,
    responses((status = 200, description = "The user", body = User)))]
pub async fn update_user(
    State(app): State<App>,
    admin: Admin,
    At(id): At<Id>,
    Fields(patch): Fields<UserPatch>,
) -> Result<Json<WithWarnings<User>>> {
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

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewPin {
    /// The site's own, with no run or repeat. Without it, the server makes six random digits.
    #[schema(value_type = Option<String>, pattern = "^[0-9]{4,12}$")]
    pin: Option<Pin>,
}

#[derive(Serialize, ToSchema)]
pub struct ShownPin {
    /// It is shown this once.
    #[schema(example = "902817")]
    pin: String,
}

/// Give a user a PIN
///
/// It replaces any that they had, and ends no lockout.
#[utoipa::path(post, path = "/users/{id}/pin", tag = "users", security(("admin" = []), ("enroller" = [])), params(("id" = String, Path, example = "u-1042")), request_body = NewPin,
    responses((status = 201, description = "The PIN", body = ShownPin)))]
pub async fn set_pin(
    State(app): State<App>,
    MayEnrol { admin }: MayEnrol,
    At(id): At<Id>,
    Fields(new): Fields<NewPin>,
) -> Result<(StatusCode, Json<ShownPin>)> {
    let pin = app.users.set_pin(&admin, &id, new.pin).await?;
    Ok((StatusCode::CREATED, Json(ShownPin { pin: pin.digits().into() })))
}

/// Remove a user's PIN
#[utoipa::path(delete, path = "/users/{id}/pin", tag = "users", security(("admin" = []), ("enroller" = [])), params(("id" = String, Path, example = "u-1042")),
    responses((status = 204, description = "They have none now")))]
pub async fn remove_pin(State(app): State<App>, MayEnrol { admin }: MayEnrol, At(id): At<Id>) -> Result<StatusCode> {
    app.users.remove_pin(&admin, &id).await.map(|()| StatusCode::NO_CONTENT)
}

/// Export all that is held on a user
#[utoipa::path(get, path = "/users/{id}/export", tag = "users", security(("admin" = [])), params(("id" = String, Path, example = "u-1042")),
    responses((status = 200, description = "Everything, decrypted", body = Export)))]
pub async fn export_user(State(app): State<App>, admin: Admin, At(id): At<Id>) -> Result<Json<Export>> {
    app.users.export(&admin, &id).await.map(Json)
}

/// List the names of the groups and sensors in use
#[utoipa::path(get, path = "/names", tag = "users", security(("admin" = []), ("enroller" = []), ("auditor" = [])),
    responses((status = 200, description = "The names", body = NamesInUse)))]
pub async fn list_names(State(app): State<App>, AnyRole { admin }: AnyRole) -> Result<Json<NamesInUse>> {
    app.users.names_in_use(&admin).await.map(Json)
}
