//! Webhooks.

use axum::{Json, extract::State, http::StatusCode};

use super::{
    extract::{At, Fields},
    page::Page,
};
use crate::{
    access::Admin,
    admin::{CreatedWebhook, NewWebhook, WebhookTest},
    api::App,
    error::Result,
    names::Id,
    store::Webhook,
};

/// Add a webhook
#[utoipa::path(post, path = "/webhooks", tag = "webhooks", security(("admin" = [])), request_body = NewWebhook,
    responses((status = 201, description = "The webhook, with its secret", body = CreatedWebhook)))]
pub async fn create_webhook(
    State(app): State<App>,
    admin: Admin,
    Fields(new): Fields<NewWebhook>,
) -> Result<(StatusCode, Json<CreatedWebhook>)> {
    Ok((StatusCode::CREATED, Json(app.webhooks.create(&admin, new).await?)))
}

/// List webhooks, and how each is doing
#[utoipa::path(get, path = "/webhooks", tag = "webhooks", security(("admin" = [])),
    responses((status = 200, description = "All of them", body = Page<Webhook>)))]
pub async fn list_webhooks(State(app): State<App>, admin: Admin) -> Result<Json<Page<Webhook>>> {
    Ok(Json(app.webhooks.list(&admin).await?.into()))
}

/// Delete a webhook
#[utoipa::path(delete, path = "/webhooks/{id}", tag = "webhooks", security(("admin" = [])), params(("id" = String, Path)),
    responses((status = 204, description = "Deleted")))]
pub async fn delete_webhook(State(app): State<App>, admin: Admin, At(id): At<Id>) -> Result<StatusCode> {
    app.webhooks.delete(&admin, &id).await.map(|()| StatusCode::NO_CONTENT)
}

/// Send a test to a webhook
///
/// It has the type `webhook.test`, and is tried once. The answer waits for the receiver's.
#[utoipa::path(post, path = "/webhooks/{id}/test", tag = "webhooks", security(("admin" = [])), params(("id" = String, Path)),
    responses((status = 200, description = "Whether it arrived", body = WebhookTest)))]
pub async fn test_webhook(State(app): State<App>, admin: Admin, At(id): At<Id>) -> Result<Json<WebhookTest>> {
    app.webhooks.test(&admin, &id).await.map(Json)
}
