//! A strict rate, at a site with everyone enrolled. Few strangers pass it, so it takes very many comparisons to show.

use serde::Serialize;

use super::{
    site::{Person, Site, first_enrolments, later, usable},
    tally::Tally,
};
use crate::model::Calibration;

pub const FAR: f64 = 0.0001;

#[derive(Serialize)]
pub struct Figures {
    pub far: f64,
    pub enrolled: usize,
    /// Every recording, against every other person's template.
    pub false_accepts: Tally,
    /// Of the recordings from later days.
    pub false_rejects: Tally,
}

/// `None` if the site cannot promise the rate.
pub fn measure(people: &[Person<'_>], calibration: &Calibration) -> Option<Figures> {
    let site = Site::new(calibration, first_enrolments(people));
    let door = site.door_at(FAR)?;
    let (mut false_accepts, mut false_rejects) = (Tally::default(), Tally::default());
    for (person, recordings) in people.iter().enumerate() {
        let others = usable(recordings).flat_map(|probe| door.scores(probe)).filter(|scored| scored.person != person);
        false_accepts.extend(others.map(|scored| door.admits_score(scored.score)));
    }
    for user in &site.users {
        false_rejects.extend(usable(later(&people[user.person])).map(|probe| !door.admits(&user.template, probe)));
    }
    Some(Figures { far: FAR, enrolled: site.users.len(), false_accepts, false_rejects })
}
