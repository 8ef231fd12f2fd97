//! How a sensor's enrolled people score against each other, and against themselves on another day.

use super::{Matcher, Template};

const MOST_PAIRS: usize = 10;

#[derive(Default)]
pub struct Survey {
    /// Each user's first sitting against every other user's template.
    pub strangers: Vec<f32>,
    /// Each later sitting against the ones before it.
    pub owners: Vec<f32>,
    /// The users who come closest to passing as each other, closest first.
    pub closest_pairs: Vec<Pair>,
}

pub struct Pair {
    /// Their places among the templates.
    pub users: [usize; 2],
    pub score: f32,
}

impl Survey {
    pub fn of(templates: &[Template], matcher: &Matcher<'_>) -> Self {
        let mut survey = Self::default();
        let scorers: Vec<_> =
            templates.iter().map(|template| matcher.scorer(&template.enrolled()[0].features)).collect();
        for (a, template) in templates.iter().enumerate() {
            let sittings = template.enrolled();
            for later in 1..sittings.len() {
                survey
                    .owners
                    .push(matcher.score(&Template::of(sittings[..later].to_vec(), None), &sittings[later].features));
            }
            for b in 0..a {
                let scores = [scorers[a].score(&templates[b]), scorers[b].score(template)];
                survey.strangers.extend(scores);
                survey.closest_pairs.push(Pair { users: [b, a], score: scores[0].max(scores[1]) });
            }
            survey.closest_pairs.sort_unstable_by(|a, b| b.score.total_cmp(&a.score));
            survey.closest_pairs.truncate(MOST_PAIRS);
        }
        survey
    }
}
