//! Looking at sensors, and carrying their profiles between sites.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Calibrator, Warning, WarningCode, closed_doors::closed_doors, found};
use crate::{
    access::Admin,
    error::{Error, Result},
    formats::LeadSet,
    matching::{DEFAULT_IDENTIFY_FAR, Matcher, Measure, Profile, RATES, largest_gallery},
    names::Id,
    recognition::{ActiveModel, Recogniser},
    store::{Action, Event, LeadsOutcome, Store},
};

const PROFILE_FORMAT: u32 = 1;

#[derive(Clone, Copy, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum SensorState {
    /// Too few people are enrolled with it, so no false-accept rate is promised yet.
    Unmeasured,
    Measured,
}

#[derive(Serialize, ToSchema)]
pub struct Sensor {
    #[schema(example = "thumb-plate")]
    pub id: String,
    pub state: SensorState,
    #[schema(value_type = Vec<String>, example = json!(["I"]))]
    leads: LeadSet,
    /// How many are enrolled with it, the disabled ones too.
    pub users: usize,
    /// How many distinct people its thresholds rest on. A large site is sampled.
    people: usize,
    /// Whether they are another site's people.
    imported: bool,
    /// The id that the audit log gives its profile. Null while it is unmeasured.
    profile: Option<String>,
    fitted_at: Option<DateTime<Utc>>,
    /// The rates that it can promise, from the loosest. Empty while it is unmeasured.
    rates: Vec<PromisedRate>,
    /// The most users among whom it identifies at the default `identify_far`.
    largest_gallery: usize,
    pub warnings: Vec<Warning>,
}

#[derive(Serialize, ToSchema)]
struct PromisedRate {
    #[schema(example = 0.001)]
    far: f64,
    threshold: f32,
}

/// What another site needs to use this one's thresholds. It holds no one person's vector.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PortableProfile {
    #[schema(example = 1)]
    format: u32,
    /// It holds only under the model with this id.
    model: String,
    /// One for each sample rate and gain. Sending none takes an imported profile away.
    measures: Vec<Measure>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SensorSettings {
    /// `["I"]`, which is the default, or `["I", "II"]`.
    #[serde(default)]
    #[schema(value_type = Vec<String>, example = json!(["I", "II"]))]
    leads: LeadSet,
}

pub struct Sensors {
    pub store: Store,
    pub recogniser: Arc<Recogniser>,
    pub calibrator: Arc<Calibrator>,
}

/// Every sensor as it stands, in order of id.
pub async fn describe_all(store: &Store, model: &ActiveModel) -> Result<Vec<Sensor>> {
    let mut sensors = Vec::new();
    for id in store.sensors().await?.into_keys() {
        sensors.push(describe(store, model, &id).await?);
    }
    Ok(sensors)
}

async fn describe(store: &Store, model: &ActiveModel, id: &str) -> Result<Sensor> {
    let versions = store.versions(id).await?;
    let stored = model.profile(store, id, versions.profile.as_deref()).await?;
    let (profile, calibration) = (&stored.profile, model.calibration());
    let promised = |far| Some(PromisedRate { far, threshold: Matcher::new(calibration, profile, far)?.threshold });
    let is_measured = profile.is_measured();
    let mut warnings = Warning::of_sensor(id, profile);
    for door in closed_doors(store, model, id, profile).await? {
        warnings.push(Warning::new(
            WarningCode::DoorClosed,
            format!("On this sensor, {door}. Change its settings, enrol more people, or import a profile."),
        ));
    }
    Ok(Sensor {
        id: id.into(),
        leads: store.sensor_leads().await?.of_sensor(id),
        state: if is_measured { SensorState::Measured } else { SensorState::Unmeasured },
        users: model.gallery(store, &versions).await?.sensor(id).members().len(),
        people: profile.measures().next().map_or(0, |measure| measure.people),
        imported: is_measured && profile.own.is_empty(),
        profile: stored.id.clone().filter(|_| is_measured),
        fitted_at: stored.fitted_at.filter(|_| is_measured),
        rates: RATES.into_iter().filter(|_| is_measured).filter_map(promised).collect(),
        largest_gallery: largest_gallery(DEFAULT_IDENTIFY_FAR, profile.strictest_far(calibration)),
        warnings,
    })
}

