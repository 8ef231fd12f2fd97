//! One model, with this replica's copy of the gallery and the profiles that were made under it.

use std::{collections::HashMap, sync::Arc};

use chrono::{DateTime, Utc};
use parking_lot::Mutex;
use tokio::sync::{RwLock, RwLockReadGuard};

use super::decode_templates;
use crate::{
    error::{Error, Result},
    matching::{DEFAULT_SENSOR, Gallery, GalleryChange, Profile},
    model::{Calibration, ModelFile},
    store::{Store, StoredProfile, Versions},
};

const CHANGES_A_QUERY: i64 = 2000;

pub struct ActiveModel {
    file: Arc<ModelFile>,
    gallery: RwLock<Gallery>,
    profiles: Mutex<HashMap<String, Arc<SensorProfile>>>,
}

/// A sensor's profile as the database has it.
#[derive(Default)]
pub struct SensorProfile {
    /// `None` before the first fit.
    pub id: Option<String>,
    pub fitted_at: Option<DateTime<Utc>>,
    pub profile: Profile,
}

impl SensorProfile {
    pub fn decode(stored: StoredProfile) -> Result<Self> {
        let profile = serde_json::from_slice(&stored.bytes?).map_err(Error::internal)?;
        Ok(Self { id: Some(stored.id), fitted_at: Some(stored.fitted_at), profile })
    }

    /// What the audit log calls it.
    pub fn name(&self) -> &str {
        self.id.as_deref().filter(|_| self.profile.is_measured()).unwrap_or("unmeasured")
    }
}

impl ActiveModel {
    pub async fn load(store: &Store, id: &str) -> Result<Self> {
        let file = ModelFile::parse(store.model_file(id).await?)?;
        if file.id() != id {
            return Err(Error::internal(format!("the stored model {id} is damaged")));
        }
        Ok(Self::new(file))
    }

    pub fn new(file: ModelFile) -> Self {
        Self { file: Arc::new(file), gallery: RwLock::default(), profiles: Mutex::default() }
    }

    pub fn id(&self) -> &str {
        self.file.id()
    }

    pub fn file(&self) -> &Arc<ModelFile> {
        &self.file
    }

    pub fn calibration(&self) -> &Calibration {
        &self.file.card().calibration
    }

    /// The profile with the id that the database has just named, or a later one.
    pub async fn profile(&self, store: &Store, sensor: &str, id: Option<&str>) -> Result<Arc<SensorProfile>> {
        if id.is_none() {
            return Ok(Arc::default());
        }
        if let Some(known) = self.profiles.lock().get(sensor).filter(|known| known.id.as_deref() == id) {
            return Ok(known.clone());
        }
        let stored = store.profile(sensor, self.id()).await?.map(SensorProfile::decode).transpose()?;
        let profile = Arc::new(stored.unwrap_or_default());
        self.profiles.lock().insert(sensor.into(), profile.clone());
        Ok(profile)
    }

    /// The gallery, with every change up to `versions` in it, and none that the database has lost.
    pub async fn gallery(&self, store: &Store, versions: &Versions) -> Result<RwLockReadGuard<'_, Gallery>> {
        let held = self.gallery.read().await;
        if (held.epoch, held.revision) == (versions.epoch, versions.revision) && !held.is_behind(Utc::now()) {
            return Ok(held);
        }
        drop(held);
        // Logins wait for this lock, whoever holds it.
        let store = store.for_logins();
        let mut gallery = self.gallery.write().await;
        let mut wanted = versions.revision;
        if gallery.epoch != versions.epoch || gallery.revision > wanted {
            // Either the database has gone back, or only this request is behind. A new look tells which.
            let now = store.versions(DEFAULT_SENSOR).await?;
            if gallery.epoch != now.epoch || gallery.revision > now.revision {
                if gallery.revision > 0 {
                    tracing::warn!("the database has restarted or gone back; reading the gallery again");
                }
                *gallery = Gallery::default();
                gallery.epoch = now.epoch;
            }
            wanted = now.revision;
        }
        gallery.advance_to(Utc::now());
        while gallery.revision < wanted {
            let changes = store.user_changes(self.id(), gallery.revision, CHANGES_A_QUERY).await?;
            if changes.is_empty() {
                gallery.revision = wanted;
            }
            for user in changes {
                gallery.apply(GalleryChange {
                    templates: decode_templates(&user.templates),
                    revision: user.revision,
                    number: user.number,
                    id: user.id,
                    groups: user.groups,
                    disabled: user.disabled,
                    validity: user.validity,
                });
            }
        }
        Ok(gallery.downgrade())
    }
}
