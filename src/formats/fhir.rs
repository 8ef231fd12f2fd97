//! FHIR Observations that hold SampledData (R4 and R5), alone or in a Bundle.

use serde::Deserialize;

use super::{Channel, FormatError, MAX_CHANNELS, Upload, date, json::unreadable, refuse, text::quoted};

/// IEEE 11073's MDC_ECG_ELEC_POTL; the leads follow it, lead I first.
const MDC_ECG: u32 = 131_328;
const MAX_OBJECTS: usize = 100_000;

/// A Bundle, one of its entries, an Observation or one of its components.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Node {
    code: Option<Box<Concept>>,
    effective_date_time: Option<Box<str>>,
    effective_period: Option<Box<Period>>,
    value_sampled_data: Option<Box<SampledData>>,
    component: Option<Few<Node>>,
    entry: Option<Few<Node>>,
    resource: Option<Box<Node>>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Concept {
    coding: Option<Few<Coding>>,
    text: Option<String>,
}

#[derive(Deserialize)]
struct Period {
    start: Option<String>,
}

#[derive(Deserialize)]
struct Coding {
    code: Option<String>,
    display: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SampledData {
    period: Option<f64>,
    interval: Option<f64>,
    interval_unit: Option<String>,
    factor: Option<f32>,
    dimensions: Option<usize>,
    data: Option<String>,
}

/// A list that is refused as soon as it passes the channel limit.
struct Few<T>(Vec<T>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Few<T> {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Few(Vec::new()))
    }
}

impl<'de, T: Deserialize<'de>> serde::de::Visitor<'de> for Few<T> {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "a list of at most {MAX_CHANNELS} items")
    }

    fn visit_seq<A: serde::de::SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(item) = items.next_element()? {
            if self.0.len() == MAX_CHANNELS {
                return Err(serde::de::Error::invalid_length(MAX_CHANNELS + 1, &self));
            }
            self.0.push(item);
        }
        Ok(self)
    }
}

pub fn read(text: &str) -> Result<Upload, FormatError> {
    // An empty object is two bytes here and a hundred in memory.
    if memchr::memchr_iter(b'{', text.as_bytes()).count() > MAX_OBJECTS {
        refuse!("The FHIR resource holds more than {MAX_OBJECTS} objects. Send one Observation.");
    }
    let mut channels = Vec::new();
    let root: Node = serde_json::from_str(text).map_err(unreadable)?;
    collect(&root, &mut channels)?;
    if channels.is_empty() {
        refuse!("The FHIR resource holds no `valueSampledData`. Send the Observation with the ECG waveform.");
    }
    Ok(Upload::new("fhir", channels).dated(root.effective().and_then(date::parse)))
}

fn collect(node: &Node, channels: &mut Vec<Channel>) -> Result<(), FormatError> {
    let first = channels.len();
    for part in std::iter::once(node).chain(node.component.iter().flat_map(|parts| &parts.0)) {
        let Some(data) = &part.value_sampled_data else { continue };
        let label = part.code.as_ref().or(node.code.as_ref()).map(|code| code.label()).unwrap_or_default();
        for channel in data.channels(&label)? {
            // HealthKit's exporters cut one lead into several components with one code.
            match channels[first..]
                .iter_mut()
                .find(|earlier| earlier.label == channel.label && earlier.rate_hz == channel.rate_hz)
            {
                Some(earlier) => earlier.samples.extend(channel.samples),
                None => channels.push(channel),
            }
        }
        if channels.len() > MAX_CHANNELS {
            refuse!("The FHIR resource holds more than {MAX_CHANNELS} channels. Send one Observation.");
        }
    }
    node.inner().try_for_each(|node| collect(node, channels))
}

impl Node {
    fn inner(&self) -> impl Iterator<Item = &Self> {
        self.entry.iter().flat_map(|entries| &entries.0).chain(self.resource.as_deref())
    }

    /// When the first Observation with a waveform was made.
    fn effective(&self) -> Option<&str> {
        let mut parts = std::iter::once(self).chain(self.component.iter().flat_map(|parts| &parts.0));
        let own = self.effective_date_time.as_deref().or_else(|| self.effective_period.as_ref()?.start.as_deref());
        own.filter(|_| parts.any(|part| part.value_sampled_data.is_some()))
            .or_else(|| self.inner().find_map(Self::effective))
    }
}

impl Concept {
    fn label(&self) -> String {
        let codings = || self.coding.iter().flat_map(|codings| &codings.0);
        let lead = codings().find_map(|coding| {
            coding.code.as_ref()?.parse::<u32>().ok()?.checked_sub(MDC_ECG).filter(|lead| *lead < 256)
        });
        let display = codings().find_map(|coding| coding.display.as_deref()).or(self.text.as_deref());
        match (lead, display) {
            (Some(1), _) => "ECG I".into(),
            (Some(2), _) => "ECG II".into(),
            (Some(lead), None) => format!("ECG {}", MDC_ECG + lead),
            (_, display) => display.unwrap_or_default().chars().take(64).collect(),
        }
    }
}

impl SampledData {
    fn rate_hz(&self) -> Result<Option<f64>, FormatError> {
        Ok(match (self.period, self.interval, self.interval_unit.as_deref()) {
            // The period is in milliseconds, but some exporters write seconds. The two ranges do not overlap.
            (Some(period), ..) if period < 0.05 => Some(1.0 / period),
            (Some(ms), ..) | (_, Some(ms), Some("ms")) => Some(1e3 / ms),
            (_, Some(seconds), Some("s")) => Some(1.0 / seconds),
            (_, Some(us), Some("us")) => Some(1e6 / us),
            (_, Some(_), unit) => {
                refuse!("The FHIR `intervalUnit` {} is not s, ms or us.", quoted(unit.unwrap_or_default()))
            }
            (None, None, _) => None,
        })
    }

    /// `origin` only shifts, which recognition ignores.
    fn channels(&self, label: &str) -> Result<Vec<Channel>, FormatError> {
        let dimensions = self.dimensions.unwrap_or(1);
        if !(1..=MAX_CHANNELS).contains(&dimensions) {
            refuse!("The FHIR `dimensions` is {dimensions}; it must be from 1 to {MAX_CHANNELS}.");
        }
        let rate_hz = self.rate_hz()?;
        let factor = self.factor.filter(|factor| factor.is_normal()).unwrap_or(1.0);
        let label = |at| if dimensions == 1 { label.to_owned() } else { format!("{label} #{at}") };
        let mut channels: Vec<Channel> = (0..dimensions)
            .map(|at| Channel { label: label(at), unit: String::new(), samples: Vec::new(), rate_hz })
            .collect();
        for (at, point) in self.data.as_deref().unwrap_or_default().split_ascii_whitespace().enumerate() {
            channels[at % dimensions].samples.push(match (point, fast_float2::parse::<f32, _>(point)) {
                // An error, or a value below or above what the device can measure.
                ("E" | "L" | "U", _) => f32::NAN,
                (_, Ok(value)) => factor * value,
                _ => refuse!("The FHIR `data` holds {}, which is not a number, E, L or U.", quoted(point)),
            });
        }
        Ok(channels)
    }
}
