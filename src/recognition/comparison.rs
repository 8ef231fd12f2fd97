//! Whom a probe matches: the claimed user, or one user of the gallery.

use super::{ActiveModel, decode_templates};
use crate::{
    error::{Error, Result},
    lockout,
    matching::{Features, Gallery, Matcher, Member, Profile, Template, Unidentified, identification_far, identify},
    metrics::METRICS,
    store::{ClientSettings, Event, Reason, Snapshot, Stale, Store, StoredTemplates},
};

/// A probe beside what the database held at one moment.
pub struct Comparison<'a> {
    pub snapshot: &'a Snapshot,
    pub model: &'a ActiveModel,
    pub profile: &'a Profile,
    pub features: &'a Features,
}

/// The user whom a probe matches.
pub struct Match {
    pub user_id: String,
    pub revision: i64,
    pub template: Template,
}

impl Comparison<'_> {
    /// An unknown, disabled or hidden user takes the same steps as a real one, and locks in the same way.
    pub fn verify(&self, user_id: &str, event: &mut Event) -> Result<Result<Match, Reason>> {
        let Snapshot { client, user, failures, .. } = self.snapshot;
        let matcher = self.model.matcher(self.profile, client.settings.verify_far)?;
        if let Some(wait_s) = lockout::wait_s(*failures) {
            return Err(Error::Locked(wait_s));
        }
        let template =
            user.as_ref().and_then(|user| decode_templates(&user.templates).0.remove(&client.settings.sensor));
        let score = template.as_ref().map(|template| matcher.score(template, self.features));
        (event.score, event.threshold) = (score, Some(matcher.threshold));
        Ok(match (user, template) {
            (None, _) => Err(Reason::UnknownUser),
            (Some(user), _) if !user.visible => Err(Reason::OutsideGroup),
            (Some(user), _) if user.disabled => Err(Reason::Disabled),
            (Some(user), _) if matches!(user.templates, StoredTemplates::Tampered) => Err(Reason::TemplateTampered),
            (_, None) => Err(Reason::NotEnrolled),
            (Some(user), Some(template)) => {
                self.note_a_change_of_gain(&matcher, &template, event);
                let found = Match { user_id: user_id.into(), revision: user.revision, template };
                if score >= Some(matcher.threshold) { Ok(found) } else { Err(Reason::BelowThreshold) }
            }
        })
    }

    /// `stale` is what spoilt the round before, with the revision that it was judged at.
    pub async fn identify(
        &self,
        store: &Store,
        stale: Option<(Stale, i64)>,
        event: &mut Event,
    ) -> Result<Result<Match, Reason>> {
        let Snapshot { client, versions, failures, .. } = self.snapshot;
        let settings = &client.settings;
        self.model.matcher(self.profile, settings.verify_far)?;
        if settings.identify_far.is_some() && failures.count >= settings.identify_failures {
            event.reason = Some(Reason::IdentifyFailures);
            return Err(Error::RateLimited(
                "failed identifications by this client",
                failures.wait_s.ceil().max(1.0) as u32,
            ));
        }
        if stale == Some((Stale::User, versions.revision)) {
            // The database disagrees with the gallery, though it counts no change.
            self.model.forget_gallery().await;
        }
        let gallery = self.model.gallery(store, versions).await?;
        let Search { matcher, best_score, found } =
            self.model.search(&gallery, self.profile, settings, self.features)?;
        (event.score, event.threshold) = (best_score, Some(matcher.threshold));
        let member = match found {
            Ok(member) => member,
            Err(reason) => return Ok(Err(reason)),
        };
        event.user_id = Some(member.id.to_string());
        self.note_a_change_of_gain(&matcher, &member.template, event);
        Ok(match stale {
            // The caller hears only `no_match`. More would tell a guesser that the guess was good.
            Some((Stale::Lock, _)) => Err(Reason::Locked),
            _ => Ok(Match {
                user_id: member.id.to_string(),
                revision: member.revision,
                template: member.template.clone(),
            }),
        })
    }

    fn note_a_change_of_gain(&self, matcher: &Matcher<'_>, template: &Template, event: &mut Event) {
        if matcher.suggests_a_change_of_gain(template, self.features) {
            event.note("warnings", ["gain_changed"]);
            METRICS.gain_changes.get_or_create(&[("sensor", self.snapshot.client.settings.sensor.clone())]).inc();
        }
    }
}

/// What a client's identification finds in the gallery.
pub struct Search<'a> {
    matcher: Matcher<'a>,
    best_score: Option<f32>,
    pub found: Result<&'a Member, Reason>,
}

impl ActiveModel {
    pub fn search<'a>(
        &self,
        gallery: &'a Gallery,
        profile: &'a Profile,
        settings: &ClientSettings,
        probe: &Features,
    ) -> Result<Search<'a>> {
        let far =
            settings.identify_far.ok_or(Error::Forbidden("Identification is off for this client. Send `user_id`."))?;
        let (gallery, group) = (gallery.sensor(&settings.sensor), settings.group.as_deref());
        let matcher = Matcher::new(
            self.calibration(),
            profile,
            identification_far(far, settings.verify_far, gallery.size(group)),
        );
        let matcher =
            matcher.ok_or_else(|| Error::GalleryTooLarge(profile.largest_gallery(self.calibration(), far)))?;
        let ranked = gallery.rank(&matcher, probe, group, 2);
        let found = identify(&ranked, matcher.threshold).copied().map_err(Reason::from);
        Ok(Search { best_score: ranked.first().map(|best| best.1), matcher, found })
    }
}

impl From<Unidentified> for Reason {
    fn from(cause: Unidentified) -> Self {
        match cause {
            Unidentified::EmptyGallery => Self::EmptyGallery,
            Unidentified::BelowThreshold => Self::BelowThreshold,
            Unidentified::Ambiguous => Self::Ambiguous,
        }
    }
}
