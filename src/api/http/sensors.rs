//! Sensors and their profiles.

use axum::{Json, extract::State, http::StatusCode};

use super::{
    extract::{At, Fields, MayAudit},
    page::Page,
};
use crate::{
    access::Admin,
    admin::{PortableProfile, Scores, Sensor, SensorSettings},
    api::App,
    error::Result,
    names::Id,
};

/// List sensors, in order of id
#[utoipa::path(get, path = "/sensors", tag = "sensors", security(("admin" = []), ("auditor" = [])),
    responses((status = 200, description = "All of them", body = Page<Sensor>)))]
pub async fn list_sensors(State(app): State<App>, MayAudit { admin }: MayAudit) -> Result<Json<Page<Sensor>>> {
    Ok(Json(app.sensors.list(&admin).await?.into()))
}

/// Get a sensor, and the rates that it can promise
#[utoipa::path(get, path = "/sensors/{id}", tag = "sensors", security(("admin" = []), ("auditor" = [])), params(("id" = String, Path, example = "default")),
    responses((status = 200, description = "The sensor", body = Sensor)))]
pub async fn get_sensor(State(app): State<App>, MayAudit { admin }: MayAudit, At(id): At<Id>) -> Result<Json<Sensor>> {
    app.sensors.get(&admin, &id).await.map(Json)
}

/// Say which leads a sensor has
///
/// A sensor that has recordings cannot change them. One that is never set has one lead.
#[utoipa::path(put, path = "/sensors/{id}", tag = "sensors", security(("admin" = [])), params(("id" = String, Path, example = "clinic")), request_body = SensorSettings,
    responses((status = 200, description = "The sensor", body = Sensor), (status = 201, description = "The sensor, which is new", body = Sensor)))]
pub async fn set_sensor(
    State(app): State<App>,
    admin: Admin,
    At(id): At<Id>,
    Fields(settings): Fields<SensorSettings>,
) -> Result<(StatusCode, Json<Sensor>)> {
    let (sensor, is_new) = app.sensors.set(&admin, &id, settings).await?;
    Ok((if is_new { StatusCode::CREATED } else { StatusCode::OK }, Json(sensor)))
}

/// Get a sensor's scores at this site
///
/// Strangers' and owners' scores against each threshold, and the users who look alike.
#[utoipa::path(get, path = "/sensors/{id}/scores", tag = "sensors", security(("admin" = []), ("auditor" = [])),
    params(("id" = String, Path, example = "default")),
    responses((status = 200, description = "The scores", body = Scores)))]
pub async fn get_scores(State(app): State<App>, MayAudit { admin }: MayAudit, At(id): At<Id>) -> Result<Json<Scores>> {
    app.sensors.scores(&admin, &id).await.map(Json)
}

/// Fit a sensor's profile now
///
/// It also happens by itself as users come and go.
#[utoipa::path(post, path = "/sensors/{id}/calibrate", tag = "sensors", security(("admin" = [])), params(("id" = String, Path, example = "default")),
    responses((status = 200, description = "The sensor, with the profile in force", body = Sensor)))]
pub async fn calibrate_sensor(State(app): State<App>, admin: Admin, At(id): At<Id>) -> Result<Json<Sensor>> {
    app.sensors.calibrate(&admin, &id).await.map(Json)
}

/// Export a measured sensor's profile, for a site with the same hardware
#[utoipa::path(get, path = "/sensors/{id}/profile", tag = "sensors", security(("admin" = [])), params(("id" = String, Path, example = "default")),
    responses((status = 200, description = "The profile", body = PortableProfile)))]
pub async fn export_profile(State(app): State<App>, admin: Admin, At(id): At<Id>) -> Result<Json<PortableProfile>> {
    app.sensors.export_profile(&admin, &id).await.map(Json)
}

/// Import another site's profile
///
/// It serves until this site has people enough of its own.
#[utoipa::path(put, path = "/sensors/{id}/profile", tag = "sensors", security(("admin" = [])), params(("id" = String, Path, example = "default")), request_body = PortableProfile,
    responses((status = 200, description = "The sensor, with the profile in force", body = Sensor)))]
pub async fn import_profile(
    State(app): State<App>,
    admin: Admin,
    At(id): At<Id>,
    Fields(profile): Fields<PortableProfile>,
) -> Result<Json<Sensor>> {
    app.sensors.import_profile(&admin, &id, profile).await.map(Json)
}
