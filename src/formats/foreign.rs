//! Files that people send by mistake, each refused by name.

use memchr::memmem::find;

use super::{FormatError, refuse};

const EXPORT: &str = "Export the ECG itself as CSV or EDF from the device's app, and send that.";

pub fn refuse_binary(bytes: &[u8]) -> Result<(), FormatError> {
    let at = |offset: usize, magic: &[u8]| bytes.get(offset..).is_some_and(|rest| rest.starts_with(magic));
    let starts = |magics: &[&[u8]]| magics.iter().any(|magic| at(0, magic));
    let holds = |part: &[u8]| find(bytes, part).is_some();
    let zip = starts(&[b"PK\x03\x04", b"PK\x05\x06"]);

    if find(&bytes[..bytes.len().min(64)], b"%PDF-").is_some() {
        refuse!("This is a PDF report, which holds a picture of the ECG and not its samples. {EXPORT}");
    }
    if at(128, b"DICM") {
        refuse!("This is a DICOM file, which cannot be read. Export the waveform as CSV, EDF or WFDB.");
    }
    if starts(&[b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"II*\0", b"MM\0*"])
        || (at(0, b"BM") && at(6, &[0; 4]))
        || at(8, b"WEBP")
        || at(4, b"ftyp")
    {
        refuse!("This is an image, which holds a picture of the ECG and not its samples. {EXPORT}");
    }
    if at(0, b"\xd0\xcf\x11\xe0") || (zip && (holds(b"xl/workbook") || holds(b"opendocument.spreadsheet"))) {
        refuse!("This is a spreadsheet workbook (Excel or OpenDocument). Save the sheet as CSV, and send that.");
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
    if find(start, b"AnnotatedECG").is_some() {
        refuse!("This is an HL7 aECG file, which cannot be read. Export the waveform as CSV, EDF or WFDB.");
    }
    if find(start, b"<svg").is_some() {
        refuse!("This is an SVG image, which holds a picture of the ECG and not its samples. {EXPORT}");
    }
    refuse!("This is XML or a web page, which cannot be read. {EXPORT}")
}
