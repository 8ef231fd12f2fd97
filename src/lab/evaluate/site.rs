//! A site as the server would hold it: some people's templates, and the profile that it fits on them.

use crate::{
    judge::{Candidate, Case, Request, Step, Verdict, comparison_far, default_settings, judge},
    lab::corpus::{Encoded, days, enrol},
    matching::{DEFAULT_VERIFY_FAR, EnrolledSitting, Features, Matcher, Profile, Template},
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

pub struct Scored {
    pub person: usize,
    pub score: f32,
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
        Door::new(self, ClientSettings { verify_far, ..default_settings("") }, Request::Verify)
    }

    pub fn verifier(&self) -> Option<Door<'_>> {
        self.door_at(DEFAULT_VERIFY_FAR)
    }

    /// At the default rates; `None` where the server would answer `gallery_too_large`.
    pub fn identifier(&self) -> Option<Door<'_>> {
        Door::new(
            self,
            default_settings(""),
            Request::Identify { gallery_size: self.users.len(), failures: Failures::default() },
        )
    }
}

/// A client at a site. Its answers are the judge's, for users in good standing.
pub struct Door<'a> {
    site: &'a Site<'a>,
    client: ClientSettings,
    request: Request,
    strictest_far: f64,
    pub matcher: Matcher<'a>,
}

impl<'a> Door<'a> {
    fn new(site: &'a Site<'a>, client: ClientSettings, request: Request) -> Option<Self> {
        let matcher = Matcher::new(site.calibration, &site.profile, comparison_far(&client, request, Step::Recording))?;
        Some(Self { site, client, request, strictest_far: site.profile.strictest_far(site.calibration), matcher })
    }

    fn accepts<const N: usize>(&self, scores: [Option<f32>; N]) -> bool {
        let candidate = |score: Option<f32>| Candidate {
            score: score.map(|score| self.matcher.held_to_threshold(score)),
            ..Candidate::default()
        };
        let Self { request, strictest_far, .. } = *self;
        let case = Case {
            client: &self.client,
            request,
            step: Step::Recording,
            is_signed: true,
            strictest_far,
            candidates: &scores.map(candidate),
        };
        judge(&case) == Verdict::Accept(0)
    }

    pub fn admits_score(&self, score: f32) -> bool {
        self.accepts([Some(score)])
    }

    pub fn admits(&self, template: &Template, probe: &Features) -> bool {
        self.admits_score(self.matcher.score(template, probe))
    }

    /// Each user's score.
    pub fn scores(&self, probe: &Features) -> Vec<Scored> {
        let scorer = self.matcher.scorer(probe);
        self.site.users.iter().map(|user| Scored { person: user.person, score: scorer.score(&user.template) }).collect()
    }

    /// The same, best first.
    pub fn ranked(&self, probe: &Features) -> Vec<Scored> {
        let mut scores = self.scores(probe);
        scores.sort_by(|a, b| b.score.total_cmp(&a.score));
        scores
    }

    pub fn identify(&self, probe: &Features) -> Option<usize> {
        let ranked = self.ranked(probe);
        self.accepts([0, 1].map(|at| ranked.get(at).map(|user| user.score))).then(|| ranked[0].person)
    }
}
