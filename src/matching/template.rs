//! What a user's probes are compared with: their sittings on one sensor.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{DEFAULT_SENSOR, Features, Matcher, Profile};
use crate::model::{Calibration, Vector};

/// The weight of the drift beside the sittings' 1. It can turn their mean by no more than its arcsine, 30 degrees.
const DRIFT_WEIGHT: f32 = 0.5;
/// A probe moves the drift only if it passes at this rate, measured against the enrolled sittings alone.
const STRONG_FAR: f64 = 0.0005;

/// A difference of level, a factor of 1.8, that is three times the usual one between a person's days.
const GAIN_CHANGE: f32 = 0.6;

/// The mean of a user's recordings from one day. Days differ, and one day's recordings hardly do.
#[derive(Clone, PartialEq, Debug, Serialize, Deserialize)]
pub struct Sitting {
    /// In days since 1970.
    pub day: i32,
    pub features: Features,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LearntSitting {
    /// Its stored recording's.
    pub id: Uuid,
    pub features: Features,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Template {
    /// In date order, and never empty.
    enrolled: Vec<Sitting>,
    /// Oldest first.
    pub(super) learnt: Vec<LearntSitting>,
    /// The recent strong matches, under `HEARTGATE_ADAPT`.
    drift: Option<Sitting>,
    /// Of all these; `None` where there is only one.
    #[serde(skip)]
    mean: Option<Box<Features>>,
}

impl Template {
    /// From each recording's day and features. `None` if there are none.
    pub fn enrol<'a>(recordings: impl IntoIterator<Item = (i32, &'a Features)>) -> Option<Self> {
        // One day's recordings at two rates are two devices', and stay apart so that neither hides behind the other.
        let mut sittings: Vec<(i32, Vec<&Features>)> = Vec::new();
        for (day, features) in recordings {
            let is_alike = |other: &Features| {
                features
                    .acquisition
                    .zip(other.acquisition)
                    .is_none_or(|(ours, theirs)| ours.has_the_rate(theirs.rate_hz))
            };
            match sittings.iter_mut().find(|(other_day, parts)| *other_day == day && is_alike(parts[0])) {
                Some((_, parts)) => parts.push(features),
                None => sittings.push((day, vec![features])),
            }
        }
        sittings.sort_by_key(|(day, _)| *day);
        let mean = |(day, parts): (i32, Vec<&Features>)| Sitting {
            day,
            features: Features::blend(parts.iter().map(|part| (1.0, *part))),
        };
        (!sittings.is_empty()).then(|| Self::of(sittings.into_iter().map(mean).collect(), None))
    }

    fn of(enrolled: Vec<Sitting>, drift: Option<Sitting>) -> Self {
        Self { enrolled, learnt: Vec::new(), drift, mean: None }.with_mean()
    }

    fn with_mean(mut self) -> Self {
        self.enrolled.shrink_to_fit();
        self.mean = (self.sittings().count() > 1)
            .then(|| Features::blend(self.sittings().map(|features| (1.0, features))).into());
        if let Some(drift) = &self.drift {
            self.mean = Some(Features::blend([(1.0, self.mean()), (DRIFT_WEIGHT, &drift.features)].into_iter()).into());
        }
        self
    }

    pub fn enrolled(&self) -> &[Sitting] {
        &self.enrolled
    }

    pub fn sittings(&self) -> impl Iterator<Item = &Features> + Clone {
        self.enrolled.iter().map(|sitting| &sitting.features).chain(self.learnt.iter().map(|learnt| &learnt.features))
    }

    pub fn mean(&self) -> &Features {
        self.mean.as_deref().unwrap_or(&self.enrolled[0].features)
    }

    /// Only what an admin enrolled.
    pub fn as_enrolled(&self) -> Self {
        Self::of(self.enrolled.clone(), None)
    }

