//! Clients at a site, whose answers are the judge's.

use super::site::Site;
use crate::{
    judge::{Candidate, Case, PinCheck, Request, Step, Verdict, default_settings, judge, matcher_for},
    matching::{Features, Matcher, Template},
    store::{ClientSettings, PinUse},
};

pub struct Scored {
    pub person: usize,
    pub score: f32,
}

/// Every user whom it meets is in good standing.
pub struct Door<'a> {
    site: &'a Site<'a>,
    client: ClientSettings,
    request: Request,
    step: Step,
    strictest_far: f64,
    pub matcher: Matcher<'a>,
}

impl<'a> Door<'a> {
    pub fn new(site: &'a Site<'a>, client: ClientSettings, request: Request, step: Step) -> Option<Self> {
        let matcher = matcher_for(&client, request, step, site.calibration, &site.profile)?;
        Some(Self { site, client, request, step, strictest_far: site.profile.strictest_far(site.calibration), matcher })
    }

    fn candidate(&self, score: f32, has_the_pin: bool) -> Candidate {
        let pin = if has_the_pin { PinCheck::Right } else { PinCheck::Wrong };
        Candidate { score: Some(self.matcher.held_to_threshold(score)), pin, ..Candidate::default() }
    }

    /// The place of the one who is accepted.
    fn accepted(&self, candidates: &[Candidate]) -> Option<usize> {
        let Self { request, step, strictest_far, .. } = *self;
        match judge(&Case { client: &self.client, request, step, is_signed: true, strictest_far, candidates }) {
            Verdict::Accept(at) => Some(at),
            _ => None,
        }
    }

    pub fn admits_score(&self, score: f32) -> bool {
        self.accepted(&[self.candidate(score, true)]).is_some()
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
        self.identify_with(None, probe)
    }

    fn identify_with(&self, pin_of: Option<usize>, probe: &Features) -> Option<usize> {
        let ranked = self.ranked(probe);
        let candidates: Vec<Candidate> =
            ranked.iter().map(|user| self.candidate(user.score, pin_of == Some(user.person))).collect();
        self.accepted(&candidates).map(|at| ranked[at].person)
    }
}

/// A client that falls back on a PIN. Whoever claims a user knows that user's.
pub struct PinDoor<'a> {
    /// `None` where the gallery is too large for the recording alone.
    alone: Option<Door<'a>>,
    with_pin: Door<'a>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum WayIn {
    ByEcg,
    WithPin,
}

impl<'a> PinDoor<'a> {
    /// With `pin: fallback`, and otherwise the default settings.
    pub fn new(site: &'a Site<'a>, request: Request) -> Option<Self> {
        let door =
            |step| Door::new(site, ClientSettings { pin: PinUse::Fallback, ..default_settings("") }, request, step);
        Some(Self { alone: door(Step::Recording), with_pin: door(Step::Pin { own_failure: None })? })
    }

    pub fn verify(&self, template: &Template, probe: &Features) -> Option<WayIn> {
        let by_ecg = self.alone.as_ref().is_some_and(|door| door.admits(template, probe));
        by_ecg.then_some(WayIn::ByEcg).or_else(|| self.with_pin.admits(template, probe).then_some(WayIn::WithPin))
    }

    /// Who gets in when `person` gives no id, and if asked their own PIN, which nobody else has.
    pub fn identify(&self, person: usize, probe: &Features) -> Option<usize> {
        self.alone
            .as_ref()
            .and_then(|door| door.identify(probe))
            .or_else(|| self.with_pin.identify_with(Some(person), probe))
    }
}
