//! Excel and OpenDocument workbooks. Each sheet is written out as text, and read as any other table is.

mod limits;

use std::{fmt::Write, io::Cursor, panic::catch_unwind};

use calamine::{Data, Ods, Reader, SheetVisible, Xls, XlsOptions, Xlsx};
use memchr::memmem::find;

use super::{
    FormatError, MAX_CHANNELS, MAX_UPLOAD_BYTES, Upload, refuse, table,
    text::{lines, quoted},
};

const COMPOUND_FILE: &[u8] = b"\xd0\xcf\x11\xe0";
const MAX_SHEETS: usize = 32;
/// A sheet with fewer rows holds notes, which may give the sample rate.
const FEWEST_ROWS: usize = 100;
const MOST_EMPTY_ROWS: usize = 100;

pub fn recognises(bytes: &[u8]) -> bool {
    let holds = |part: &[u8]| find(bytes, part).is_some();
    bytes.starts_with(COMPOUND_FILE)
        || (bytes.starts_with(b"PK\x03\x04") && (holds(b"xl/workbook") || holds(b"opendocument.spreadsheet")))
}

fn unreadable(error: impl ToString) -> FormatError {
    FormatError(format!(
        "The workbook cannot be read ({}). If it has a password, remove that; or save the sheet as CSV.",
        quoted(&error.to_string())
    ))
}

/// The format's name, and each sheet's text.
fn open(bytes: &[u8]) -> Result<(&'static str, Vec<String>), FormatError> {
    let mut sheets = Sheets::default();
    let format = if bytes.starts_with(COMPOUND_FILE) {
        let mut options = XlsOptions::default();
        options.max_cells = limits::check_xls(bytes)?;
        sheets.add_all(Xls::new_with_options(Cursor::new(bytes), options).map_err(unreadable)?)?;
        "xls"
    } else if limits::check_zip(bytes)? == limits::Zipped::OpenDocument {
        sheets.add_all(Ods::new(Cursor::new(bytes)).map_err(unreadable)?)?;
        "ods"
    } else {
        // Cell by cell, since a whole sheet is laid out as far as its furthest cell.
        let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(unreadable)?;
        for name in visible_sheets(&workbook)? {
            let mut cells = workbook.worksheet_cells_reader(&name).map_err(unreadable)?;
            sheets.begin();
            while let Some(cell) = cells.next_cell().map_err(unreadable)? {
                let (row, column) = cell.get_position();
                sheets.put(row as usize, column as usize, &cell.get_value().clone().into())?;
            }
        }
        "xlsx"
    };

    Ok((format, sheets.texts))
}

pub fn read(bytes: &[u8]) -> Result<Upload, FormatError> {
    // calamine indexes past the end of some damaged records.
    let (format, texts) = catch_unwind(|| open(bytes)).map_err(|_| unreadable("it is damaged"))??;
    let (long, short): (Vec<String>, Vec<String>) =
        texts.into_iter().partition(|text| lines(text).count() >= FEWEST_ROWS);
    let notes: Vec<String> = short.iter().flat_map(|text| lines(text)).take(200).map(Into::into).collect();
    let mut tables = Vec::new();
    let mut fault = FormatError(
        "The workbook has no sheet with a column of samples. Put the ECG in one, with a sample in each row.".into(),
    );
    // A recording may also lie along one row.
    for (recording, text) in long.iter().chain(short.iter().filter(|_| long.is_empty())).enumerate() {
        match table::tables_in(text) {
            Ok(found) => tables.extend(found.into_iter().map(|table| table::Table { recording, ..table })),
            Err(error) => fault = error,
        }
    }
    for table in tables.iter_mut().filter(|table| table::rate_in(&table.notes).is_none()) {
        table.notes.extend(notes.iter().cloned());
    }
    if tables.is_empty() { Err(fault) } else { table::gather(format, tables) }
}

fn visible_sheets<'a>(workbook: &impl Reader<Cursor<&'a [u8]>>) -> Result<Vec<String>, FormatError> {
    let is_shown = |sheet: &&calamine::Sheet| {
        sheet.visible == SheetVisible::Visible && sheet.typ == calamine::SheetType::WorkSheet
    };
    let names: Vec<String> =
        workbook.sheets_metadata().iter().filter(is_shown).map(|sheet| sheet.name.clone()).collect();
    if names.len() > MAX_SHEETS {
        refuse!("The workbook has more than {MAX_SHEETS} sheets. Save the one with the ECG alone.");
    }
    Ok(names)
}

/// Each sheet's text, with tabs between the cells.
#[derive(Default)]
struct Sheets {
    texts: Vec<String>,
    /// The row and the column that the last text has reached.
    reached: (usize, usize),
    bytes: usize,
}

impl Sheets {
    fn begin(&mut self) {
        self.texts.push(String::new());
        self.reached = (0, 0);
    }

    fn add_all<'a>(&mut self, mut workbook: impl Reader<Cursor<&'a [u8]>, Error: ToString>) -> Result<(), FormatError> {
        for name in visible_sheets(&workbook)? {
            self.begin();
            let range = workbook.worksheet_range(&name).map_err(unreadable)?;
            range.used_cells().try_for_each(|(row, column, value)| self.put(row, column, value))?;
        }
        Ok(())
    }

    fn put(&mut self, row: usize, column: usize, value: &Data) -> Result<(), FormatError> {
        let Some(text) = self.texts.last_mut().filter(|_| *value != Data::Empty) else { return Ok(()) };
        if (row, column) < self.reached {
            refuse!("The workbook's cells are out of order. Open it in a spreadsheet program, and save it again.");
        }
        let before = text.len();
        if row > self.reached.0 {
            // An empty row may be a lost sample.
            text.extend(std::iter::repeat_n('\n', (row - self.reached.0).min(MOST_EMPTY_ROWS)));
            self.reached = (row, 0);
        }
        text.extend(std::iter::repeat_n('\t', (column - self.reached.1).min(MAX_CHANNELS)));
        self.reached.1 = column;
        write_cell(text, value).map_err(unreadable)?;
        self.bytes += text.len() - before;
        if self.bytes > MAX_UPLOAD_BYTES {
            refuse!("The workbook's cells hold more than 16 MiB. Send a shorter recording: 30 seconds is plenty.");
        }
        Ok(())
    }
}

fn write_cell(text: &mut String, value: &Data) -> std::fmt::Result {
    match value {
        // With an exponent, so that `1.234` is never taken for a thousand and more.
        Data::Float(number) if number.fract() != 0.0 || number.abs() > 1e19 => write!(text, "{number:e}"),
        Data::DateTime(time) => {
            let (year, month, day, ..) = time.to_ymd_hms_milli();
            let is_dated = !time.is_duration() && year > 1904;
            let seconds = 86_400.0 * if is_dated { time.as_f64().fract() } else { time.as_f64().min(1e6) };
            if is_dated {
                write!(text, "{year}-{month:02}-{day:02}T")?;
            }
            write!(text, "{:02}:{:02}:{:09.6}", seconds as u64 / 3600, seconds as u64 / 60 % 60, seconds % 60.0)
        }
        // `PT09H00M01.25S`
        Data::DurationIso(time) => {
            write!(text, "{:.40}", time.trim_start_matches("PT").trim_end_matches('S').replace(['H', 'M'], ":"))
        }
        Data::String(cell) => {
            write!(text, "{}", cell[..cell.floor_char_boundary(32_768)].replace(['\t', '\n', '\r'], " "))
        }
        other => write!(text, "{other}"),
    }
}
