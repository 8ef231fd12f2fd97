//! A manifest's text, as any spreadsheet may have saved it, to its rows.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use chrono::NaiveDate;

use super::{Entry, spelling};
use crate::formats;

pub fn parse(text: &str, folder: &Path) -> Result<Vec<Entry>> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let names = |line: &str, separator: u8| -> Vec<String> {
        let name =
            |cell: &str| cell.trim_matches(|c: char| !c.is_alphanumeric()).to_lowercase().replace([' ', '-'], "_");
        line.split(char::from(separator)).map(name).collect()
    };
    let is_header = |line, separator| {
        ["record", "person"].iter().all(|wanted| names(line, separator).iter().any(|name| name == wanted))
    };
    let mut lines = text.split_inclusive('\n').enumerate().take(50);
    let Some((header_at, header, separator)) = lines.find_map(|(at, line)| {
        Some((at, line, b",;\t|".iter().copied().find(|separator| is_header(line, *separator))?))
    }) else {
        bail!("it needs a header row with the columns `record` and `person`");
    };
    let names = names(header, separator);
    let body: String = text.split_inclusive('\n').skip(header_at + 1).collect();
    let mut reader =
        csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(separator).from_reader(body.as_bytes());
    let rows: Vec<csv::StringRecord> = reader.records().collect::<Result<_, _>>()?;
    let cell = |row: &csv::StringRecord, name: &str| {
        let text = row.get(names.iter().position(|column| column == name)?)?;
        let text = text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\0' | '"' | '\u{200b}' | '\u{feff}'));
        Some(text.to_owned()).filter(|text| !text.is_empty())
    };
    let dates: Vec<String> = rows.iter().filter_map(|row| cell(row, "date")).collect();
    let slashed = [["%d/%m/%Y", "%d/%m/%y"], ["%m/%d/%Y", "%m/%d/%y"]]
        .into_iter()
        .filter(|order| dates.iter().all(|date| !date.contains('/') || day(date, Some(*order)).is_some()));
    let slashed = Some(slashed.collect::<Vec<_>>()).filter(|formats| formats.len() == 1).map(|formats| formats[0]);

    let entry = |row: &csv::StringRecord| -> Result<Entry> {
        let number = |name| {
            cell(row, name).map(|text| {
                formats::with_ascii_digits(&text)
                    .replace(',', ".")
                    .parse()
                    .with_context(|| format!("`{name}` is `{text:.40}`, not a number"))
            })
        };
        let date = |text: String| {
            day(&text, slashed).with_context(|| format!("the date `{text:.40}` is unclear; write it as 2024-03-31"))
        };
        Ok(Entry {
            leads: Default::default(),
            record: folder.join(cell(row, "record").context("`record` is empty")?.replace('\\', "/")),
            person: spelling::person(&cell(row, "person").context("`person` is empty")?)?,
            date: cell(row, "date").map(date).transpose()?,
            split: cell(row, "split").unwrap_or_default().to_lowercase(),
            sex: cell(row, "sex").map(|sex| sex.to_lowercase()),
            age: number("age").and_then(Result::ok),
            condition: cell(row, "condition").map(|condition| condition.to_lowercase()),
            name: cell(row, "name"),
            sample_rate: number("sample_rate").transpose()?,
            channel: cell(row, "channel"),
        })
    };
    let is_data = |row: &&csv::StringRecord| {
        let is_repeated_header = cell(row, "person").is_some_and(|person| person.eq_ignore_ascii_case("person"));
        row.iter().any(|cell| !cell.trim().is_empty()) && !row[0].starts_with(['#', '`']) && !is_repeated_header
    };
    let line = |row: &csv::StringRecord| header_at as u64 + 1 + row.position().map_or(0, csv::Position::line);
    let entries: Vec<Entry> = rows
        .iter()
        .filter(is_data)
        .map(|row| entry(row).with_context(|| format!("line {}", line(row))))
        .collect::<Result<_>>()?;
    ensure!(!entries.is_empty(), "it lists no recordings");
    spelling::check_people(&entries)?;
    spelling::check_splits(&entries)?;
    Ok(entries)
}

