//! Whether a recording that is said to be a user's becomes one of their sittings.

use uuid::Uuid;

use super::{Assurance, DEFAULT_VERIFY_FAR, Features, LearntSitting, Matcher, Profile, Template};
use crate::model::Calibration;

/// A recording is plausibly the owner's if it passes at this rate. So at most this share of the strangers
/// who come with a stolen PIN are learnt.
const PLAUSIBLE_FAR: f64 = 0.05;
/// A recording within this share of the threshold's distance adds nothing to the sittings.
const KNOWN: f32 = 0.35;
/// A daily user's refusals go on falling for about a month of learnt days.
pub(super) const MOST_LEARNT: usize = 30;

pub struct Lesson {
    pub template: Template,
    /// The learnt sitting that makes room for the new one.
    pub displaced: Option<Uuid>,
}

impl Template {
    /// With the probe as the sitting `id`; `None` if it is not plausibly the owner's, or adds nothing.
    pub fn learn(
        &self,
        id: Uuid,
        probe: &Features,
        assurance: Assurance,
        calibration: &Calibration,
        profile: &Profile,
    ) -> Option<Lesson> {
        // Against the enrolled sittings alone, so that no chain of small steps can lead away from them.
        Matcher::new(calibration, profile, PLAUSIBLE_FAR)
            .map(Matcher::keeping_look_alikes_apart)
            .filter(|loose| loose.passes(&self.as_enrolled(), probe))?;
        Matcher::new(calibration, profile, DEFAULT_VERIFY_FAR).filter(|matcher| {
            1.0 - matcher.score(&self.trusted_by(assurance), probe) > KNOWN * (1.0 - matcher.threshold)
        })?;

        let mut learnt = self.learnt.clone();
        learnt.push(LearntSitting { id, features: probe.clone(), assurance });
        let displaced = (learnt.len() > MOST_LEARNT).then(|| learnt.remove(self.most_redundant(&learnt, assurance)).id);
        (displaced != Some(id)).then(|| Lesson { template: self.clone().with_learnt(learnt), displaced })
    }

    /// The place of the one that is nearest to another sitting; of two that are nearest to each other, the newer.
    /// None gives way to a sitting that is less assured than itself.
    fn most_redundant(&self, learnt: &[LearntSitting], newest: Assurance) -> usize {
        let nearest = |at: usize| {
            let earlier = self
                .enrolled()
                .iter()
                .map(|sitting| &sitting.features)
                .chain(learnt[..at].iter().map(|other| &other.features));
            earlier.map(|other| other.distance(&learnt[at].features)).fold(f32::MAX, f32::min)
        };
        (0..learnt.len())
            .filter(|at| newest.meets(learnt[*at].assurance))
            .min_by(|a, b| nearest(*a).total_cmp(&nearest(*b)))
            .unwrap_or(0)
    }
}
