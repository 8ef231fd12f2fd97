//! Making and changing users.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use super::{Calibrator, WithWarnings, found, groups::misspelt_groups};
use crate::{
    access::Admin,
    error::{Error, Result},
    names::{Id, label, present, text},
    pin::Pin,
    store::{Action, Store, User, UserChange, UserFilter},
    validity::Validity,
};

const MAX_GROUPS: usize = 64;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewUser {
    /// Letters, digits and `._-@+:|=`. It becomes the tokens' `sub`.
    #[schema(value_type = String, example = "u-1042", min_length = 1, max_length = 128)]
    id: Id,
    #[schema(max_length = 200)]
    name: Option<String>,
    #[schema(example = json!(["staff"]), max_items = 64)]
    groups: Option<Vec<String>>,
    /// Before this time the user counts as disabled.
    valid_from: Option<DateTime<Utc>>,
    /// From this time on the user counts as disabled, and no token of theirs outlasts it.
    valid_until: Option<DateTime<Utc>>,
}

/// A field that is left out keeps its value.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct UserPatch {
    #[serde(default, deserialize_with = "present")]
    #[schema(max_length = 200)]
    name: Option<Option<String>>,
    #[schema(max_items = 64)]
    groups: Option<Vec<String>>,
    /// Disabling a user also ends their tokens.
    #[schema(example = true)]
    disabled: Option<bool>,
    /// Null removes the limit. A time in the future ends the user's tokens.
    #[serde(default, deserialize_with = "present")]
    valid_from: Option<Option<DateTime<Utc>>>,
    /// Null removes the limit. A token that would outlast this time is ended.
    #[serde(default, deserialize_with = "present")]
    valid_until: Option<Option<DateTime<Utc>>>,
}

fn check_groups(groups: &[String]) -> Result<()> {
    if groups.len() > MAX_GROUPS {
        return Err(Error::InvalidRequest(format!("A user can be in at most {MAX_GROUPS} groups.")));
    }
    groups.iter().try_for_each(|group| label("groups", Some(group)))
}

pub struct Users {
    pub store: Store,
    pub calibrator: Arc<Calibrator>,
}

impl Users {
    pub async fn get(&self, _: &Admin, id: &Id) -> Result<User> {
        self.store.user(id).await?.ok_or(Error::NotFound("user"))
    }

    /// In order of id, from after the id `after`.
    pub async fn list(&self, _: &Admin, filter: &UserFilter, after: &str, limit: i64) -> Result<Vec<User>> {
        text("search", filter.search.as_deref()).and(text("group", filter.group.as_deref()))?;
        Ok(self.store.users(filter, after, limit).await?)
    }

    pub async fn delete(&self, admin: &Admin, id: &Id) -> Result<()> {
        self.get(admin, id).await?;
        self.calibrator.forget_under_other_models().await?;
        found(self.store.delete_user(id, &admin.event(Action::UserDelete).user(id)).await?, "user")
    }

    pub async fn unlock(&self, admin: &Admin, id: &Id) -> Result<()> {
        found(self.store.unlock_user(id, &admin.event(Action::UserUnlock).user(id)).await?, "user")
    }

    /// With none given, makes a random one.
    pub async fn set_pin(&self, admin: &Admin, id: &Id, given: Option<Pin>) -> Result<Pin> {
        if let Some(weakness) = given.as_ref().and_then(Pin::weakness) {
            return Err(Error::InvalidRequest(format!(
                "That PIN is too easy to guess: {weakness}. Choose another, or send none for a random one."
            )));
        }
        let event = admin.event(Action::UserSetPin).user(id).detail(json!({ "random": given.is_none() }));
        let pin = given.unwrap_or_else(Pin::random);
        found(self.store.set_pin(id, Some(&pin.hash()), &event).await?, "user").map(|()| pin)
    }

    pub async fn remove_pin(&self, admin: &Admin, id: &Id) -> Result<()> {
        found(self.store.set_pin(id, None, &admin.event(Action::UserRemovePin).user(id)).await?, "user")
    }

    pub async fn create(&self, admin: &Admin, new: NewUser) -> Result<WithWarnings<User>> {
        let groups = new.groups.unwrap_or_default();
        text("name", new.name.as_deref())?;
        check_groups(&groups)?;
        let validity = Validity { valid_from: new.valid_from, valid_until: new.valid_until };
        validity.check()?;
        let warnings = misspelt_groups(&self.store, &groups).await?;
        let mut event = admin.event(Action::UserCreate).user(&new.id).detail(json!({ "groups": groups }));
        validity.valid_from.iter().for_each(|from| event.note("valid_from", from));
        validity.valid_until.iter().for_each(|until| event.note("valid_until", until));
        let user = self.store.create_user(&new.id, new.name.as_deref(), &groups, validity, &event).await?;
        let subject = user.ok_or_else(|| Error::Conflict("A user has that id. Choose another.".into()))?;
        Ok(WithWarnings { subject, warnings })
    }

    pub async fn update(&self, admin: &Admin, id: &Id, patch: UserPatch) -> Result<WithWarnings<User>> {
        text("name", patch.name.as_ref().and_then(Option::as_deref))?;
        check_groups(patch.groups.as_deref().unwrap_or_default())?;
        let warnings = misspelt_groups(&self.store, patch.groups.as_deref().unwrap_or_default()).await?;
        let UserPatch { name, groups, disabled, valid_from, valid_until } = patch;
        if valid_from.or(valid_until).is_some() {
            let old = self.get(admin, id).await?;
            Validity {
                valid_from: valid_from.unwrap_or(old.valid_from),
                valid_until: valid_until.unwrap_or(old.valid_until),
            }
            .check()?;
        }
        let change = UserChange { name, groups, disabled, valid_from, valid_until };
        // The name stays out of the log, which outlives the user.
        let event = admin.event(Action::UserUpdate).user(id).detail(json!(change));
        let subject = self.store.update_user(id, &change, &event).await?.ok_or(Error::NotFound("user"))?;
        Ok(WithWarnings { subject, warnings })
    }
}
