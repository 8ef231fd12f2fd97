//! Ordinary files that a careless reader would get wrong in silence. Each is read rightly or refused with its cause.

use serde_json::json;

use super::{assert_reads, open, open_at, refusal, rows, text, wave};
use crate::formats::{File, Selection, read};

const ROWS: usize = 800;

#[track_caller]
fn assert_is_the_wave(file: &str) {
    assert_reads(&text(file), &wave(ROWS), 1.0, 250.0);
}

fn assumptions(file: &str) -> String {
    let upload = read(&[File { name: "", bytes: file.as_bytes() }]).unwrap();
    let Selection { doubtful, labelled, rivals } = upload.select(None, None).unwrap();
    labelled.into_iter().chain(doubtful).chain(rivals).next().unwrap().notes.assumptions.join(" ")
}

#[test]
fn two_people_in_one_table_are_refused_by_the_name_of_their_column() {
    for (heading, ids, has_time) in [
        ("id", ["1", "2"], false),
        ("ID", ["ann", "bob"], false),
        ("PatientID", ["101", "102"], true),
        ("subject_no", ["S01", "S02"], false),
        ("Name", ["Ann Lee", "Bob Ray"], true),
        ("被験者", ["7", "9"], true),
    ] {
        let time = |at: usize| if has_time { format!("{},", 4 * at) } else { String::new() };
        let visit = |id: &str| rows(ROWS, |at, count| format!("{id},{}{count}", time(at)));
        let header = format!("# fs = 250\n{heading},{}ecg", if has_time { "time_ms," } else { "" });
        let file = format!("{header}\n{}{}", visit(ids[0]), visit(ids[1]));
        assert!(refusal(&file).starts_with(&format!("The column \"{heading}\"")), "{}", refusal(&file));
        assert_reads(&open(&[file.as_bytes()], Some("1")).unwrap(), &wave(ROWS), 1.0, 250.0);
        assert_is_the_wave(&format!("{header}\n{}", visit(ids[0])));
    }
    for rows_an_id in [1, 73] {
        assert_is_the_wave(&format!(
            "# fs = 250\nid,ecg\n{}",
            rows(ROWS, |at, count| format!("{},{count}", at / rows_an_id))
        ));
    }
}

#[test]
fn no_lead_stands_in_for_a_lead_one_that_is_empty_or_flat() {
    let table = |name: &str, cell: &str| {
        format!("time_ms,{name},II\n{}", rows(ROWS, |at, count| format!("{},{cell},{count}", 4 * at)))
    };
    let component =
        |lead: &str, (key, value): (&str, serde_json::Value)| json!({ "code": { "text": lead }, key: value });
    let data = wave(ROWS).iter().map(i16::to_string).collect::<Vec<_>>().join(" ");
    let fhir = json!({ "resourceType": "Observation", "component": [
        component("Lead I", ("dataAbsentReason", json!({ "text": "lead off" }))),
        component("Lead II", ("valueSampledData", json!({ "period": 4, "data": data }))),
    ] });
    for file in [
        table("I", ""),
        table("Lead 1", "NaN"),
        table("Board_ECG_LA-RA", "0"),
        json!({ "fs": 250, "I": [], "II": wave(ROWS) }).to_string(),
        json!({ "sample_rate": 250, "leads": { "I": [null], "II": wave(ROWS) } }).to_string(),
        fhir.to_string(),
    ] {
        assert!(refusal(&file).contains("is empty or flat"), "{}", refusal(&file));
        assert_reads(&open(&[file.as_bytes()], Some("II")).unwrap(), &wave(ROWS), 1.0, 250.0);
    }
    assert!(refusal(table("ECG1", "0").replace(",II", ",ECG2")).contains("is empty or flat"));
    let only_a_pulse = rows(ROWS, |at, _| format!("{},,{}", 4 * at, 60 + at % 9));
    assert!(refusal(format!("time_ms,ECG,bpm\n{only_a_pulse}")).contains("\"ECG\" holds no samples"));
}

#[test]
fn lead_one_is_found_under_more_names_or_else_asked_for() {
    let table = |names: &str| {
        format!("time_ms,{names}\n{}", rows(ROWS, |at, count| format!("{},{},{count}", 4 * at, 7 - count)))
    };
    for names in ["Ableitung2,Ableitung1", "F-R,L-R", "ECGLEADII,ECGLEADI", "derivacion02,derivacion01", "ECG2,ECG1"] {
        assert_is_the_wave(&table(names));
    }
    for names in ["lead_0,lead_1", "Lead01,Lead00", "L0,L1"] {
        assert!(refusal(table(names)).contains("numbered from 0"), "{names}");
    }
}

