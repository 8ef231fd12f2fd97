//! Admin keys and signing keys.

use axum::{Json, extract::State, http::StatusCode};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{
    extract::{AnyRole, At, Fields, FormFields, Params, invalid},
    page::Page,
};
use crate::{
    access::Admin,
    api::App,
    error::Result,
    names::Id,
    store::{AdminKey, Role},
    tokens::NewSigningKey,
};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewAdminKey {
    /// The audit log shows this beside what the key does.
    #[schema(value_type = String, example = "night-shift", min_length = 1, max_length = 128)]
    name: Id,
    /// By default `admin`.
    role: Option<Role>,
}

#[derive(Serialize, ToSchema)]
pub struct OwnKey {
    name: String,
    role: Role,
    /// Whether this is `heartgate demo`, whose console has a simulated sensor.
    demo: bool,
}

#[derive(Serialize, ToSchema)]
pub struct AdminKeyWithSecret {
    #[serde(flatten)]
    key: AdminKey,
    /// Shown this once: only its hash is kept.
    api_key: String,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Rotation {
    /// For a key that has leaked: withdraw the old keys at once, which ends every live token. It may also go in the body.
    end_tokens: Option<bool>,
}

/// Get the name and the role of the key that asks
#[utoipa::path(get, path = "/me", tag = "keys", security(("admin" = []), ("enroller" = []), ("auditor" = [])),
    responses((status = 200, description = "The key", body = OwnKey)))]
pub async fn get_own_key(State(app): State<App>, AnyRole { admin }: AnyRole) -> Json<OwnKey> {
    Json(OwnKey { name: admin.name, role: admin.role, demo: app.is_demo })
}

/// Make an admin key
#[utoipa::path(post, path = "/admin-keys", tag = "keys", security(("admin" = [])), request_body = NewAdminKey,
    responses((status = 201, description = "The key", body = AdminKeyWithSecret)))]
pub async fn create_admin_key(
    State(app): State<App>,
    admin: Admin,
    Fields(new): Fields<NewAdminKey>,
) -> Result<(StatusCode, Json<AdminKeyWithSecret>)> {
    let (key, api_key) = app.admin_keys.create(&admin, &new.name, new.role.unwrap_or_default()).await?;
    Ok((StatusCode::CREATED, Json(AdminKeyWithSecret { key, api_key })))
}

/// List the admin keys that are in force
#[utoipa::path(get, path = "/admin-keys", tag = "keys", security(("admin" = [])),
    responses((status = 200, description = "Their names", body = Page<AdminKey>)))]
pub async fn list_admin_keys(State(app): State<App>, admin: Admin) -> Result<Json<Page<AdminKey>>> {
    Ok(Json(app.admin_keys.list(&admin).await?.into()))
}

/// Revoke an admin key, unless it is the last with the role `admin`
#[utoipa::path(delete, path = "/admin-keys/{name}", tag = "keys", security(("admin" = [])), params(("name" = String, Path)),
    responses((status = 204, description = "Revoked")))]
pub async fn revoke_admin_key(State(app): State<App>, admin: Admin, At(name): At<Id>) -> Result<StatusCode> {
    app.admin_keys.revoke(&admin, &name).await.map(|()| StatusCode::NO_CONTENT)
}

/// Sign with a new key
///
/// The new key is in the JWKS already, and the old one stays there until its tokens have expired.
#[utoipa::path(post, path = "/signing-keys/rotate", tag = "keys", security(("admin" = [])), params(Rotation),
    responses((status = 200, description = "The new key's id", body = NewSigningKey)))]
pub async fn rotate_signing_key(
    State(app): State<App>,
    admin: Admin,
    Params(rotation): Params<Rotation>,
    FormFields(in_body): FormFields<Rotation>,
) -> Result<Json<NewSigningKey>> {
    if rotation.end_tokens.zip(in_body.end_tokens).is_some_and(|(query, body)| query != body) {
        return Err(invalid("`end_tokens` is given twice, with different values"));
    }
    app.tokens.keys.rotate(&admin, rotation.end_tokens.or(in_body.end_tokens).unwrap_or(false)).await.map(Json)
}
