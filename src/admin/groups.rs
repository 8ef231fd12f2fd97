//! Groups and sensors come into being by being named, so a slip of the finger would make a new one.

use serde::Serialize;
use utoipa::ToSchema;

use super::{Users, Warning, WarningCode};
use crate::{
    access::Admin,
    error::Result,
    matching::DEFAULT_SENSOR,
    store::{Group, Store},
};

const MOST_LISTED: i64 = 1000;

#[derive(Serialize, ToSchema)]
pub struct NamesInUse {
    /// The largest 1,000.
    groups: Vec<Group>,
    sensors: Vec<String>,
    /// The sensors that enabled clients use, the commonest first.
    door_sensors: Vec<String>,
    /// The first of those. With no client, the sensor of the latest enrolment.
    usual_sensor: String,
}

impl Users {
    pub async fn names_in_use(&self, _: &Admin) -> Result<NamesInUse> {
        let sensors = self.store.sensors().await?.into_keys().collect();
        let door_sensors = self.store.door_sensors().await?;
        let usual_sensor = match door_sensors.first() {
            Some(commonest) => commonest.clone(),
            None => self.store.last_enrolled_sensor().await?.unwrap_or_else(|| DEFAULT_SENSOR.into()),
        };
        Ok(NamesInUse { groups: self.store.groups(MOST_LISTED).await?, sensors, door_sensors, usual_sensor })
    }
}

/// A warning for each of these groups that has no users, while one with nearly its name is in use.
pub async fn misspelt_groups(store: &Store, names: &[String]) -> Result<Vec<Warning>> {
    let new = if names.is_empty() { Vec::new() } else { store.empty_groups(names).await? };
    let known = if new.is_empty() { Vec::new() } else { store.groups(MOST_LISTED).await? };
    let warning = |name: &String| {
        let meant = known.iter().find(|group| group.name != *name && is_nearly(&group.name, name))?;
        let detail =
            format!("No user was in the group `{name}`, but there is a group `{}`. Check the spelling.", meant.name);
        Some(Warning::new(WarningCode::SimilarGroup, detail))
    };
    Ok(new.iter().filter_map(warning).collect())
}

/// Alike but for case, spacing and one letter. `floor-1` and `floor-2` are meant to differ.
fn is_nearly(a: &str, b: &str) -> bool {
    let [a, b] = [a, b].map(|name| name.to_lowercase().replace(|c: char| !c.is_alphanumeric(), ""));
    let [digits, others] = [&a, &b].map(|name| name.replace(|c: char| !c.is_numeric(), ""));
    digits == others && strsim::osa_distance(&a, &b) <= usize::from(a.chars().count() > 3)
}
