//! Making and changing clients, and which settings can be honoured.

use std::sync::Arc;

use serde::Deserialize;
use serde_json::json;
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{RefOr, Schema},
};

use super::{Warning, WithWarnings, found, groups::misspelt_groups};
use crate::{
    access::{Admin, hash_key, new_key},
    error::{Error, Result},
    judge::default_settings,
    matching::DEFAULT_SENSOR,
    names::{Id, label, present},
    recognition::Recogniser,
    store::{Action, Client, ClientSettings, PinUse, Store, TokenAlg, TokenTyp},
    tokens::LONGEST_TOKEN_S,
};

/// The loosest rate that a client may ask for.
const LOOSEST_FAR: f64 = 0.1;

/// A field that is left out keeps its value; for a new client, that is the default.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ClientChange {
    /// With a group, the client sees only that group's users.
    #[serde(deserialize_with = "present")]
    #[schema(example = "staff", min_length = 1, max_length = 200)]
    group: Option<Option<String>>,
    /// The tokens' `aud`. By default the client's id.
    #[schema(min_length = 1, max_length = 200)]
    audience: Option<String>,
    /// The chance that one attempt by a stranger passes verification. By default 0.001.
    #[schema(example = 0.001, exclusive_minimum = 0, maximum = 0.1)]
    verify_far: Option<f64>,
    /// The same for identification, over the whole gallery. By default 0.01; null turns identification off.
    #[serde(deserialize_with = "present")]
    #[schema(example = 0.01, exclusive_minimum = 0, maximum = 0.1)]
    identify_far: Option<Option<f64>>,
    /// Seconds. By default 300.
    #[schema(minimum = 1, maximum = 86400)]
    token_ttl: Option<i32>,
    /// Attempts a minute. By default 600.
    #[schema(minimum = 1)]
    rate_limit: Option<i32>,
    /// Failed identifications a minute. By default 20.
    #[schema(minimum = 1)]
    identify_failures: Option<i32>,
    /// The sensor that its probes come from. By default `default`; naming a new one creates it.
    #[schema(value_type = Option<String>, example = "default", min_length = 1, max_length = 128)]
    sensor: Option<Id>,
    /// Whether its accepted and confirmed recordings may become sittings of their users. By default false.
    learn: Option<bool>,
    /// Whether it takes nothing but captures that its readers have signed. By default false.
    require_signed: Option<bool>,
    /// By default ES256.
    token_alg: Option<TokenAlg>,
    /// By default `at+jwt`. `JWT` is for verifiers that refuse that.
    token_typ: Option<TokenTyp>,
    /// A disabled client's key gets 401, and its tokens are ended. By default false.
    #[schema(example = false)]
    disabled: Option<bool>,
    /// By default `off`.
    pin: Option<PinUse>,
    /// The share of strangers who would get in if they knew the PIN. By default 0.05.
    #[schema(example = 0.05, exclusive_minimum = 0, maximum = 0.1)]
    pin_far: Option<f64>,
}

#[derive(Deserialize)]
pub struct NewClient {
    id: Id,
    #[serde(flatten)]
    settings: ClientChange,
    /// A misspelt setting must not fall back to its default. Serde cannot refuse it beside `flatten`.
    #[serde(flatten)]
    unknown: std::collections::BTreeMap<String, serde::de::IgnoredAny>,
}

impl ToSchema for NewClient {}

/// The derived schema would join two objects that each forbid the other's fields.
impl PartialSchema for NewClient {
    fn schema() -> RefOr<Schema> {
        let mut schema = ClientChange::schema();
        if let RefOr::T(Schema::Object(object)) = &mut schema {
            object.description = None;
            object.properties.insert("id".into(), Id::schema());
            object.required.push("id".into());
        }
        schema
    }
}

impl ClientChange {
    fn check(&self, strictest_far: f64) -> Result<()> {
        label("group", self.group.as_ref().and_then(Option::as_deref))?;
        label("audience", self.audience.as_deref())?;
        for (field, far) in
            [("verify_far", self.verify_far), ("identify_far", self.identify_far.flatten()), ("pin_far", self.pin_far)]
        {
            if far.is_some_and(|far| !(strictest_far..=LOOSEST_FAR).contains(&far)) {
                return Err(Error::InvalidRequest(format!(
                    "`{field}` must be from {strictest_far} to {LOOSEST_FAR}. Too few people are enrolled with the sensor to \
                     promise a lower rate."
                )));
            }
        }
        let counts = [
            ("token_ttl", self.token_ttl, LONGEST_TOKEN_S),
            ("rate_limit", self.rate_limit, i32::MAX),
            ("identify_failures", self.identify_failures, i32::MAX),
        ];
        match counts.iter().find(|(_, value, most)| value.is_some_and(|value| !(1..=*most).contains(&value))) {
            Some((field, _, most)) => Err(Error::InvalidRequest(format!("`{field}` must be from 1 to {most}."))),
            None => Ok(()),
        }
    }

