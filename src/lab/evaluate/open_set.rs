//! Identification with strangers about. Half the people are enrolled and the others try every
//! recording they have; then the halves change places.

use serde::Serialize;

use super::{
    Estimate,
    protocol::Trial,
    share,
    site::{Person, Site, first_enrolments, later, usable},
    tally::Tally,
};
use crate::{matching::Features, model::Calibration};

const LARGE_GALLERY: usize = 1000;

#[derive(Serialize)]
pub struct Figures {
    pub(super) gallery: usize,
    /// Of the first half. Null if the server would answer `gallery_too_large`.
    pub threshold: Option<f32>,
    pub attempts: usize,
    pub failures_to_acquire: usize,
    pub strangers_identified: Estimate,
    /// Of the enrolled people's probes from later days.
    pub owners_identified: Estimate,
    pub(super) owners_taken_for_another: Estimate,
}

/// The same in one gallery of 1,000, which has all who came back.
#[derive(Serialize)]
pub struct Large {
    pub(super) gallery: usize,
    pub strangers_identified: Tally,
    pub(super) owners_identified: Tally,
    pub(super) owners_taken_for_another: Tally,
}

pub fn measure(people: &[Person<'_>], cross_day: &Trial<'_>) -> Figures {
    let half = |half| cross_day.site.users.iter().filter(|user| user.person % 2 == half).cloned().collect();
    let halves = [0, 1].map(|which| Site::new(cross_day.site.calibration, half(which)));
    let doors = halves.each_ref().map(Site::identifier);
    // The outer `None` is an attempt that gets no verdict.
    let identify = |half: usize, probe: &Option<Features>| Some(doors[half].as_ref()?.identify(probe.as_ref()?));
    let attempts = || {
        people
            .iter()
            .enumerate()
            .flat_map(|(person, recordings)| recordings.iter().map(move |recording| (person, &recording.features)))
    };
    let strangers: Vec<_> =
        attempts().filter_map(|(person, probe)| Some((person, identify(1 - person % 2, probe)?))).collect();
    let owners: Vec<_> = cross_day
        .probes
        .iter()
        .filter_map(|probe| Some((probe.person, identify(probe.person % 2, &probe.recording.features)?)))
        .collect();
    let estimate = |verdicts: &[(usize, Option<usize>)], counts: fn(usize, usize) -> bool| {
        let weighted = |weights: &[f64]| {
            share(
                verdicts
                    .iter()
                    .map(|&(person, named)| (named.is_some_and(|named| counts(person, named)), weights[person])),
            )
        };
        Estimate::new(people.len(), weighted)
    };
    Figures {
        gallery: halves[0].users.len().max(halves[1].users.len()),
        threshold: doors[0].as_ref().map(|door| door.matcher.threshold),
        attempts: attempts().count(),
        failures_to_acquire: attempts().filter(|(_, probe)| probe.is_none()).count(),
        strangers_identified: estimate(&strangers, |_, _| true),
        owners_identified: estimate(&owners, |person, named| person == named),
        owners_taken_for_another: estimate(&owners, |person, named| person != named),
    }
}

/// `None` if the set is too small for it.
pub fn measure_large(people: &[Person<'_>], calibration: &Calibration) -> Option<Large> {
    let mut users = Some(first_enrolments(people)).filter(|users| users.len() > LARGE_GALLERY)?;
    users.sort_by_key(|user| later(&people[user.person]).is_empty());
    users.truncate(LARGE_GALLERY);
    let site = Site::new(calibration, users);
    let door = site.identifier()?;
    let (mut strangers, mut owners) = (Vec::new(), Vec::new());
    for (person, recordings) in people.iter().enumerate() {
        let (verdicts, probes) =
            if site.has(person) { (&mut owners, later(recordings)) } else { (&mut strangers, &recordings[..]) };
        verdicts.extend(usable(probes).map(|probe| door.identify(probe).map(|named| named == person)));
    }
    Some(Large {
        gallery: LARGE_GALLERY,
        strangers_identified: strangers.iter().map(Option::is_some).collect(),
        owners_identified: owners.iter().map(|verdict| *verdict == Some(true)).collect(),
        owners_taken_for_another: owners.iter().map(|verdict| *verdict == Some(false)).collect(),
    })
}
