//! Bytes to recordings. A format is recognised by its content, and no reader opens a path.

mod atc;
mod channel;
mod date;
mod edf;
mod fhir;
mod foreign;
mod json;
mod recording;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod wfdb;

pub use channel::{Channel, Upload};
pub use date::noon;
use recording::refuse;
pub use recording::{FormatError, Recording, SampleRate};
pub use text::decode as decode_text;
pub use wfdb::signal_file_names;

/// The most that one upload may hold.
pub const MAX_UPLOAD_BYTES: usize = 16 << 20;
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
    if let Some((at, header)) =
        files.iter().enumerate().find_map(|(at, file)| Some((at, wfdb::header_text(file.bytes)?)))
    {
        let mut signal_files = files.to_vec();
        signal_files.remove(at);
        return wfdb::read(&header, &signal_files);
    }
    match files {
        [] => refuse!("No recording was sent. Send a file, or JSON with `samples` and `sample_rate`."),
        [file] => read_one(file.bytes),
        _ => refuse!("{} files were sent and none is a WFDB header. Send one recording at a time.", files.len()),
    }
}

fn read_one(bytes: &[u8]) -> Result<Upload, FormatError> {
    if atc::recognises(bytes) {
        return atc::read(bytes);
    }
    if edf::recognises(bytes) {
        return edf::read(bytes);
    }
    foreign::refuse_binary(bytes)?;
    let text = text::decode(bytes)?;
    let start = text.trim_start();
    if start.is_empty() {
        refuse!("The upload is empty. Send the ECG file, or JSON with `samples` and `sample_rate`.");
    }
    foreign::refuse_markup(start)?;
    json::find(start).map_or_else(|| table::read(&text), json::read)
}
