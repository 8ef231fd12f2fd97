//! What an admin should look into.

use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    matching::{FEWEST_PEOPLE, LookAlikes, Profile},
    signal::Inspected,
};

#[derive(Clone, Copy, PartialEq, Serialize, ToSchema, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum WarningCode {
    /// The answer is then the earlier recording.
    AlreadyEnrolled,
    MatchesOtherUser,
    UnlikeOthers,
    Unmeasured,
    MixedSensor,
    GainChanged,
    EnrolledTwice,
    SimilarGroup,
    LookAlikes,
    /// A client asks for more than the sensor can promise.
    DoorClosed,
    /// Something was assumed or skipped in reading the file.
    Assumed,
}

#[derive(Serialize, ToSchema)]
pub struct Warning {
    pub code: WarningCode,
    pub detail: String,
}

/// What was saved, with anything that should be looked into.
#[derive(Serialize)]
pub struct WithWarnings<T> {
    #[serde(flatten)]
    pub subject: T,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<Warning>,
}

impl Warning {
    pub(super) fn new(code: WarningCode, detail: impl Into<String>) -> Self {
        Self { code, detail: detail.into() }
    }

    pub(super) fn unmeasured(sensor: &str) -> Self {
        Self::new(
            WarningCode::Unmeasured,
            format!(
                "The false-accept rate is not yet promised on the sensor `{sensor}`: it takes {FEWEST_PEOPLE} people, \
                 recorded at one sample rate and gain. Until then the threshold is a strict guess. Enrol more people, \
                 who may be disabled volunteers, or import a profile."
            ),
        )
    }

    pub(super) fn assumed(inspected: &Inspected) -> Vec<Self> {
        inspected.notes.assumptions.iter().map(|assumption| Self::new(WarningCode::Assumed, assumption)).collect()
    }

    pub(super) fn already_enrolled() -> Self {
        Self::new(WarningCode::AlreadyEnrolled, "This recording was already enrolled; nothing is added.")
    }

    pub(super) fn gain_changed() -> Self {
        Self::new(
            WarningCode::GainChanged,
            "This recording is far larger or smaller than the enrolled ones. If the gain or the units have changed, \
             put them back or enrol people again; if it is another device, give it a sensor name of its own.",
        )
    }

    pub(super) fn of_sensor(sensor: &str, profile: &Profile) -> Vec<Self> {
        let mut warnings = Vec::from_iter((!profile.is_measured()).then(|| Self::unmeasured(sensor)));
        if profile.sample_rates.len() > 1 {
            let rates: Vec<String> = profile.sample_rates.iter().map(|rate| format!("{rate:.0}")).collect();
            let detail = format!(
                "The recordings come at {} samples a second, so several devices may share this name. Each rate is \
                 measured apart, and one with under {FEWEST_PEOPLE} people has no promised false-accept rate. \
                 Give each device a sensor name of its own.",
                rates.join(" and ")
            );
            warnings.push(Self::new(WarningCode::MixedSensor, detail));
        }
        if profile.mixes_gains {
            let detail = "Some recordings are far larger or smaller than the rest: the gain or the units have changed, \
                or two devices share this name. Each size is measured apart.";
            warnings.push(Self::new(WarningCode::GainChanged, detail));
        }
        warnings.extend(profile.look_alikes.iter().map(|LookAlikes { users, .. }| {
let (code, finding) = match profile.enrolled_twice.contains(users) {
true => (WarningCode::EnrolledTwice, "look like one person. If they are, delete one of them"),
false => (WarningCode::LookAlikes, "look far more alike than the others do"),
};
let [first, second] = users;
Self::new(code, format!("The users {first} and {second} {finding}. Each is refused more often, and may still pass as the other. \
                 Enrol both again, or set `pin: always` on their clients."))
}));
        warnings
    }
}
