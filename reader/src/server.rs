//! Calls to the Heartgate server. Each has a time limit, and each makes a new connection, so a broken one is never reused.

use std::{
    fmt,
    time::{Duration, SystemTime},
};

use anyhow::{Context, Result, anyhow};
use futures_util::stream;
use http_body_util::BodyExt;
use proto::{AuthenticateRequest, CheckPinRequest, LiveUpdate, authenticator_client::AuthenticatorClient};
use reqwest::{Certificate, Url};
use serde::de::DeserializeOwned;
use tokio::sync::mpsc::UnboundedReceiver;
use tonic::{Status, Streaming, body::Body};
use tower::{BoxError, util::BoxCloneService};

use crate::config::ServerSettings;

pub mod proto {
    tonic::include_proto!("heartgate.v1");
}

/// A later answer is not waited for: the person may have left, and the door would open for nobody.
pub const ANSWER_LIMIT: Duration = Duration::from_secs(6);

/// An answer in which the server says no, with one of the API's error codes.
#[derive(Debug)]
pub struct Refusal {
    pub code: String,
    pub detail: String,
    /// Where to send the PIN.
    pub attempt: String,
}

impl fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "the server answered {}: {}", self.code, self.detail)
    }
}

impl std::error::Error for Refusal {}

type Transport = BoxCloneService<http::Request<Body>, http::Response<reqwest::Body>, BoxError>;

pub struct Server {
    http: reqwest::Client,
    url: Url,
    grpc: AuthenticatorClient<Transport>,
}

impl Server {
    pub fn new(settings: &ServerSettings) -> Result<Self> {
        let url = settings.url()?;
        let mut key: http::HeaderValue =
            format!("Bearer {}", settings.client_key).parse().context("`client_key` is not a key")?;
        key.set_sensitive(true);
        let mut builder = reqwest::Client::builder()
            .http2_prior_knowledge()
            .pool_max_idle_per_host(0)
            .redirect(reqwest::redirect::Policy::none())
            .no_proxy()
            .default_headers([(http::header::AUTHORIZATION, key)].into_iter().collect());
        if let Some(path) = &settings.ca_file {
            let pem = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
            let authorities = Certificate::from_pem_bundle(&pem).ok().filter(|all| !all.is_empty());
            builder = builder
                .tls_certs_only(authorities.with_context(|| format!("{} holds no certificate", path.display()))?);
        } else if url.scheme() == "http" {
            builder = builder.tls_certs_only([]);
        }
        let http = builder.build()?;
        let client = http.clone();
        let transport = tower::service_fn(move |request: http::Request<Body>| {
            let request = request.map(|body| reqwest::Body::wrap_stream(body.into_data_stream()));
            let client = client.clone();
            async move { Ok(client.execute(request.try_into()?).await?.into()) }
        });
        let grpc =
            AuthenticatorClient::with_origin(Transport::new(transport), url.as_str().trim_end_matches('/').parse()?);
        Ok(Self { http, url, grpc })
    }

    pub async fn challenge(&mut self) -> Result<String> {
        Ok(answer(self.grpc.create_challenge(proto::CreateChallengeRequest {})).await?.into_inner().challenge)
    }

    /// Opens the live stream, which sends whatever is put into `requests`.
    pub async fn follow(
        &mut self,
        mut requests: UnboundedReceiver<AuthenticateRequest>,
    ) -> Result<Streaming<LiveUpdate>> {
        let requests = stream::poll_fn(move |context| requests.poll_recv(context));
        Ok(answer(self.grpc.authenticate_live(requests)).await?.into_inner())
    }

    /// Returns the token.
    pub async fn authenticate(&mut self, capture: String) -> Result<String> {
        let request = AuthenticateRequest { capture, ..Default::default() };
        Ok(answer(self.grpc.authenticate(request)).await?.into_inner().access_token)
    }

    /// Returns the token.
    pub async fn check_pin(&mut self, attempt: &str, pin: String) -> Result<String> {
        Ok(answer(self.grpc.check_pin(CheckPinRequest { attempt: attempt.into(), pin }))
            .await?
            .into_inner()
            .access_token)
    }

    /// A document under `/.well-known/`, and the time by the server's clock.
    pub async fn well_known<T: DeserializeOwned>(&self, name: &str) -> Result<(T, Option<SystemTime>)> {
        let request = self.http.get(self.url.join(&format!("/.well-known/{name}"))?).timeout(ANSWER_LIMIT);
        let response = request.send().await?.error_for_status()?;
        let date = response.headers().get(http::header::DATE).and_then(|date| date.to_str().ok());
        let time = date.and_then(|date| httpdate::parse_http_date(date).ok());
        Ok((response.json().await?, time))
    }
}

async fn answer<T>(call: impl Future<Output = Result<T, Status>>) -> Result<T> {
    tokio::time::timeout(ANSWER_LIMIT, call).await.map_err(|_| too_slow())?.map_err(failure)
}

pub fn too_slow() -> anyhow::Error {
    anyhow!("the server did not answer in time")
}

/// A [`Refusal`] if the server itself gave this status.
pub fn failure(status: Status) -> anyhow::Error {
    let told = |name: &str| Some(status.metadata().get(name)?.to_str().ok()?.to_owned());
    match told("heartgate-code") {
        Some(code) => {
            Refusal { code, detail: status.message().into(), attempt: told("heartgate-attempt").unwrap_or_default() }
                .into()
        }
        None => anyhow!("cannot reach the server: {}", anyhow::Error::from(status).root_cause()),
    }
}
