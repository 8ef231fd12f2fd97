//! What has been measured of one sensor.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Acquisition, Features};
use crate::formats::LeadSet;

/// With fewer people than this, a sensor is unmeasured.
pub const FEWEST_PEOPLE: usize = 5;
/// With this many, a sensor can promise a rate ten times stricter than its model alone does.
pub(super) const MANY_PEOPLE: usize = 100;
/// No enrolments can make strangers seem further apart than this. Real sensors measure up to about nine tenths of it.
pub(super) const LARGEST_SCALE: f32 = 1.9;
pub(super) const MOST_MEASURES: usize = 8;
/// How far a recording's level may be from its sensor's usual one: a factor of 3.5, or three times people's own spread.
pub(super) const LEVEL_REACH: f32 = 1.25;

/// How alike strangers look among recordings of one sample rate and gain. It holds no one person's vector.
#[derive(Clone, PartialEq, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Measure {
    /// How many people it was measured on.
    pub people: usize,
    pub sample_rate: f32,
    /// The natural logarithm of the usual beat's amplitude, in the recordings' unit.
    pub level: f32,
    /// The noise that nine in ten of the recordings stay under, relative to the beat's power.
    pub noise: f32,
    /// What the people's vectors have in common, which is taken off each before two are compared.
    pub centre: Vec<f32>,
    /// The distance from the centre that three in four of them stay within.
    pub radius: f32,
    /// How far apart the nearer strangers are.
    pub scale: f32,
    /// Lead II's, on a sensor that has it. The three fields of the same names above are lead I's.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub further_leads: Vec<LeadMeasure>,
}

#[derive(Clone, PartialEq, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct LeadMeasure {
    pub noise: f32,
    pub centre: Vec<f32>,
    pub radius: f32,
}

/// A sensor has one measure, or several if its recordings differ in sample rate or gain. With none it is unmeasured.
#[derive(Clone, Default, PartialEq, Debug, Serialize, Deserialize)]
pub struct Profile {
    /// Of this site's people, the largest first.
    pub own: Vec<Measure>,
    /// From another site. They serve recordings that no measure of its own does.
    pub imported: Vec<Measure>,
    /// Users who are so alike that they may be one person. Only the first of each pair is measured.
    #[serde(rename = "twins")]
    pub enrolled_twice: Vec<[String; 2]>,
    /// Those pairs, and any that are far nearer than the rest. Each user of one is kept apart from the other.
    #[serde(default)]
    pub look_alikes: Vec<LookAlikes>,
    /// Each sample rate among the recordings, the commonest first.
    pub sample_rates: Vec<f32>,
    /// Whether a group of the recordings at one rate is far larger or smaller than the rest.
    pub mixes_gains: bool,
}

#[derive(Clone, PartialEq, Debug, Serialize, Deserialize)]
pub struct LookAlikes {
    pub users: [String; 2],
    /// The enrolled sitting of each by which they were found.
    pub(super) sittings: [Features; 2],
}

impl Profile {
    pub fn measures(&self) -> impl Iterator<Item = &Measure> {
        self.own.iter().chain(&self.imported)
    }

    pub fn is_measured(&self) -> bool {
        self.measures().next().is_some()
    }

    /// Whether a recording that was acquired in this way has a measure.
    pub fn covers(&self, acquisition: &Acquisition) -> bool {
        self.measures().any(|measure| measure.covers(acquisition))
    }

    /// Whether it comes at another sample rate than most of the sensor's recordings.
    pub fn finds_the_rate_unusual(&self, acquisition: &Acquisition) -> bool {
        let usual = self.sample_rates.first().copied().or(self.imported.first().map(|measure| measure.sample_rate));
        usual.is_some_and(|rate_hz| !acquisition.has_the_rate(rate_hz))
    }

    /// Whether it is far larger or smaller than most of the sensor's recordings at its sample rate.
    pub fn finds_the_gain_unusual(&self, acquisition: &Acquisition) -> bool {
        self.measures()
            .find(|measure| acquisition.has_the_rate(measure.sample_rate))
            .is_some_and(|usual| !usual.covers(acquisition))
    }

    pub fn exported(&self) -> Vec<Measure> {
        self.measures().take(MOST_MEASURES).cloned().collect()
    }

    /// Takes measures from another site, if this site could have fitted them itself.
    pub fn import(&mut self, measures: Vec<Measure>, leads: LeadSet, dimensions: usize) -> Result<(), String> {
        if measures.len() > MOST_MEASURES {
            return Err(format!("it may have at most {MOST_MEASURES} measures"));
        }
        for (measure, lead) in measures.iter().flat_map(|measure| measure.leads().map(move |lead| (measure, lead))) {
            let length = lead.centre.iter().map(|value| value * value).sum::<f32>();
            let is_sound = (0.0..1.0).contains(&length) && lead.centre.len() == dimensions;
            let rules = [
                (
                    measure.leads().count() == leads.names().len(),
                    "it is of a sensor with other leads. Set this sensor's leads first".into(),
                ),
                (measure.people >= FEWEST_PEOPLE, format!("`people` must be at least {FEWEST_PEOPLE}")),
                (
                    (1e-6..=LARGEST_SCALE).contains(&measure.scale),
                    format!("`scale` must be above 0 and at most {LARGEST_SCALE}"),
                ),
                (is_sound, format!("`centre` must be {dimensions} numbers, of a length under 1")),
                ((0.01..=2.0).contains(&lead.radius), "`radius` must be from 0.01 to 2".into()),
                ((1e-9..=1.0).contains(&lead.noise), "`noise` must be above 0 and at most 1".into()),
                ((90.0..11_000.0).contains(&measure.sample_rate), "`sample_rate` must be from 100 to 10,000".into()),
                (measure.level.is_finite(), "`level` must be finite".into()),
            ];
            if let Some((_, rule)) = rules.into_iter().find(|(holds, _)| !holds) {
                return Err(rule);
            }
        }
        self.imported = measures;
        Ok(())
    }
}

impl Measure {
    pub(super) fn leads(&self) -> impl Iterator<Item = LeadMeasure> {
        let first = LeadMeasure { noise: self.noise, centre: self.centre.clone(), radius: self.radius };
        [first].into_iter().chain(self.further_leads.iter().cloned())
    }

    pub(super) fn covers(&self, acquisition: &Acquisition) -> bool {
        acquisition.has_the_rate(self.sample_rate) && (acquisition.level - self.level).abs() <= LEVEL_REACH
    }
}
