//! Dry runs: looking at a recording, with no token, lockout or replay check.

use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use super::Warning;
use crate::{
    auth::{Admin, Beat, Caller, Error, Inspection, Reading, Recogniser, Result, Submission, Templates, summarise},
    matching::{DEFAULT_SENSOR, DEFAULT_VERIFY_FAR},
    signal::{BEAT_CENTRE, Purpose, RATE_HZ, Wave},
    store::{Event, Store, Summary},
};

#[derive(Serialize, ToSchema)]
pub struct Matches {
    /// A recording verifies as each user whose score is at least this, at the default rate or at that of `client_id`.
    #[schema(example = 0.85)]
    threshold: f32,
    /// The enabled users of the sensor, or those whom `client_id` sees, best first.
    candidates: Vec<Candidate>,
    sensor: String,
    warnings: Vec<Warning>,
}

#[derive(Serialize, ToSchema)]
pub struct Candidate {
    #[schema(example = "u-1042")]
    user_id: String,
    /// From -1 to 1.
    #[schema(example = 0.93)]
    score: f32,
}

/// A recording as a person would want to see it, whatever its quality.
#[derive(Serialize, ToSchema)]
pub struct Preview {
    #[serde(flatten)]
    summary: Summary,
    /// Why it cannot be used to authenticate, if it cannot.
    probe_advice: Option<String>,
    /// Why it cannot be enrolled, if it cannot.
    enrolment_advice: Option<String>,
    /// Samples a second in `trace` and in the mean beats.
    trace_rate: f64,
    /// The stretch that was used: filtered, upright, and scaled so that the mean beat's peak is 1.
    trace: Vec<f32>,
    marks: Vec<BeatMark>,
    mean_beat: Vec<f32>,
    /// With `user_id`, the mean beats of that user's last ten recordings on the sensor.
    enrolled_beats: Vec<Vec<f32>>,
}

#[derive(Serialize, ToSchema)]
pub struct BeatMark {
    /// Seconds into `trace`.
    at_s: f64,
    kept: bool,
}

fn peak(wave: &Wave) -> f32 {
    wave[BEAT_CENTRE - 20..BEAT_CENTRE + 20].iter().fold(0.0, |peak, x| x.abs().max(peak))
}

fn scaled(samples: &[f32], peak: f32) -> Vec<f32> {
    let peak = if peak == 0.0 { samples.iter().fold(1e-9, |peak: f32, x| peak.max(x.abs())) } else { peak };
    samples.iter().map(|x| (x / peak * 1000.0).round() / 1000.0).collect()
}

fn drawn(wave: &Wave) -> Vec<f32> {
    scaled(&wave[BEAT_CENTRE - 56..BEAT_CENTRE + 96], peak(wave))
}

/// Whose templates a recording is tried against, and how strictly.
struct View {
    sensor: String,
    far: f64,
    group: Option<String>,
}

pub struct DryRuns {
    pub store: Store,
    pub recogniser: Arc<Recogniser>,
    pub templates: Templates,
}

impl DryRuns {
    pub async fn inspect(&self, caller: &Caller, submission: Submission) -> Result<Inspection> {
        let place = caller.ticket().enter().await?;
        let inspected = place.compute(submission.bytes(), || submission.read()).await?.inspected;
        Inspection::of(&inspected)
    }

