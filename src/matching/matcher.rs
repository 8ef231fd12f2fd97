//! Chooses the measure that a template is scored by. `score.rs` has the formula.

use super::{
    Assurance, Features, Measure, Profile, Template,
    profile::MANY_PEOPLE,
    score::{Centre, CentredProbe, LOOK_ALIKE_MARGIN, share_of_scale},
};
use crate::{formats::LeadSet, model::Calibration};

/// Forgives the rounding in a rate such as 0.01 / 100.
const SLACK: f64 = 1.0 + 1e-9;

#[derive(Clone, Copy)]
pub struct Score {
    /// From -1 to 1.
    pub value: f32,
    pub threshold: f32,
}

impl Score {
    pub fn passes(self) -> bool {
        self.value >= self.threshold
    }
}

/// Scores probes on one sensor, at one false-accept rate.
pub struct Matcher<'a> {
    /// A score passes if it is at least this.
    pub threshold: f32,
    measures: Vec<Scaled<'a>>,
    /// What the encoder's own distance is multiplied by, for a template that no measure covers.
    unmeasured: f32,
    profile: &'a Profile,
    keeps_look_alikes_apart: bool,
    required: Assurance,
    /// Whether the rate rests on an imported measure, beside one of the site's own that has too few people for it.
    needs_every_measure: bool,
}

struct Scaled<'a> {
    measure: &'a Measure,
    /// One for each lead.
    centres: Vec<Centre>,
    /// Brings its limit to the sensor's one threshold.
    factor: f32,
}

/// Holds what is the same for one probe against every template.
pub struct Scorer<'a> {
    matcher: &'a Matcher<'a>,
    probe: &'a Features,
    /// One for each measure.
    views: Vec<View<'a>>,
}

struct View<'a> {
    probe: CentredProbe<'a>,
    /// What its distances are multiplied by.
    factor: f32,
}

impl Profile {
    /// The lowest false-accept rate that a client of this sensor may ask for.
    pub fn strictest_far(&self, calibration: &Calibration) -> f64 {
        // Only a model that was itself measured deep into the tail is trusted to have the usual one.
        let has_many = self.measures().any(|measure| measure.people >= MANY_PEOPLE);
        let own = calibration.strictest_far();
        if has_many && own <= 1e-4 * SLACK { 1e-5 } else { own }
    }
}

impl<'a> Matcher<'a> {
    /// `None` for a rate stricter than the sensor can promise.
    pub fn new(calibration: &Calibration, profile: &'a Profile, far: f64) -> Option<Self> {
        if !is_promised(far, profile.strictest_far(calibration)) {
            return None;
        }
        let calibrated = far.max(calibration.strictest_far());
        let threshold = calibration.threshold(calibrated)?;
        let Some(limit) = profile.measures().next().map(|measure| measure.limit(far)) else {
            return Some(Self {
                threshold,
                measures: Vec::new(),
                unmeasured: 1.0,
                needs_every_measure: false,
                profile,
                keeps_look_alikes_apart: false,
                required: Assurance::default(),
            });
        };
        let scaled = |measure: &'a Measure| Scaled {
            measure,
            centres: measure.leads().map(|lead| Centre::new(&lead)).collect(),
            factor: limit / measure.limit(far),
        };
        let share = |far| share_of_scale(LeadSet::One, MANY_PEOPLE, far);
        let unmeasured_limit = (1.0 - threshold).max(1e-9) * share(far) / share(calibrated);
        Some(Self {
            threshold: 1.0 - limit,
            measures: profile.measures().map(scaled).collect(),
            unmeasured: limit / unmeasured_limit,
            needs_every_measure: !is_promised(far, calibration.strictest_far())
                && profile.own.first().is_some_and(|own| own.people < MANY_PEOPLE),
            profile,
            keeps_look_alikes_apart: false,
            required: Assurance::default(),
        })
    }

    /// For a recording that is to stand for its user with no PIN.
    pub fn keeping_look_alikes_apart(self) -> Self {
        Self { keeps_look_alikes_apart: self.profile.is_measured(), ..self }
    }

    /// It passes over what was learnt in a weaker way.
    pub fn requiring(self, required: Assurance) -> Self {
        Self { required, ..self }
    }

    pub fn scorer<'b>(&'b self, probe: &'b Features) -> Scorer<'b> {
        let view = |scaled: &'b Scaled| {
            let probe = CentredProbe::new(&scaled.centres, probe);
            View { factor: scaled.factor * probe.cost_of_noise, probe }
        };
        Scorer { matcher: self, probe, views: self.measures.iter().map(view).collect() }
    }

    pub fn score(&self, template: &Template, probe: &Features) -> f32 {
        self.scorer(probe).score(template)
    }

    pub fn held_to_threshold(&self, value: f32) -> Score {
        Score { value, threshold: self.threshold }
    }

    pub fn passes(&self, template: &Template, probe: &Features) -> bool {
        self.held_to_threshold(self.score(template, probe)).passes()
    }

    /// The owner of the template that the probe passes best, if it passes any.
    pub fn best_match<'t, T>(&self, templates: impl Iterator<Item = (T, &'t Template)>, probe: &Features) -> Option<T> {
        let scorer = self.scorer(probe);
        let passed = templates
            .map(|(owner, template)| (owner, scorer.score(template)))
            .filter(|(_, score)| *score >= self.threshold);
        passed.max_by(|(_, a), (_, b)| a.total_cmp(b)).map(|(owner, _)| owner)
    }

    /// Whether the probe has the user's shape, but not their size.
    pub fn suggests_a_change_of_gain(&self, template: &Template, probe: &Features) -> bool {
        template.differs_in_gain_from(probe) && self.passes(template, &probe.without_acquisition())
    }
}

