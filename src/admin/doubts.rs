//! What casts doubt on a recording that is about to be enrolled. A preview and an enrolment both ask.

use super::{Warning, WarningCode};
use crate::{
    matching::{Features, Matcher, Profile, SensorGallery},
    recognition::{ActiveModel, Reread},
    store::Summary,
};

/// A new recording that would not pass at even this loose rate is unlike the user's others.
const UNLIKE_FAR: f64 = 0.05;
/// A recording that passes as another user at this rate is more likely theirs than a look-alike's.
const OTHER_USER_FAR: f64 = 0.0001;
/// Two recordings of one length whose vectors are this close are one recording, perhaps in other units.
/// Distinct recordings of one heart are a hundred times as far apart.
const SAME_RECORDING: f32 = 0.00002;

pub fn is_the_same(read: &Reread, sensor: &str, summary: &Summary, features: &Features) -> bool {
    let length = |summary: &Summary| (summary.sample_rate, summary.duration_s, summary.heart_rate);
    read.entry.sensor == sensor
        && !read.entry.learnt
        && length(&read.entry.summary) == length(summary)
        && read.features.is_within(SAME_RECORDING, features)
}

/// Whether it looks like another user's, and how it differs from this user's others and from the sensor's.
pub fn doubts(
    model: &ActiveModel,
    profile: &Profile,
    gallery: &SensorGallery,
    user_id: &str,
    features: &Features,
) -> Vec<Warning> {
    let (calibration, mut warnings) = (model.calibration(), Vec::new());
    let others =
        gallery.members().iter().filter(|other| *other.id != *user_id).map(|other| (&other.id, &other.template));
    let strict = Matcher::new(calibration, profile, OTHER_USER_FAR.max(calibration.strictest_far()));
    if let Some(other) = strict.and_then(|strict| strict.best_match(others, features)) {
        let detail = format!("This recording matches the user {other}. Check that it is the right person's.");
        warnings.push(Warning::new(WarningCode::MatchesOtherUser, detail));
    }
    let own = gallery.members().iter().find(|member| *member.id == *user_id).map(|member| &member.template);
    let loose = Matcher::new(calibration, profile, UNLIKE_FAR);
    if own.zip(loose).is_some_and(|(own, loose)| !loose.passes(&own.as_enrolled(), features)) {
        let detail = "This recording does not resemble the user's others. Check that it is not someone else's.";
        warnings.push(Warning::new(WarningCode::UnlikeOthers, detail));
    }
    if features.acquisition().is_some_and(|acquisition| profile.finds_the_rate_unusual(&acquisition)) {
        let detail = "This recording has another sample rate than the sensor's others. If it is from another device, \
            it belongs under a sensor name of its own.";
        warnings.push(Warning::new(WarningCode::MixedSensor, detail));
    }
    if features.acquisition().is_some_and(|acquisition| profile.finds_the_gain_unusual(&acquisition))
        || own.is_some_and(|own| own.differs_in_gain_from(features))
    {
        warnings.push(Warning::gain_changed());
    }
    warnings
}
