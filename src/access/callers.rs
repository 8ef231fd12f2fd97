//! Keys, and who is calling.

use std::{
    collections::HashSet,
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use aws_lc_rs::digest::{SHA256, digest};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use serde_json::json;

use super::{SharedQuery, Ticket, Workload, throttle::Throttle};
use crate::{
    error::{Error, Result},
    formats::LeadSet,
    metrics::timed,
    store::{Action, Client, Event, Holder, Outcome, Reason, Role, Store},
};

/// A client's `rate_limit` counts its attempts in windows of this length.
const RATE_WINDOW_S: f64 = 60.0;

#[derive(Clone)]
pub struct Origin {
    pub address: IpAddr,
    pub request_id: String,
}

pub enum Caller {
    Admin(Admin),
    Client(ClientCaller),
}

/// Someone who has shown an admin key, of any role.
pub struct Admin {
    pub name: String,
    pub role: Role,
    key_hash: [u8; 32],
    pub ticket: Arc<Ticket>,
    request_id: String,
    /// The model that was active when the request came in.
    pub model: String,
}

/// A client that has shown its key.
#[derive(Clone)]
pub struct ClientCaller {
    pub client: Client,
    /// Of its sensor.
    pub leads: LeadSet,
    pub key_hash: [u8; 32],
    pub ticket: Arc<Ticket>,
    pub model: String,
    request_id: String,
}

impl Caller {
    pub fn ticket(&self) -> &Arc<Ticket> {
        match self {
            Self::Admin(Admin { ticket, .. }) | Self::Client(ClientCaller { ticket, .. }) => ticket,
        }
    }

    /// An admin whose role is `admin`, or is one of `also`.
    pub fn admin(self, also: &[Role]) -> Result<Admin> {
        match self {
            Self::Admin(admin) if admin.role == Role::Admin || also.contains(&admin.role) => Ok(admin),
            Self::Admin(_) => Err(Error::Forbidden("This key's role may not use this route. Ask an admin.")),
            Self::Client(_) => Err(Error::Forbidden("This route is for admins. Send an admin key.")),
        }
    }

    pub fn client(self) -> Result<ClientCaller> {
        match self {
            Self::Client(caller) => Ok(caller),
            Self::Admin(_) => {
                Err(Error::Forbidden("This route is for clients. Make one with POST /clients, and send its key."))
            }
        }
    }
}

impl Admin {
    pub fn event(&self, action: Action) -> Event {
        Event {
            action,
            admin: Some(self.name.clone()),
            admin_key: Some(self.key_hash),
            request_id: Some(self.request_id.clone()),
            ..Event::default()
        }
    }
}

impl ClientCaller {
    pub fn id(&self) -> &str {
        &self.client.id
    }

    pub fn must_sign(&self) -> bool {
        self.client.settings.require_signed
    }

    pub fn event(&self, action: Action) -> Event {
        Event { action, request_id: Some(self.request_id.clone()), ..Event::default() }.client(&self.client.id)
    }
}

/// A key has 256 random bits, so a slow hash would add nothing.
pub fn hash_key(key: &str) -> [u8; 32] {
    let mut hash = [0; 32];
    hash.copy_from_slice(digest(&SHA256, key.as_bytes()).as_ref());
    hash
}

pub fn new_key(role: &str) -> String {
    format!("hg_{role}_{}", BASE64_URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>()))
}

pub struct Callers {
    store: Store,
    workload: Arc<Workload>,
    throttle: Throttle,
    keys_in_force: SharedQuery<Option<Arc<HashSet<Vec<u8>>>>>,
}

impl Callers {
    pub fn new(store: Store, workload: Arc<Workload>) -> Self {
        Self {
            store,
            workload,
            throttle: Throttle::default(),
            keys_in_force: SharedQuery::new(Duration::from_millis(250)),
        }
    }

    /// Asks the database every time, so a revoked key is refused by all replicas at once.
    /// With `counted`, the call also counts against a client's rate limit.
    pub async fn admit(&self, key: Option<&str>, origin: &Origin, counted: bool) -> Result<Caller> {
        let key_hash = hash_key(key.ok_or(Error::InvalidKey)?);
        if self.throttle.doubts(origin.address, &key_hash, Instant::now()) && !self.is_in_force(&key_hash).await? {
            return Err(self.refuse_key(origin, &key_hash).await?);
        }
        let ticket = Arc::new(self.workload.ticket(key_hash)?);
        let _slot = ticket.try_enter()?;
        let admission = timed("admit", self.store.check_key(&key_hash, counted.then_some(RATE_WINDOW_S))).await?;
        let (model, request_id) = (admission.model, origin.request_id.clone());
        let Some(holder) = admission.holder else { return Err(self.refuse_key(origin, &key_hash).await?) };
        self.throttle.note_good(key_hash);
        let caller = match holder {
            Holder::Admin(name, role) => {
                return Ok(Caller::Admin(Admin { name, role, key_hash, ticket, request_id, model }));
            }
            Holder::Client(client, _) if client.settings.disabled => return Err(Error::InvalidKey),
            Holder::Client(client, leads) => ClientCaller { client, leads, key_hash, ticket, model, request_id },
        };
        let limit = caller.client.settings.rate_limit;
        if let Some((count, wait_s)) = admission.count.filter(|(count, _)| *count > limit) {
            // One row a minute: a flood must not fill the log.
            if count - 1 == limit {
                self.store
                    .record(&Event {
                        outcome: Outcome::RateLimited,
                        reason: Some(Reason::RateLimit),
                        ..caller.event(Action::Authenticate)
                    })
                    .await?;
            }
            return Err(Error::RateLimited("attempts by this client", wait_s.ceil().max(1.0) as u32));
        }
        Ok(Caller::Client(caller))
    }

    /// For a body that must be read before its key is known. Each address has a share of the memory, as a key does.
    pub fn keyless_ticket(&self, origin: &Origin) -> Result<Arc<Ticket>> {
        self.workload.ticket(hash_key(&format!("from {}", origin.address))).map(Arc::new)
    }

    /// For an address that guesses. All its keys share a few queries a second, and its good ones still work.
    async fn is_in_force(&self, key_hash: &[u8]) -> Result<bool> {
        let hashes =
            self.keys_in_force.ask(async { Some(Arc::new(self.store.key_hashes().await.ok()?.into_iter().collect())) });
        Ok(hashes.await.flatten().ok_or(Error::Unavailable("the database is slow to answer"))?.contains(key_hash))
    }

    async fn refuse_key(&self, origin: &Origin, key_hash: &[u8; 32]) -> Result<Error> {
        let excess = self.throttle.note_wrong(origin.address, key_hash, Instant::now());
        if excess == 1 {
            let request_id = Some(origin.request_id.clone());
            let event =
                Event { action: Action::KeyGuess, outcome: Outcome::RateLimited, request_id, ..Event::default() };
            self.store.record(&event.detail(json!({ "address": origin.address }))).await?;
        }
        Ok(if excess > 0 { Error::RateLimited("wrong keys from this address", 60) } else { Error::InvalidKey })
    }
}
