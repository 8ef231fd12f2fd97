//! The protocol "with a PIN". Each person's visits are played in date order at a client with `pin: fallback`.
//! Every owner knows their PIN. A thief is any other person who knows it too.

use serde::Serialize;

use super::{
    door::{PinDoor, WayIn},
    regulars::learn,
    site::{Person, Site, User, later, usable},
    tally::Tally,
};
use crate::{judge::Request, lab::corpus::days};

#[derive(Default, Serialize)]
pub struct Figures {
    /// These three are of every recording of a later day, against the template as it was before that visit.
    pub owners_in_by_ecg: Tally,
    pub owners_in_with_pin: Tally,
    /// It includes those whom the quality gate refused.
    pub owners_turned_away: Tally,
    /// These two are of everyone else's recordings, against the templates as they are at the end.
    pub strangers_in: Tally,
    pub thieves_in: Tally,
    /// These two are of the owners' recordings with no claim, among the templates as they were enrolled.
    pub owners_found: Tally,
    pub owners_taken_for_another: Tally,
}

pub fn measure(people: &[Person<'_>], site: &Site<'_>, learns: bool) -> Figures {
    let mut figures = Figures::default();
    let Some((door, gate)) = PinDoor::new(site, Request::Verify).zip(PinDoor::new(site, site.identification())) else {
        return figures;
    };
    for User { person: owner, template } in &site.users {
        let (visits, mut template) = (days(later(&people[*owner])), template.clone());
        for visit in &visits {
            for probe in visit.iter().map(|recording| recording.features.as_ref()) {
                let way_in = probe.and_then(|probe| door.verify(&template, probe));
                figures.owners_in_by_ecg.extend([way_in == Some(WayIn::ByEcg)]);
                figures.owners_in_with_pin.extend([way_in == Some(WayIn::WithPin)]);
                figures.owners_turned_away.extend([way_in.is_none()]);
                let found = probe.and_then(|probe| gate.identify(*owner, probe));
                figures.owners_found.extend([found == Some(*owner)]);
                figures.owners_taken_for_another.extend([found.is_some_and(|found| found != *owner)]);
            }
            // An owner stops at the first recording that gets them in.
            if let Some(probe) = usable(visit).find(|probe| learns && door.verify(&template, probe).is_some()) {
                template = learn(site, template, probe);
            }
        }
        let others = people.iter().enumerate().filter(|(person, _)| person != owner && !visits.is_empty());
        for way_in in others.flat_map(|(_, recordings)| usable(recordings)).map(|probe| door.verify(&template, probe)) {
            figures.strangers_in.extend([way_in == Some(WayIn::ByEcg)]);
            figures.thieves_in.extend([way_in.is_some()]);
        }
    }
    figures
}
