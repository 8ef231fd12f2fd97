//! What a user's probes are compared with: their sittings on one sensor.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{Assurance, Features, Matcher, Profile};
use crate::model::Calibration;

/// The weight of the drift beside the sittings' 1. It can turn their mean by no more than its arcsine, 30 degrees.
const DRIFT_WEIGHT: f32 = 0.5;
/// A probe moves the drift only if it passes at this rate, measured against the enrolled sittings alone.
const STRONG_FAR: f64 = 0.0005;

/// A difference of level, a factor of 1.8, that is three times the usual one between a person's days.
const GAIN_CHANGE: f32 = 0.6;

/// One day's recordings that are further apart than this, by the encoder's distance, are of two states of the body.
const ONE_STATE: f32 = 0.25;

/// The mean of a user's recordings from one day, at about one heart rate and of about one shape.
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
    pub assurance: Assurance,
}

/// The recent strong matches, under `HEARTGATE_ADAPT`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Drift {
    /// Of the last one, in days since 1970.
    pub day: i32,
    pub features: Features,
    pub assurance: Assurance,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Template {
    /// In date order, and never empty.
    pub(super) enrolled: Vec<Sitting>,
    /// Oldest first.
    pub(super) learnt: Vec<LearntSitting>,
    pub(super) drift: Option<Drift>,
    /// Of all these; `None` where there is only one.
    #[serde(skip)]
    mean: Option<Box<Features>>,
}

impl Template {
    /// From each recording's day and features. `None` if there are none.
    pub fn enrol<'a>(recordings: impl IntoIterator<Item = (i32, &'a Features)>) -> Option<Self> {
        // A mean of two states would match neither, and of two devices one could hide behind the other.
        let mut sittings: Vec<(i32, Vec<&Features>)> = Vec::new();
        for (day, features) in recordings {
            let is_alike =
                |other: &Features| {
                    features.acquisition().zip(other.acquisition()).is_none_or(|(ours, theirs)| {
                        ours.has_the_rate(theirs.rate_hz) && ours.has_the_pulse_of(&theirs)
                    }) && features.distance(other) <= ONE_STATE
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

    pub(super) fn of(enrolled: Vec<Sitting>, drift: Option<Drift>) -> Self {
        Self { enrolled, learnt: Vec::new(), drift, mean: None }.with_mean()
    }

    pub(super) fn with_mean(mut self) -> Self {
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

    /// Without what was learnt in a weaker way.
    pub fn trusted_by(&self, required: Assurance) -> Cow<'_, Self> {
        let (learnt, drift) = (
            self.learnt.iter().filter(|learnt| learnt.assurance.meets(required)),
            self.drift.as_ref().filter(|drift| drift.assurance.meets(required)),
        );
        if learnt.clone().count() == self.learnt.len() && drift.is_some() == self.drift.is_some() {
            return Cow::Borrowed(self);
        }
        Cow::Owned(
            Self {
                enrolled: self.enrolled.clone(),
                learnt: learnt.cloned().collect(),
                drift: drift.cloned(),
                mean: None,
            }
            .with_mean(),
        )
    }

    /// Whether these features are far larger or smaller than every sitting, which one heart on one sensor seldom is.
    pub fn differs_in_gain_from(&self, features: &Features) -> bool {
        let gap = |sitting: &Features| Some((sitting.acquisition()?.level - features.acquisition()?.level).abs());
        self.sittings().all(|sitting| gap(sitting) > Some(GAIN_CHANGE))
    }

    /// Whether the user was enrolled only at heart rates unlike this recording's.
    pub fn differs_in_pulse_from(&self, features: &Features) -> bool {
        let differs = |sitting: &Sitting| {
            sitting
                .features
                .acquisition()
                .zip(features.acquisition())
                .is_some_and(|(then, now)| !then.has_the_pulse_of(&now))
        };
        !self.is_outdated() && self.enrolled.iter().all(differs)
    }

    /// Whether an earlier release made it, so that it knows no heart rates. It serves until it has been made again.
    pub fn is_outdated(&self) -> bool {
        self.enrolled[0].features.acquisition().is_none_or(|acquisition| acquisition.heart_rate == 0.0)
    }

    /// Moved towards an accepted probe; `None` if the match was not strong, or it has already moved today.
    /// A probe moves no drift that is better assured than itself, and replaces one that is less so.
    pub fn adapted(
        &self,
        probe: &Features,
        assurance: Assurance,
        day: i32,
        calibration: &Calibration,
        profile: &Profile,
    ) -> Option<Self> {
        Matcher::new(calibration, profile, STRONG_FAR).filter(|strong| strong.passes(&self.as_enrolled(), probe))?;
        let features = match &self.drift {
            Some(drift) if drift.day >= day || !assurance.meets(drift.assurance) => return None,
            Some(drift) if drift.assurance == assurance => {
                Features::blend([(1.0, &drift.features), (1.0, probe)].into_iter())
            }
            _ => probe.clone(),
        };
        Some(Self { drift: Some(Drift { day, features, assurance }), ..self.clone() }.with_mean())
    }

    pub fn with_learnt(self, learnt: Vec<LearntSitting>) -> Self {
        Self { learnt, ..self }.with_mean()
    }

    pub fn with_the_drift_of(self, other: &Self) -> Self {
        Self { drift: other.drift.clone(), ..self }.with_mean()
    }
}
