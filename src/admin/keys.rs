//! Admin keys.

use serde_json::json;

use crate::{
    access::{Admin, hash_key, new_key},
    error::{Error, Result},
    names::Id,
    store::{Action, AdminKey, Event, Role, Store, StoreError},
};

pub struct AdminKeys {
    pub store: Store,
}

impl AdminKeys {
    /// Makes an admin key from the host, in the place of any with that name.
    pub async fn replace_from_host(&self, name: &Id) -> Result<String, StoreError> {
        let key = new_key("admin");
        let event = Event::from_host(Action::AdminKeyCreate).detail(json!({ "name": **name }));
        self.store.replace_admin_key(name, &hash_key(&key), &event).await?;
        Ok(key)
    }

    pub async fn list(&self, _: &Admin) -> Result<Vec<AdminKey>> {
        Ok(self.store.admin_keys().await?)
    }

    /// Takes the admin key that the settings give. With none, and none ever made, makes one and returns it.
    pub async fn ensure_one(&self, given: Option<&str>) -> Result<Option<String>> {
        let event = |name| Event::from_host(Action::AdminKeyCreate).detail(json!({ "name": name }));
        if let Some(key) = given {
            self.store.replace_admin_key("environment", &hash_key(key), &event("environment")).await?;
            return Ok(None);
        }
        let key = new_key("admin");
        Ok(self.store.create_first_admin_key("first", &hash_key(&key), &event("first")).await?.then_some(key))
    }

    pub async fn create(&self, admin: &Admin, name: &Id, role: Role) -> Result<(AdminKey, String)> {
        let key = new_key(role.into());
        let event = admin.event(Action::AdminKeyCreate).detail(json!({ "name": **name, "role": role }));
        let entry = self.store.create_admin_key(name, role, &hash_key(&key), &event).await?;
        Ok((
            entry.ok_or_else(|| {
                Error::Conflict("An admin key has that name. Choose another, or revoke it first.".into())
            })?,
            key,
        ))
    }

    pub async fn revoke(&self, admin: &Admin, name: &Id) -> Result<()> {
        let event = admin.event(Action::AdminKeyRevoke).detail(json!({ "name": **name }));
        match self.store.revoke_admin_key(name, &event).await? {
            Some(true) => Ok(()),
            Some(false) => Err(Error::Conflict(
                "This is the last key with the role `admin`. Make another before you revoke it.".into(),
            )),
            None => Err(Error::NotFound("admin key")),
        }
    }
}
