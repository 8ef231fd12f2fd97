//! HL7's annotated ECG (aECG): XML in which each series holds sets of sequences, one of times and one for each lead.

use quick_xml::{
    Reader,
    events::{BytesStart, Event},
};

use super::{
    Channel, FormatError, MAX_CHANNELS, Rate, Upload, date, label::millivolts_in, refuse, table::seconds_in,
    text::quoted,
};

/// The standard's own documents are about twenty elements deep.
const MAX_DEPTH: usize = 128;

pub fn recognises(text: &str) -> bool {
    text.starts_with('<') && text[..text.floor_char_boundary(8192)].contains("AnnotatedECG")
}

#[derive(Default)]
struct Document {
    channels: Vec<Channel>,
    date: Option<String>,
    series: usize,
    /// Where the channels of the current set begin, and the set's sample period.
    set: (usize, Option<f64>),
    sequence: Sequence,
}

#[derive(Default)]
struct Sequence {
    code: String,
    millivolts: Option<f64>,
    digits: String,
}

fn damaged(error: impl ToString) -> FormatError {
    FormatError(format!("The aECG file's XML is damaged ({}). Export it again.", quoted(&error.to_string())))
}

/// No entity is expanded and nothing is fetched, so a file is never more than its own text.
pub fn read(text: &str) -> Result<Upload, FormatError> {
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let (mut document, mut path) = (Document::default(), Vec::<String>::new());
    loop {
        match reader.read_event().map_err(damaged)? {
            // A derived series holds a typical beat, and no recording.
            Event::Start(element) if ["derivation", "subjectOf"].contains(&element.local_name().as_ref()) => {
                reader.read_to_end(element.name()).map_err(damaged)?;
            }
            Event::Start(element) => {
                path.push(element.local_name().as_ref().into());
                if path.len() > MAX_DEPTH {
                    refuse!("The aECG file's elements are nested more than {MAX_DEPTH} deep. Export it again.");
                }
                document.open(&path, &element);
            }
            Event::Text(text) if path.last().is_some_and(|name| name == "digits") => {
                document.sequence.digits.push_str(&text)
            }
            Event::CData(text) if path.last().is_some_and(|name| name == "digits") => {
                document.sequence.digits.push_str(&text)
            }
            Event::GeneralRef(name) if path.last().is_some_and(|name| name == "digits") => {
                match name.resolve_char_ref() {
                    Ok(Some(c)) => document.sequence.digits.push(c),
                    _ => refuse!("The aECG file's digits hold an entity, which is not expanded. Export it again."),
                }
            }
            Event::End(_) => document.close(&path.pop().unwrap_or_default())?,
            Event::Eof if path.is_empty() => break,
            Event::Eof => refuse!("The aECG file is cut short. Export it again."),
            _ => {}
        }
    }
    if document.channels.is_empty() {
        refuse!("The aECG file holds no rhythm waveform. Export it again with the leads' samples.");
    }
    Ok(Upload::new("aecg", document.channels).dated(document.date.as_deref().and_then(date::compact)))
}

impl Document {
    fn open(&mut self, path: &[String], element: &BytesStart<'_>) {
        let attribute = |name| {
            element
                .attributes()
                .with_checks(false)
                .flatten()
                .find(|found| found.key.as_ref() == name)
                .map(|found| found.value.trim().to_owned())
        };
        let number = || attribute("value")?.parse::<f64>().ok();
        let [grandparent, parent, name] = [3, 2, 1].map(|up| path.len().checked_sub(up).map_or("", |at| &path[at]));
        match (grandparent, parent, name) {
            (.., "series") => self.series += 1,
            (.., "sequenceSet") => self.set = (self.channels.len(), None),
            (.., "sequence") => self.sequence = Sequence::default(),
            (_, "sequence", "code") => self.sequence.code = attribute("code").unwrap_or_default(),
            ("sequence", "value", "increment") => {
                self.set.1 = number()
                    .zip(seconds_in(attribute("unit").as_deref().unwrap_or("s")))
                    .map(|(size, unit_s)| size * unit_s);
            }
            ("sequence", "value", "scale") => {
                self.sequence.millivolts =
                    number().map(|scale| scale * millivolts_in(&attribute("unit").unwrap_or_default()));
            }
            ("series" | "AnnotatedECG", "effectiveTime", "low" | "center")
            | (_, "series" | "AnnotatedECG", "effectiveTime") => {
                self.date = self.date.take().or(attribute("value"));
            }
            _ => {}
        }
    }

    fn close(&mut self, name: &str) -> Result<(), FormatError> {
        if name == "sequence" && !self.sequence.digits.trim().is_empty() && !self.sequence.code.starts_with("TIME") {
            let Sequence { code, millivolts, digits } = std::mem::take(&mut self.sequence);
            let scale = millivolts.filter(|scale| scale.is_normal()).unwrap_or(1.0);
            let sample = |digit: &str| match fast_float2::parse::<f64, _>(digit) {
                Ok(count) => Ok((count * scale) as f32),
                Err(_) => {
                    refuse!("The aECG file's digits hold {}, which is not a number. Export it again.", quoted(digit))
                }
            };
            let label = code.strip_prefix("MDC_ECG_LEAD_").map_or_else(|| code.clone(), |lead| format!("Lead {lead}"));
            let samples = digits.split_ascii_whitespace().map(sample).collect::<Result<_, _>>()?;
            self.channels.push(Channel { recording: self.series, ..Channel::new(&label, "mV", samples, None) });
            if self.channels.len() > MAX_CHANNELS {
                refuse!("The aECG file holds more than {MAX_CHANNELS} leads. Export one recording.");
            }
        } else if name == "sequenceSet" {
            let (first, period_s) = (self.set.0.min(self.channels.len()), self.set.1);
            self.channels[first..].iter_mut().for_each(|channel| {
                channel.rate = period_s.map(|period_s| Rate::header((1e6 / period_s).round() / 1e6))
            });
        } else if name == "series" {
            // A printed layout has each lead for a few seconds, and some of them again for the whole time.
            self.channels.sort_by_key(|channel| (channel.recording, std::cmp::Reverse(channel.samples.len())));
        }
        Ok(())
    }
}