#[test]
fn json_may_keep_its_names_and_its_row_numbers_apart_from_its_values() {
    let (one, two): (Vec<i16>, Vec<i16>) = wave(ROWS).into_iter().map(|count| (count, 7 - count)).unzip();
    let times: Vec<f64> = (0..ROWS).map(|at| at as f64 / 250.0).collect();
    let pairs: Vec<_> = two.iter().zip(&one).collect();
    let keyed = |value: &dyn Fn(usize) -> serde_json::Value| {
        serde_json::Map::from_iter((0..ROWS).map(|at| (at.to_string(), value(at))))
    };
    for body in [
        json!({ "fs": 250, "leads": ["II", "I"], "signals": [two, one] }),
        json!({ "meta": { "fs": 250, "units": ["mV", "mV"], "channel_names": ["II", "I"] }, "data": pairs }),
        json!({ "columns": ["II", "I"], "index": times, "data": pairs }),
        json!({ "name": "ecg", "index": times, "data": one }),
        json!({ "time_s": keyed(&|at| json!(times[at])), "II": keyed(&|at| json!(two[at])), "I": keyed(&|at| json!(one[at])) }),
        json!(keyed(&|at| json!({ "time_s": times[at], "ecg": one[at] }))),
        json!(serde_json::Map::from_iter(
            (0..ROWS).map(|at| ((1_709_283_600_000 + 4 * at).to_string(), json!(one[at])))
        )),
    ] {
        assert_is_the_wave(&body.to_string());
    }
}

#[test]
fn a_bare_nan_is_a_missing_sample_and_in_a_string_it_is_text() {
    let body = r#"{"user_id": "NaN \" nan", "sample_rate": 250, "samples": [1, NaN, -nan, 4]}"#;
    let gaps: Vec<bool> = text(body).samples().iter().map(|sample| sample.is_nan()).collect();
    assert_eq!(gaps, [false, true, true, false]);
    let upload = read(&[File { name: "", bytes: body.as_bytes() }]).unwrap();
    assert_eq!(upload.fields, [("user_id".into(), "NaN \" nan".into())]);
}

#[test]
fn the_rate_is_the_ecgs_own_in_any_language() {
    let with_notes = |notes: &str| format!("{notes}\necg\n{}", rows(ROWS, |_, count| count.to_string()));
    for notes in [
        "# ECG: 250 Hz\n# IMU sample rate: 208 Hz",
        "# Sample rate: 200 Hz (accelerometer), 250 Hz (ECG)",
        "# Sampled at 250 Hz for ECG and 125 Hz for respiration",
        "# Accelerometer: 3 axes, sample rate 208 Hz\n# Sample rate: 250",
        "# ECG 250 Hz ACC 200 Hz",
        "采样率：250",
        "サンプリング周波数: 250",
        "Частота дискретизации: 250",
        "Messfrequenz: 250 Hz\nHerzfrequenz: 120",
        "Taxa de amostragem;250",
        "Fréquence : 250 Hz",
        "4 msec/sample",
        "250 samples per second",
    ] {
        let recording = open(&[with_notes(notes).as_bytes()], None);
        assert_eq!(recording.map(|recording| recording.rate().hz()), Ok(250.0), "{notes}");
    }
    assert!(refusal(with_notes("# ECG: 250 Hz\n# Widget sample rate: 208 Hz")).contains("Send `sample_rate`"));
}

#[test]
fn each_signal_keeps_its_own_clock() {
    for names in ["acc_time_ms,acc,time_ms,ecg", "time_ms,acc,time_ms,ecg", "time_ms,acc,ecg_time_ms,ecg"] {
        let body = rows(ROWS, |at, count| format!("{},{},{},{count}", 5 * at, at % 13 * 3, 4 * at));
        assert_is_the_wave(&format!("{names}\n{body}"));
    }
    let body = rows(ROWS, |at, count| format!("{},{count},{},{}", 4 * at, 5 * at, at % 13 * 3));
    assert_is_the_wave(&format!("time_ms,ecg,time_ms,acc\n{body}"));
    let only_the_others = rows(ROWS, |at, count| format!("{count},{},{}", 5 * at, at % 13 * 3));
    assert!(refusal(format!("ecg,acc_time_ms,acc\n{only_the_others}")).contains("Send `sample_rate`"));
}

