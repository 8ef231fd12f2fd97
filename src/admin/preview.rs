//! A recording as it is shown before it is enrolled or tried.

use serde::Serialize;
use utoipa::ToSchema;

use super::{
    DryRuns, Warning, WarningCode,
    doubts::{doubts, is_the_same},
};
use crate::{
    access::Admin,
    error::Result,
    recognition::{MeanBeats, Reread},
    signal::{Analysis, BEAT_CENTRE, Beat, Purpose, RATE_HZ, Wave},
    store::{Action, Summary},
    submission::{Interpretation, Reading, Submission, summarise},
};

const MOST_EARLIER_BEATS: usize = 10;

/// A recording as a person would want to see it, whatever its quality.
#[derive(Serialize, ToSchema)]
pub struct Preview {
    #[serde(flatten)]
    summary: Summary,
    #[serde(flatten)]
    interpretation: Interpretation,
    /// Why it cannot be used to authenticate, if it cannot.
    probe_advice: Option<String>,
    /// Why it cannot be enrolled, if it cannot.
    enrolment_advice: Option<String>,
    /// How many beats as clear as these make a good recording.
    beats_needed: usize,
    /// Seconds of signal that is neither flat nor missing.
    signal_s: f32,
    /// Whether recording for longer would gain little.
    enough: bool,
    /// With `user_id`, the warnings that enrolling it for that user would give.
    warnings: Vec<Warning>,
    /// Samples a second in `trace` and in the mean beats.
    trace_rate: f64,
    /// The stretch that was used: filtered, upright, and scaled so that the mean beat's peak is 1.
    trace: Vec<f32>,
    marks: Vec<BeatMark>,
    mean_beat: Vec<f32>,
    /// With `user_id`, the mean beats of that user's last ten recordings on the sensor.
    enrolled_beats: Vec<Vec<f32>>,
    /// The four fields above are lead I's. Here are lead II's, on a sensor that has it.
    further_leads: Vec<Drawing>,
}

#[derive(Serialize, ToSchema)]
pub struct Drawing {
    trace: Vec<f32>,
    marks: Vec<BeatMark>,
    mean_beat: Vec<f32>,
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

impl Drawing {
    fn new(Analysis { trace, stretch, .. }: &Analysis, enrolled_beats: Vec<Vec<f32>>) -> Self {
        let mark =
            |beat: &Beat| BeatMark { at_s: (beat.position - stretch.span.start as f64) / RATE_HZ, kept: beat.kept() };
        Self {
            trace: scaled(&trace.samples[stretch.span.clone()], peak(&stretch.mean) * stretch.polarity),
            marks: stretch.beats.iter().map(mark).collect(),
            mean_beat: drawn(&stretch.mean),
            enrolled_beats,
        }
    }
}

/// The mean beat of each of a recording's leads.
type DrawnLeads = Vec<Vec<f32>>;

impl DryRuns {
    pub async fn preview(&self, admin: &Admin, submission: Submission) -> Result<Preview> {
        let slot = admin.ticket.enter().await?;
        let reading = self.read(admin, &slot, submission).await?;
        let sensor = self.settings_for(admin, &reading).await?.sensor;
        let summary = summarise(&reading.inspected);
        let (enrolled_beats, warnings) = match &reading.user_id {
            Some(user_id) => self.beside_the_enrolled(admin, &reading, &summary, user_id, &sensor).await?,
            None => Default::default(),
        };
        let leads = &reading.inspected.leads;
        let advice = |purpose| leads.check(purpose).err().map(|poor| poor.advice);
        let enrolled = |lead: usize| enrolled_beats.iter().filter_map(|leads| leads.get(lead).cloned()).collect();
        let mut drawings: Vec<_> =
            leads.analyses().enumerate().map(|(at, analysis)| Drawing::new(analysis, enrolled(at))).collect();
        let Drawing { trace, marks, mean_beat, enrolled_beats } = drawings.remove(0);
        Ok(Preview {
            summary,
            interpretation: Interpretation::of(&reading.inspected),
            probe_advice: advice(Purpose::Probe),
            enrolment_advice: advice(Purpose::Enrolment),
            beats_needed: leads.quality().beats_needed(),
            enough: leads.is_enough(),
            signal_s: leads.quality().live_s,
            warnings,
            trace_rate: RATE_HZ,
            trace,
            marks,
            mean_beat,
            enrolled_beats,
            further_leads: drawings,
        })
    }

    /// The user's earlier mean beats, and the warnings that enrolling the recording would give.
    async fn beside_the_enrolled(
        &self,
        admin: &Admin,
        reading: &Reading,
        summary: &Summary,
        user_id: &str,
        sensor: &str,
    ) -> Result<(Vec<DrawnLeads>, Vec<Warning>)> {
        reading.recorded_at()?;
        let (model, versions) = (self.recogniser.model(&admin.model).await?, self.store.versions(sensor).await?);
        let leads = &reading.inspected.leads;
        let features = match leads.check(Purpose::Enrolment) {
            Ok(()) => Some(self.recogniser.encode(&model, &MeanBeats::of(leads)).await?),
            Err(_) => None,
        };
        let mut warnings = Vec::new();
        if let Some(features) = &features {
            let profile = &model.profile(&self.store, sensor, versions.profile.as_deref()).await?.profile;
            warnings =
                doubts(&model, profile, model.gallery(&self.store, &versions).await?.sensor(sensor), user_id, features);
            warnings.extend(Warning::assumed(&reading.inspected));
        }

        let mut beats = Vec::new();
        let entries = self.store.recordings(user_id).await?.into_iter().rev();
        for entry in entries.filter(|entry| entry.sensor == sensor && !entry.learnt).take(MOST_EARLIER_BEATS) {
            let Some(samples) = self.store.samples(user_id, entry.id).await? else { continue };
            let (waves, mean_beats) = self
                .templates
                .analyse_stored(samples, |stored| {
                    (stored.analyses().map(|analysis| drawn(&analysis.stretch.mean)).collect(), MeanBeats::of(stored))
                })
                .await?;
            beats.push(waves);
            let Some(features) = &features else { continue };
            let earlier = Reread { entry, features: self.recogniser.encode(&model, &mean_beats).await? };
            if is_the_same(&earlier, sensor, summary, features) {
                warnings = vec![Warning::already_enrolled()];
            }
        }
        if !beats.is_empty() || warnings.iter().any(|warning| warning.code == WarningCode::MatchesOtherUser) {
            self.store.record(&admin.event(Action::UserViewBeats).user(user_id)).await?;
        }
        Ok((beats, warnings))
    }
}
