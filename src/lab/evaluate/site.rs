//! A site as the server would hold it: some people's templates, and the profile that it fits on them.

use super::door::Door;
use crate::{
    judge::{Request, Step, default_settings},
    lab::corpus::{Encoded, days, enrol},
    matching::{DEFAULT_VERIFY_FAR, EnrolledSitting, Features, Profile, Template},
    model::Calibration,
    store::{ClientSettings, Failures},
};

pub type Person<'a> = Vec<Encoded<'a>>;

#[derive(Clone)]
pub struct User {
    /// Their place in the corpus.
    pub person: usize,
    pub template: Template,
}

/// From up to three recordings of the person's earliest date; `None` if the gate refuses them all.
pub fn first_enrolment(person: &[Encoded<'_>]) -> Option<Template> {
    enrol(days(person).first()?.iter().take(3))
}

/// Everyone who can be enrolled so.
pub fn first_enrolments(people: &[Person<'_>]) -> Vec<User> {
    people
        .iter()
        .enumerate()
        .filter_map(|(at, person)| Some(User { person: at, template: first_enrolment(person)? }))
        .collect()
}

/// Those that pass the gate.
pub fn usable<'a>(recordings: &'a [Encoded<'a>]) -> impl Iterator<Item = &'a Features> + Clone {
    recordings.iter().filter_map(|recording| recording.features.as_ref())
}

/// The recordings of every date but the earliest.
pub fn later<'a>(person: &'a [Encoded<'a>]) -> &'a [Encoded<'a>] {
    &person[days(person).first().map_or(0, |first| first.len())..]
}

pub struct Site<'a> {
    pub calibration: &'a Calibration,
    pub users: Vec<User>,
    pub profile: Profile,
}

impl<'a> Site<'a> {
    pub fn new(calibration: &'a Calibration, users: Vec<User>) -> Self {
        let enrolled = users.iter().flat_map(|user| EnrolledSitting::all_of(user.person as i64, "", &user.template));
        Self { calibration, profile: Profile::fit(enrolled.collect()), users }
    }

    pub fn has(&self, person: usize) -> bool {
        self.users.iter().any(|user| user.person == person)
    }

    /// A client that verifies at this rate; `None` if the site cannot promise it.
    pub fn door_at(&self, verify_far: f64) -> Option<Door<'_>> {
        Door::new(self, ClientSettings { verify_far, ..default_settings("") }, Request::Verify, Step::Recording)
    }

    pub fn verifier(&self) -> Option<Door<'_>> {
        self.door_at(DEFAULT_VERIFY_FAR)
    }

    /// At the default rates; `None` where the server would answer `gallery_too_large`.
    pub fn identifier(&self) -> Option<Door<'_>> {
        Door::new(self, default_settings(""), self.identification(), Step::Recording)
    }

    pub fn identification(&self) -> Request {
        Request::Identify { gallery_size: self.users.len(), failures: Failures::default() }
    }
}