/// `slashed` is the order of `01/02/2024`, where the manifest's other dates settle it.
fn day(text: &str, slashed: Option<[&str; 2]>) -> Option<NaiveDate> {
    let formats = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y", "%b %d, %Y", "%d %B %Y", "%B %d, %Y"];
    let text = &*formats::with_ascii_digits(text);
    let parse = |format| {
        NaiveDate::parse_and_remainder(text, format)
            .ok()
            .filter(|(_, rest)| rest.is_empty() || rest.starts_with([' ', 'T']))
    };
    formats
        .into_iter()
        .chain(slashed.into_iter().flatten())
        .chain(["%d-%b-%y"])
        .filter_map(parse)
        .map(|(date, _)| date)
        .find(|date| chrono::Datelike::year(date) >= 1900)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spreadsheet_s_manifest_reads_as_a_clean_one() {
        let clean =
            parse("record,person,date\na/1.csv,007,2024-03-01\na/2.csv,007,2024-03-25\n", Path::new("d")).unwrap();
        assert_eq!((clean[1].person.as_str(), clean[1].record.to_str()), ("007", Some("d/a/2.csv")));
        for saved in [
            "Visits;;\r\n\r\nRecord;Person ;Date\r\na\\1.csv;007;01.03.2024\r\n;;\r\na\\2.csv;\"007\";25.03.2024\r\n",
            "person\trecord\tdate\r007\ta/1.csv\t3/1/2024 9:00\r007\ta/2.csv\t3/25/2024 9:00",
        ] {
            assert_eq!(parse(saved, Path::new("d")).unwrap(), clean);
        }
    }

    #[test]
    fn a_name_saved_in_two_encodings_is_one_person() {
        let saved = b"record,person\nvisits/monday.csv,Zo\xc3\xab\nvisits/tuesday.csv,Zo\xeb\0\n```\n";
        let text = formats::decode_text(saved).unwrap();
        let people: Vec<String> = parse(&text, Path::new("")).unwrap().into_iter().map(|entry| entry.person).collect();
        assert_eq!(people, ["Zoë", "Zoë"]);
    }

    fn of(rows: &[&str]) -> Result<Vec<Entry>, String> {
        let rows: String = rows.iter().map(|row| format!("1.csv,{row}\n")).collect();
        parse(&format!("record,person,split,date\n{rows}"), Path::new("")).map_err(|error| format!("{error:#}"))
    }

    #[test]
    fn one_name_in_two_forms_is_one_person_and_two_spellings_are_refused() {
        for other in ["Zoe\u{308} Li", "ZoÃ« Li", "Zoë\u{a0}Li", "Zo\u{ad}ë  Li\u{200e}"] {
            assert_eq!(of(&["Zoë Li", other]).unwrap()[1].person, "Zoë Li");
        }
        for pair in [
            ["Ann", "ann"],
            ["007", "7"],
            ["7", "7.0"],
            ["p-01", "P-1"],
            ["ann", "'ann"],
            ["ann", "ａｎｎ"],
            ["a b", "a_b"],
        ] {
            assert!(of(&pair).unwrap_err().contains("one person or two"), "{pair:?}");
        }
        for name in ["a\tb", "<b>ann</b>", "Zo\u{fffd}", "1.2E+11", "#REF!"] {
            assert!(of(&[name]).unwrap_err().starts_with("line 2: `person`"), "{name}");
        }
        assert!(of(&["1_11", "11_1", "10", "100", "0"]).is_ok());
    }

    #[test]
    fn a_mistyped_split_is_refused_and_another_name_is_not() {
        for typed in ["test.", "tset", "tes", "testing", "trian", "", "holdout"] {
            assert!(of(&["ann,test", &format!("ann,{typed}")]).unwrap_err().contains("split"), "{typed}");
        }
        assert!(of(&["ann,Test", "ann,train", "bob,val", "cy,test2", "di,"]).is_ok());
    }

    #[test]
    fn a_year_may_be_short() {
        let entries = of(&["ann,,3/2/26", "ann,,4/25/26", "ann,,25-Apr-26"]).unwrap();
        assert_eq!(
            entries.iter().map(|entry| entry.date.unwrap().to_string()).collect::<Vec<_>>(),
            ["2026-03-02", "2026-04-25", "2026-04-25"]
        );
    }

    #[test]
    fn a_date_that_could_be_two_is_refused_with_its_line() {
        let error = parse("record,person,date\n1.csv,a,01/02/2024\n", Path::new("")).unwrap_err();
        assert!(format!("{error:#}").starts_with("line 2: the date `01/02/2024` is unclear"), "{error:#}");
    }
}
