//! Gathers what the judge needs to know of a probe, and asks it. A login and a dry run both come this way.

use super::{ActiveModel, Probe, Recogniser, ReplayCheck, SensorProfile, decode_templates};
use crate::{
    access::QueueSlot,
    error::Result,
    judge::{Candidate, Case, NEAREST_FOR_A_PIN, PinCheck, Request, Step, Verdict, judge, matcher_for},
    matching::{Features, Gallery, Matcher, Ranked, Template},
    pin::Pin,
    store::{Account, ClientSettings, Failures, StoredTemplates, Versions},
};

/// Without a PIN, the judge looks no further in an identification.
const NEAREST: usize = 2;

/// A probe beside a client and its sensor, as the database had them at one moment.
pub struct Comparison<'a> {
    pub recogniser: &'a Recogniser,
    pub slot: &'a QueueSlot,
    pub client: &'a ClientSettings,
    pub model: &'a ActiveModel,
    pub profile: &'a SensorProfile,
    pub probe: &'a Probe,
    pub features: &'a Features,
    pub is_signed: bool,
    pub step: Step,
    /// At the step that has one.
    pub pin: Option<&'a Pin>,
}

/// A user whom a probe is compared with.
pub struct Compared {
    pub account: Account,
    pub template: Option<Template>,
    /// The user's revision when the template was read.
    pub revision: i64,
}

pub struct Finding {
    pub verdict: Verdict,
    /// The one whom the verdict is about, if it is about anyone.
    pub subject: Option<Compared>,
    /// The subject's, or else the nearest user's.
    pub score: Option<f32>,
    pub threshold: Option<f32>,
    pub replay_check: ReplayCheck,
    /// Whether the probe has the subject's shape at another size.
    pub gain_changed: bool,
    /// Whether they were enrolled only at other heart rates than the probe's.
    pub other_pulse: bool,
}

impl Comparison<'_> {
    pub fn matcher(&self, request: Request) -> Option<Matcher<'_>> {
        matcher_for(self.client, request, self.step, self.model.calibration(), &self.profile.profile)
    }

    pub async fn verify(&self, claimed: Compared) -> Result<Finding> {
        self.ask_the_judge(Request::Verify, vec![claimed]).await
    }

    /// `key_hash` is the client's, unless this is a dry run.
    pub async fn identify(
        &self,
        key_hash: Option<[u8; 32]>,
        versions: &Versions,
        failures: Failures,
    ) -> Result<Finding> {
        let gallery = self.model.gallery(&self.recogniser.store, versions).await?;
        let gallery_size = gallery.sensor(&self.client.sensor).size(self.client.group.as_deref());
        let request = Request::Identify { gallery_size, failures };
        let nearest = self.nearest(&gallery, request, if self.pin.is_some() { NEAREST_FOR_A_PIN } else { NEAREST });
        drop(gallery);
        self.ask_the_judge(request, self.with_accounts(key_hash, nearest).await?).await
    }

    /// Of the enabled users whom the client sees, nearest first.
    pub fn nearest(&self, gallery: &Gallery, request: Request, limit: usize) -> Vec<Ranked> {
        let (gallery, group) = (gallery.sensor(&self.client.sensor), self.client.group.as_deref());
        self.matcher(request).map_or(Vec::new(), |matcher| gallery.rank(&matcher, self.features, group, limit))
    }

    pub async fn with_accounts(&self, key_hash: Option<[u8; 32]>, users: Vec<Ranked>) -> Result<Vec<Compared>> {
        let ids: Vec<String> = users.iter().map(|user| user.member.id.to_string()).collect();
        let accounts = self.recogniser.store.accounts(key_hash, ids).await?;
        let compared = |(Ranked { member, .. }, account)| Compared {
            account,
            template: Some(member.template),
            revision: member.revision,
        };
        Ok(users.into_iter().zip(accounts).map(compared).collect())
    }

    async fn ask_the_judge(&self, request: Request, mut users: Vec<Compared>) -> Result<Finding> {
        let (matcher, strictest_far) =
            (self.matcher(request), self.profile.profile.strictest_far(self.model.calibration()));
        let mut candidates: Vec<Candidate> = users.iter().map(|user| self.candidate(user, matcher.as_ref())).collect();
        let ask = |candidates: &[Candidate]| {
            judge(&Case {
                client: self.client,
                request,
                step: self.step,
                is_signed: self.is_signed,
                strictest_far,
                candidates,
            })
        };
        let (mut verdict, mut replay_check) = (ask(&candidates), ReplayCheck::default());
        if let Verdict::Accept(at) = verdict {
            let Account { id, fingerprints, .. } = &users[at].account;
            replay_check =
                self.recogniser.replays.check(self.slot, id, fingerprints, self.probe.replay_queries.clone()).await?;
            candidates[at].replay = replay_check.replay;
            verdict = ask(&candidates);
        }
        let about = match verdict {
            Verdict::Accept(at) | Verdict::Refuse(_, Some(at)) | Verdict::AskForPin { about: Some(at), .. } => Some(at),
            _ => None,
        };
        let subject = about.map(|at| users.swap_remove(at));
        let template = subject.as_ref().and_then(|subject| subject.template.as_ref());
        Ok(Finding {
            verdict,
            score: candidates.get(about.unwrap_or(0)).and_then(|user| user.score).map(|score| score.value),
            threshold: matcher.as_ref().map(|matcher| matcher.threshold),
            replay_check,
            other_pulse: template.is_some_and(|own| own.differs_in_pulse_from(self.features)),
            gain_changed: matcher
                .zip(template)
                .is_some_and(|(matcher, own)| matcher.suggests_a_change_of_gain(own, self.features)),
            subject,
        })
    }

    fn candidate(&self, Compared { account, template, .. }: &Compared, matcher: Option<&Matcher<'_>>) -> Candidate {
        Candidate {
            is_unknown: account.revision.is_none(),
            is_outside_group: !account.is_visible,
            is_disabled: account.is_disabled,
            has_damaged_template: matches!(account.templates, StoredTemplates::Tampered),
            failures: account.failures,
            pin_failures: account.pin_failures,
            pin: match self.pin.map(|pin| pin.matches(account.pin_hash.as_deref())) {
                Some(true) => PinCheck::Right,
                Some(false) if account.pin_hash.is_some() => PinCheck::Wrong,
                _ => PinCheck::Absent,
            },
            score: matcher
                .zip(template.as_ref())
                .map(|(matcher, own)| matcher.held_to_threshold(matcher.score(own, self.features))),
            replay: None,
        }
    }
}

impl Compared {
    pub fn claimed(account: Account, sensor: &str) -> Self {
        let template = decode_templates(&account.templates).0.remove(sensor);
        Self { revision: account.revision.unwrap_or_default(), account, template }
    }
}
