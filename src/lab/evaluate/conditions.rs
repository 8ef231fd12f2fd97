//! What exercise, and stopping a recording early, cost the owners.

use serde::Serialize;

use super::{
    door::Scored,
    site::{Person, Site, User, later, usable},
    tally::Tally,
};
use crate::{
    lab::corpus::{Encoded, enrol},
    model::Calibration,
    signal::math::median,
};

/// People are enrolled at `rest`, and try `after_exercise`, by the manifest's `condition`.
pub fn after_exercise(people: &[Person<'_>], calibration: &Calibration) -> Tally {
    let is = |condition: &str, recording: &Encoded| recording.sample.entry.condition.as_deref() == Some(condition);
    let at_rest = |(at, person): (usize, &Person)| {
        Some(User { person: at, template: enrol(person.iter().filter(|one| is("rest", one)).take(3))? })
    };
    let site = Site::new(calibration, people.iter().enumerate().filter_map(at_rest).collect());
    let Some(door) = site.verifier() else { return Tally::default() };
    let mut refused = Tally::default();
    for User { person, template } in &site.users {
        let exerted = people[*person].iter().filter(|one| is("after_exercise", one));
        refused.extend(exerted.filter_map(|one| one.features.as_ref()).map(|probe| !door.admits(template, probe)));
    }
    refused
}

/// The cross-day probes, cut where a live stream would give its verdict.
#[derive(Serialize)]
pub struct Streamed {
    pub median_seconds: f32,
    pub false_rejects: Tally,
    pub false_accepts: Tally,
}

pub fn streamed(people: &[Person<'_>], site: &Site<'_>) -> Option<Streamed> {
    let door = site.verifier()?;
    let (mut false_rejects, mut false_accepts) = (Tally::default(), Tally::default());
    for User { person, .. } in &site.users {
        for Scored { person: owner, score } in usable(later(&people[*person])).flat_map(|probe| door.scores(probe)) {
            let passes = door.admits_score(score);
            if owner == *person { false_rejects.extend([!passes]) } else { false_accepts.extend([passes]) }
        }
    }
    let probes = site.users.iter().flat_map(|user| later(&people[user.person]));
    Some(Streamed {
        median_seconds: median(probes.map(|probe| probe.sample.duration_s as f32)),
        false_rejects,
        false_accepts,
    })
}
