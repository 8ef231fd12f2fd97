//! Workbooks. The end-to-end tests also read ones that other programs have written.

use std::io::{Cursor, Write};

use proptest::{collection::vec, prelude::*, sample::Index};
use zip::{ZipWriter, write::SimpleFileOptions};

use super::{assert_reads, open, refusal, seeded, survives, wave};

fn zipped(parts: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in parts {
        let options = SimpleFileOptions::default();
        archive
            .start_file(
                *name,
                if *name == "mimetype" { options.compression_method(zip::CompressionMethod::Stored) } else { options },
            )
            .unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// Each sheet is its `sheetData`.
fn xlsx(sheets: &[String]) -> Vec<u8> {
    const KINDS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let each = |line: &dyn Fn(usize) -> String| (0..sheets.len()).map(line).collect::<String>();
    let names = each(&|at| format!(r#"<sheet name="s{at}" sheetId="{at}" r:id="r{at}"/>"#));
    let targets =
        each(&|at| format!(r#"<Relationship Id="r{at}" Type="{KINDS}/worksheet" Target="worksheets/{at}.xml"/>"#));
    let mut parts = vec![
        (
            "_rels/.rels".to_owned(),
            format!(
                r#"<Relationships><Relationship Id="r" Type="{KINDS}/officeDocument" Target="xl/workbook.xml"/></Relationships>"#
            ),
        ),
        ("xl/workbook.xml".into(), format!(r#"<workbook xmlns:r="{KINDS}"><sheets>{names}</sheets></workbook>"#)),
        ("xl/_rels/workbook.xml.rels".into(), format!("<Relationships>{targets}</Relationships>")),
    ];
    parts.extend(sheets.iter().enumerate().map(|(at, rows)| {
        (format!("xl/worksheets/{at}.xml"), format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"))
    }));
    zipped(&parts.iter().map(|(name, text)| (&name[..], &text[..])).collect::<Vec<_>>())
}

fn ods(sheets: &[String]) -> Vec<u8> {
    let tables: String = sheets
        .iter()
        .enumerate()
        .map(|(at, rows)| format!(r#"<table:table table:name="s{at}">{rows}</table:table>"#))
        .collect();
    zipped(&[
        ("mimetype", "application/vnd.oasis.opendocument.spreadsheet"),
        ("META-INF/manifest.xml", "<manifest/>"),
        ("content.xml", &tables),
    ])
}

/// The same sheets in both forms.
fn workbooks(sheets: &[Vec<Vec<String>>]) -> [Vec<u8>; 2] {
    let write = |row_tag: &str, cell: fn(&String, bool) -> String| {
        let row = |row: &Vec<String>| {
            format!(
                "<{row_tag}>{}</{row_tag}>",
                row.iter().map(|text| cell(text, text.parse::<f64>().is_ok())).collect::<String>()
            )
        };
        sheets.iter().map(|rows| rows.iter().map(row).collect()).collect::<Vec<String>>()
    };
    [
        xlsx(&write("row", |text, is_number| {
            if is_number {
                format!("<c><v>{text}</v></c>")
            } else {
                format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#)
            }
        })),
        ods(&write("table:table-row", |text, is_number| {
            let value = if is_number {
                format!(r#"office:value-type="float" office:value="{text}""#)
            } else {
                r#"office:value-type="string""#.into()
            };
            format!("<table:table-cell {value}><text:p>{text}</text:p></table:table-cell>")
        })),
    ]
}

fn sheet(counts: &[i16], has_times: bool) -> Vec<Vec<String>> {
    let row = |time: String, value: String| [time, value][usize::from(!has_times)..].to_vec();
    let rows = counts
        .iter()
        .enumerate()
        .map(|(at, count)| row((at as f64 / 250.0).to_string(), (f64::from(*count) / 1e3).to_string()));
    [vec!["Resting ECG".into()], row("Time (s)".into(), "ECG (mV)".into())].into_iter().chain(rows).collect()
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn a_workbook_reads_back_with_its_rate_from_times_or_from_a_sheet_of_notes(counts in vec(-2000_i16..2000, 200..400), has_times: bool) {
        let notes = vec![vec![if has_times { "Age" } else { "Sample rate" }.into(), "250".into()]];
        for file in workbooks(&[notes, sheet(&counts, has_times)]) {
            assert_reads(&open(&[&file], None).unwrap(), &counts, 1e-3, 250.0);
        }
    }

    #[test]
    fn a_damaged_workbook_gives_an_error_or_a_recording(edits in vec((any::<Index>(), any::<u8>()), 1..4), cut: Index) {
        workbooks(&[sheet(&wave(120), true)]).into_iter().for_each(|file| survives(file, &edits, cut));
    }
}

#[test]
fn two_sheets_of_ecg_are_ambiguous() {
    for file in workbooks(&[sheet(&wave(200), true), sheet(&wave(300), true)]) {
        assert!(refusal(&file).contains("several recordings"));
        assert_reads(&open(&[&file], Some("1")).unwrap(), &wave(300), 1e-3, 250.0);
    }
}

#[test]
fn a_small_workbook_cannot_expand_without_bound() {
    let repeated = |rows: u32, columns: u32, content: &str| {
        let cell = format!(
            r#"<table:table-cell table:number-columns-repeated="{columns}" office:value-type="string"><text:p>{content}</text:p></table:table-cell>"#
        );
        ods(&[format!(r#"<table:table-row table:number-rows-repeated="{rows}">{cell}</table:table-row>"#)])
    };
    for file in [
        repeated(1_000_000, 90, "1"),
        repeated(10_000, 10, r#"<text:s text:c="30000"/>"#),
        xlsx(&[" ".repeat(65 << 20)]),
    ] {
        assert!(file.len() < 1 << 20 && refusal(&file).contains("expands"), "{}", refusal(&file));
    }
    let far_apart = xlsx(&[r#"<row><c r="A1"><v>1</v></c></row><row><c r="XFD1048576"><v>1</v></c></row>"#.into()]);
    assert!(open(&[&far_apart], None).is_err());
}
