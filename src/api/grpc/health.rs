//! The standard gRPC health service. It says what `/readyz` does, and needs no key.

use std::{pin::Pin, sync::Arc, time::Duration};

use axum::{
    Router,
    body::Body,
    extract::{Request, State},
    response::Response,
    routing::post,
};
use futures_util::{Stream, stream};
use tonic::Status;
use tonic_health::pb::{
    HealthCheckRequest, HealthCheckResponse,
    health_check_response::ServingStatus,
    health_server::{Health, HealthServer},
};
use tower::ServiceExt;

use crate::api::{App, body};

/// A request is only a service's name.
const MOST_BYTES: usize = 1024;
const WATCH_EVERY: Duration = Duration::from_secs(1);

pub fn routes() -> Router<App> {
    Router::new().route("/grpc.health.v1.Health/Check", post(call)).route("/grpc.health.v1.Health/Watch", post(call))
}

async fn call(State(app): State<App>, request: Request) -> Response {
    let (parts, sent) = request.into_parts();
    match body::read(sent, MOST_BYTES).await {
        Ok(Some(bytes)) => {
            let service = HealthServer::from_arc(Arc::new(Service(app))).max_decoding_message_size(MOST_BYTES);
            let Ok(response) = service.oneshot(Request::from_parts(parts, Body::from(bytes))).await;
            response.map(Body::new)
        }
        _ => Status::invalid_argument("Send one short request.").into_http(),
    }
}

#[derive(Clone)]
struct Service(App);

impl Service {
    async fn status(&self, service: &str) -> ServingStatus {
        match service {
            "" | "heartgate.v1.Authenticator" if self.0.check_ready().await.is_ok() => ServingStatus::Serving,
            "" | "heartgate.v1.Authenticator" => ServingStatus::NotServing,
            _ => ServingStatus::ServiceUnknown,
        }
    }
}

#[tonic::async_trait]
impl Health for Service {
    async fn check(
        &self,
        request: tonic::Request<HealthCheckRequest>,
    ) -> Result<tonic::Response<HealthCheckResponse>, Status> {
        match self.status(&request.get_ref().service).await {
            ServingStatus::ServiceUnknown => Err(Status::not_found("There is no such service.")),
            status => Ok(tonic::Response::new(HealthCheckResponse { status: status.into() })),
        }
    }

    type WatchStream = Pin<Box<dyn Stream<Item = Result<HealthCheckResponse, Status>> + Send>>;

    /// It ends once it has told of a shutdown, which it would otherwise hold up.
    async fn watch(
        &self,
        request: tonic::Request<HealthCheckRequest>,
    ) -> Result<tonic::Response<Self::WatchStream>, Status> {
        let changes =
            stream::unfold((self.clone(), request.into_inner().service, None), async |(health, service, told)| {
                loop {
                    let status = health.status(&service).await;
                    if told != Some(status) {
                        return Some((
                            Ok(HealthCheckResponse { status: status.into() }),
                            (health, service, Some(status)),
                        ));
                    }
                    if health.0.is_draining() {
                        return None;
                    }
                    tokio::time::sleep(WATCH_EVERY).await;
                }
            });
        Ok(tonic::Response::new(Box::pin(changes)))
    }
}
