//! What a workbook would expand to, measured before it is opened. A small one can describe billions of cells.

use std::io::{BufReader, Cursor, Read, copy, sink};

use quick_xml::{
    Reader,
    events::{BytesStart, Event},
};
use zip::ZipArchive;

use super::{MAX_SHEETS, unreadable};
use crate::formats::{FormatError, MAX_EXPANDED_BYTES, MAX_UPLOAD_BYTES, refuse};

/// Counting the empty ones before the furthest row and column.
const MAX_CELLS: usize = 2_000_000;
const MAX_PARTS: usize = 1000;
/// For the parts that are held whole: the shared strings, the styles and the like.
const MAX_OTHER_BYTES: usize = MAX_UPLOAD_BYTES / 2;

#[derive(PartialEq)]
pub enum Zipped {
    Excel,
    OpenDocument,
}

fn too_large<T>() -> Result<T, FormatError> {
    refuse!(
        "The workbook expands to over {} MiB, or two million cells. Send a shorter recording: 30 seconds is plenty.",
        MAX_EXPANDED_BYTES >> 20
    )
}

/// Each part is inflated and counted, since the sizes that an archive states may be false.
pub fn check_zip(bytes: &[u8]) -> Result<Zipped, FormatError> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(unreadable)?;
    if archive.len() > MAX_PARTS {
        return too_large();
    }
    let (mut left, mut other_left) = (MAX_EXPANDED_BYTES, MAX_OTHER_BYTES);
    for at in 0..archive.len() {
        let part = archive.by_index(at).map_err(unreadable)?;
        let name = String::from_utf8_lossy(part.name_raw()).to_lowercase();
        if name == "xl/workbook.bin" {
            refuse!("This is an Excel binary workbook (.xlsb), which cannot be read. Save it as .xlsx.");
        }
        let size = copy(&mut part.take(left as u64 + 1), &mut sink()).map_err(unreadable)? as usize;
        let is_held = ["strings", "styles", "workbook", "rels", "meta"].iter().any(|kind| name.contains(kind));
        let Some(after) = left.checked_sub(size).zip(other_left.checked_sub(if is_held { size } else { 0 })) else {
            return too_large();
        };
        (left, other_left) = after;
    }
    match archive.by_name("content.xml") {
        Ok(content) => check_repeats(content).map(|()| Zipped::OpenDocument),
        Err(_) => Ok(Zipped::Excel),
    }
}

/// OpenDocument writes a run of like rows, cells or spaces once, with a count.
fn check_repeats(content: impl Read) -> Result<(), FormatError> {
    let count = |element: &BytesStart<'_>, suffix: &str| {
        let counts = element
            .attributes()
            .with_checks(false)
            .flatten()
            .filter(|found| found.key.as_ref().ends_with(suffix))
            .map(|found| found.value.parse().unwrap_or(usize::MAX))
            .max();
        counts.unwrap_or(1).min(1 << 21)
    };
    let holds_a_value =
        |element: &BytesStart<'_>| ["value", "formula"].iter().any(|part| element.attributes_raw().contains(part));
    let (mut reader, mut buffer) = (Reader::from_reader(BufReader::new(content)), Vec::new());
    // The cells of the sheets before this one, and the bytes of all. Then this sheet's extent, and the place in it.
    let (mut cells, mut bytes) = (0_usize, 0_usize);
    let (mut extent, mut row, mut column, mut repeats) = ((0, 0), 0, 0, (1_usize, 1_usize));
    loop {
        buffer.clear();
        let size = match reader.read_event_into(&mut buffer).map_err(unreadable)? {
            Event::Eof => return Ok(()),
            Event::Start(element) | Event::Empty(element) => match element.local_name().as_ref() {
                "table-row" => {
                    repeats = (count(&element, "rows-repeated"), 1);
                    (row, column) = (row + repeats.0.max(1), 0);
                    0
                }
                "table-cell" | "covered-table-cell" => {
                    repeats.1 = count(&element, "columns-repeated");
                    column += repeats.1;
                    usize::from(holds_a_value(&element)) * element.attributes_raw().len()
                }
                "s" => count(&element, ":c").max(1),
                _ => 0,
            },
            Event::End(element) if element.name().as_ref() == "table:table" => {
                (cells, extent, row, column, repeats) = (cells + extent.0 * extent.1, (0, 0), 0, 0, (1, 1));
                0
            }
            Event::Text(text) => text.trim().len(),
            Event::CData(text) => text.len(),
            Event::GeneralRef(_) => 4,
            _ => 0,
        };
        if size > 0 {
            extent = (extent.0.max(row), extent.1.max(column));
            bytes = bytes.saturating_add(size.saturating_mul(repeats.0.max(1) * repeats.1.max(1)));
        }
        if bytes > MAX_EXPANDED_BYTES || extent.0.saturating_mul(extent.1).saturating_add(cells) > MAX_CELLS {
            return too_large();
        }
    }
}

/// Gives the most cells that each sheet may have. An `.xls` cell holds a copy of its shared string, so those are counted too.
pub fn check_xls(bytes: &[u8]) -> Result<usize, FormatError> {
    const BEGINNING: u16 = 0x0809;
    const SHEET: u16 = 0x0085;
    const STRINGS: u16 = 0x00fc;
    const CONTINUATION: u16 = 0x003c;
    const STRING_CELL: u16 = 0x00fd;
    const END: u16 = 0x000a;

    let mut file = cfb::CompoundFile::open(Cursor::new(bytes)).map_err(unreadable)?;
    let mut stream = Vec::new();
    let opened = file
        .open_stream("Workbook")
        .or_else(|_| file.open_stream("Book"))
        .map_err(|_| unreadable("it has no open sheets"))?;
    opened.take(bytes.len() as u64 + 1).read_to_end(&mut stream).map_err(unreadable)?;
    let (mut beginnings, mut sheets, mut string_bytes, mut string_cells) = (Vec::new(), Vec::new(), 0, 0);
    let (mut rest, mut last, mut is_open) = (&stream[..], 0, false);
    while let Some(([a, b, c, d], after)) = rest.split_first_chunk() {
        let (kind, length) = (u16::from_le_bytes([*a, *b]), usize::from(u16::from_le_bytes([*c, *d])));
        last = if kind == CONTINUATION { last } else { kind };
        match last {
            BEGINNING if !is_open => beginnings.push(stream.len() - rest.len()),
            SHEET => sheets.extend(after.first_chunk().map(|offset| u32::from_le_bytes(*offset) as usize)),
            STRINGS => string_bytes += length,
            STRING_CELL => string_cells += 1,
            _ => {}
        }
        is_open = last == BEGINNING || (is_open && last != END);
        rest = after.get(length..).unwrap_or_default();
    }
    // Sheets that shared their records would each be read in full.
    let is_sound = sheets
        .iter()
        .enumerate()
        .take(MAX_SHEETS + 1)
        .all(|(at, sheet)| beginnings.binary_search(sheet).is_ok() && !sheets[..at].contains(sheet));
    if stream.len() > bytes.len() || !is_sound {
        return Err(unreadable("its sheets overlap"));
    }
    if sheets.len() > MAX_SHEETS || string_cells * string_bytes.min(1 << 16) > 2 * MAX_EXPANDED_BYTES {
        return too_large();
    }
    Ok((bytes.len() + (1 << 16)).min(MAX_CELLS / sheets.len().max(1)))
}