#[test]
fn blank_cells_and_counters_that_skip_are_gaps() {
    let is_lost = |at: usize| at / 2 % 11 == 5;
    let table = |header: &str, lost: Option<&str>, row: &dyn Fn(usize, i16) -> String| {
        let line = |(at, count)| if is_lost(at) { lost.map(String::from) } else { Some(row(at, count)) };
        let lines: Vec<String> = wave(ROWS).into_iter().enumerate().filter_map(line).collect();
        format!("# fs = 250\r\n{header}\r\n{}\r\n", lines.join("\r\n"))
    };
    for file in [
        table("ecg", Some("\"\""), &|_, count| count.to_string()),
        table("ecg", Some(""), &|_, count| count.to_string()),
        table("I,II", Some(","), &|_, count| format!("{count},{}", -count)),
        table("n,ecg", None, &|at, count| format!("{at},{count}")),
        table("nSeq,ecg", None, &|at, count| format!("{},{count}", at % 16)),
        table("ecg,packet", None, &|at, count| format!("{count},{}", at / 2 % 256)),
    ] {
        let gaps: Vec<bool> = text(&file).samples().iter().map(|sample| sample.is_nan()).collect();
        assert!(gaps == Vec::from_iter((0..ROWS).map(is_lost)), "{file:.60}");
        assert!(assumptions(&file).contains("left as gaps"));
    }
}

#[test]
fn blank_lines_that_are_only_layout_are_no_gaps() {
    for every in [1, 10, 500] {
        let body = rows(ROWS, |at, count| format!("{count}{}", if at % every == 0 { "\n" } else { "" }));
        let file = format!("# fs = 250\necg\n{body}\n\n\n\n\n\n");
        assert_is_the_wave(&file);
        assert_eq!(assumptions(&file), "");
    }
}

#[test]
fn samples_that_wrap_round_are_unwrapped_or_refused() {
    let written =
        |sample: &dyn Fn(i64) -> String| format!("# fs = 250\necg\n{}", rows(ROWS, |_, count| sample(count.into())));
    for bits in [14, 16, 24] {
        let file = written(&|count| count.rem_euclid(1 << bits).to_string());
        assert_is_the_wave(&file);
        assert!(assumptions(&file).contains(&format!("{bits} bits")));
    }
    assert!(refusal(written(&|count| count.rem_euclid(1 << 32).to_string())).contains("unsigned"));
    assert!(
        refusal(written(&|count| format!("{:.4}", count.rem_euclid(1 << 16) as f64 * 0.0012))).contains("unsigned")
    );
    assert_eq!(assumptions(&written(&|count| (count + 32_768).to_string())), "");
}

#[test]
fn a_count_an_id_or_a_time_above_the_samples_is_no_sample() {
    for top in ["800", "20240301", "4711007\n800", "09:00:00", "1709283600.25"] {
        let file = format!("{top}\n{}", rows(ROWS, |_, count| (count / 2).to_string()));
        let halves: Vec<i16> = wave(ROWS).into_iter().map(|count| count / 2).collect();
        assert_reads(&open_at(&[file.as_bytes()], Some(250.0), None).unwrap(), &halves, 1.0, 250.0);
    }
    assert_is_the_wave(&format!("time_ms,ecg\n,9000\n{}", rows(ROWS, |at, count| format!("{},{count}", 4 * at))));
}

#[test]
fn a_true_rate_stands_against_packets_that_came_late_and_a_false_one_does_not() {
    let late_ms = |packet: usize| if packet < 6 { 330 } else { 0 } + packet % 2 * 20;
    let body = rows(1300, |at, count| format!("{},{count}", (at / 73 + 1) * 73_000 / 130 + late_ms(at / 73)));
    let file = format!("Phone timestamp [ms],ecg\n{body}");
    assert_reads(&open_at(&[file.as_bytes()], Some(130.0), None).unwrap(), &wave(1300), 1.0, 130.0);
    assert!(open_at(&[file.as_bytes()], Some(250.0), None).unwrap_err().0.contains("the file's own rate"));
}

#[test]
fn a_lead_that_is_not_lead_one_is_used_only_with_a_note() {
    let table = |name: &str| format!("time_ms,{name}\n{}", rows(ROWS, |at, count| format!("{},{count}", 4 * at)));
    assert!(assumptions(&table("MLII")).contains("made for lead I"));
    assert_eq!(assumptions(&table("ecg")) + &assumptions(&table("I")), "");
}
