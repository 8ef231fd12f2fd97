//! The score, from a probe's vector `p` and a template's sittings `s`. Lower-case names come from the sensor's
//! [`Measure`], and upper-case ones are the constants below. `heartgate fit-constants` fits those of steps 3 and 5 again.
//!
//! 1. Shape: take `centre` off both vectors. Then, with `|v|` for the length that is left,
//!    `shape = (|p| |s| - p . s) * weight(p) * weight(s)`, where `weight(v) = crowding(v) / min(|v|, radius)`.
//! 2. Size: with `gap` for the difference of the two levels, at most `LEVEL_CAP`,
//!    `d(s) = (shape + LEVEL_OFFSET) * (1 + (gap / LEVEL_SPREAD)^2)^(1/4) - LEVEL_OFFSET`.
//!    With two leads, `d(s)` is the geometric mean of theirs. So is the factor of step 4.
//! 3. Sittings: of `n`, take the least of `d(their mean) * MEAN_COST(n)` and each `d(s) * SITTING_COST(n)`.
//!    An enrolled sitting that shares its day with another costs `STATE_COST` times that.
//! 4. Noise: multiply by `max(1, noise(p) / noise)^NOISE_POWER`. The score is 1 less that, and at least -1.
//! 5. Threshold: `1 - scale * SHARE_OF_SCALE(leads, people, rate)`. A score passes if it is at least that.
//! 6. Look-alikes: without a PIN, a probe fails all the same unless it is `LOOK_ALIKE_MARGIN` times as far from each
//!    look-alike of the user's. Its score is then put just under the threshold.
//!
//! Where no measure covers a template, the distance is `(1 - cosine) * crowding(p) * crowding(s)` to the sittings' mean,
//! and the threshold is the model's own. A sensor shows one threshold, so a distance that is held to another is scaled to it.

use std::sync::LazyLock;

use super::{
    Features, LeadFeatures, LeadMeasure, Measure, Template,
    features::{PerLead, dot, fuse, whole_numbers},
};
use crate::formats::LeadSet;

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

/// Not fitted, for no data set has look-alikes enough. It leans to refusing, since they can still get in with a PIN.
pub(super) const LOOK_ALIKE_MARGIN: f32 = 1.25;
/// Noise brings strangers closer. A probe's distance grows as this power of its noise over the sensor's usual.
const NOISE_POWER: f32 = 0.1;
/// Each sitting gives a stranger another chance, and their mean is nearer to everyone than any one of them. Past a
/// handful, a person's sittings fill in between the earlier ones, and add little. No data set has over ten of one person.
pub const SITTINGS: [f64; 5] = [1.0, 2.0, 3.0, 5.0, 32.0];
pub const SITTING_COST: [f32; 5] = [1.0, 1.15, 1.35, 1.5, 1.8];
const MEAN_COST: [f32; 5] = [1.0, 1.08, 1.2, 1.25, 1.3];
/// Sittings of one day are kept apart only when they differ clearly, so each is a stranger's chance all its own.
const STATE_COST: f32 = 1.25;

/// The share of the scale within which so many strangers fall: a row for each rate, and a column for each number of
/// people measured. A few people measure the scale roughly, which matters most at a strict rate. The first row is mostly
/// past what the data can fit, and is set well below the second.
pub const FARS: [f64; 6] = [1e-5, 1e-4, 1e-3, 0.01, 0.05, 0.1];
pub const PEOPLE: [f64; 5] = [5.0, 10.0, 20.0, 50.0, 150.0];
const SHARE_OF_SCALE: [[[f32; 5]; 6]; 2] = [
    [
        [0.027, 0.03, 0.033, 0.04, 0.041],
        [0.067, 0.069, 0.072, 0.125, 0.13],
        [0.139, 0.153, 0.156, 0.205, 0.208],
        [0.306, 0.32, 0.321, 0.373, 0.386],
        [0.517, 0.54, 0.552, 0.595, 0.61],
        [0.655, 0.67, 0.69, 0.727, 0.742],
    ],
    // With two leads.
    [
        [0.05, 0.05, 0.055, 0.067, 0.067],
        [0.125, 0.13, 0.14, 0.2, 0.22],
        [0.26, 0.27, 0.29, 0.32, 0.33],
        [0.42, 0.44, 0.46, 0.51, 0.525],
        [0.6, 0.62, 0.655, 0.73, 0.74],
        [0.716, 0.734, 0.77, 0.85, 0.855],
    ],
];

/// For the usual numbers of sittings, since a gallery's scan would spend much of its time working them out.
static COSTS: LazyLock<[[f32; 2]; 40]> = LazyLock::new(|| std::array::from_fn(costs));

#[cold]
fn costs(sittings: usize) -> [f32; 2] {
    [MEAN_COST, SITTING_COST].map(|costs| interpolate(&SITTINGS, |at| costs[at], sittings as f64))
}