impl Sensors {
    pub(super) async fn model_for(&self, admin: &Admin, id: &Id) -> Result<Arc<ActiveModel>> {
        found(self.store.has_sensor(id).await?, "sensor")?;
        self.recogniser.model(&admin.model).await
    }

    pub async fn list(&self, admin: &Admin) -> Result<Vec<Sensor>> {
        describe_all(&self.store, &*self.recogniser.model(&admin.model).await?).await
    }

    pub async fn get(&self, admin: &Admin, id: &Id) -> Result<Sensor> {
        describe(&self.store, &*self.model_for(admin, id).await?, id).await
    }

    /// Also says whether the sensor is new.
    pub async fn set(
        &self,
        admin: &Admin,
        id: &Id,
        SensorSettings { leads }: SensorSettings,
    ) -> Result<(Sensor, bool)> {
        let event = Event { sensor: Some(id.to_string()), ..admin.event(Action::SensorSetLeads) }
            .detail(serde_json::json!({ "leads": leads }));
        match self.store.set_leads(id, leads, &event).await? {
            LeadsOutcome::HasOtherRecordings => Err(Error::Conflict(
                "This sensor has recordings with other leads. Use a new sensor name, and enrol people on that.".into(),
            )),
            outcome => Ok((self.get(admin, id).await?, matches!(outcome, LeadsOutcome::NewSensor))),
        }
    }

    pub async fn calibrate(&self, admin: &Admin, id: &Id) -> Result<Sensor> {
        let model = self.model_for(admin, id).await?;
        self.calibrator.remake_outdated_templates(&model).await?;
        self.calibrator.fit_and(&model, id, Some(admin.event(Action::SensorCalibrate)), |_| Ok(())).await?;
        describe(&self.store, &model, id).await
    }

    pub async fn export_profile(&self, admin: &Admin, id: &Id) -> Result<PortableProfile> {
        let model = self.model_for(admin, id).await?;
        let stored = model.profile(&self.store, id, self.store.versions(id).await?.profile.as_deref()).await?;
        if !stored.profile.is_measured() {
            return Err(Error::Conflict(Warning::unmeasured(id).detail));
        }
        self.store
            .record(&Event {
                sensor: Some(id.to_string()),
                profile: stored.id.clone(),
                ..admin.event(Action::SensorExport)
            })
            .await?;
        Ok(PortableProfile { format: PROFILE_FORMAT, model: model.id().into(), measures: stored.profile.exported() })
    }

    pub async fn import_profile(&self, admin: &Admin, id: &Id, given: PortableProfile) -> Result<Sensor> {
        let model = self.recogniser.model(&admin.model).await?;
        let refuse = |cause: String| Error::InvalidRequest(format!("The profile cannot be used: {cause}."));
        if given.format != PROFILE_FORMAT {
            return Err(refuse(format!(
                "it has format {}, and this server reads format {PROFILE_FORMAT}",
                given.format
            )));
        }
        if given.model != model.id() {
            return Err(refuse(format!(
                "it was measured under the model {:.32}, and this site runs {}",
                given.model,
                model.id()
            )));
        }
        let (leads, dimensions) =
            (self.store.sensor_leads().await?.of_sensor(id), model.file().card().shape.dimensions as usize);
        let import = |profile: &mut Profile| profile.import(given.measures.clone(), leads, dimensions).map_err(refuse);
        self.calibrator.fit_and(&model, id, Some(admin.event(Action::SensorImport)), import).await?;
        describe(&self.store, &model, id).await
    }
}
