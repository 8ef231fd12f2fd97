//! The audit log.

use axum::{
    Json,
    body::Body,
    extract::State,
    http::header::{CONTENT_DISPOSITION, CONTENT_TYPE},
    response::IntoResponse,
};
use chrono::{DateTime, Datelike, NaiveDate, NaiveTime, TimeDelta, Utc};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{
    extract::{MayAudit, Params, invalid},
    page::{Page, Paging},
};
use crate::{
    api::App,
    error::Result,
    names::text,
    store::{AuditEntry, AuditFilter, Fallbacks, OutcomeCount},
};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct AuditQuery {
    user_id: Option<String>,
    client_id: Option<String>,
    action: Option<String>,
    outcome: Option<String>,
    request_id: Option<String>,
    /// Only calls to `/authenticate`.
    attempts_only: Option<bool>,
    /// An RFC 3339 time, or a date in UTC.
    #[param(value_type = Option<DateTime<Utc>>)]
    since: Option<String>,
    /// A time, which is left out, or a date, which is included.
    #[param(value_type = Option<DateTime<Utc>>)]
    until: Option<String>,
}

impl AuditQuery {
    fn filter(self) -> Result<AuditFilter> {
        let Self { user_id, client_id, action, outcome, request_id, attempts_only, since, until } = self;
        let texts = [
            ("user_id", &user_id),
            ("client_id", &client_id),
            ("action", &action),
            ("outcome", &outcome),
            ("request_id", &request_id),
        ];
        texts.iter().try_for_each(|(field, value)| text(field, value.as_deref()))?;
        let time = |text: String, days_on| {
            let day = || {
                text.parse::<NaiveDate>()
                    .ok()?
                    .and_time(NaiveTime::MIN)
                    .and_utc()
                    .checked_add_signed(TimeDelta::days(days_on))
            };
            let time =
                text.parse::<DateTime<Utc>>().ok().or_else(day).filter(|time| (0..=10_000).contains(&time.year()));
            time.ok_or_else(|| invalid("`since` and `until` must be like 2026-03-01 or 2026-03-01T09:00:00Z"))
        };
        let (since, until) =
            (since.map(|text| time(text, 0)).transpose()?, until.map(|text| time(text, 1)).transpose()?);
        Ok(AuditFilter {
            user_id,
            client_id,
            action,
            outcome,
            request_id,
            attempts_only: attempts_only == Some(true),
            since,
            until,
        })
    }
}

/// List events, newest first
#[utoipa::path(get, path = "/audit", tag = "audit", security(("admin" = []), ("auditor" = [])), params(AuditQuery, Paging),
    responses((status = 200, description = "A page of events", body = Page<AuditEntry>)))]
pub async fn list_events(
    State(app): State<App>,
    MayAudit { admin }: MayAudit,
    Params(query): Params<AuditQuery>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<AuditEntry>>> {
    let before = Some(paging.after()?).filter(|cursor| !cursor.is_empty()).map(str::parse).transpose();
    let before = before.map_err(|_| invalid("`after` must be the `next` of an earlier page"))?;
    let events = app.audit.list(&admin, &query.filter()?, before, paging.rows()?).await?;
    paging.page(events, |event| event.id.to_string()).map(Json)
}

/// Export every event that matches, newest first, as CSV
#[utoipa::path(get, path = "/audit/export", tag = "audit", security(("admin" = []), ("auditor" = [])), params(AuditQuery),
    responses((status = 200, description = "UTF-8, with a header row", body = String, content_type = "text/csv")))]
pub async fn export_events(
    State(app): State<App>,
    MayAudit { admin }: MayAudit,
    Params(query): Params<AuditQuery>,
) -> Result<impl IntoResponse> {
    let headers =
        [(CONTENT_TYPE, "text/csv; charset=utf-8"), (CONTENT_DISPOSITION, "attachment; filename=\"audit.csv\"")];
    Ok((headers, Body::from_stream(app.audit.export(admin, query.filter()?).await?)))
}

/// Count the attempts of the last 24 hours, by hour and outcome
#[utoipa::path(get, path = "/audit/outcomes", tag = "audit", security(("admin" = []), ("auditor" = [])),
    responses((status = 200, description = "The counts that are not zero", body = Page<OutcomeCount>)))]
pub async fn count_outcomes(State(app): State<App>, MayAudit { admin }: MayAudit) -> Result<Json<Page<OutcomeCount>>> {
    Ok(Json(app.audit.outcomes_of_the_last_day(&admin).await?.into()))
}

/// List the users who keep needing their PIN
///
/// These needed their PIN or a confirmation twice or more in the last 30 days, and on a third of their visits.
/// The 20 who did so most often are listed. Clients with `pin: always` are left out.
#[utoipa::path(get, path = "/audit/fallbacks", tag = "audit", security(("admin" = []), ("auditor" = [])),
    responses((status = 200, description = "The users", body = Page<Fallbacks>)))]
pub async fn list_fallbacks(State(app): State<App>, MayAudit { admin }: MayAudit) -> Result<Json<Page<Fallbacks>>> {
    Ok(Json(app.audit.frequent_fallbacks(&admin).await?.into()))
}
