//! What every request gets: an id, limits on its body, a log line and safe headers.

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    sync::Arc,
    time::Instant,
};

use axum::{
    extract::{ConnectInfo, MatchedPath, Request, State},
    http::{HeaderMap, HeaderValue, header, request::Parts},
    middleware::Next,
    response::Response,
};
use ipnet::IpNet;
use tracing::Instrument;

use super::{App, body};
use crate::{
    access::{Caller, Origin, Ticket},
    error::{Error, Result},
    store::as_one_request,
};

const REQUEST_ID: &str = "x-request-id";

pub async fn around_request(State(app): State<App>, request: Request, next: Next) -> Response {
    let start = Instant::now();
    let is_plain = |id: &&str| {
        (1..=64).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
    };
    let given = request.headers().get(REQUEST_ID).and_then(|id| id.to_str().ok()).filter(is_plain);
    let request_id = given.map_or_else(|| format!("{:032x}", rand::random::<u128>()), str::to_owned);
    let peer =
        request.extensions().get::<ConnectInfo<SocketAddr>>().map_or(Ipv4Addr::UNSPECIFIED.into(), |peer| peer.ip());
    let address = caller_address(peer, request.headers(), &app.trusted_proxies);
    // The route's pattern is logged, never the URL: a caller may have put anything in that.
    let (method, route) = (request.method().clone(), request.extensions().get::<MatchedPath>().cloned());
    let route = route.as_ref().map_or("(none)", MatchedPath::as_str);
    let span = tracing::info_span!("request", id = request_id);
    let id_header = HeaderValue::from_str(&request_id);

    let (mut request, charge) = body::guard(request);
    request.extensions_mut().insert(charge.clone());
    request.extensions_mut().insert(Origin { address, request_id });
    let mut response = as_one_request(next.run(request)).instrument(span.clone()).await;

    let (status, micros) = (response.status().as_u16(), start.elapsed().as_micros() as u64);
    span.in_scope(|| match route {
        "/healthz" | "/readyz" => tracing::debug!(route, status, micros, "answered"),
        _ => tracing::info!(%method, route, status, micros, "answered"),
    });
    let headers = response.headers_mut();
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if let Ok(id) = id_header {
        headers.insert(REQUEST_ID, id);
    }
    response
}

/// Each proxy adds its own peer to the end of `X-Forwarded-For`. What lies before the last that is not a trusted
/// proxy was written by the caller, and proves nothing.
fn caller_address(peer: IpAddr, headers: &HeaderMap, proxies: &[IpNet]) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").into_iter().rev();
    let mut hops = lines.flat_map(|line| line.to_str().unwrap_or_default().rsplit(',')).map(str::trim);
    let mut address = peer.to_canonical();
    while proxies.iter().any(|proxy| proxy.contains(&address)) {
        let parsed = |hop: &str| hop.parse().or_else(|_| hop.parse().map(|with_port: SocketAddr| with_port.ip())).ok();
        let Some(hop) = hops.next().and_then(parsed) else { break };
        address = hop.to_canonical();
    }
    address
}

/// What follows `scheme` in the `Authorization` header.
pub fn credentials<'a>(parts: &'a Parts, scheme: &str) -> Option<&'a str> {
    let (given, credentials) = parts.headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    given.eq_ignore_ascii_case(scheme).then(|| credentials.trim())
}

fn origin(parts: &Parts) -> Result<&Origin, Error> {
    parts.extensions.get().ok_or_else(|| Error::internal("the request has no origin"))
}

/// Checks the request's key, before any of its body is read.
pub async fn admit(app: &App, parts: &Parts, counted: bool) -> Result<Caller, Error> {
    admit_key(app, parts, credentials(parts, "bearer"), counted).await
}

/// Has the body count against its address, for a request whose key is in that body.
pub fn hold_keyless(app: &App, parts: &Parts) -> Result<(), Error> {
    charge_to(parts, &app.callers.keyless_ticket(origin(parts)?)?);
    Ok(())
}

fn charge_to(parts: &Parts, ticket: &Arc<Ticket>) {
    if let Some(charge) = parts.extensions.get::<body::Charge>() {
        charge.get_or_init(|| ticket.clone());
    }
}

pub async fn admit_key(app: &App, parts: &Parts, key: Option<&str>, counted: bool) -> Result<Caller, Error> {
    let caller = app.callers.admit(key, origin(parts)?, counted).await?;
    charge_to(parts, caller.ticket());
    Ok(caller)
}

/// Counts an error, and logs the cause that the caller is not told.
pub fn note_error(error: &Error) {
    crate::metrics::METRICS.errors.get_or_create(&[("code", error.code())]).inc();
    match error {
        Error::Store(cause) => tracing::warn!(%cause, "the database failed"),
        Error::Internal(cause) => tracing::error!(%cause, "a request failed"),
        _ => {}
    }
}
