//! GE MUSE's XML. A `Waveform` holds the rhythm or a median beat, with each lead's 16-bit samples in base64.

use base64::prelude::{BASE64_STANDARD, Engine};
use chrono::NaiveDate;

use super::{
    Channel, FormatError, MAX_CHANNELS, Rate, Upload,
    channel::drop_typical_beats,
    date, refuse,
    text::quoted,
    xml::{self, Visitor},
};

pub fn recognises(text: &str) -> bool {
    xml::begins_with(text, "RestingECG")
}

#[derive(Default)]
struct Document {
    channels: Vec<Channel>,
    day: Option<NaiveDate>,
    waveform: Waveform,
    lead: Lead,
}

#[derive(Default)]
struct Waveform {
    is_median: bool,
    /// The rate is the base times ten to the power of the exponent.
    base: Option<f64>,
    exponent: f64,
    leads: Vec<Channel>,
}

#[derive(Default)]
struct Lead {
    name: String,
    units_per_bit: Option<f64>,
    is_in_millivolts: bool,
    sample_bytes: Option<f64>,
    sample_count: Option<f64>,
    base64: String,
}

pub fn read(text: &str) -> Result<Upload, FormatError> {
    let mut document = Document::default();
    xml::visit(text, &mut document)?;
    drop_typical_beats(&mut document.channels);
    if document.channels.is_empty() {
        refuse!("The MUSE file holds no rhythm waveform. Export it again with the waveforms.");
    }
    Ok(Upload::new("muse", document.channels).dated(document.day.and_then(date::noon)))
}

impl Visitor for Document {
    const FORMAT: &str = "MUSE";

    fn close(&mut self, path: &[String], text: &str) -> Result<(), FormatError> {
        // A system that is set to another language writes `4,88`.
        let number = || text.replace(',', ".").parse::<f64>().ok().filter(|number| number.is_finite());
        match xml::last_names(path) {
            [_, "AcquisitionDate"] => self.day = NaiveDate::parse_from_str(text, "%m-%d-%Y").ok(),
            ["Waveform", "WaveformType"] => self.waveform.is_median = text.eq_ignore_ascii_case("median"),
            ["Waveform", "SampleBase"] => self.waveform.base = number(),
            ["Waveform", "SampleExponent"] => self.waveform.exponent = number().unwrap_or(0.0),
            ["LeadData", "LeadID"] => self.lead.name = text.into(),
            ["LeadData", "LeadAmplitudeUnitsPerBit"] => self.lead.units_per_bit = number(),
            ["LeadData", "LeadAmplitudeUnits"] => self.lead.is_in_millivolts = text.eq_ignore_ascii_case("millivolts"),
            ["LeadData", "LeadSampleSize"] => self.lead.sample_bytes = number(),
            ["LeadData", "LeadSampleCountTotal"] => self.lead.sample_count = number(),
            ["LeadData", "WaveFormData"] => self.lead.base64 = text.split_ascii_whitespace().collect(),
            [_, "LeadData"] => {
                let lead = std::mem::take(&mut self.lead);
                self.waveform.leads.push(match lead.millivolts() {
                    Ok(samples) => Channel::new(&lead.name, "mV", samples, None),
                    Err(fault) => Channel::unreadable(&lead.name, fault),
                });
                if self.channels.len() + self.waveform.leads.len() > MAX_CHANNELS {
                    refuse!("The MUSE file holds more than {MAX_CHANNELS} leads. Export one recording.");
                }
            }
            [_, "Waveform"] => {
                let Waveform { is_median, base, exponent, leads } = std::mem::take(&mut self.waveform);
                let (rate, recording) =
                    (base.map(|base| Rate::header(base * 10_f64.powf(exponent))), self.channels.len());
                if !is_median {
                    self.channels.extend(leads.into_iter().map(|lead| Channel { rate, recording, ..lead }));
                }
            }
            _ => {}
        }
        Ok(())
    }
}

impl Lead {
    fn millivolts(&self) -> Result<Vec<f32>, FormatError> {
        let name = quoted(&self.name);
        let Ok(bytes) = BASE64_STANDARD.decode(&self.base64) else {
            refuse!("The samples of the MUSE file's lead {name} are damaged: they are not base64. Export it again.");
        };
        if self.sample_bytes.is_some_and(|size| size != 2.0) {
            refuse!("The samples of the MUSE file's lead {name} are not of two bytes each. Export it as DICOM or CSV.");
        }
        let counts = bytes.as_chunks().0;
        if !counts.is_empty() && self.sample_count.is_some_and(|count| count > counts.len() as f64) {
            refuse!("The MUSE file's lead {name} is cut short. Export it again.");
        }
        let scale = self.units_per_bit.unwrap_or(1.0) * if self.is_in_millivolts { 1.0 } else { 1e-3 };
        Ok(counts.iter().map(|count| (f64::from(i16::from_le_bytes(*count)) * scale) as f32).collect())
    }
}
