//! The audit log.

use axum::{Json, extract::State};
use chrono::Datelike;

use super::{
    extract::{Params, invalid},
    page::{Page, Paging},
};
use crate::{
    api::App,
    auth::{Admin, Result, text},
    store::{AuditEntry, AuditFilter, OutcomeCount},
};

/// List events, newest first
#[utoipa::path(get, path = "/audit", tag = "audit", security(("admin" = [])), params(AuditFilter, Paging),
    responses((status = 200, description = "A page of events", body = Page<AuditEntry>)))]
pub async fn list_events(
    State(app): State<App>,
    admin: Admin,
    Params(filter): Params<AuditFilter>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<AuditEntry>>> {
    let texts = [
        ("user_id", &filter.user_id),
        ("client_id", &filter.client_id),
        ("action", &filter.action),
        ("outcome", &filter.outcome),
    ];
    texts.iter().try_for_each(|(field, value)| text(field, value.as_deref()))?;
    if [filter.since, filter.until].iter().flatten().any(|time| !(0..=10_000).contains(&time.year())) {
        return Err(invalid("`since` and `until` must be RFC 3339 times"));
    }
    let before = Some(paging.after()?).filter(|cursor| !cursor.is_empty()).map(str::parse).transpose();
    let before = before.map_err(|_| invalid("`after` must be the `next` of an earlier page"))?;
    let events = app.audit.list(&admin, &filter, before, paging.rows()?).await?;
    paging.page(events, |event| event.id.to_string()).map(Json)
}

/// Count the attempts of the last 24 hours, by hour and outcome
#[utoipa::path(get, path = "/audit/outcomes", tag = "audit", security(("admin" = [])),
    responses((status = 200, description = "The counts that are not zero", body = Page<OutcomeCount>)))]
pub async fn count_outcomes(State(app): State<App>, admin: Admin) -> Result<Json<Page<OutcomeCount>>> {
    Ok(Json(app.audit.outcomes_of_the_last_day(&admin).await?.into()))
}
