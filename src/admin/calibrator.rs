//! Keeps each sensor's profile fitted to the people who are enrolled with it.
//!
//! Any replica may fit, at any time. The database holds the one profile in force, and every verdict reads its id.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use super::closed_doors::closed_doors;
use crate::{
    error::{Error, Result},
    matching::{DEFAULT_SENSOR, Profile, Template},
    metrics::METRICS,
    recognition::{ActiveModel, Recogniser, SensorProfile, Templates, decode_templates},
    store::{Event, Store},
};

const LOOK_EVERY: Duration = Duration::from_secs(1);
/// After a fit it rests this many times as long, so that a large site's logins keep the cores.
const REST_FACTOR: u32 = 20;
/// Bounds the time between two fits while an earlier release's templates are being made again.
const MOST_REMADE_AT_ONCE: usize = 2000;

/// The gallery's digest when this replica last fitted a sensor, and the id of the profile that then stood.
type LastFit = (u64, Option<String>);

pub struct Calibrator {
    store: Store,
    recogniser: Arc<Recogniser>,
    templates: Templates,
    /// By sensor and model.
    fitted: Mutex<HashMap<[String; 2], LastFit>>,
    /// The revisions of users whose templates it has tried to make again. Where that failed, the old ones serve on.
    tried: Mutex<HashSet<i64>>,
}

impl Calibrator {
    pub fn new(store: Store, recogniser: Arc<Recogniser>, templates: Templates) -> Self {
        Self { store, recogniser, templates, fitted: Mutex::default(), tried: Mutex::default() }
    }

    /// Never returns.
    pub async fn keep_fitted(self: Arc<Self>) {
        let mut seen = None;
        loop {
            let round = async {
                let versions = self.store.versions(DEFAULT_SENSOR).await?;
                let now =
                    Some((versions.model.clone(), versions.epoch, versions.revision, self.store.sensors().await?));
                if seen == now {
                    return Ok(Duration::ZERO);
                }
                let model = self.recogniser.model(&versions.model).await?;
                self.remake_outdated_templates(&model).await?;
                let start = Instant::now();
                self.fit_all(&model).await?;
                seen = now;
                Ok::<_, Error>(start.elapsed())
            };
            let spent = round.await.inspect_err(|error| tracing::warn!(?error, "cannot fit the sensors' profiles"));
            tokio::time::sleep((REST_FACTOR * spent.unwrap_or_default()).clamp(LOOK_EVERY, 30 * LOOK_EVERY)).await;
        }
    }

    /// Fits the sensors whose people have changed, and brings the metrics up to date.
    async fn fit_all(&self, model: &ActiveModel) -> Result<()> {
        for (sensor, profile_id) in self.store.sensors().await? {
            let (digest, users) = {
                let gallery = model.gallery(&self.store, &self.store.versions(&sensor).await?).await?;
                (gallery.sensor(&sensor).digest(), gallery.sensor(&sensor).members().len())
            };
            let labels = [("sensor", sensor.clone())];
            METRICS.sensor_users.get_or_create(&labels).set(users as i64);
            let key = [sensor.clone(), model.id().into()];
            if self.fitted.lock().get(&key) != Some(&(digest, profile_id)) {
                let fitted = self.fit(model, &sensor).await?;
                METRICS.sensor_measured.get_or_create(&labels).set(fitted.profile.is_measured().into());
                self.fitted.lock().insert(key, (digest, fitted.id));
            }
        }
        Ok(())
    }

    /// Returns when the profile is in force.
    pub async fn fit(&self, model: &ActiveModel, sensor: &str) -> Result<SensorProfile> {
        self.fit_and(model, sensor, None, |_| Ok(())).await
    }

