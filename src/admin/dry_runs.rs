//! Dry runs: looking at a recording, with no token, lockout or replay check.

use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    auth::{Admin, Error, Recogniser, Result, Submission, Templates, Workload, summarise},
    matching::DEFAULT_VERIFY_FAR,
    model::Input,
    signal::{BEAT_CENTRE, Purpose, RATE_HZ, Wave},
    store::{Event, Store, Summary},
};

#[derive(Serialize, ToSchema)]
pub struct Matches {
    /// The default verification threshold, on the scale of the scores.
    #[schema(example = 0.85)]
    threshold: f32,
    /// Enabled users, best first.
    candidates: Vec<Candidate>,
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
    /// With `user_id`, the mean beats of that user's last ten recordings.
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

pub struct DryRuns {
    pub store: Store,
    pub workload: Arc<Workload>,
    pub recogniser: Arc<Recogniser>,
    pub templates: Templates,
}

impl DryRuns {
    pub async fn inspect(&self, submission: Submission) -> Result<Summary> {
        let _place = self.workload.enter().await?;
        let inspected = self.workload.compute(|| submission.read()).await?.inspected;
        inspected.analysis.stretch.quality.check(Purpose::Probe)?;
        Ok(summarise(&inspected))
    }

    pub async fn rank(&self, admin: &Admin, submission: Submission) -> Result<Matches> {
        let _place = self.workload.enter().await?;
        let reading = self.workload.compute(|| submission.read()).await?;
        let stretch = &reading.inspected.analysis.stretch;
        stretch.quality.check(Purpose::Probe)?;
        let model = self.recogniser.model(&admin.model).await?;
        let input = Input::new(stretch);
        let (vector, revision) = tokio::join!(self.recogniser.encode(&model, &input), self.store.revision());
        let ranked = model.gallery(&self.store, revision?).await?.rank(&vector?, None, reading.limit.unwrap_or(10));
        let threshold = model
            .calibration()
            .threshold(DEFAULT_VERIFY_FAR)
            .ok_or_else(|| Error::internal("the model is not calibrated"))?;
        let score = ranked.first().map(|best| best.score);
        self.store
            .record(&Event {
                score,
                threshold: Some(threshold),
                model: Some(model.id().into()),
                ..admin.event("match")
            })
            .await?;
        let candidates = ranked.into_iter().map(|entry| Candidate { user_id: entry.user_id, score: entry.score });
        Ok(Matches { threshold, candidates: candidates.collect() })
    }

    pub async fn preview(&self, admin: &Admin, submission: Submission) -> Result<Preview> {
        let _place = self.workload.enter().await?;
        let reading = self.workload.compute(|| submission.read()).await?;
        let mut enrolled_beats = Vec::new();
        if let Some(user_id) = &reading.user_id {
            for entry in self.store.recordings(user_id).await?.iter().rev().take(10) {
                if let Some(samples) = self.store.samples(user_id, entry.id).await? {
                    enrolled_beats.push(drawn(&self.templates.analyse_stored(samples).await?.1.mean));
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
