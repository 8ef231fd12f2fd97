//! What `HEARTGATE_ADAPT` gains and risks.
//!
//! The cross-day probes are played in date order, each against every template. So every account
//! meets all the impostors' attempts between its owner's, and one that passes can move it too.

use serde::Serialize;

use super::{door::Door, protocol::Trial, share, site::User};

#[derive(Serialize)]
pub struct Figures {
    pub(super) fixed: Rates,
    pub(super) following: Rates,
}

#[derive(Serialize)]
pub struct Rates {
    pub(super) false_rejects: f64,
    pub(super) false_accepts: f64,
    pub(super) updates_by_owners: usize,
    pub(super) updates_by_impostors: usize,
}

pub fn measure(trial: &Trial<'_>, door: &Door<'_>) -> Figures {
    let mut probes: Vec<_> = trial
        .probes
        .iter()
        .filter_map(|probe| Some((probe.recording.sample.day(), probe.person, probe.recording.features.as_ref()?)))
        .collect();
    probes.sort_by_key(|probe| probe.0);
    let play = |follows: bool| {
        // For impostors and then owners.
        let (mut passed, mut updates) = ([Vec::new(), Vec::new()], [0, 0]);
        for User { person: owner, template } in &trial.site.users {
            let (mut template, mut next) = (template.clone(), None);
            for day in probes.chunk_by(|a, b| a.0 == b.0) {
                // An update counts from the next day, or it would be measured on its own visit's recordings.
                template = next.take().unwrap_or(template);
                for &(day, person, probe) in day {
                    let (role, passes) = (usize::from(person == *owner), door.admits(&template, probe));
                    passed[role].push(passes);
                    if follows && passes && next.is_none() {
                        next = template.adapted(
                            probe,
                            Default::default(),
                            day,
                            trial.site.calibration,
                            &trial.site.profile,
                        );
                        updates[role] += usize::from(next.is_some());
                    }
                }
            }
        }
        let [false_accepts, accepts] = passed.map(|passed| share(passed.into_iter().map(|passes| (passes, 1.0))));
        Rates {
            false_rejects: 1.0 - accepts,
            false_accepts,
            updates_by_owners: updates[1],
            updates_by_impostors: updates[0],
        }
    };
    Figures { fixed: play(false), following: play(true) }
}
