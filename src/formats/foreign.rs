//! Files that people send by mistake, each refused by name.

use memchr::memmem::find;

use super::{FormatError, binary::has_at, refuse};

const EXPORT: &str = "Export the ECG itself as CSV or EDF from the device's app, and send that.";

pub fn refuse_binary(bytes: &[u8]) -> Result<(), FormatError> {
    let at = |offset: usize, magic: &[u8]| has_at(bytes, offset, magic);
    let starts = |magics: &[&[u8]]| magics.iter().any(|magic| at(0, magic));

    let zip = starts(&[b"PK\x03\x04", b"PK\x05\x06"]);

    if find(&bytes[..bytes.len().min(64)], b"%PDF-").is_some() {
        refuse!("This is a PDF report, which holds a picture of the ECG and not its samples. {EXPORT}");
    }
    // It begins with a checksum and its own length. Older versions lack the name.
    if at(16, b"SCPECG") || (at(2, &(bytes.len() as u32).to_le_bytes()) && at(8, &[0, 0])) {
        refuse!("This is an SCP-ECG file, which cannot be read. Export the waveform as DICOM, HL7 aECG, EDF or CSV.");
    }
    // A user's block may come first, as MATLAB's does.
    if [0, 512, 1024, 2048].into_iter().any(|offset| at(offset, b"\x89HDF\r\n\x1a\n")) {
        refuse!("This is an HDF5 file, which cannot be read. Save the ECG's column as CSV, EDF or WFDB.");
    }
    if starts(&[b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"II*\0", b"MM\0*"])
        || (at(0, b"BM") && at(6, &[0; 4]))
        || at(8, b"WEBP")
        || at(4, b"ftyp")
    {
        refuse!("This is an image, which holds a picture of the ECG and not its samples. {EXPORT}");
    }
    if zip
        || starts(&[b"\x1f\x8b\x08", b"7z\xbc\xaf", b"Rar!", b"\xfd7zXZ", b"BZh9", b"\x28\xb5\x2f\xfd"])
        || at(257, b"ustar")
    {
        refuse!("This is a compressed archive (ZIP, gzip or the like). Unpack it, and send the ECG file inside.");
    }
    if at(0, b"MATLAB ") {
        refuse!("This is a MATLAB file. Send it with its WFDB .hea header, or export the ECG as CSV.");
    }
    if at(8, b"WAVE") {
        refuse!("This is a WAV sound file, which cannot be read. {EXPORT}");
    }
    Ok(())
}

pub fn refuse_markup(text: &str) -> Result<(), FormatError> {
    let start = &text.as_bytes()[..text.len().min(4096)];
    if !start.starts_with(b"<") || find(start, b"</").or(find(start, b"/>")).or(find(start, b"<?xml")).is_none() {
        return Ok(());
    }
    if find(start, b"hl7.org/fhir").is_some() {
        refuse!("This is FHIR as XML, which cannot be read. Ask its server for JSON.");
    }
    if find(start, b"<svg").is_some() {
        refuse!("This is an SVG image, which holds a picture of the ECG and not its samples. {EXPORT}");
    }
    refuse!("This is XML or a web page. The only XML that can be read is HL7 aECG and GE MUSE. {EXPORT}")
}
