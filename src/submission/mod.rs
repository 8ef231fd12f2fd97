//! From what a caller sent to an analysed recording and the fields beside it.

pub mod jws;

use bytes::Bytes;
use chrono::{DateTime, Datelike, TimeDelta, Utc};

use crate::{
    error::{Error, Result},
    formats::{self, File, LeadSet, RateSource, Upload},
    names::{Id, letters},
    pin::Pin,
    signal::{self, Inspected},
    store::Summary,
};

pub struct Submission {
    pub source: Source,
    /// From the query or the form. A JSON body's fields are added to them.
    pub fields: Vec<(String, String)>,
}

pub enum Source {
    /// Each with its name.
    Files(Vec<(String, Bytes)>),
    /// A compact JWS, whose payload is a JSON recording.
    Capture(Bytes),
    Samples {
        /// Each under its name, which is empty for a lone one.
        leads: Vec<(String, Vec<f32>)>,
        sample_rate: f64,
    },
}

/// What a request's fields say of where its recording is from. They have not been checked.
pub struct Origin<'a> {
    pub sensor: Option<&'a str>,
    pub client_id: Option<&'a str>,
}

pub struct Reading {
    pub inspected: Inspected,
    pub user_id: Option<Id>,
    pub limit: Option<usize>,
    file_date: Option<DateTime<Utc>>,
    /// Those that only some routes take are read on demand, so that the others pass over them.
    pub fields: Vec<(String, String)>,
}

impl Reading {
    pub fn field(&self, name: &str) -> Result<Option<&str>> {
        field(&self.fields, name)
    }

    pub fn pin(&self) -> Result<Option<Pin>> {
        let pin = self.field("pin")?.map(|pin| Pin::try_from(pin.to_owned()));
        pin.transpose().map_err(|rule| Error::InvalidRequest(format!("`pin` is not valid: {rule}.")))
    }

    pub fn wants_verdicts(&self) -> Result<bool> {
        Ok(parsed(&self.fields, "verdicts", "true or false", |_| true)?.unwrap_or(false))
    }

    pub fn sensor(&self) -> Result<Option<Id>> {
        id(&self.fields, "sensor", &["sensor", "sensorid", "sensorname"])
    }

    pub fn client_id(&self) -> Result<Option<Id>> {
        id(&self.fields, "client_id", &["client", "clientid"])
    }

    /// The field, else the file's own date. A date alone stands for its noon in UTC, which is that date almost everywhere.
    pub fn recorded_at(&self) -> Result<Option<DateTime<Utc>>> {
        let Some(text) = field(&self.fields, "recorded_at")?.map(str::trim).filter(|text| !text.is_empty()) else {
            return Ok(self.file_date.filter(is_plausible));
        };
        // A `+` that was not escaped arrives from a query as a space.
        let timed =
            DateTime::parse_from_rfc3339(text).or_else(|_| DateTime::parse_from_rfc3339(&text.replace(' ', "+")));
        let noon = || formats::noon(text.parse().ok()?);
        let time = timed.ok().map(|time| time.to_utc()).or_else(noon).filter(is_plausible);
        let rule = "`recorded_at` must be an RFC 3339 date or time, such as 2026-03-01, and not in the future.";
        time.map(Some).ok_or_else(|| Error::InvalidRequest(rule.into()))
    }
}

fn is_plausible(time: &DateTime<Utc>) -> bool {
    time.year() >= 1900 && *time <= Utc::now() + TimeDelta::hours(36)
}

impl Submission {
    /// A measure of the work that reading it may take.
    pub fn bytes(&self) -> usize {
        match &self.source {
            Source::Files(files) => files.iter().map(|(_, bytes)| formats::size_when_expanded(bytes)).sum(),
            Source::Capture(capture) => capture.len(),
            Source::Samples { leads, .. } => leads.iter().map(|(_, samples)| size_of_val(&samples[..])).sum(),
        }
    }

