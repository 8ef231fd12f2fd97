//! The admin console: static files inside the binary, which call the same HTTP API as anyone else.

use axum::{
    Router,
    http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY},
    response::Redirect,
    routing::get,
};

use super::App;

/// Trusted Types makes the browser refuse any attempt to turn a string into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

macro_rules! files {
    ($($script:literal),*) => {
        [
            ("", "text/html; charset=utf-8", include_str!("index.html")),
            ("/style.css", "text/css; charset=utf-8", include_str!("style.css")),
            ("/icon.svg", "image/svg+xml", include_str!("icon.svg")),
            $((concat!("/", $script, ".js"), "text/javascript; charset=utf-8", include_str!(concat!($script, ".js")))),*
        ]
    };
}

/// Each file's path, type and text.
const FILES: &[(&str, &str, &str)] = &files![
    "api",
    "attempts",
    "audit",
    "charts",
    "clients",
    "dialogs",
    "dom",
    "doors",
    "ecg",
    "enrol",
    "focus",
    "keys",
    "live/arduino",
    "live/capture",
    "live/polar",
    "live/simulated",
    "live/take",
    "main",
    "names",
    "pins",
    "rates",
    "readers",
    "sensors",
    "try",
    "upload",
    "user",
    "users",
    "validity",
    "webhooks"
];

pub fn routes() -> Router<App> {
    let to_console = || get(async || Redirect::to("/console"));
    let router = Router::new().route("/", to_console()).route("/console/", to_console());
    FILES.iter().fold(router, |router, &(path, media_type, text)| {
        let headers = [
            (CONTENT_TYPE, media_type),
            (CONTENT_SECURITY_POLICY, POLICY),
            (REFERRER_POLICY, "no-referrer"),
            (CACHE_CONTROL, "no-cache"),
        ];
        router.route(&format!("/console{path}"), get(async move || (headers, text)))
    })
}