/// Straight lines between the points, on logarithmic axes, and level beyond the ends.
fn interpolate(xs: &[f64], y: impl Fn(usize) -> f32, x: f64) -> f32 {
    let after = xs.partition_point(|point| *point < x).clamp(1, xs.len() - 1);
    let (x0, x1, y0, y1) = (xs[after - 1], xs[after], y(after - 1), y(after));
    y0 * (y1 / y0).powf(((x / x0).ln() / (x1 / x0).ln()).clamp(0.0, 1.0) as f32)
}

/// The share of a scale, measured on so many people, within which `far` of strangers fall.
pub fn share_of_scale(leads: LeadSet, people: usize, far: f64) -> f32 {
    let shares = &SHARE_OF_SCALE[leads.names().len() - 1];
    interpolate(&FARS, |row| interpolate(&PEOPLE, |column| shares[row][column], people as f64), far)
}

impl Measure {
    /// Step 5, as a distance.
    pub(super) fn limit(&self, far: f64) -> f32 {
        let leads = if self.further_leads.is_empty() { LeadSet::One } else { LeadSet::Two };
        self.scale * share_of_scale(leads, self.people, far)
    }
}

/// A probe as it stands to each lead's centre, ready to be compared with many templates.
pub(super) struct CentredProbe<'a> {
    leads: PerLead<(&'a Centre, Centred<'a>)>,
    /// Step 4.
    pub cost_of_noise: f32,
}

impl<'a> CentredProbe<'a> {
    pub fn new(centres: &'a [Centre], probe: &'a Features) -> Self {
        let cost = |centre: &Centre, lead: &LeadFeatures| {
            lead.acquisition.map_or(1.0, |acquisition| acquisition.noise / centre.noise).max(1.0).powf(NOISE_POWER)
        };
        let leads = centres.iter().zip(&probe.leads).map(|(centre, lead)| (centre, centre.of(lead))).collect();
        Self {
            leads: if centres.len() == probe.leads.len() { leads } else { PerLead::new() },
            cost_of_noise: fuse(centres, &probe.leads, cost),
        }
    }

    /// Steps 1 to 3.
    pub fn distance_to(&self, template: &Template) -> f32 {
        let (to_mean, sittings) = (self.distance_to_sitting(template.mean()), template.sittings().count());
        if sittings == 1 {
            return to_mean;
        }
        let [mean_cost, each_cost] = COSTS.get(sittings).copied().unwrap_or_else(|| costs(sittings));
        let enrolled = template.enrolled();
        let shares_its_day = |at: usize| {
            enrolled.get(at).is_some_and(|own| enrolled.iter().filter(|other| other.day == own.day).count() > 1)
        };
        let cost = |at: usize| if shares_its_day(at) { each_cost * STATE_COST } else { each_cost };
        template
            .sittings()
            .enumerate()
            .map(|(at, sitting)| self.distance_to_sitting(sitting) * cost(at))
            .fold(to_mean * mean_cost, f32::min)
    }

    /// Steps 1 and 2.
    pub fn distance_to_sitting(&self, sitting: &Features) -> f32 {
        fuse(&self.leads, &sitting.leads, |(centre, probe), lead| {
            with_level(centre.distance(&centre.of(lead), probe), level_difference(lead, probe.features))
        })
    }
}

/// What was measured of one lead, ready to be taken off vectors.
pub(super) struct Centre {
    direction: Box<[i16]>,
    square: f32,
    radius: f32,
    noise: f32,
}

/// One lead's features as they stand to its centre.
pub(super) struct Centred<'a> {
    pub features: &'a LeadFeatures,
    along: f32,
    /// Its crowding, over its distance from the centre. Past the radius that gains it nothing more, or people on
    /// another device, who are all far from the centre, would be drawn together.
    weight: f32,
    pub length: f32,
}

impl Centre {
    pub fn new(measure: &LeadMeasure) -> Self {
        let direction = whole_numbers(&measure.centre);
        Self { square: dot(&direction, &direction), direction, radius: measure.radius, noise: measure.noise }
    }

    pub fn of<'a>(&self, features: &'a LeadFeatures) -> Centred<'a> {
        let along = dot(&features.direction, &self.direction);
        let length = (1.0 - 2.0 * along + self.square).max(1e-6).sqrt();
        Centred { features, along, weight: features.crowding / length.min(self.radius), length }
    }

    /// Step 1.
    pub fn distance(&self, a: &Centred<'_>, b: &Centred<'_>) -> f32 {
        let product = dot(&a.features.direction, &b.features.direction) - a.along - b.along + self.square;
        (a.length * b.length - product).max(0.0) * a.weight * b.weight
    }
}

pub(super) fn level_difference(a: &LeadFeatures, b: &LeadFeatures) -> f32 {
    let difference = a.acquisition.zip(b.acquisition).map(|(a, b)| (a.level - b.level).abs());
    difference.filter(|difference| *difference < UNITS_GAP).unwrap_or(NEUTRAL_LEVEL)
}

/// Step 2.
pub(super) fn with_level(distance: f32, difference: f32) -> f32 {
    let factor = (1.0 + (difference.min(LEVEL_CAP) / LEVEL_SPREAD).powi(2)).sqrt().sqrt();
    (distance + LEVEL_OFFSET) * factor - LEVEL_OFFSET
}
