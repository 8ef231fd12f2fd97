//! Bytes to recordings. A format is recognised by its content, and no parser opens a path.

mod aecg;
mod atc;
mod binary;
mod channel;
mod date;
mod dicom;
mod edf;
mod foreign;
mod json;
mod label;
mod leads;
mod muse;
mod recording;
mod select;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod wfdb;
mod workbook;
mod wrapped;
mod xml;

use channel::Rate;
pub use channel::{Channel, RateSource, ReadingNotes, Upload};
pub use date::noon;
pub use json::MAX_FIELD_BYTES;
pub use leads::{LeadSet, SelectError, SelectedLeads};
use recording::refuse;
pub use recording::{FormatError, Recording, SampleRate};
pub use select::{Candidate, Selection};
pub use text::{decode as decode_text, quoted, with_ascii_digits};

/// The most that one upload may hold.
pub const MAX_UPLOAD_BYTES: usize = 16 << 20;
/// The most that a compressed upload may expand to.
const MAX_EXPANDED_BYTES: usize = 4 * MAX_UPLOAD_BYTES;
/// The most channels or columns that a file may have.
const MAX_CHANNELS: usize = 512;

#[derive(Clone, Copy)]
pub struct File<'a> {
    /// Only tells a WFDB record's signal files apart.
    pub name: &'a str,
    pub bytes: &'a [u8],
}

/// Reads one file, or a WFDB header with its signal files in any order.
pub fn read(files: &[File<'_>]) -> Result<Upload, FormatError> {
    let mut headers = files.iter().enumerate().filter_map(|(at, file)| Some((at, header_of_several(file.bytes)?)));
    match files {
        [] => refuse!("No recording was sent. Send a file, or JSON with `samples` and `sample_rate`."),
        [file] => read_one(file.bytes),
        _ => match (headers.next(), headers.next()) {
            (Some((at, header)), None) => wfdb::read(&header, &[&files[..at], &files[at + 1..]].concat()),
            (Some(_), Some(_)) => {
                refuse!("Several WFDB headers were sent. Send one record, or one segment, at a time.")
            }
            (None, _) => {
                refuse!("{} files were sent and none is a WFDB header. Send one recording at a time.", files.len())
            }
        },
    }
}

/// The most bytes that reading a file may come to. Work is shared out by this, since a small file can be compressed.
pub fn size_when_expanded(bytes: &[u8]) -> usize {
    if workbook::recognises(bytes) || dicom::recognises(bytes) { MAX_EXPANDED_BYTES } else { bytes.len() }
}

/// The names, with no folder, of the signal files that a WFDB header lists; none if `bytes` is not a header.
pub fn signal_file_names(bytes: &[u8]) -> Vec<String> {
    header_of_several(bytes).map(|header| wfdb::signal_file_names(&header)).unwrap_or_default()
}

fn header_of_several(bytes: &[u8]) -> Option<std::borrow::Cow<'_, str>> {
    (bytes.len() <= wfdb::MAX_HEADER_BYTES).then(|| text::decode(bytes).ok())?.filter(|text| wfdb::is_header(text))
}

fn read_one(bytes: &[u8]) -> Result<Upload, FormatError> {
    type Parser = (fn(&[u8]) -> bool, fn(&[u8]) -> Result<Upload, FormatError>);
    const BINARY: [Parser; 4] = [
        (atc::recognises, atc::read),
        (dicom::recognises, dicom::read),
        (edf::recognises, edf::read),
        (workbook::recognises, workbook::read),
    ];
    if let Some((_, read)) = BINARY.iter().find(|(recognises, _)| recognises(bytes)) {
        return read(bytes);
    }
    foreign::refuse_binary(bytes)?;
    let text = text::decode(bytes)?;
    let start = text.trim_start();
    if start.is_empty() {
        refuse!("The upload is empty. Send the ECG file, or JSON with `samples` and `sample_rate`.");
    }
    if let Some(json) = json::find(start) {
        return json::read(json);
    }
    if aecg::recognises(start) {
        return aecg::read(start);
    }
    if muse::recognises(start) {
        return muse::read(start);
    }
    foreign::refuse_markup(start)?;
    if wfdb::is_header(&text) { wfdb::read(&text, &[]) } else { table::read(&text) }
}
