//! Every user's templates under one model, in memory: for identification, `/match` and the fitting of profiles.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    hash::{DefaultHasher, Hash, Hasher},
};

use chrono::{DateTime, Utc};
use rayon::prelude::*;

use super::{EnrolledSitting, Features, Matcher, Template, UserTemplates};
use crate::{signal::math::least, validity::Validity};

/// A gallery up to this size is scored on the caller's thread. A larger one is shared among the cores.
const MEMBERS_A_THREAD: usize = 12_000;
/// A scan goes by each template's mean, so that it costs the same however many sittings have been learnt.
/// This many more members than are wanted are then scored in full.
const SHORTLIST: usize = 256;

#[derive(Default)]
pub struct Gallery {
    /// The run of the database that it was read from, and the last change that has been applied.
    pub epoch: i64,
    pub revision: i64,
    sensors: HashMap<String, SensorGallery>,
    nobody: SensorGallery,
    /// The time as of which its members are enabled or not.
    now: DateTime<Utc>,
    /// Each later time at which a user's validity begins or ends, with that user's number.
    validity_limits: BTreeSet<(DateTime<Utc>, i64)>,
}

/// A user as they now are. With no templates, they leave the gallery.
pub struct GalleryChange {
    pub revision: i64,
    pub number: i64,
    pub id: String,
    pub groups: Vec<String>,
    pub disabled: bool,
    pub validity: Validity,
    pub templates: UserTemplates,
}

/// The users of one sensor. The disabled ones are here for the profile alone.
#[derive(Default)]
pub struct SensorGallery {
    members: Vec<Member>,
    places: HashMap<i64, usize>,
    /// The enabled members of each group.
    groups: HashMap<String, HashSet<i64>>,
    enabled: usize,
    digest: u64,
}

#[derive(Clone)]
pub struct Member {
    number: i64,
    pub revision: i64,
    pub id: Box<str>,
    groups: Vec<String>,
    is_disabled_by_admin: bool,
    /// Boxed, since few users have one and a scan reads every member.
    validity: Option<Box<Validity>>,
    /// For either reason.
    disabled: bool,
    pub template: Template,
}

pub struct Ranked {
    pub member: Member,
    pub score: f32,
}

impl Member {
    fn digest(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        for sitting in self.template.enrolled() {
            (self.number, &sitting.features.leads[0].direction, self.template.is_outdated()).hash(&mut hasher);
        }
        hasher.finish()
    }
}

impl Gallery {
    pub fn apply(&mut self, change: GalleryChange) {
        let GalleryChange { revision, number, id, groups, disabled, validity, templates } = change;
        self.revision = revision;
        self.sensors.values_mut().for_each(|sensor| _ = sensor.remove(number));
        self.validity_limits.extend(validity.limits().filter(|limit| *limit > self.now).map(|limit| (limit, number)));
        for (sensor, template) in templates.0 {
            let member = Member {
                number,
                revision,
                id: id.as_str().into(),
                groups: groups.clone(),
                is_disabled_by_admin: disabled,
                validity: validity.limits().next().map(|_| validity.into()),
                disabled,
                template,
            };
            self.sensors.entry(sensor).or_default().insert(member, self.now);
        }
    }

    /// Whether a user's validity has begun or ended since the last `advance_to`.
    pub fn is_behind(&self, now: DateTime<Utc>) -> bool {
        self.validity_limits.first().is_some_and(|(limit, _)| *limit <= now)
    }

    pub fn advance_to(&mut self, now: DateTime<Utc>) {
        self.now = now;
        for (_, number) in self.validity_limits.extract_if(..=(now, i64::MAX), |_| true) {
            for sensor in self.sensors.values_mut() {
                if let Some(member) = sensor.remove(number) {
                    sensor.insert(member, now);
                }
            }
        }
    }

    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.sensors.values().flat_map(|sensor| &sensor.members)
    }

    pub fn sensor(&self, id: &str) -> &SensorGallery {
        self.sensors.get(id).unwrap_or(&self.nobody)
    }
}

impl SensorGallery {
    fn insert(&mut self, mut member: Member, now: DateTime<Utc>) {
        member.disabled =
            member.is_disabled_by_admin || member.validity.as_ref().is_some_and(|validity| !validity.covers(now));
        for group in member.groups.iter().filter(|_| !member.disabled) {
            self.groups.entry(group.clone()).or_default().insert(member.number);
        }
        self.enabled += usize::from(!member.disabled);
        self.digest ^= member.digest();
        self.places.insert(member.number, self.members.len());
        self.members.push(member);
    }

    fn remove(&mut self, number: i64) -> Option<Member> {
        let place = self.places.remove(&number)?;
        let member = self.members.swap_remove(place);
        self.enabled -= usize::from(!member.disabled);
        self.digest ^= member.digest();
        for group in &member.groups {
            self.groups.entry(group.clone()).or_default().remove(&number);
        }
        if let Some(moved) = self.members.get(place) {
            self.places.insert(moved.number, place);
        }
        Some(member)
    }

    /// The disabled ones too.
    pub fn members(&self) -> &[Member] {
        &self.members
    }

    /// How many enabled users a client with this group sees.
    pub fn size(&self, group: Option<&str>) -> usize {
        group.map_or(self.enabled, |group| self.groups.get(group).map_or(0, HashSet::len))
    }

    /// The same for each group that has any.
    pub fn group_sizes(&self) -> impl Iterator<Item = (&String, usize)> {
        self.groups.iter().map(|(name, members)| (name, members.len())).filter(|(_, size)| *size > 0)
    }

    /// Changes when what admins have enrolled does, and not otherwise.
    pub fn digest(&self) -> u64 {
        self.digest
    }

    /// What a profile is fitted on.
    pub fn enrolled(&self) -> Vec<EnrolledSitting> {
        self.members
            .iter()
            .flat_map(|member| EnrolledSitting::all_of(member.number, &member.id, &member.template))
            .collect()
    }

    /// The best `limit` enabled members with their scores, best first.
    pub fn rank<'a>(
        &'a self,
        matcher: &Matcher<'_>,
        probe: &Features,
        group: Option<&str>,
        limit: usize,
    ) -> Vec<Ranked> {
        let scorer = matcher.scorer(probe);
        let (scored, shortlist) =
            (|member: &'a Member| (member, -scorer.score_of_mean(&member.template)), limit + SHORTLIST);
        let best = match group {
            None => {
                let best_of =
                    |part: &'a [Member]| least(part.iter().filter(|member| !member.disabled).map(scored), shortlist);
                let parts: Vec<_> = self.members.par_chunks(MEMBERS_A_THREAD).map(best_of).collect();
                least(parts.into_iter().flatten(), shortlist)
            }
            Some(group) => {
                let numbers = self.groups.get(group).into_iter().flatten();
                least(numbers.map(|number| scored(&self.members[self.places[number]])), shortlist)
            }
        };
        let best = least(best.into_iter().map(|(member, _)| (member, -scorer.score(&member.template))), limit);
        best.into_iter().map(|(member, negated)| Ranked { member: member.clone(), score: -negated }).collect()
    }
}
