//! Checking and ending tokens.

use axum::{
    Json,
    extract::State,
    http::header::CACHE_CONTROL,
    response::{IntoResponse, Response},
};
use serde::Serialize;
use utoipa::ToSchema;

use super::oauth::{OAuthError, TokenForm, TokenRequest, refusal};
use crate::{
    api::App,
    error::{Error, Result},
    tokens::{Claims, JWKS_MAX_AGE_S, Jwk},
};

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum Introspection {
    Active {
        active: bool,
        token_type: &'static str,
        #[serde(flatten)]
        claims: Box<Claims>,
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

/// For whoever checks tokens. Heartgate only issues them: it has no authorization endpoint, and no grant of OAuth's.
#[derive(Serialize, ToSchema)]
pub struct Metadata {
    issuer: String,
    jwks_uri: String,
    introspection_endpoint: String,
    introspection_endpoint_auth_methods_supported: [&'static str; 2],
    revocation_endpoint: String,
    revocation_endpoint_auth_methods_supported: [&'static str; 2],
    response_types_supported: Vec<&'static str>,
    grant_types_supported: Vec<&'static str>,
    subject_types_supported: [&'static str; 1],
    /// It issues no ID tokens. Verifiers read here which algorithms to allow for access tokens.
    id_token_signing_alg_values_supported: [&'static str; 2],
}

/// Ask whether a token is active (RFC 7662)
///
/// A client sees the tokens that it got, and those whose `aud` is its id. Any other is inactive.
#[utoipa::path(post, path = "/introspect", tag = "tokens", security(("client" = []), ("client_secret_basic" = [])),
    request_body(content = TokenForm, content_type = "application/x-www-form-urlencoded"),
    responses((status = 200, description = "The token's state, with its claims if it is active", body = Introspection),
        (status = 400, description = "`invalid_request`, to a client that was named in one of OAuth's ways", body = OAuthError)))]
pub async fn introspect(State(app): State<App>, request: TokenRequest) -> Response {
    match app.tokens.introspect(&request.caller, &request.token).await {
        Ok(Some(claims)) => {
            Json(Introspection::Active { active: true, token_type: "Bearer", claims: claims.into() }).into_response()
        }
        Ok(None) => Json(Introspection::Inactive(Inactive { active: false })).into_response(),
        Err(error) => refusal(error, request.speaks_oauth),
    }
}

/// End a token (RFC 7009)
#[utoipa::path(post, path = "/revoke", tag = "tokens", security(("client" = []), ("client_secret_basic" = [])),
    request_body(content = TokenForm, content_type = "application/x-www-form-urlencoded"),
    responses((status = 200, description = "The token is ended, or was not valid"),
        (status = 400, description = "`unauthorized_client`: the token is another client's", body = OAuthError)))]
pub async fn revoke(State(app): State<App>, request: TokenRequest) -> Response {
    match app.tokens.revoke(&request.caller, &request.token).await {
        Ok(()) => ().into_response(),
        Err(error @ Error::Forbidden(_)) => refusal(error, true),
        Err(error) => refusal(error, request.speaks_oauth),
    }
}

/// Get the public keys that tokens are signed with
///
/// Keep them for as long as `Cache-Control` says. A key is published for that long before it signs.
#[utoipa::path(get, path = "/.well-known/jwks.json", tag = "tokens",
    responses((status = 200, description = "The ES256 keys and then the RS256 ones, each with the one that signs first", body = Jwks)))]
pub async fn jwks(State(app): State<App>) -> impl IntoResponse {
    (
        [(CACHE_CONTROL, format!("public, max-age={JWKS_MAX_AGE_S}"))],
        Json(Jwks { keys: app.tokens.keys.published().await }),
    )
}

/// Get the issuer's metadata (RFC 8414)
#[utoipa::path(get, path = "/.well-known/oauth-authorization-server", tag = "tokens",
    responses((status = 200, description = "Where its keys and endpoints are", body = Metadata)))]
pub async fn metadata(State(app): State<App>) -> Result<Json<Metadata>> {
    const METHODS: [&str; 2] = ["client_secret_basic", "client_secret_post"];
    let issuer = &app.tokens.issuer;
    if !issuer.starts_with("https://") && !issuer.starts_with("http://") {
        return Err(Error::NotFound("metadata, since HEARTGATE_ISSUER is not a URL"));
    }
    let at = |path: &str| format!("{}/{path}", issuer.trim_end_matches('/'));
    Ok(Json(Metadata {
        issuer: issuer.clone(),
        jwks_uri: at(".well-known/jwks.json"),
        introspection_endpoint: at("introspect"),
        introspection_endpoint_auth_methods_supported: METHODS,
        revocation_endpoint: at("revoke"),
        revocation_endpoint_auth_methods_supported: METHODS,
        // RFC 8414 would have these two empty lists left out. But it also requires the first, and without the second
        // a client may assume grants that are not here. The stock clients in the tests accept both as they are.
        response_types_supported: Vec::new(),
        grant_types_supported: Vec::new(),
        subject_types_supported: ["public"],
        id_token_signing_alg_values_supported: ["ES256", "RS256"],
    }))
}

/// Get the same metadata, where OpenID Connect software looks for it
#[utoipa::path(get, path = "/.well-known/openid-configuration", tag = "tokens",
    responses((status = 200, description = "Where its keys and endpoints are", body = Metadata)))]
pub async fn openid_configuration(app: State<App>) -> Result<Json<Metadata>> {
    metadata(app).await
}
