//! What exercise, and stopping a recording early, cost the owners.

use serde::Serialize;

use super::{
    door::Scored,
    new_site::false_accepts,
    site::{Person, Site, User, later, usable},
    tally::Tally,
};
use crate::{
    lab::corpus::{Encoded, enrol},
    model::Calibration,
    signal::math::median,
};

#[derive(Default, Serialize)]
pub struct AfterExercise {
    pub false_rejects: Tally,
    /// Of everyone else's recordings, in either state.
    pub false_accepts: Tally,
}

/// By the manifest's `condition`, people are enrolled with their first recordings at `rest`, and with their first
/// `exerted` ones `after_exercise`: three in all. They try with their other recordings after exercise.
pub fn after_exercise(people: &[Person<'_>], calibration: &Calibration, exerted: usize) -> AfterExercise {
    fn in_state<'a>(person: &'a Person<'a>, condition: &'a str) -> impl Iterator<Item = &'a Encoded<'a>> {
        person.iter().filter(move |recording| recording.sample.entry.condition.as_deref() == Some(condition))
    }
    let user = |person: usize| {
        let at_rest = in_state(&people[person], "rest").take(3 - exerted);
        Some(User {
            person,
            template: enrol(at_rest.chain(in_state(&people[person], "after_exercise").take(exerted)))?,
        })
    };
    let (site, mut figures) =
        (Site::new(calibration, (0..people.len()).filter_map(user).collect()), AfterExercise::default());
    let Some(door) = site.verifier() else { return figures };
    for user in &site.users {
        let probes =
            in_state(&people[user.person], "after_exercise").skip(exerted).filter_map(|one| one.features.as_ref());
        figures.false_rejects.extend(probes.map(|probe| !door.admits(&user.template, probe)));
        figures.false_accepts = figures.false_accepts + false_accepts(people, std::slice::from_ref(user), &door);
    }
    figures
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
