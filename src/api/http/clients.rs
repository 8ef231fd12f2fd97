//! Clients.

use axum::{Json, extract::State, http::StatusCode};
use serde::Serialize;
use utoipa::ToSchema;

use super::{
    extract::{At, Fields, MayAudit, Params},
    page::{Page, Paging},
};
use crate::{
    access::Admin,
    admin::{ClientChange, NewClient, WithWarnings},
    api::App,
    error::Result,
    names::Id,
    store::Client,
};

#[derive(Serialize, ToSchema)]
pub struct ClientWithKey {
    #[serde(flatten)]
    client: Client,
    /// Shown this once: only its hash is kept.
    api_key: String,
}

/// Add a client
#[utoipa::path(post, path = "/clients", tag = "clients", security(("admin" = [])), request_body = NewClient,
    responses((status = 201, description = "The client and its key", body = ClientWithKey)))]
pub async fn create_client(
    State(app): State<App>,
    admin: Admin,
    Fields(new): Fields<NewClient>,
) -> Result<(StatusCode, Json<WithWarnings<ClientWithKey>>)> {
    let (WithWarnings { subject: client, warnings }, api_key) = app.clients.create(&admin, new).await?;
    Ok((StatusCode::CREATED, Json(WithWarnings { subject: ClientWithKey { client, api_key }, warnings })))
}

/// List clients, in order of id
#[utoipa::path(get, path = "/clients", tag = "clients", security(("admin" = []), ("auditor" = [])), params(Paging),
    responses((status = 200, description = "A page of clients", body = Page<Client>)))]
pub async fn list_clients(
    State(app): State<App>,
    MayAudit { admin }: MayAudit,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<Client>>> {
    let clients = app.clients.list(&admin, paging.after()?, paging.rows()?).await?;
    paging.page(clients, |client| client.id.clone()).map(Json)
}

/// Get a client
#[utoipa::path(get, path = "/clients/{id}", tag = "clients", security(("admin" = []), ("auditor" = [])), params(("id" = String, Path, example = "front-door")),
    responses((status = 200, description = "The client", body = Client)))]
pub async fn get_client(State(app): State<App>, MayAudit { admin }: MayAudit, At(id): At<Id>) -> Result<Json<Client>> {
    app.clients.get(&admin, &id).await.map(Json)
}

/// Change a client's settings
#[utoipa::path(patch, path = "/clients/{id}", tag = "clients", security(("admin" = [])), params(("id" = String, Path, example = "front-door")), request_body = ClientChange,
    responses((status = 200, description = "The client", body = Client)))]
pub async fn update_client(
    State(app): State<App>,
    admin: Admin,
    At(id): At<Id>,
    Fields(change): Fields<ClientChange>,
) -> Result<Json<WithWarnings<Client>>> {
    app.clients.update(&admin, &id, change).await.map(Json)
}

/// Delete a client, and end its tokens
#[utoipa::path(delete, path = "/clients/{id}", tag = "clients", security(("admin" = [])), params(("id" = String, Path, example = "front-door")),
    responses((status = 204, description = "Deleted")))]
pub async fn delete_client(State(app): State<App>, admin: Admin, At(id): At<Id>) -> Result<StatusCode> {
    app.clients.delete(&admin, &id).await.map(|()| StatusCode::NO_CONTENT)
}

/// Replace a client's key
///
/// The old key stops working at once.
#[utoipa::path(post, path = "/clients/{id}/rotate", tag = "clients", security(("admin" = [])), params(("id" = String, Path, example = "front-door")),
    responses((status = 200, description = "The client and its new key", body = ClientWithKey)))]
pub async fn rotate_client_key(State(app): State<App>, admin: Admin, At(id): At<Id>) -> Result<Json<ClientWithKey>> {
    let (client, api_key) = app.clients.rotate_key(&admin, &id).await?;
    Ok(Json(ClientWithKey { client, api_key }))
}
