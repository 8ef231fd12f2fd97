//! Which channel is taken, and that two signals never become one.

use proptest::prelude::*;

use super::{assert_reads, fhir, open, open_at, refusal, rows, seeded, text, wave};
use crate::formats::{File, read};

const LEAD_I: [&str; 18] = [
    "I",
    "DI",
    "D I",
    "D1",
    "L1",
    "Lead_I",
    "leadI",
    "Lead 1",
    "I (raw)",
    "I_filtered",
    "ECG RA-LA",
    "LA_RA",
    "ecgLeadI",
    "Ableitung I",
    "Ⅰ",
    "I导联",
    "MDC_ECG_LEAD_I",
    "Einthoven I [mV]",
];
const OTHER_LEADS: [&str; 10] = ["II", "DII", "D2", "II (raw)", "ECG RA-LL", "Lead 2", "MLII", "aVR", "V5", "Ⅲ"];
const BESIDE: [&str; 8] =
    ["lead_on", "ECG valid", "ECG Impedance", "ecg_sample_no", "i", "Lead", "ECG gain", "lead I off"];

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn lead_one_is_found_however_it_is_spelt_and_whatever_stands_before_it(
        one in prop::sample::select(&LEAD_I[..]), other in prop::sample::select(&OTHER_LEADS[..]), beside in prop::sample::select(&BESIDE[..]), is_count: bool,
    ) {
        let flag = |at: usize| if beside == "i" || (is_count && beside != "Lead") { at } else { usize::from(beside == "Lead" || at > 40) };
        let body = rows(600, |at, count| format!("{},{},{},{count}", 4 * at, flag(at), 7 - count));
        assert_reads(&text(&format!("time_ms,{beside},{other},{one}\n{body}")), &wave(600), 1.0, 250.0);
    }

    #[test]
    fn rows_of_several_signals_are_taken_apart(
        (heading, keys) in prop::sample::select(vec![("lead", ["II", "I"]), ("lead", ["2", "1"]), ("what", ["resp", "ecg"]), ("sensor", ["PPG", "ECG"])]),
        run in prop::sample::select(vec![1, 10, 600]),
    ) {
        let (counts, mut file) = (wave(600), format!("time_ms,{heading},value\n"));
        for (block, counts) in counts.chunks(run).enumerate() {
            for (key, gain) in keys.into_iter().zip([-3, 1]) {
                file.extend(counts.iter().enumerate().map(|(at, count)| format!("{},{key},{}\n", 4 * (block * run + at), count * gain)));
            }
        }
        assert_reads(&text(&file), &counts, 1.0, 250.0);
    }

    #[test]
    fn a_log_with_names_gives_each_name_its_own_values(layout in 0..9_usize, newline in prop::sample::select(vec!["\n", "\r\n"])) {
        let line = |at: usize, count: i16| [
            format!("ecg:{count}\nthreshold:600"),
            format!(">x:{}\n>ecg:{count}§mV|g", at % 7),
            format!(">ecg:{}:{count}\n>acc:{}:1", 4 * at, 4 * at),
            format!("t={} raw={} ecg={count}", 4 * at, at % 9),
            format!("ECG: {count}, Heart rate: 72"),
            format!("ecg={count} mV hr=72 millis={}", 4 * at),
            format!("09:00:{:06.3} -> ecg:{count}", at as f64 / 250.0),
            format!("ecg = {count}{}", if at.is_multiple_of(50) { "\nbpm = 70" } else { "" }),
            format!("Signal:{count}\tbattery:98"),
        ][layout].clone();
        let file = rows(600, line).replace('\n', newline);
        assert_reads(&open_at(&[file.as_bytes()], Some(250.0), None).unwrap(), &wave(600), 1.0, 250.0);
    }
}

#[test]
fn several_recordings_in_one_file_are_named_and_never_chosen_between() {
    let visit = |id: &str| rows(300, |at, count| format!("{id},{},{count}", 4 * at));
    for ids in [["ann", "bob"], ["17", "18"]] {
        let file = format!("patient_id,time_ms,ecg\n{}{}", visit(ids[0]), visit(ids[1]));
        assert!(ids.iter().all(|id| refusal(&file).contains(id)), "{}", refusal(&file));
        assert_reads(&open(&[file.as_bytes()], Some("1")).unwrap(), &wave(300), 1.0, 250.0);
    }
    let observation = fhir(&wave(300), "\"period\": 4");
    let twice = format!(
        r#"{{"resourceType": "Bundle", "entry": [{{"resource": {observation}}}, {{"resource": {observation}}}]}}"#
    );
    assert!(refusal(twice).contains("several recordings"));
}

#[test]
fn notes_beside_the_samples_and_other_sensors_rows_split_nothing() {
    let marked =
        rows(900, |at, count| format!("{},{count},{}", 4 * at, if at / 100 == 4 { "moving" } else { "still" }));
    assert_reads(&text(&format!("time_ms,ecg,activity\n{marked}")), &wave(900), 1.0, 250.0);
    let merged = rows(900, |at, count| {
        format!("{},{count},{}", 4 * at, if at % 3 == 0 { format!("\n{},,{at}", 4 * at + 1) } else { String::new() })
    });
    assert_reads(&text(&format!("time_ms,ecg,acc\n{merged}")), &wave(900), 1.0, 250.0);
}

#[test]
fn a_wfdb_signal_that_is_absent_matters_only_if_it_is_the_one_wanted() {
    let data: Vec<u8> = wave(400).iter().flat_map(|count| count.to_le_bytes()).collect();
    let open = |first: &str, channel| {
        let header = format!("r 2\n{first}\nr.dat 16 1 16 0 0 0 0 V5\n");
        let files = [File { name: "r.hea", bytes: header.as_bytes() }, File { name: "r.dat", bytes: &data }];
        read(&files)?.select(None, channel).map(|selection| selection.labelled.unwrap().recording)
    };
    assert!(open("gone.dat 16 1 16 0 0 0 0 I", None).unwrap_err().0.contains("gone.dat"));
    for (first, channel) in [
        ("gone.dat 16 1 16 0 0 0 0 I", Some("V5")),
        ("~ 0 1 16 0 0 0 0 RESP", None),
        ("gone.flac 516 1 16 0 0 0 0 ABP", None),
    ] {
        assert_reads(&open(first, channel).unwrap(), &wave(400), 1.0, 250.0);
    }
}

#[test]
fn signals_that_take_turns_with_no_name_are_not_read_as_one() {
    let turns = rows(600, |at, count| format!("{0},{count}\n{0},{1}", 4 * at, 9000 - count));
    assert!(refusal(format!("time_ms,value\n{turns}")).contains("2 signals in turn"));
}
