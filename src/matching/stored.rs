//! The stored forms of a user's templates: today's, and those of earlier releases.
//!
//! Today's is two maps from sensor to template, one after the other, in postcard's encoding. The first is in release 2's
//! form. Its replicas read that and pass over the rest, and write it alone. No stored field may be changed or reordered.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{
    Acquisition, Assurance, DEFAULT_SENSOR, Features, LeadFeatures, LearntSitting, Template,
    template::{Drift, Sitting},
};
use crate::model::Vector;

/// One user's template on each of their sensors, under one model.
#[derive(Clone, Default)]
pub struct UserTemplates(pub BTreeMap<String, Template>);

#[derive(Serialize, Deserialize)]
struct Release2Template {
    enrolled: Vec<(i32, Release2Features)>,
    learnt: Vec<(Uuid, Release2Features)>,
    drift: Option<(i32, Release2Features)>,
}

#[derive(Serialize, Deserialize)]
struct Release2Features {
    direction: Box<[i16]>,
    crowding: f32,
    /// The sample rate, the level and the noise.
    acquisition: Option<[f32; 3]>,
}

impl From<&LeadFeatures> for Release2Features {
    fn from(features: &LeadFeatures) -> Self {
        let acquisition = features.acquisition.map(|Acquisition { rate_hz, level, noise, .. }| [rate_hz, level, noise]);
        Self { direction: features.direction.clone(), crowding: features.crowding, acquisition }
    }
}

impl From<Release2Features> for Features {
    fn from(Release2Features { direction, crowding, acquisition }: Release2Features) -> Self {
        let acquisition =
            acquisition.map(|[rate_hz, level, noise]| Acquisition { rate_hz, level, noise, heart_rate: 0.0 });
        Self::from_iter([LeadFeatures { direction, crowding, acquisition }])
    }
}

fn unassured_drift(Sitting { day, features }: Sitting) -> Drift {
    Drift { day, features, assurance: Assurance::default() }
}

impl Release2Template {
    /// Only what an admin enrolled, since release 2 would charge too little for the rest.
    fn of(template: &Template) -> Self {
        let enrolled =
            template.enrolled.iter().map(|sitting| (sitting.day, (&sitting.features.leads[0]).into())).collect();
        Self { enrolled, learnt: Vec::new(), drift: None }
    }

    fn into_template(self) -> Option<Template> {
        let sitting = |(day, features): (i32, Release2Features)| Sitting { day, features: features.into() };
        let learnt = self.learnt.into_iter().map(|(id, features)| LearntSitting {
            id,
            features: features.into(),
            assurance: Assurance::default(),
        });
        let enrolled =
            Some(Vec::from_iter(self.enrolled.into_iter().map(sitting))).filter(|enrolled| !enrolled.is_empty())?;
        Some(Template::of(enrolled, self.drift.map(sitting).map(unassured_drift)).with_learnt(learnt.collect()))
    }
}

impl UserTemplates {
    pub fn to_bytes(&self) -> Vec<u8> {
        // Release 2 would decide on one lead of two.
        let with_one_lead = self.0.iter().filter(|(_, template)| template.mean().leads.len() == 1);
        let for_release_2: BTreeMap<_, _> =
            with_one_lead.map(|(sensor, template)| (sensor, Release2Template::of(template))).collect();
        postcard::to_allocvec(&(for_release_2, &self.0)).unwrap_or_default()
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (of_release_2, rest): (BTreeMap<String, Release2Template>, _) = postcard::take_from_bytes(bytes).ok()?;
        let templates: Option<_> = if rest.is_empty() {
            of_release_2.into_iter().map(|(sensor, old)| Some((sensor, old.into_template()?))).collect()
        } else {
            let today: BTreeMap<String, Template> = postcard::from_bytes(rest).ok()?;
            today
                .into_iter()
                .map(|(sensor, template)| (!template.enrolled.is_empty()).then(|| (sensor, template.with_mean())))
                .collect()
        };
        templates.map(Self)
    }

    /// Release 1 had one sensor. Its form is the drift's day as a little-endian i32, then the enrolled recordings' mean
    /// and the drift as f32s. Zeros stand for no drift, and for no template.
    pub fn from_release_1(bytes: &[u8]) -> Option<Self> {
        let (day, numbers) = bytes.as_chunks::<4>().0.split_first()?;
        let sitting = |numbers: &[[u8; 4]]| {
            let lead = LeadFeatures::new(&Vector::new(numbers.iter().copied().map(f32::from_le_bytes).collect()), None);
            lead.direction
                .iter()
                .any(|value| *value != 0)
                .then(|| Sitting { day: i32::from_le_bytes(*day), features: Features::from_iter([lead]) })
        };
        let (enrolled, drift) = numbers.split_at(numbers.len() / 2);
        let template = Template::of(vec![sitting(enrolled)?], sitting(drift).map(unassured_drift));
        Some(Self([(DEFAULT_SENSOR.into(), template)].into()))
    }
}