    /// Checks no signature. It parses and filters, so it belongs on a thread of `Workload::compute`.
    pub fn read(self, leads_of: impl FnOnce(Origin<'_>) -> LeadSet) -> Result<Reading> {
        let Self { source, mut fields } = self;
        let mut upload = match source {
            Source::Files(files) => {
                formats::read(&files.iter().map(|(name, bytes)| File { name, bytes }).collect::<Vec<_>>())?
            }
            Source::Capture(capture) => formats::read(&[File { name: "", bytes: &jws::payload(&capture)? }])?,
            Source::Samples { leads, sample_rate } => Upload::of_samples("grpc", leads, sample_rate)?,
        };
        fields.append(&mut upload.fields);
        let [sensor, client_id] = ["sensor", "client_id"].map(|name| field(&fields, name).unwrap_or_default());
        let (leads, file_date) = (leads_of(Origin { sensor, client_id }), upload.date);
        let sample_rate =
            parsed(&fields, "sample_rate", "a number of samples a second", |rate: &f64| rate.is_finite())?;
        let inspected = signal::inspect(
            upload,
            leads,
            sample_rate,
            field(&fields, "channel")?.filter(|channel| !channel.is_empty()),
        )?;
        let limit = parsed(&fields, "limit", "a whole number from 1 to 1,000", |limit| (1..=1000).contains(limit))?;
        Ok(Reading {
            inspected,
            user_id: id(&fields, "user_id", &["userid", "user", "uid", "username"])?,
            limit,
            file_date,
            fields,
        })
    }
}

/// An id that went unnoticed would widen the request: a verification would become an identification, and could
/// admit someone else. So one that is empty, given twice, or sent under a name in `near` is refused.
fn id(fields: &[(String, String)], wanted: &str, near: &[&str]) -> Result<Option<Id>> {
    let is_misspelt = |name: &str| name != wanted && near.contains(&letters(name).as_str());
    if let Some((name, _)) = fields.iter().find(|(name, _)| is_misspelt(name)) {
        return Err(Error::InvalidRequest(format!("There is no field `{name:.64}`. Send it as `{wanted}`.")));
    }
    let id = field(fields, wanted)?.map(|id| Id::try_from(id.to_owned()));
    id.transpose().map_err(|rule| Error::InvalidRequest(format!("`{wanted}` is not valid: {rule}.")))
}

fn field<'a>(fields: &'a [(String, String)], name: &str) -> Result<Option<&'a str>> {
    let mut values = fields.iter().filter(|field| field.0 == name).map(|field| field.1.as_str());
    let first = values.next();
    if values.any(|other| Some(other) != first) {
        return Err(Error::InvalidRequest(format!("`{name}` is given twice, with different values. Send it once.")));
    }
    Ok(first)
}

fn parsed<T: std::str::FromStr>(
    fields: &[(String, String)],
    name: &str,
    wanted: &str,
    fits: impl Fn(&T) -> bool,
) -> Result<Option<T>> {
    let parse = |text: &str| {
        text.parse().ok().filter(&fits).ok_or_else(|| Error::InvalidRequest(format!("`{name}` must be {wanted}.")))
    };
    field(fields, name)?.map(str::trim).filter(|text| !text.is_empty()).map(parse).transpose()
}

pub fn summarise(inspected: &Inspected) -> Summary {
    let (recording, quality) = (&inspected.leads[0].recording, inspected.leads.quality());
    let rounded = |value: f64, scale: f64| if value.is_finite() { (value * scale).round() / scale } else { 0.0 };
    Summary {
        format: inspected.format.into(),
        sample_rate: rounded(recording.rate().hz(), 1000.0),
        duration_s: rounded(recording.duration_s(), 100.0),
        heart_rate: rounded(quality.heart_rate().into(), 10.0),
        beats: quality.kept,
        quality: rounded(quality.score().into(), 100.0),
    }
}

/// How a file was read. It is shown and never stored, since a channel's label may hold anything.
#[derive(serde::Serialize, utoipa::ToSchema)]
pub struct Interpretation {
    /// The channel that was used: its label, or its number from 0. Two leads have a comma between them.
    channel: String,
    /// Where `sample_rate` came from: `caller`, `header`, `timestamps`, or `inferred` from a column that has no unit.
    #[schema(value_type = String)]
    rate_source: RateSource,
    /// A sentence for each thing that was assumed or skipped in reading the file.
    assumptions: Vec<String>,
}

impl Interpretation {
    pub fn of(inspected: &Inspected) -> Self {
        let Inspected { channel, notes, .. } = inspected;
        Self { channel: channel.clone(), rate_source: notes.rate_source, assumptions: notes.assumptions.clone() }
    }
}

/// What the server makes of a usable recording.
#[derive(serde::Serialize, utoipa::ToSchema)]
pub struct Inspection {
    #[serde(flatten)]
    summary: Summary,
    #[serde(flatten)]
    interpretation: Interpretation,
    /// Whether recording for longer would gain little.
    enough: bool,
}

impl Inspection {
    /// Fails as `/authenticate` would.
    pub fn of(inspected: &Inspected) -> Result<Self> {
        inspected.leads.check(signal::Purpose::Probe)?;
        Ok(Self {
            summary: summarise(inspected),
            interpretation: Interpretation::of(inspected),
            enough: inspected.leads.is_enough(),
        })
    }
}
