//! What has been measured of one sensor, and the distance between two recordings in its light.
//!
//! The constants here and in `fit.rs` were settled on the `train` and `dev` splits under the "new site" protocol.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Acquisition, Features,
    features::{dot, whole_numbers},
};

/// With fewer people than this, a sensor is unmeasured.
pub const FEWEST_PEOPLE: usize = 5;
/// With this many, a sensor can promise a rate ten times stricter than its model alone does.
pub(super) const MANY_PEOPLE: usize = 100;
/// No enrolments can make strangers seem further apart than this. Real sensors measure up to about nine tenths of it.
pub(super) const LARGEST_SCALE: f32 = 1.9;
pub(super) const MOST_MEASURES: usize = 8;
/// How far a recording's level may be from its sensor's usual one: a factor of 3.5, or three times people's own spread.
pub(super) const LEVEL_REACH: f32 = 1.25;

/// One person's level differs by about this much from day to day, and two people's by twice as much.
const LEVEL_SPREAD: f32 = 0.25;
/// A difference of level counts for no more than this, so that a change of gain locks nobody out.
const LEVEL_CAP: f32 = 0.35;
/// A difference past this, a factor of 7, is one of units and says nothing of the person.
const UNITS_GAP: f32 = 2.0;
/// The difference that then stands in for it, at which strangers pass as often as they do with their true levels.
pub(super) const NEUTRAL_LEVEL: f32 = 0.25;
/// Lets the level count even between two beats of the same shape.
const LEVEL_OFFSET: f32 = 0.2;

/// The share of the scale within which 1 stranger in 1,000 falls, by the people measured. The fewer they are,
/// the less sure the scale is, and the more room is left.
const SHARE_OF_SCALE: [(f64, f32); 5] = [(5.0, 0.105), (10.0, 0.125), (20.0, 0.145), (50.0, 0.185), (150.0, 0.2)];
/// The distance at each false-accept rate, relative to that at 1 in 1,000. The shape is the same on every
/// sensor, so it is taken from PTB-XL's `dev` split, whose million pairs reach the strictest rates.
const TAIL: [(f64, f32); 6] = [(1e-5, 0.26), (1e-4, 0.55), (1e-3, 1.0), (0.01, 1.8), (0.05, 2.8), (0.1, 3.4)];

/// Straight lines between the points, on logarithmic axes, and level beyond the ends.
fn interpolate(points: &[(f64, f32)], x: f64) -> f32 {
    let after = points.partition_point(|point| point.0 < x).clamp(1, points.len() - 1);
    let ((x0, y0), (x1, y1)) = (points[after - 1], points[after]);
    y0 * (y1 / y0).powf(((x / x0).ln() / (x1 / x0).ln()).clamp(0.0, 1.0) as f32)
}

pub(super) fn tail(far: f64) -> f32 {
    interpolate(&TAIL, far)
}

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
    /// Each sample rate among the recordings, the commonest first.
    pub sample_rates: Vec<f32>,
    /// Whether a group of the recordings at one rate is far larger or smaller than the rest.
    pub mixes_gains: bool,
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
    pub fn import(&mut self, measures: Vec<Measure>, dimensions: usize) -> Result<(), String> {
        if measures.len() > MOST_MEASURES {
            return Err(format!("it may have at most {MOST_MEASURES} measures"));
        }
        for measure in &measures {
            let length = measure.centre.iter().map(|value| value * value).sum::<f32>();
            let is_sound = (0.0..1.0).contains(&length) && measure.centre.len() == dimensions;
            let rules = [
                (measure.people >= FEWEST_PEOPLE, format!("`people` must be at least {FEWEST_PEOPLE}")),
                (
                    (1e-6..=LARGEST_SCALE).contains(&measure.scale),
                    format!("`scale` must be above 0 and at most {LARGEST_SCALE}"),
                ),
                (is_sound, format!("`centre` must be {dimensions} numbers, of a length under 1")),
                ((0.01..=2.0).contains(&measure.radius), "`radius` must be from 0.01 to 2".into()),
                ((1e-9..=1.0).contains(&measure.noise), "`noise` must be above 0 and at most 1".into()),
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
    pub(super) fn covers(&self, acquisition: &Acquisition) -> bool {
        acquisition.has_the_rate(self.sample_rate) && (acquisition.level - self.level).abs() <= LEVEL_REACH
    }

    /// The distance within which this share of strangers fall.
    pub(super) fn limit(&self, far: f64) -> f32 {
        self.scale * interpolate(&SHARE_OF_SCALE, self.people as f64) * tail(far)
    }
}

/// A sensor's centre, ready to be taken off vectors.
pub(super) struct Centre {
    direction: Box<[i16]>,
    square: f32,
    radius: f32,
}

/// Features as they stand to a centre.
pub(super) struct Centred<'a> {
    pub features: &'a Features,
    along: f32,
    /// Its crowding, over its distance from the centre. Past the radius that gains it nothing more, or people on
    /// another device, who are all far from the centre, would be drawn together.
    weight: f32,
    pub length: f32,
}

impl Centre {
    pub fn new(centre: &[f32], radius: f32) -> Self {
        let direction = whole_numbers(centre);
        Self { square: dot(&direction, &direction), direction, radius }
    }

    pub fn of<'a>(&self, features: &'a Features) -> Centred<'a> {
        let along = dot(&features.direction, &self.direction);
        let length = (1.0 - 2.0 * along + self.square).max(1e-6).sqrt();
        Centred { features, along, weight: features.crowding / length.min(self.radius), length }
    }

    /// The encoder's distance, with the centre taken off both.
    pub fn distance(&self, a: &Centred<'_>, b: &Centred<'_>) -> f32 {
        let product = dot(&a.features.direction, &b.features.direction) - a.along - b.along + self.square;
        (a.length * b.length - product).max(0.0) * a.weight * b.weight
    }
}

pub(super) fn level_difference(a: &Features, b: &Features) -> f32 {
    let difference = a.acquisition.zip(b.acquisition).map(|(a, b)| (a.level - b.level).abs());
    difference.filter(|difference| *difference < UNITS_GAP).unwrap_or(NEUTRAL_LEVEL)
}

/// A distance between shapes, lengthened by the difference between the beats' levels.
pub(super) fn with_level(distance: f32, difference: f32) -> f32 {
    let factor = (1.0 + (difference.min(LEVEL_CAP) / LEVEL_SPREAD).powi(2)).sqrt().sqrt();
    (distance + LEVEL_OFFSET) * factor - LEVEL_OFFSET
}
