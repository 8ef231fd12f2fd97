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

const SCRIPT: &str = "text/javascript; charset=utf-8";
const FILES: [(&str, &str, &str); 16] = [
    ("", "text/html; charset=utf-8", include_str!("index.html")),
    ("/style.css", "text/css; charset=utf-8", include_str!("style.css")),
    ("/icon.svg", "image/svg+xml", include_str!("icon.svg")),
    ("/main.js", SCRIPT, include_str!("main.js")),
    ("/api.js", SCRIPT, include_str!("api.js")),
    ("/dom.js", SCRIPT, include_str!("dom.js")),
    ("/dialogs.js", SCRIPT, include_str!("dialogs.js")),
    ("/charts.js", SCRIPT, include_str!("charts.js")),
    ("/upload.js", SCRIPT, include_str!("upload.js")),
    ("/users.js", SCRIPT, include_str!("users.js")),
    ("/user.js", SCRIPT, include_str!("user.js")),
    ("/try.js", SCRIPT, include_str!("try.js")),
    ("/sensors.js", SCRIPT, include_str!("sensors.js")),
    ("/readers.js", SCRIPT, include_str!("readers.js")),
    ("/clients.js", SCRIPT, include_str!("clients.js")),
    ("/audit.js", SCRIPT, include_str!("audit.js")),
];

pub fn routes() -> Router<App> {
    let to_console = || get(async || Redirect::to("/console"));
    let router = Router::new().route("/", to_console()).route("/console/", to_console());
    FILES.into_iter().fold(router, |router, (path, media_type, text)| {
        let headers = [
            (CONTENT_TYPE, media_type),
            (CONTENT_SECURITY_POLICY, POLICY),
            (REFERRER_POLICY, "no-referrer"),
            (CACHE_CONTROL, "no-cache"),
        ];
        router.route(&format!("/console{path}"), get(async move || (headers, text)))
    })
}