    pub async fn rank(&self, admin: &Admin, submission: Submission) -> Result<Matches> {
        let place = admin.ticket.enter().await?;
        let reading = place.compute(submission.bytes(), || submission.read()).await?;
        let analysis = &reading.inspected.analysis;
        analysis.stretch.quality.check(Purpose::Probe)?;
        let View { sensor, far, group } = self.view(&reading).await?;
        let (model, beat) = (self.recogniser.model(&admin.model).await?, Beat::of(analysis));
        let (features, versions) = tokio::join!(self.recogniser.encode(&model, &beat), self.store.versions(&sensor));
        let (features, versions) = (features?, versions?);
        let stored = model.profile(&self.store, &sensor, versions.profile.as_deref()).await?;
        let matcher = model.matcher(&stored.profile, far)?;
        let mut warnings = Vec::from_iter((!stored.profile.is_measured()).then(|| Warning::unmeasured(&sensor)));
        let candidates: Vec<Candidate> = {
            let gallery = model.gallery(&self.store, &versions).await?;
            let ranked =
                gallery.sensor(&sensor).rank(&matcher, &features, group.as_deref(), reading.limit.unwrap_or(10));
            if ranked.first().is_some_and(|(best, _)| matcher.suggests_a_change_of_gain(&best.template, &features))
                || stored.profile.finds_the_gain_unusual(&beat.acquisition)
            {
                warnings.push(Warning::gain_changed());
            }
            ranked.into_iter().map(|(member, score)| Candidate { user_id: member.id.to_string(), score }).collect()
        };
        let event = Event {
            score: candidates.first().map(|best| best.score),
            threshold: Some(matcher.threshold),
            model: Some(model.id().into()),
            sensor: Some(sensor.clone()),
            profile: Some(stored.name().into()),
            ..admin.event("match")
        };
        self.store.record(&event).await?;
        Ok(Matches { threshold: matcher.threshold, candidates, sensor, warnings })
    }

    async fn view(&self, reading: &Reading) -> Result<View> {
        let sensor = reading.sensor()?;
        let Some(client_id) = reading.client_id()? else {
            return Ok(View {
                sensor: sensor.as_deref().unwrap_or(DEFAULT_SENSOR).into(),
                far: DEFAULT_VERIFY_FAR,
                group: None,
            });
        };
        let client = self.store.client(&client_id).await?;
        let settings = client.ok_or_else(|| Error::InvalidRequest("`client_id` names no client.".into()))?.settings;
        if sensor.is_some_and(|sensor| *sensor != settings.sensor) {
            return Err(Error::InvalidRequest(format!(
                "That client's sensor is `{}`. Leave `sensor` out.",
                settings.sensor
            )));
        }
        Ok(View { sensor: settings.sensor, far: settings.verify_far, group: settings.group })
    }

    pub async fn preview(&self, admin: &Admin, submission: Submission) -> Result<Preview> {
        let place = admin.ticket.enter().await?;
        let reading = place.compute(submission.bytes(), || submission.read()).await?;
        let sensor = self.view(&reading).await?.sensor;
        let mut enrolled_beats = Vec::new();
        if let Some(user_id) = &reading.user_id {
            for entry in self
                .store
                .recordings(user_id)
                .await?
                .iter()
                .rev()
                .filter(|entry| entry.sensor == sensor && !entry.learnt)
                .take(10)
            {
                if let Some(samples) = self.store.samples(user_id, entry.id).await? {
                    enrolled_beats
                        .push(self.templates.analyse_stored(samples, |analysis| drawn(&analysis.stretch.mean)).await?);
                }
            }
            if !enrolled_beats.is_empty() {
                self.store.record(&admin.event("user.view_beats").user(user_id)).await?;
            }
        }
        let analysis = &reading.inspected.analysis;
        let stretch = &analysis.stretch;
        let advice = |purpose| stretch.quality.check(purpose).err().map(|poor| poor.0);
        let marks = stretch
            .beats
            .iter()
            .map(|beat| BeatMark { at_s: (beat.position - stretch.span.start as f64) / RATE_HZ, kept: beat.kept() });
        Ok(Preview {
            summary: summarise(&reading.inspected),
            probe_advice: advice(Purpose::Probe),
            enrolment_advice: advice(Purpose::Enrolment),
            trace_rate: RATE_HZ,
            trace: scaled(&analysis.trace.samples[stretch.span.clone()], peak(&stretch.mean) * stretch.polarity),
            marks: marks.collect(),
            mean_beat: drawn(&stretch.mean),
            enrolled_beats,
        })
    }
}
