//! Sends audit rows to webhooks, at least once each, as the Standard Webhooks specification has it.

use std::{collections::HashMap, sync::Arc, time::Duration};

use aws_lc_rs::hmac;
use base64::{Engine, prelude::BASE64_STANDARD};
use chrono::{DateTime, Utc};
use futures_util::future::join_all;
use reqwest::{Client, redirect};
use serde::Serialize;
use tokio::{task::JoinHandle, time::sleep};

use crate::{
    error::{Error, Result},
    store::{Delivery, Receiver, Store},
};

const LOOK_EVERY: Duration = Duration::from_millis(500);
const ANSWER_LIMIT: Duration = Duration::from_secs(10);
/// If the replica that took a delivery has not settled it after this long, another takes it.
const TAKEN_FOR_S: f64 = 15.0;
/// To one receiver, from one replica.
const SENT_AT_ONCE: i64 = 32;
const DAY_S: f64 = 86_400.0;

/// Written directly: by way of a `Value`, a score would get more digits than it has in the audit log.
#[derive(Serialize)]
struct Body<'a, Row> {
    r#type: &'a str,
    timestamp: DateTime<Utc>,
    data: &'a Row,
}

pub struct WebhookSender {
    store: Store,
    http: Client,
}

impl WebhookSender {
    pub fn new(store: Store) -> Result<Self> {
        let builder =
            || Client::builder().redirect(redirect::Policy::none()).timeout(ANSWER_LIMIT).user_agent("heartgate");
        // A container may have no trusted roots at all, and plain HTTP needs none.
        let http = builder().build().or_else(|_| builder().tls_certs_only([]).build()).map_err(Error::internal)?;
        Ok(Self { store, http })
    }

    /// Each webhook has a task of its own, so that a slow one holds up no other.
    pub async fn keep_sending(self: Arc<Self>) {
        let mut tasks: HashMap<String, JoinHandle<()>> = HashMap::new();
        loop {
            tasks.retain(|_, task| !task.is_finished());
            // The sweep and the readiness check already say when the database is away.
            for id in self.store.webhooks_with_deliveries_due().await.unwrap_or_default() {
                tasks.entry(id).or_insert_with_key(|id| {
                    let (sender, id) = (self.clone(), id.clone());
                    tokio::spawn(async move {
                        if let Err(error) = sender.send_all_due(&id).await {
                            tracing::warn!(webhook = id, ?error, "cannot work through a webhook's deliveries");
                        }
                    })
                });
            }
            sleep(LOOK_EVERY).await;
        }
    }

    /// It stops at a batch of which nothing arrives, so a dead receiver costs little however much waits for it.
    async fn send_all_due(&self, id: &str) -> Result<()> {
        while let Some(receiver) = self.store.receiver(id).await? {
            let deliveries = self.store.take_deliveries(id, SENT_AT_ONCE, TAKEN_FOR_S).await?;
            let results = join_all(deliveries.iter().map(|delivery| self.post(&receiver, delivery))).await;
            let Some(best) = results.iter().min() else { break };
            let next_try = |(delivery, result): (_, &Result<(), String>)| {
                (delivery, result.is_err().then(|| wait_s(delivery)).flatten())
            };
            self.store
                .settle_deliveries(id, &deliveries.iter().zip(&results).map(next_try).collect::<Vec<_>>())
                .await?;
            self.store.note_delivery(id, best.as_ref().err().map(String::as_str)).await?;
            if best.is_err() {
                break;
            }
        }
        Ok(())
    }

    /// The error says why it did not arrive. It holds neither the URL, which may be a secret, nor the reply's body,
    /// which is never read.
    pub async fn post(&self, receiver: &Receiver, Delivery { event, row }: &Delivery) -> Result<(), String> {
        // The row's time keeps an id apart from the same one in a database that has been restored.
        let id = format!("msg_{}_{}_{}", row.id, row.at.timestamp_micros(), event.replace('.', "_"));
        let body = serde_json::to_string(&Body { r#type: event, timestamp: row.at, data: row });
        let (body, now) = (body.map_err(|error| error.to_string())?, Utc::now().timestamp());
        let signature =
            hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &receiver.secret), format!("{id}.{now}.{body}").as_bytes());
        let request = self
            .http
            .post(&receiver.url)
            .header("content-type", "application/json")
            .header("webhook-id", id)
            .header("webhook-timestamp", now)
            .header("webhook-signature", format!("v1,{}", BASE64_STANDARD.encode(signature)));
        match request.body(body).send().await.map(|response| response.status()) {
            Ok(status) if status.is_success() => Ok(()),
            Ok(status) if status.is_redirection() => {
                Err(format!("It answered {status}, and redirects are not followed."))
            }
            Ok(status) => Err(format!("It answered {status}.")),
            Err(error) if error.is_timeout() => {
                Err(format!("It did not answer within {} seconds.", ANSWER_LIMIT.as_secs()))
            }
            Err(error) => {
                Err(format!("It cannot be reached: {}.", anyhow::Error::from(error.without_url()).root_cause()))
            }
        }
    }
}

fn wait_s(delivery: &Delivery) -> Option<f64> {
    wait_at_age((Utc::now() - delivery.row.at).as_seconds_f64())
}

/// The seconds until the next try of an event of this age. `None` once it is given up.
fn wait_at_age(age_s: f64) -> Option<f64> {
    (age_s < DAY_S).then(|| (age_s / 2.0).clamp(2.0, 3600.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tries_begin_within_seconds_slow_down_and_end_after_a_day() {
        let ages: Vec<f64> = std::iter::successors(Some(0.0), |age| Some(age + wait_at_age(*age)?)).collect();
        assert_eq!(ages[..5], [0.0, 2.0, 4.0, 6.0, 9.0]);
        assert!(ages.windows(2).map(|pair| (pair[1] - pair[0]).round()).is_sorted());
        assert!(ages.len() < 50 && (DAY_S..DAY_S + 3600.0).contains(ages.last().unwrap()));
    }
}
