//! Webhooks: the addresses that hear of what happens.

use std::sync::Arc;

use base64::{Engine, prelude::BASE64_STANDARD};
use reqwest::Url;
use serde::{Deserialize, Serialize};
use serde_json::json;
use strum::{IntoStaticStr, VariantNames};
use utoipa::ToSchema;
use uuid::Uuid;

use super::found;
use crate::{
    access::Admin,
    error::{Error, Result},
    names::Id,
    store::{Action, AuditFilter, Delivery, Receiver, Store, Webhook},
    webhooks::WebhookSender,
};

const MOST_WEBHOOKS: i64 = 32;
const LONGEST_URL: usize = 2000;

/// What a webhook can hear of.
#[derive(Clone, Copy, Deserialize, ToSchema, IntoStaticStr, VariantNames)]
pub enum WebhookEvent {
    #[serde(rename = "attempt.accepted")]
    #[strum(serialize = "attempt.accepted")]
    AttemptAccepted,
    #[serde(rename = "attempt.refused")]
    #[strum(serialize = "attempt.refused")]
    AttemptRefused,
    #[serde(rename = "attempt.replayed")]
    #[strum(serialize = "attempt.replayed")]
    AttemptReplayed,
    #[serde(rename = "user.locked")]
    #[strum(serialize = "user.locked")]
    UserLocked,
    #[serde(rename = "admin.changed")]
    #[strum(serialize = "admin.changed")]
    AdminChanged,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewWebhook {
    #[schema(example = "https://alarm.example/heartgate", max_length = 2000)]
    url: String,
    /// With none, all of them.
    events: Option<Vec<WebhookEvent>>,
}

#[derive(Serialize, ToSchema)]
pub struct CreatedWebhook {
    id: String,
    url: String,
    events: Vec<&'static str>,
    /// It checks the deliveries' signatures. It is shown this once.
    #[schema(example = "whsec_…")]
    secret: String,
}

#[derive(Serialize, ToSchema)]
pub struct WebhookTest {
    delivered: bool,
    /// Why it did not arrive.
    error: Option<String>,
}

pub struct Webhooks {
    pub store: Store,
    pub sender: Arc<WebhookSender>,
}

impl Webhooks {
    pub async fn create(&self, admin: &Admin, new: NewWebhook) -> Result<CreatedWebhook> {
        let is_sound = |url: &Url| ["http", "https"].contains(&url.scheme()) && url.as_str().len() <= LONGEST_URL;
        let rule = "`url` must begin with http:// or https://, and have at most 2,000 characters.";
        let url = Url::parse(&new.url).ok().filter(is_sound).ok_or_else(|| Error::InvalidRequest(rule.into()))?;
        let wanted: Vec<&str> = new.events.into_iter().flatten().map(Into::into).collect();
        let events: Vec<&str> = WebhookEvent::VARIANTS
            .iter()
            .copied()
            .filter(|event| wanted.is_empty() || wanted.contains(event))
            .collect();
        let (id, secret) = (Uuid::now_v7().to_string(), rand::random::<[u8; 32]>().to_vec().into());
        // The rest of the URL stays out of the log, since a chat room's holds its password.
        let event = admin
            .event(Action::WebhookCreate)
            .detail(json!({ "webhook": id, "host": url.host_str(), "events": events }));
        let receiver = Receiver { id, url: url.into(), secret };
        if !self.store.create_webhook(&receiver, &events, MOST_WEBHOOKS, &event).await? {
            return Err(Error::Conflict(format!("There are {MOST_WEBHOOKS} webhooks already. Delete one first.")));
        }
        let secret = format!("whsec_{}", BASE64_STANDARD.encode(&receiver.secret));
        Ok(CreatedWebhook { id: receiver.id, url: receiver.url, events, secret })
    }

    pub async fn list(&self, _: &Admin) -> Result<Vec<Webhook>> {
        Ok(self.store.webhooks().await?)
    }

    pub async fn delete(&self, admin: &Admin, id: &Id) -> Result<()> {
        let event = admin.event(Action::WebhookDelete).detail(json!({ "webhook": id }));
        found(self.store.delete_webhook(id, &event).await?, "webhook")
    }

    /// Sends the test's own audit row, once.
    pub async fn test(&self, admin: &Admin, id: &Id) -> Result<WebhookTest> {
        let receiver = self.store.receiver(id).await?.ok_or(Error::NotFound("webhook"))?;
        let event = admin.event(Action::WebhookTest).detail(json!({ "webhook": id }));
        self.store.record(&event).await?;
        let action: &str = event.action.into();
        let filter = AuditFilter { action: Some(action.into()), request_id: event.request_id, ..Default::default() };
        let row = self.store.audit(&filter, None, 1).await?.pop().ok_or(Error::NotFound("audit row"))?;
        let error = self.sender.post(&receiver, &Delivery { event: action.into(), row }).await.err();
        self.store.note_delivery(id, error.as_deref()).await?;
        Ok(WebhookTest { delivered: error.is_none(), error })
    }
}
