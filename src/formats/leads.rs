//! Which leads a sensor has, and where leads I and II are in a file.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Channel, FormatError, ReadingNotes, Recording, Upload, label::Kind, refuse};

const LIMB_LEADS: [&str; 3] = ["I", "II", "III"];

/// The leads of a sensor. Wherever leads are a list, they are in the order of `names`.
#[derive(Clone, Copy, Default, PartialEq, Debug, Serialize, Deserialize)]
#[serde(try_from = "Vec<String>", into = "Vec<&str>")]
pub enum LeadSet {
    /// It is called lead I, but may be any ECG.
    #[default]
    One = 1,
    Two = 2,
}

impl LeadSet {
    pub fn of<T>(leads: &[T]) -> Self {
        Self::with_count(leads.len() as i32)
    }

    pub fn with_count(count: i32) -> Self {
        if count > 1 { Self::Two } else { Self::One }
    }

    pub fn names(self) -> &'static [&'static str] {
        &LIMB_LEADS[..self as usize]
    }
}

impl TryFrom<Vec<String>> for LeadSet {
    type Error = &'static str;

    fn try_from(mut names: Vec<String>) -> Result<Self, Self::Error> {
        names.sort();
        Some(Self::of(&names)).filter(|set| set.names() == names).ok_or("the leads must be I alone, or I and II")
    }
}

impl From<LeadSet> for Vec<&'static str> {
    fn from(set: LeadSet) -> Self {
        set.names().into()
    }
}

/// From names with commas between them.
impl FromStr for LeadSet {
    type Err = &'static str;

    fn from_str(names: &str) -> Result<Self, Self::Err> {
        names.split(',').map(|name| name.trim().to_uppercase()).collect::<Vec<_>>().try_into()
    }
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum SelectError {
    #[error(transparent)]
    Format(#[from] FormatError),
    #[error(
        "Lead {0} is missing, and this sensor needs leads I and II. Send any two of I, II and III, each under its name."
    )]
    MissingLead(&'static str),
}

/// Leads I and II, of one rate and length.
pub struct SelectedLeads {
    pub recordings: Vec<Recording>,
    /// The labels or numbers of the two channels that were read, with a comma between them.
    pub channels: String,
    pub notes: ReadingNotes,
}

/// A limb lead, by its place in `LIMB_LEADS`, and the place of its channel in the file.
struct Found {
    lead: usize,
    channel: usize,
}

impl Upload {
    /// The two channels that `channels` gives, or else any two that are labelled as limb leads.
    pub fn select_leads(
        mut self,
        sample_rate: Option<f64>,
        channels: Option<&str>,
    ) -> Result<SelectedLeads, SelectError> {
        let found = match channels {
            Some(wanted) => self.leads_asked_for(wanted)?,
            None => self.leads_by_label()?,
        };
        let id = |at: usize| {
            Some(self.channels[at].label.clone()).filter(|label| !label.is_empty()).unwrap_or(at.to_string())
        };
        let (channels, leads) =
            (found.each_ref().map(|found| id(found.channel)).join(","), found.each_ref().map(|found| found.lead));
        let [first, second] = found.map(|Found { lead, channel }| {
            let recording = std::mem::take(&mut self.channels[channel]).into_recording(sample_rate);
            recording.map_err(|error| FormatError(format!("Lead {}: {error}", LIMB_LEADS[lead])))
        });
        let ((first, mut notes), (second, mut more)) = (first?, second?);
        more.assumptions.retain(|assumption| !notes.assumptions.contains(assumption));
        notes.assumptions.extend(more.assumptions);
        if first.rate() != second.rate() || first.samples().len() != second.samples().len() {
            let [a, b] = leads.map(|lead| LIMB_LEADS[lead]);
            return Err(FormatError(format!(
                "Leads {a} and {b} differ in rate or length. Send two leads that were recorded together."
            ))
            .into());
        }
        // Einthoven's law: II = I + III.
        let recordings = match leads {
            [0, 1] => [first, second],
            [0, _] => [first.clone(), first.plus(1.0, &second)],
            _ => [first.plus(-1.0, &second), first],
        };
        Ok(SelectedLeads { recordings: recordings.into(), channels, notes })
    }

    fn leads_asked_for(&self, wanted: &str) -> Result<[Found; 2], FormatError> {
        let channels = wanted.splitn(3, ',').map(|channel| self.find(channel)).collect::<Result<Vec<_>, _>>()?;
        match channels[..] {
            [first, second] if first != second => {
                Ok([Found { lead: 0, channel: first }, Found { lead: 1, channel: second }])
            }
            _ => refuse!(
                "For a sensor with two leads, `channel` takes lead I's channel and then lead II's, such as `0,1`."
            ),
        }
    }

    fn leads_by_label(&self) -> Result<[Found; 2], SelectError> {
        // This refuses a file of several recordings, which may be of several people.
        self.likeliest()?;
        let meanings: Vec<_> = self.channels.iter().map(Channel::meaning).collect();
        let is_there = |at: &usize| {
            self.channels[*at].fault.is_some() || self.channels[*at].samples.iter().any(|sample| !sample.is_nan())
        };
        let find = |lead: usize| {
            let labelled = (0..meanings.len()).filter(|at| meanings[*at].limb_lead == Some(lead as u8 + 1));
            Some(Found { lead, channel: labelled.filter(is_there).min_by_key(|at| !meanings[*at].is_plain)? })
        };
        let mut found = (0..LIMB_LEADS.len()).filter_map(find);
        let only = match (found.next(), found.next()) {
            (Some(first), Some(second)) => return Ok([first, second]),
            (only, _) => only,
        };
        let may_be_a_limb_lead = |at: usize| {
            let is_another_lead =
                meanings[at].kind == Kind::OtherLead && meanings[at].is_plain && meanings[at].limb_lead.is_none();
            meanings[at].kind != Kind::NotEcg && !is_another_lead && self.channels[at].could_be_a_waveform()
        };
        let candidates = (0..meanings.len()).filter(|at| may_be_a_limb_lead(*at));
        if candidates.clone().count() > 1 && candidates.clone().any(|at| meanings[at].limb_lead.is_none()) {
            return Err(FormatError(format!(
                "The file does not say which channels are leads I and II. Give `channel` both, lead I first, such as `0,1`: {}.",
                self.listing(may_be_a_limb_lead)
            )).into());
        }
        Err(SelectError::MissingLead(if only.is_some_and(|only| only.lead > 0) { "I" } else { "II" }))
    }
}
