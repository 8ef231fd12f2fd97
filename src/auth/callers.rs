//! Keys, and who is calling.

use std::{net::IpAddr, time::Instant};

use aws_lc_rs::digest::{SHA256, digest};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use serde_json::json;

use super::{Error, Gate, Id, Result};
use crate::{
    metrics::timed,
    store::{AdminKey, Client, Event, Holder, Store, StoreError},
};

#[derive(Clone)]
pub struct Origin {
    pub address: IpAddr,
    pub request_id: String,
}

pub enum Caller {
    Admin(Admin),
    Device(Device),
}

pub struct Admin {
    name: String,
    request_id: String,
    /// The model that was active when the request came in.
    pub(super) model: String,
}

/// A client that has shown its key.
#[derive(Clone)]
pub struct Device {
    pub(super) client: Client,
    pub(super) key_hash: [u8; 32],
    pub(super) model: String,
    request_id: String,
}

impl Caller {
    pub fn admin(self) -> Result<Admin> {
        match self {
            Self::Admin(admin) => Ok(admin),
            Self::Device(_) => Err(Error::Forbidden("This route is for admins. Send an admin key.")),
        }
    }

    pub fn device(self) -> Result<Device> {
        match self {
            Self::Device(device) => Ok(device),
            Self::Admin(_) => {
                Err(Error::Forbidden("This route is for clients. Make one with POST /clients, and send its key."))
            }
        }
    }
}

impl Admin {
    pub fn did(&self, action: &'static str) -> Event {
        Event {
            action,
            outcome: "done",
            admin: Some(self.name.clone()),
            request_id: Some(self.request_id.clone()),
            ..Event::default()
        }
    }
}

impl Device {
    pub(super) fn did(&self, action: &'static str) -> Event {
        Event { action, outcome: "done", request_id: Some(self.request_id.clone()), ..Event::default() }
            .client(&self.client.id)
    }
}

/// A key has 256 random bits, so a slow hash would add nothing.
pub(super) fn hash(key: &str) -> [u8; 32] {
    let mut hash = [0; 32];
    hash.copy_from_slice(digest(&SHA256, key.as_bytes()).as_ref());
    hash
}

pub(super) fn new_key(role: &str) -> String {
    format!("hg_{role}_{}", BASE64_URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>()))
}

/// Makes an admin key from the host, in the place of any with that name.
pub async fn new_admin_key(store: &Store, name: &Id) -> Result<String, StoreError> {
    let key = new_key("admin");
    let event = Event::from_host("admin_key.create").detail(json!({ "name": **name }));
    store.replace_admin_key(name, &hash(&key), &event).await?;
    Ok(key)
}

impl Gate {
    /// Asks the database every time, so a revoked key is refused by all replicas at once.
    /// With `counted`, the call also counts against a client's rate limit.
    pub async fn admit(&self, key: Option<&str>, origin: &Origin, counted: bool) -> Result<Caller> {
        let key_hash = hash(key.ok_or(Error::InvalidKey)?);
        let throttled = || Error::RateLimited("wrong keys from this address", 60);
        let wait = self.throttle.turn(origin.address, &key_hash, Instant::now()).ok_or_else(throttled)?;
        if !wait.is_zero() {
            tokio::time::sleep(wait).await;
        }
        let _place = self.take_on()?;
        let admission = timed("admit", self.store.admit(&key_hash, counted)).await?;
        let (model, request_id) = (admission.model, origin.request_id.clone());
        let Some(holder) = admission.holder else {
            let excess = self.throttle.note_wrong(origin.address, &key_hash, Instant::now());
            if excess == 1 {
                let event = Event {
                    action: "key.guess",
                    outcome: "rate_limited",
                    request_id: Some(request_id),
                    ..Event::default()
                };
                self.store.record(&event.detail(json!({ "address": origin.address }))).await?;
            }
            return Err(if excess > 0 { throttled() } else { Error::InvalidKey });
        };
        self.throttle.note_good(key_hash);
        let device = match holder {
            Holder::Admin(name) => return Ok(Caller::Admin(Admin { name, request_id, model })),
            Holder::Client(client) => Device { client, key_hash, model, request_id },
        };
        if let Some((excess, wait_s)) = admission.over_limit {
            // One row a minute: a flood must not fill the log.
            if excess == 1 {
                self.store
                    .record(&Event {
                        outcome: "rate_limited",
                        reason: Some("rate_limit".into()),
                        ..device.did("authenticate")
                    })
                    .await?;
            }
            return Err(Error::RateLimited("attempts by this client", wait_s));
        }
        Ok(Caller::Device(device))
    }

    /// Takes the admin key that the settings give. With none, and none ever made, makes one and returns it.
    pub async fn ensure_admin_key(&self, given: Option<&str>) -> Result<Option<String>> {
        let event = |name| Event::from_host("admin_key.create").detail(json!({ "name": name }));
        if let Some(key) = given {
            self.store.replace_admin_key("environment", &hash(key), &event("environment")).await?;
            return Ok(None);
        }
        let key = new_key("admin");
        Ok(self.store.create_first_admin_key("first", &hash(&key), &event("first")).await?.then_some(key))
    }

    pub async fn create_admin_key(&self, admin: &Admin, name: &Id) -> Result<(AdminKey, String)> {
        let key = new_key("admin");
        let event = admin.did("admin_key.create").detail(json!({ "name": **name }));
        let entry = self.store.create_admin_key(name, &hash(&key), &event).await?;
        Ok((
            entry.ok_or_else(|| {
                Error::Conflict("An admin key has that name. Choose another, or revoke it first.".into())
            })?,
            key,
        ))
    }

    pub async fn revoke_admin_key(&self, admin: &Admin, name: &Id) -> Result<()> {
        let event = admin.did("admin_key.revoke").detail(json!({ "name": **name }));
        match self.store.revoke_admin_key(name, &event).await? {
            Some(true) => Ok(()),
            Some(false) => {
                Err(Error::Conflict("This is the last admin key. Make another before you revoke it.".into()))
            }
            None => Err(Error::NotFound("admin key")),
        }
    }
}