    fn apply(self, settings: &mut ClientSettings) {
        fn set<T>(setting: &mut T, value: Option<T>) {
            if let Some(value) = value {
                *setting = value;
            }
        }
        set(&mut settings.group, self.group);
        set(&mut settings.audience, self.audience);
        set(&mut settings.verify_far, self.verify_far);
        set(&mut settings.identify_far, self.identify_far);
        set(&mut settings.token_ttl, self.token_ttl);
        set(&mut settings.rate_limit, self.rate_limit);
        set(&mut settings.identify_failures, self.identify_failures);
        set(&mut settings.require_signed, self.require_signed);
        set(&mut settings.token_alg, self.token_alg);
        set(&mut settings.token_typ, self.token_typ);
        set(&mut settings.disabled, self.disabled);
        set(&mut settings.learn, self.learn);
        set(&mut settings.pin, self.pin);
        set(&mut settings.pin_far, self.pin_far);
        set(&mut settings.sensor, self.sensor.map(|sensor| sensor.to_string()));
    }
}

pub struct Clients {
    pub store: Store,
    pub recogniser: Arc<Recogniser>,
}

impl Clients {
    pub async fn get(&self, _: &Admin, id: &Id) -> Result<Client> {
        self.store.client(id).await?.ok_or(Error::NotFound("client"))
    }

    /// In order of id, from after the id `after`.
    pub async fn list(&self, _: &Admin, after: &str, limit: i64) -> Result<Vec<Client>> {
        Ok(self.store.clients(after, limit).await?)
    }

    pub async fn delete(&self, admin: &Admin, id: &Id) -> Result<()> {
        found(self.store.delete_client(id, &admin.event(Action::ClientDelete).client(id)).await?, "client")
    }

    /// `sensor` is the client's, unless the change names another.
    async fn check(&self, admin: &Admin, change: &ClientChange, sensor: &str) -> Result<Vec<Warning>> {
        let (model, sensor) = (self.recogniser.model(&admin.model).await?, change.sensor.as_deref().unwrap_or(sensor));
        let stored = model.profile(&self.store, sensor, self.store.versions(sensor).await?.profile.as_deref()).await?;
        change.check(stored.profile.strictest_far(model.calibration()))?;
        misspelt_groups(&self.store, change.group.as_ref().map(Option::as_slice).unwrap_or_default()).await
    }

    /// Returns the client and its key.
    pub async fn create(&self, admin: &Admin, new: NewClient) -> Result<(WithWarnings<Client>, String)> {
        if let Some(field) = new.unknown.keys().next() {
            return Err(Error::InvalidRequest(format!("A client has no field `{field:.64}`. See /openapi.json.")));
        }
        let warnings = self.check(admin, &new.settings, DEFAULT_SENSOR).await?;
        let mut settings = default_settings(&new.id);
        new.settings.apply(&mut settings);
        let key = new_key("client");
        let event = admin.event(Action::ClientCreate).client(&new.id).detail(json!(settings));
        let client = self.store.create_client(&new.id, &settings, &hash_key(&key), &event).await?;
        let subject = client.ok_or_else(|| Error::Conflict("A client has that id. Choose another.".into()))?;
        Ok((WithWarnings { subject, warnings }, key))
    }

    pub async fn update(&self, admin: &Admin, id: &Id, change: ClientChange) -> Result<WithWarnings<Client>> {
        let warnings = self.check(admin, &change, &self.get(admin, id).await?.settings.sensor).await?;
        let event = admin.event(Action::ClientUpdate).client(id);
        let client = self.store.update_client(id, |settings| change.apply(settings), None, event).await?;
        Ok(WithWarnings { subject: client.ok_or(Error::NotFound("client"))?, warnings })
    }

    /// The old key stops working at once.
    pub async fn rotate_key(&self, admin: &Admin, id: &Id) -> Result<(Client, String)> {
        let key = new_key("client");
        let client = self
            .store
            .update_client(id, |_| (), Some(&hash_key(&key)), admin.event(Action::ClientRotate).client(id))
            .await?;
        Ok((client.ok_or(Error::NotFound("client"))?, key))
    }
}