    /// Whether these features are far larger or smaller than every sitting, which one heart on one sensor seldom is.
    pub fn differs_in_gain_from(&self, features: &Features) -> bool {
        let gap = |sitting: &Features| Some((sitting.acquisition?.level - features.acquisition?.level).abs());
        self.sittings().all(|sitting| gap(sitting) > Some(GAIN_CHANGE))
    }

    /// Whether release 1 made it, so that it knows no amplitude and no sample rate.
    pub fn is_from_release_1(&self) -> bool {
        self.enrolled[0].features.acquisition.is_none()
    }

    /// Moved towards an accepted probe; `None` if the match was not strong, or it has already moved today.
    pub fn adapted(&self, probe: &Features, day: i32, calibration: &Calibration, profile: &Profile) -> Option<Self> {
        Matcher::new(calibration, profile, STRONG_FAR).filter(|strong| strong.passes(&self.as_enrolled(), probe))?;
        let features = match &self.drift {
            Some(drift) if drift.day >= day => return None,
            Some(drift) => Features::blend([(1.0, &drift.features), (1.0, probe)].into_iter()),
            None => probe.clone(),
        };
        Some(Self { drift: Some(Sitting { day, features }), ..self.clone() }.with_mean())
    }

    pub fn with_learnt(self, learnt: Vec<LearntSitting>) -> Self {
        Self { learnt, ..self }.with_mean()
    }

    pub fn with_the_drift_of(self, other: &Self) -> Self {
        Self { drift: other.drift.clone(), ..self }.with_mean()
    }
}

/// One user's template on each of their sensors, under one model.
#[derive(Clone, Default)]
pub struct UserTemplates(pub BTreeMap<String, Template>);

impl UserTemplates {
    /// The stored form is postcard's encoding of the map. Its fields may not be changed or reordered.
    pub fn to_bytes(&self) -> Vec<u8> {
        postcard::to_allocvec(&self.0).unwrap_or_default()
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let templates: BTreeMap<String, Template> = postcard::from_bytes(bytes).ok()?;
        let whole = templates
            .into_iter()
            .map(|(sensor, template)| (!template.enrolled.is_empty()).then(|| (sensor, template.with_mean())));
        whole.collect::<Option<_>>().map(Self)
    }

    /// The form that release 1 reads, for the sensor `default`: the drift's day as a little-endian i32, then the
    /// enrolled sittings' mean and the drift as f32s. Zeros stand for no drift, and for no template.
    pub fn to_release_1(&self) -> Vec<u8> {
        let Some(any) = self.0.values().next() else { return Vec::new() };
        let zero = Vector::blend([(0.0, &any.mean().vector())]);
        let template = self.0.get(DEFAULT_SENSOR);
        let drift = template.and_then(|template| template.drift.as_ref());
        let vectors = [
            template.map(|template| template.as_enrolled().mean().vector()),
            drift.map(|drift| drift.features.vector()),
        ];
        let numbers = vectors.iter().flat_map(|vector| vector.as_ref().unwrap_or(&zero).values());
        let day = drift.map_or(i32::MIN, |drift| drift.day);
        day.to_le_bytes().into_iter().chain(numbers.flat_map(|number| number.to_le_bytes())).collect()
    }

    pub fn from_release_1(bytes: &[u8]) -> Option<Self> {
        let (day, numbers) = bytes.as_chunks::<4>().0.split_first()?;
        let sitting = |numbers: &[[u8; 4]]| {
            let features = Features::new(&Vector::new(numbers.iter().copied().map(f32::from_le_bytes).collect()), None);
            features
                .direction
                .iter()
                .any(|value| *value != 0)
                .then(|| Sitting { day: i32::from_le_bytes(*day), features })
        };
        let (enrolled, drift) = numbers.split_at(numbers.len() / 2);
        let template = Template::of(vec![sitting(enrolled)?], sitting(drift));
        Some(Self([(DEFAULT_SENSOR.into(), template)].into()))
    }
}