impl Scorer<'_> {
    /// From -1 to 1.
    pub fn score(&self, template: &Template) -> f32 {
        let template = &*template.trusted_by(self.matcher.required);
        let (distance, threshold) =
            (self.distance(template, |probe| probe.distance_to(template)), self.matcher.threshold);
        if 1.0 - distance >= threshold
            && self.matcher.keeps_look_alikes_apart
            && self.is_near_a_look_alike(template, distance)
        {
            return (threshold - distance / 10.0).next_down();
        }
        (1.0 - distance).max(-1.0)
    }

    fn is_near_a_look_alike(&self, template: &Template, own_distance: f32) -> bool {
        let pairs =
            self.matcher.profile.look_alikes.iter().map(|pair| &pair.sittings).flat_map(|[a, b]| [(a, b), (b, a)]);
        pairs.filter(|(own, _)| template.enrolled().iter().any(|sitting| sitting.features == **own)).any(
            |(_, other)| {
                self.distance(template, |probe| probe.distance_to_sitting(other)) <= LOOK_ALIKE_MARGIN * own_distance
            },
        )
    }

    /// As if the template were its mean alone.
    pub fn score_of_mean(&self, template: &Template) -> f32 {
        1.0 - self.distance(template, |probe| probe.distance_to_sitting(template.mean()))
    }

    fn distance(&self, template: &Template, measured: impl Fn(&CentredProbe<'_>) -> f32) -> f32 {
        let measures_used = if self.matcher.needs_every_measure { usize::MAX } else { 1 };
        // A user who was enrolled in two ways must pass by the stricter.
        let (mut distance, mut done) = (0.0_f32, None);
        for acquisition in template.enrolled().iter().map(|sitting| sitting.features.acquisition()) {
            let covers = |at: &usize| {
                acquisition.is_some_and(|acquisition| self.matcher.measures[*at].measure.covers(&acquisition))
            };
            let measures = (0..self.views.len()).filter(covers).take(measures_used);
            let first = measures.clone().next();
            if done.replace(first) != Some(first) {
                let by_measure =
                    measures.map(|at| self.views[at].factor * measured(&self.views[at].probe)).reduce(f32::max);
                distance = distance
                    .max(by_measure.unwrap_or_else(|| template.mean().distance(self.probe) * self.matcher.unmeasured));
            }
        }
        distance
    }
}

/// Whether a sensor whose lowest rate is `strictest_far` can promise `far`.
pub fn is_promised(far: f64, strictest_far: f64) -> bool {
    far * SLACK >= strictest_far
}

/// The most users among whom it can keep `identify_far`.
pub fn largest_gallery(identify_far: f64, strictest_far: f64) -> usize {
    (identify_far * SLACK / strictest_far) as usize
}
