//! Health, and the model in use.

use axum::{Json, extract::State};
use serde::Serialize;
use utoipa::ToSchema;

use super::extract::MayAudit;
use crate::{api::App, error::Result};

#[derive(Serialize, ToSchema)]
pub struct Health {
    #[schema(example = "ok")]
    status: &'static str,
}

#[derive(Serialize, ToSchema)]
pub struct ModelInfo {
    id: String,
    #[schema(example = "blstm")]
    name: String,
    /// The thresholds for a sensor that is unmeasured, from the loosest rate to the strictest.
    rates: Vec<Rate>,
}

#[derive(Serialize, ToSchema)]
pub struct Rate {
    #[schema(example = 0.001)]
    far: f64,
    threshold: f32,
    /// The share of owners refused at this threshold among the calibration people, on their worst sensor.
    false_rejects: Option<f64>,
}

/// Get the active model, and what each false-accept rate costs
#[utoipa::path(get, path = "/model", tag = "status", security(("admin" = []), ("auditor" = [])), responses((status = 200, description = "The model", body = ModelInfo)))]
pub async fn model(State(app): State<App>, MayAudit { admin }: MayAudit) -> Result<Json<ModelInfo>> {
    let file = app.models.active(&admin).await?;
    let points = file.card().calibration.points.iter();
    let rates =
        points.map(|point| Rate { far: point.far, threshold: point.threshold, false_rejects: point.false_rejects });
    Ok(Json(ModelInfo { id: file.id().into(), name: file.card().name.clone(), rates: rates.collect() }))
}

/// Ask whether the process is alive
#[utoipa::path(get, path = "/healthz", tag = "status", responses((status = 200, description = "It is", body = Health)))]
pub async fn healthz() -> Json<Health> {
    Json(Health { status: "ok" })
}

/// Ask whether the server can give verdicts
#[utoipa::path(get, path = "/readyz", tag = "status", responses((status = 200, description = "It can", body = Health)))]
pub async fn readyz(State(app): State<App>) -> Result<Json<Health>> {
    app.check_ready().await?;
    Ok(healthz().await)
}
