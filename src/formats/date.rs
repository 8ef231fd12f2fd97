//! When a file says that its recording was made. A date that cannot be read is passed over: the samples stand without it.

use chrono::{DateTime, NaiveDate, NaiveDateTime, Utc};

use super::text::words;

/// A line's key may hold only these words, which keeps out a date of birth or of export.
const KEY_WORDS: [&str; 14] = [
    "date",
    "time",
    "recorded",
    "recording",
    "start",
    "started",
    "acquisition",
    "acquired",
    "ecg",
    "of",
    "at",
    "on",
    "datum",
    "aufzeichnungsdatum",
];

/// A time with no zone is taken as UTC, and a date alone as its noon. `01/02/2024` could be two dates, and is none.
pub fn parse(text: &str) -> Option<DateTime<Utc>> {
    let text = text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '"' | '\0')).replacen('T', " ", 1);
    let zoned = DateTime::parse_and_remainder(&text, "%Y-%m-%d %H:%M:%S%.f %#z").ok().map(|(time, _)| time.to_utc());
    let unzoned = || NaiveDateTime::parse_and_remainder(&text, "%Y-%m-%d %H:%M").ok().map(|(time, _)| time.and_utc());
    let day = |format| NaiveDate::parse_and_remainder(&text, format).ok().and_then(|(day, _)| noon(day));
    zoned.or_else(unzoned).or_else(|| ["%Y-%m-%d", "%d.%m.%Y"].into_iter().find_map(day))
}

/// DICOM's and HL7's `20240301090000.000+0100`, which may end after the day.
pub fn compact(text: &str) -> Option<DateTime<Utc>> {
    let text = text.trim_matches([' ', '\0']);
    let zoned = DateTime::parse_from_str(text, "%Y%m%d%H%M%S%.f%z").ok().map(|time| time.to_utc());
    let unzoned = || Some(NaiveDateTime::parse_from_str(text.get(..12)?, "%Y%m%d%H%M").ok()?.and_utc());
    zoned.or_else(unzoned).or_else(|| noon(NaiveDate::parse_from_str(text.get(..8)?, "%Y%m%d").ok()?))
}

pub fn noon(day: NaiveDate) -> Option<DateTime<Utc>> {
    Some(day.and_hms_opt(12, 0, 0)?.and_utc())
}

/// From a line such as `Recorded Date,2024-03-01 09:00:00 +0000` or `# ECG date: 07.12.2004`.
pub fn in_notes<'a>(lines: impl Iterator<Item = &'a str>) -> Option<DateTime<Utc>> {
    lines.filter(|line| line.len() < 256).take(1000).find_map(|line| {
        let (key, value) = line.split_at(line.find(|c: char| c.is_ascii_digit())?);
        let key = words(key);
        (!key.is_empty() && key.iter().all(|word| KEY_WORDS.contains(&word.as_str()))).then(|| parse(value))?
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_date_of_the_recording_and_no_other() {
        let found = |notes: &str| in_notes(notes.lines()).map(|time| time.to_rfc3339());
        for (notes, expected) in [
            ("Date of Birth,1961-02-03\nRecorded Date,2024-03-01 23:30:00 -0100", Some("2024-03-02T00:30:00+00:00")),
            ("# Start time: 2024-03-01T09:00:05.250Z", Some("2024-03-01T09:00:05.250+00:00")),
            ("Date;\"2024-03-01 09:00\"", Some("2024-03-01T09:00:00+00:00")),
            ("# ECG date: 07.12.2004", Some("2004-12-07T12:00:00+00:00")),
            ("Export date,2024-03-01\nDate,01/02/2024\n2024-03-01", None),
        ] {
            assert_eq!(found(notes).as_deref(), expected, "{notes}");
        }
    }
}