    /// The same, with a change to the profile and an audit row for it.
    pub async fn fit_and(
        &self,
        model: &ActiveModel,
        sensor: &str,
        event: Option<Event>,
        change: impl Fn(&mut Profile) -> Result<()>,
    ) -> Result<SensorProfile> {
        loop {
            // Read before the gallery, so that a profile is never replaced by one of older enrolments.
            let stored = self.store.profile(sensor, model.id()).await?;
            let replaced = stored.as_ref().map(|stored| stored.id.clone());
            let in_force = stored.map_or_else(|| Ok(SensorProfile::default()), SensorProfile::decode).ok();
            let versions = self.store.versions(sensor).await?;
            let enrolled = model.gallery(&self.store, &versions).await?.sensor(sensor).enrolled();
            let mut profile = tokio::task::spawn_blocking(|| Profile::fit(enrolled)).await.map_err(Error::internal)?;
            profile.imported = in_force.iter().flat_map(|in_force| in_force.profile.imported.clone()).collect();
            change(&mut profile)?;

            let strictest = |profile: &Profile| profile.strictest_far(model.calibration());
            let promises_less =
                in_force.as_ref().is_some_and(|in_force| strictest(&profile) > strictest(&in_force.profile));
            let kept = in_force.filter(|in_force| in_force.profile == profile);
            let id = kept.as_ref().and_then(|kept| kept.id.clone()).unwrap_or_else(new_profile_id);
            let event = event.clone().map(|event| Event {
                model: Some(model.id().into()),
                sensor: Some(sensor.into()),
                profile: Some(id.clone()),
                ..event
            });
            if let Some(kept) = kept {
                if let Some(event) = event {
                    self.store.record(&Event { profile: kept.id.clone(), ..event }).await?;
                }
                return Ok(kept);
            }
            let bytes = serde_json::to_vec(&profile).map_err(Error::internal)?;
            let put = self.store.put_profile([sensor, model.id(), &id], replaced.as_deref(), &bytes, event.as_ref());
            if let Some(fitted_at) = put.await? {
                let people = profile.measures().next().map_or(0, |measure| measure.people);
                tracing::info!(sensor, profile = id, people, "profile in force");
                if promises_less {
                    for door in closed_doors(&self.store, model, sensor, &profile).await? {
                        tracing::error!(sensor, "under the new profile, {door}");
                    }
                }
                return Ok(SensorProfile { id: Some(id), fitted_at: Some(fitted_at), profile });
            }
        }
    }

    /// Only the active model's profiles follow the users. The others are fitted again if their model is ever activated, so
    /// all but what was imported can go.
    pub async fn forget_under_other_models(&self) -> Result<()> {
        for (sensor, model) in self.store.profiles_of_other_models().await? {
            let Some(stored) = self.store.profile(&sensor, &model).await? else { continue };
            let (replaced, old) = (stored.id.clone(), SensorProfile::decode(stored).ok().map(|old| old.profile));
            let bare =
                Profile { imported: old.iter().flat_map(|old| old.imported.clone()).collect(), ..Profile::default() };
            if old.as_ref() != Some(&bare) {
                let bytes = serde_json::to_vec(&bare).map_err(Error::internal)?;
                self.store.put_profile([&sensor, &model, &new_profile_id()], Some(&replaced), &bytes, None).await?;
            }
        }
        Ok(())
    }

    /// Earlier releases' templates blur a day's states together. Release 1's cannot be used to fit a profile either.
    pub async fn remake_outdated_templates(&self, model: &ActiveModel) -> Result<()> {
        let users: Vec<(Box<str>, i64)> = {
            let gallery = model.gallery(&self.store, &self.store.versions(DEFAULT_SENSOR).await?).await?;
            let tried = self.tried.lock();

            let old =
                gallery.members().filter(|member| member.template.is_outdated() && !tried.contains(&member.revision));
            old.take(MOST_REMADE_AT_ONCE).map(|member| (member.id.clone(), member.revision)).collect()
        };
        for (user_id, revision) in users {
            match self.remake(model, &user_id).await {
                Err(error @ Error::Store(_)) => return Err(error),
                Err(error) => tracing::error!(user_id, ?error, "a template cannot be made again; enrol the user again"),
                Ok(()) => {}
            }
            self.tried.lock().insert(revision);
        }
        Ok(())
    }

    async fn remake(&self, model: &ActiveModel, user_id: &str) -> Result<()> {
        let Some(mut enrolling) = self.store.enrolling(user_id).await? else { return Ok(()) };
        let stored = decode_templates(&enrolling.templates(model.id()).await?);
        if !stored.0.values().any(Template::is_outdated) {
            return Ok(enrolling.commit().await?);
        }
        let mut templates = Templates::of(&self.templates.reread(&mut enrolling, model).await?);
        if templates.0.is_empty() {
            return Ok(enrolling.commit().await?);
        }
        for (sensor, old) in stored.0 {
            templates.0.entry(sensor).and_modify(|template| *template = template.clone().with_the_drift_of(&old));
        }
        Templates::write(&mut enrolling, model, &templates).await?;
        enrolling.publish(model.id(), None).await?.ok();
        Ok(())
    }
}

fn new_profile_id() -> String {
    format!("{:016x}", rand::random::<u64>())
}
