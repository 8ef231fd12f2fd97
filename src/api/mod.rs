//! HTTP, gRPC and the console, on one port. Thin: it turns requests into calls on `auth` and `admin`.

mod body;
mod console;
mod grpc;
mod http;
mod listener;
mod middleware;

use std::sync::{Arc, atomic::AtomicBool};

use axum::Router;
pub use listener::{serve, tls_acceptor};
use tower_http::catch_panic::CatchPanicLayer;

use crate::{
    error::{Error, Result},
    services::Services,
};

#[derive(Clone)]
pub struct App {
    pub services: Arc<Services>,
    /// Set at shutdown, so that `/readyz` turns a load balancer away before the port closes.
    pub draining: Arc<AtomicBool>,
    /// Whose `X-Forwarded-For` is believed.
    pub trusted_proxies: Arc<[ipnet::IpNet]>,
    pub is_demo: bool,
}

impl App {
    pub fn new(services: Services, trusted_proxies: &[ipnet::IpNet]) -> Self {
        Self {
            services: Arc::new(services),
            draining: Arc::default(),
            trusted_proxies: trusted_proxies.into(),
            is_demo: false,
        }
    }

    fn is_draining(&self) -> bool {
        self.draining.load(std::sync::atomic::Ordering::Relaxed)
    }

    async fn check_ready(&self) -> Result<(), Error> {
        if self.is_draining() {
            return Err(Error::Unavailable("the server is shutting down"));
        }
        self.services.check_ready().await
    }
}

impl std::ops::Deref for App {
    type Target = Services;

    fn deref(&self) -> &Services {
        &self.services
    }
}

pub fn router(app: App) -> Router {
    let on_panic = |_| axum::response::IntoResponse::into_response(Error::internal("a handler panicked"));
    http::routes()
        .merge(console::routes())
        .merge(grpc::routes())
        .fallback(async || Error::NotFound("route"))
        .method_not_allowed_fallback(async || Error::MethodNotAllowed)
        .with_state(app.clone())
        .layer(CatchPanicLayer::custom(on_panic))
        .layer(axum::middleware::from_fn_with_state(app, middleware::around_request))
}

/// The metrics, for a port of their own.
pub fn metrics_router() -> Router {
    let text = async || {
        let text = crate::metrics::METRICS.render().map_err(Error::internal)?;
        Ok::<_, Error>(([("content-type", "application/openmetrics-text; version=1.0.0; charset=utf-8")], text))
    };
    Router::new().route("/metrics", axum::routing::get(text))
}
