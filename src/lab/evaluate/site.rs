//! A site as the server would hold it: some people's templates, and the profile that it fits on them.

use crate::{
    lab::corpus::{Encoded, days, enrol},
    matching::{
        DEFAULT_IDENTIFY_FAR, DEFAULT_VERIFY_FAR, EnrolledSitting, Features, Matcher, Profile, Template,
        identification_far, identify,
    },
    model::Calibration,
};

pub type Person<'a> = Vec<Encoded<'a>>;

/// From up to three recordings of the person's earliest date; `None` if the gate refuses them all.
pub fn first_enrolment(person: &[Encoded<'_>]) -> Option<Template> {
    enrol(days(person).first()?.iter().take(3))
}

/// Everyone who can be enrolled so, by their place in the corpus.
pub fn first_enrolments(people: &[Person<'_>]) -> Vec<(usize, Template)> {
    people.iter().enumerate().filter_map(|(at, person)| Some((at, first_enrolment(person)?))).collect()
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
    pub users: Vec<(usize, Template)>,
    pub profile: Profile,
}

impl<'a> Site<'a> {
    pub fn new(calibration: &'a Calibration, users: Vec<(usize, Template)>) -> Self {
        let enrolled =
            users.iter().flat_map(|(person, template)| EnrolledSitting::all_of(*person as i64, "", template));
        Self { calibration, profile: Profile::fit(enrolled.collect()), users }
    }

    pub fn has(&self, person: usize) -> bool {
        self.users.iter().any(|user| user.0 == person)
    }

    pub fn matcher(&self, far: f64) -> Option<Matcher<'_>> {
        Matcher::new(self.calibration, &self.profile, far)
    }

    /// At the default rate.
    pub fn verifier(&self) -> Option<Matcher<'_>> {
        self.matcher(DEFAULT_VERIFY_FAR)
    }

    /// At the default rates; `None` where the server would answer `gallery_too_large`.
    pub fn identifier(&self) -> Option<Matcher<'_>> {
        self.matcher(identification_far(DEFAULT_IDENTIFY_FAR, DEFAULT_VERIFY_FAR, self.users.len()))
    }

    /// Each user's score.
    pub fn scores(&self, matcher: &Matcher<'_>, probe: &Features) -> Vec<(usize, f32)> {
        let scorer = matcher.scorer(probe);
        self.users.iter().map(|(person, template)| (*person, scorer.score(template))).collect()
    }

    /// The same, best first.
    pub fn ranked(&self, matcher: &Matcher<'_>, probe: &Features) -> Vec<(usize, f32)> {
        let mut scores = self.scores(matcher, probe);
        scores.sort_by(|a, b| b.1.total_cmp(&a.1));
        scores
    }

    pub fn identify(&self, matcher: &Matcher<'_>, probe: &Features) -> Option<usize> {
        identify(&self.ranked(matcher, probe), matcher.threshold).ok().copied()
    }
}
