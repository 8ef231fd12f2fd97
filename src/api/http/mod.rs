//! The HTTP routes, and the OpenAPI document that is generated from them.

mod audit;
mod clients;
mod decisions;
mod extract;
mod keys;
mod known_params;
mod oauth;
mod openapi;
mod page;
mod problem;
mod readers;
mod recordings;
mod sensors;
mod status;
mod tokens;
mod upload;
mod users;
mod webhooks;

use std::{future::ready, sync::Arc};

use axum::{Router, body::Bytes, extract::Request, http::header::CONTENT_TYPE, middleware::map_request, routing::get};
use known_params::KnownParams;
use utoipa_axum::{router::OpenApiRouter, routes};

use super::App;
use crate::error::Error;

pub fn routes() -> Router<App> {
    let mut uploads = OpenApiRouter::new()
        .routes(routes!(decisions::authenticate))
        .routes(routes!(decisions::inspect))
        .routes(routes!(decisions::rank))
        .routes(routes!(decisions::preview))
        .routes(routes!(recordings::enrol));
    openapi::add_upload_bodies(uploads.get_openapi_mut());
    let others = OpenApiRouter::with_openapi(openapi::base())
        .routes(routes!(decisions::check_pin))
        .routes(routes!(decisions::confirm_attempt))
        .routes(routes!(users::create_user, users::list_users))
        .routes(routes!(users::get_user, users::update_user, users::delete_user))
        .routes(routes!(users::unlock_user))
        .routes(routes!(users::set_pin, users::remove_pin))
        .routes(routes!(users::export_user))
        .routes(routes!(users::list_names))
        .routes(routes!(recordings::list_recordings))
        .routes(routes!(recordings::get_recording, recordings::delete_recording))
        .routes(routes!(recordings::forget_learnt))
        .routes(routes!(clients::create_client, clients::list_clients))
        .routes(routes!(clients::get_client, clients::update_client, clients::delete_client))
        .routes(routes!(clients::rotate_client_key))
        .routes(routes!(sensors::list_sensors))
        .routes(routes!(sensors::get_sensor, sensors::set_sensor))
        .routes(routes!(sensors::get_scores))
        .routes(routes!(sensors::calibrate_sensor))
        .routes(routes!(sensors::export_profile, sensors::import_profile))
        .routes(routes!(audit::list_events))
        .routes(routes!(audit::count_outcomes))
        .routes(routes!(audit::list_fallbacks))
        .routes(routes!(audit::export_events))
        .routes(routes!(webhooks::create_webhook, webhooks::list_webhooks))
        .routes(routes!(webhooks::delete_webhook))
        .routes(routes!(webhooks::test_webhook))
        .routes(routes!(tokens::introspect))
        .routes(routes!(tokens::revoke))
        .routes(routes!(tokens::jwks))
        .routes(routes!(tokens::metadata))
        .routes(routes!(tokens::openid_configuration))
        .routes(routes!(readers::create_reader, readers::list_readers))
        .routes(routes!(readers::get_reader, readers::delete_reader))
        .routes(routes!(readers::create_challenge))
        .routes(routes!(keys::create_admin_key, keys::list_admin_keys))
        .routes(routes!(keys::revoke_admin_key))
        .routes(routes!(keys::get_own_key))
        .routes(routes!(keys::rotate_signing_key))
        .routes(routes!(status::model))
        .routes(routes!(status::healthz))
        .routes(routes!(status::readyz));
    // A recording's fields may stand in its body too, so they are checked as it is read.
    let known = Arc::new(KnownParams::of(others.get_openapi()));
    let others =
        others.route_layer(map_request(move |request: Request| ready(known.check(&request).map(|()| request))));
    let (router, mut document) = others.merge(uploads).split_for_parts();
    openapi::add_problems(&mut document);
    let json = document.to_pretty_json().map(|json| Bytes::from(json + "\n")).ok();
    let document =
        async move || json.map(|json| ([(CONTENT_TYPE, "application/json")], json)).ok_or(Error::NotFound("document"));
    // For an issuer with a path, RFC 8414 puts that path last.
    router
        .route("/openapi.json", get(document))
        .route("/.well-known/oauth-authorization-server/{*path}", get(tokens::metadata))
}
