//! A sensor's scores at this site: strangers' and owners', against each threshold.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::Sensors;
use crate::{
    access::Admin,
    error::{Error, Result},
    matching::{DEFAULT_VERIFY_FAR, Matcher, RATES, Survey},
    names::Id,
};

/// Every pair of these is scored, so a larger site is sampled.
const MOST_USERS: usize = 1000;
const DAYS: i32 = 30;
const MOST_VERIFICATIONS: i64 = 5000;
const BINS: usize = 80;
/// Two users look alike if one would pass as the other at this rate, ten times looser than the default.
const LOOK_ALIKE_FAR: f64 = 0.01;

#[derive(Serialize, ToSchema)]
pub struct Scores {
    /// At the default `verify_far`.
    threshold: Option<f32>,
    /// How many users were compared, each with all the others. Above 1,000, an even sample is.
    users_compared: usize,
    /// How many enabled users a client with no group sees.
    enabled_users: usize,
    /// The same for each group.
    enabled_in_group: BTreeMap<String, usize>,
    /// Counts in 80 equal bins of score, from -1 to 1. Users against each other.
    strangers: Vec<usize>,
    /// The same for owners: later days' enrolments against earlier ones, and the verifications below.
    owners: Vec<usize>,
    /// The newest 5,000 of the last 30 days that were decided by their score. An impostor's try counts as an owner's.
    verifications: usize,
    verifications_refused: usize,
    /// Each rate that a client may ask for, from the loosest.
    rates: Vec<MeasuredRate>,
    /// Up to ten pairs of users of whom one would pass as the other at 1 in 100, closest first.
    look_alikes: Vec<LookAlikes>,
}

#[derive(Serialize, ToSchema)]
struct MeasuredRate {
    #[schema(example = 0.001)]
    far: f64,
    threshold: f32,
    /// How many of `strangers` reach the threshold.
    strangers_passed: usize,
    /// How many of `owners` do not.
    owners_refused: usize,
}

#[derive(Serialize, ToSchema)]
struct LookAlikes {
    users: [String; 2],
    score: f32,
}

fn histogram(scores: &[f32]) -> Vec<usize> {
    let mut counts = vec![0; BINS];
    scores.iter().for_each(|score| counts[(((score + 1.0) / 2.0 * BINS as f32) as usize).min(BINS - 1)] += 1);
    counts
}

impl Sensors {
    pub async fn scores(&self, admin: &Admin, id: &Id) -> Result<Scores> {
        let (model, versions) = (self.model_for(admin, id).await?, self.store.versions(id).await?);
        let stored = model.profile(&self.store, id, versions.profile.as_deref()).await?;
        let logged = self
            .store
            .verification_scores(id, model.id(), stored.profile.is_measured(), DAYS, MOST_VERIFICATIONS)
            .await?;
        let (ids, templates, enabled_users, enabled_in_group): (Vec<String>, Vec<_>, _, _) = {
            let gallery = model.gallery(&self.store, &versions).await?;
            let (gallery, members) = (gallery.sensor(id), gallery.sensor(id).members());
            let sample = members.iter().step_by(members.len().div_ceil(MOST_USERS).max(1));
            let (ids, templates) = sample.map(|member| (member.id.to_string(), member.template.clone())).unzip();
            (
                ids,
                templates,
                gallery.size(None),
                gallery.group_sizes().map(|(name, size)| (name.clone(), size)).collect(),
            )
        };
        let work = move || {
            let at = |far| Matcher::new(model.calibration(), &stored.profile, far);
            let matcher = at(DEFAULT_VERIFY_FAR).or_else(|| at(model.calibration().strictest_far()));
            let mut survey = Survey::of(&templates, &matcher.ok_or(Error::Unavailable("the model has no thresholds"))?);
            survey.owners.extend(logged.iter().map(|(score, _)| score));
            let rate = |far| {
                let threshold = at(far)?.threshold;
                let strangers_passed = survey.strangers.iter().filter(|score| **score >= threshold).count();
                let owners_refused = survey.owners.iter().filter(|score| **score < threshold).count();
                Some(MeasuredRate { far, threshold, strangers_passed, owners_refused })
            };
            let alike = at(LOOK_ALIKE_FAR).map(|loose| loose.threshold);
            let pairs = survey.closest_pairs.iter().filter(|pair| alike.is_some_and(|alike| pair.score >= alike));
            Ok(Scores {
                threshold: at(DEFAULT_VERIFY_FAR).map(|matcher| matcher.threshold),
                users_compared: ids.len(),
                enabled_users,
                enabled_in_group,
                strangers: histogram(&survey.strangers),
                owners: histogram(&survey.owners),
                verifications: logged.len(),
                verifications_refused: logged.iter().filter(|(_, passed)| !passed).count(),
                rates: RATES.into_iter().filter_map(rate).collect(),
                look_alikes: pairs
                    .map(|pair| LookAlikes { users: pair.users.map(|at| ids[at].clone()), score: pair.score })
                    .collect(),
            })
        };
        admin.ticket.enter().await?.compute(usize::MAX, work).await
    }
}
