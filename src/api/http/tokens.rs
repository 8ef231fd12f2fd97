//! Checking and ending tokens.

use axum::{Json, extract::State};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::extract::FormFields;
use crate::{
    api::App,
    auth::{Claims, ClientCaller, Jwk, Result},
};

#[derive(Deserialize, ToSchema)]
pub struct TokenForm {
    token: String,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum Introspection {
    Active {
        active: bool,
        token_type: &'static str,
        #[serde(flatten)]
        claims: Claims,
    },
    Inactive(Inactive),
}

#[derive(Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Inactive {
    active: bool,
}

#[derive(Serialize, ToSchema)]
pub struct Jwks {
    keys: Vec<Jwk>,
}

/// Ask whether a token is active (RFC 7662)
///
/// A client sees only its own tokens; any other is inactive.
#[utoipa::path(post, path = "/introspect", tag = "tokens", security(("client" = [])),
    request_body(content = TokenForm, content_type = "application/x-www-form-urlencoded"),
    responses((status = 200, description = "The token's state, with its claims if it is active", body = Introspection)))]
pub async fn introspect(
    State(app): State<App>,
    caller: ClientCaller,
    FormFields(form): FormFields<TokenForm>,
) -> Result<Json<Introspection>> {
    Ok(Json(match app.tokens.introspect(&caller, &form.token).await? {
        Some(claims) => Introspection::Active { active: true, token_type: "Bearer", claims },
        None => Introspection::Inactive(Inactive { active: false }),
    }))
}

/// End a token (RFC 7009)
#[utoipa::path(post, path = "/revoke", tag = "tokens", security(("client" = [])),
    request_body(content = TokenForm, content_type = "application/x-www-form-urlencoded"),
    responses((status = 200, description = "The token is ended, or was never this client's")))]
pub async fn revoke(
    State(app): State<App>,
    caller: ClientCaller,
    FormFields(form): FormFields<TokenForm>,
) -> Result<()> {
    app.tokens.revoke(&caller, &form.token).await
}

/// Get the public keys that tokens are signed with
#[utoipa::path(get, path = "/.well-known/jwks.json", tag = "tokens", responses((status = 200, description = "The keys, newest first", body = Jwks)))]
pub async fn jwks(State(app): State<App>) -> Json<Jwks> {
    Json(Jwks { keys: app.tokens.public_keys().await })
}
