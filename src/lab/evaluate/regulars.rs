//! The "regulars" protocol. Each person's visits are played in date order at a client that learns. At each, the
//! owner tries with the visit's first usable recording, and if refused is confirmed.

use serde::Serialize;
use uuid::Uuid;

use super::{
    site::{Person, Site, User, later, usable},
    tally::Tally,
};
use crate::{
    lab::corpus::days,
    matching::{Assurance, Features, Proof, Template},
};

/// Bounds the work: each of so many thieves is confirmed as each user.
const MOST_THIEVES: usize = 200;

#[derive(Default, Serialize)]
pub struct Figures {
    /// Of every usable recording of the visit, against the template as it was before that visit.
    pub second_visit: Tally,
    pub later_visits: Tally,
    /// The same recordings, at a client that does not learn.
    pub later_visits_without_learning: Tally,
    /// Of everyone else's recordings, against the templates of those who came back, as they are at the end.
    pub false_accepts: Tally,
    pub false_accepts_without_learning: Tally,
    /// Strangers who, after they were confirmed as a user, pass as them with any of their next three recordings.
    pub thieves_confirmed_once: Tally,
    /// The same after ten confirmations, or with fewer recordings after all but the last.
    pub thieves_confirmed_ten_times: Tally,
}

pub fn learn(site: &Site<'_>, template: Template, probe: &Features) -> Template {
    let with_pin = Assurance { signed: true, proof: Proof::Pin };
    template
        .learn(Uuid::now_v7(), probe, with_pin, site.calibration, &site.profile)
        .map_or(template, |lesson| lesson.template)
}

pub fn after_every_visit(site: &Site<'_>, user: &User, recordings: &Person<'_>) -> Template {
    // Where a set has one day of each person, the recordings that were not enrolled stand in for visits.
    let mut firsts: Vec<&Features> =
        days(later(recordings)).into_iter().filter_map(|visit| usable(visit).next()).collect();
    if firsts.is_empty() {
        firsts.extend(usable(recordings).skip(3));
    }
    firsts.into_iter().fold(user.template.clone(), |template, probe| learn(site, template, probe))
}

pub fn measure(people: &[Person<'_>], site: &Site<'_>) -> Figures {
    let mut figures = Figures::default();
    let Some(door) = site.verifier() else { return figures };
    let learn = |template, probe| learn(site, template, probe);
    for User { person: owner, template: enrolled } in &site.users {
        let (visits, mut template) = (days(later(&people[*owner])), enrolled.clone());
        for (number, visit) in visits.iter().enumerate() {
            let refusals =
                |template: &Template| usable(visit).map(|probe| !door.admits(template, probe)).collect::<Vec<_>>();
            if number == 0 {
                figures.second_visit.extend(refusals(&template));
            } else {
                figures.later_visits.extend(refusals(&template));
                figures.later_visits_without_learning.extend(refusals(enrolled));
            }
            template = usable(visit).take(1).fold(template, learn);
        }

        let others =
            || people.iter().enumerate().filter(|(person, _)| person != owner).map(|(_, recordings)| recordings);
        for probe in others().flat_map(|recordings| usable(recordings)).filter(|_| !visits.is_empty()) {
            figures.false_accepts.extend([door.admits(&template, probe)]);
            figures.false_accepts_without_learning.extend([door.admits(enrolled, probe)]);
        }
        for thief in others()
            .map(|recordings| usable(recordings).collect::<Vec<_>>())
            .filter(|all| all.len() > 1)
            .take(MOST_THIEVES)
        {
            let passes_after = |times: usize| {
                let (confirmed, rest) = thief.split_at(times.min(thief.len() - 1));
                let taught = confirmed.iter().copied().fold(enrolled.clone(), learn);
                rest.iter().take(3).any(|probe| door.admits(&taught, probe))
            };
            figures.thieves_confirmed_once.extend([passes_after(1)]);
            figures.thieves_confirmed_ten_times.extend([passes_after(10)]);
        }
    }
    figures
}
