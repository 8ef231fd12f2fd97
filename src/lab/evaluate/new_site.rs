//! The "new site" protocol. Some people are enrolled, the server calibrates itself on them, and everyone
//! else is a stranger who claims each user in turn, with every recording. The figures are over many draws.

use rand::{SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use serde::Serialize;

use super::{
    door::Door,
    site::{Person, Site, User, first_enrolments, later, usable},
    tally::Tally,
};
use crate::{matching::FEWEST_PEOPLE, model::Calibration};

/// Over all its draws, each size of site enrols about this many users.
const ENROLMENTS: usize = 2000;
const FEWEST_DRAWS: usize = 6;
/// The sizes of a group from another sensor, and the most people that it is enrolled among.
const GUESTS: [usize; 4] = [1, 3, 5, 10];
const MOST_HOSTS: usize = 150;
const DRAWS_OF_GUESTS: usize = 60;

#[derive(Serialize)]
pub struct Figures {
    /// `unmeasured` (one too few), `5`, `10`, `20` or `half`.
    pub size: &'static str,
    pub enrolled: usize,
    pub draws: usize,
    pub false_accepts: Tally,
    /// Of the users' recordings from later days.
    pub false_rejects: Tally,
}

/// A small group from another sensor, enrolled under the same name, and claimed by strangers on its own sensor.
#[derive(Serialize)]
pub struct Guests {
    pub data: String,
    pub enrolled: usize,
    pub false_accepts: Tally,
}

fn draw(candidates: &[User], size: usize, seed: usize) -> Vec<User> {
    candidates.choose_multiple(&mut ChaCha8Rng::seed_from_u64(seed as u64), size).cloned().collect()
}

/// Many sites, each of `size` of the candidates.
pub fn draws<'a>(
    candidates: &'a [User],
    size: usize,
    calibration: &'a Calibration,
) -> impl IndexedParallelIterator<Item = Site<'a>> {
    (0..(ENROLMENTS / size).max(FEWEST_DRAWS))
        .into_par_iter()
        .map(move |seed| Site::new(calibration, draw(candidates, size, seed)))
}

/// The scores when everyone of `people` who is not one of `users` claims each of them.
pub fn strangers<'a>(people: &'a [Person<'_>], users: &'a [User], door: &'a Door<'_>) -> impl Iterator<Item = f32> {
    let strangers = people.iter().enumerate().filter(|(person, _)| users.iter().all(|user| user.person != *person));
    let scorers = strangers.flat_map(|(_, recordings)| usable(recordings)).map(|probe| door.matcher.scorer(probe));
    scorers.flat_map(move |scorer| users.iter().map(move |user| scorer.score(&user.template)))
}

pub fn false_accepts(people: &[Person<'_>], users: &[User], door: &Door<'_>) -> Tally {
    strangers(people, users, door).map(|score| door.admits_score(score)).collect()
}

pub fn measure(people: &[Person<'_>], calibration: &Calibration, far: f64) -> Vec<Figures> {
    let candidates = first_enrolments(people);
    let at_size = |(size, enrolled): (&'static str, usize)| {
        let one_site = |site: Site<'_>| {
            let door = site.door_at(far)?;
            let mut refused = Tally::default();
            for User { person, template } in &site.users {
                refused.extend(usable(later(&people[*person])).map(|probe| !door.admits(template, probe)));
            }
            Some((false_accepts(people, &site.users, &door), refused))
        };
        let sites = draws(&candidates, enrolled, calibration);
        let draws = sites.len();
        let (false_accepts, false_rejects) =
            sites.filter_map(one_site).reduce(Default::default, |a, b| (a.0 + b.0, a.1 + b.1));
        Figures { size, enrolled, draws, false_accepts, false_rejects }
    };
    let sizes = [("unmeasured", FEWEST_PEOPLE - 1), ("5", 5), ("10", 10), ("20", 20), ("half", candidates.len() / 2)];
    sizes.into_iter().filter(|(_, size)| (1..candidates.len()).contains(size)).map(at_size).collect()
}

pub fn measure_guests(
    hosts: &[Person<'_>],
    name: &str,
    guests: &[Person<'_>],
    calibration: &Calibration,
) -> Vec<Guests> {
    let (host_templates, guest_templates) = (first_enrolments(hosts), first_enrolments(guests));
    let at_size = |enrolled: usize| {
        let one_site = |seed| {
            let group = draw(&guest_templates, enrolled, seed);
            let renumbered = group.iter().map(|user| User { person: hosts.len() + user.person, ..user.clone() });
            let site =
                Site::new(calibration, draw(&host_templates, MOST_HOSTS, seed).into_iter().chain(renumbered).collect());
            Some(false_accepts(guests, &group, &site.verifier()?))
        };
        let false_accepts =
            (0..DRAWS_OF_GUESTS).into_par_iter().filter_map(one_site).reduce(Tally::default, |a, b| a + b);
        Guests { data: name.into(), enrolled, false_accepts }
    };
    GUESTS.into_iter().filter(|size| *size < guest_templates.len()).map(at_size).collect()
}
