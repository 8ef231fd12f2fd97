//! What exercise, and stopping a recording early, cost the owners.

use serde::Serialize;

use super::{
    site::{Person, Site, later, usable},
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
    let at_rest =
        |(at, person): (usize, &Person)| Some((at, enrol(person.iter().filter(|one| is("rest", one)).take(3))?));
    let site = Site::new(calibration, people.iter().enumerate().filter_map(at_rest).collect());
    let Some(matcher) = site.verifier() else { return Tally::default() };
    let mut refused = Tally::default();
    for (person, template) in &site.users {
        let exerted = people[*person].iter().filter(|one| is("after_exercise", one));
        refused.extend(exerted.filter_map(|one| one.features.as_ref()).map(|probe| !matcher.passes(template, probe)));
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
    let matcher = site.verifier()?;
    let (mut false_rejects, mut false_accepts) = (Tally::default(), Tally::default());
    for (person, _) in &site.users {
        for (owner, score) in usable(later(&people[*person])).flat_map(|probe| site.scores(&matcher, probe)) {
            let passes = score >= matcher.threshold;
            if owner == *person { false_rejects.extend([!passes]) } else { false_accepts.extend([passes]) }
        }
    }
    let probes = site.users.iter().flat_map(|(person, _)| later(&people[*person]));
    Some(Streamed {
        median_seconds: median(probes.map(|probe| probe.sample.duration_s as f32)),
        false_rejects,
        false_accepts,
    })
}
