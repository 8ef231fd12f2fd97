//! The layouts of devices' and apps' own exports.

use proptest::{collection::vec, prelude::*, sample::Index};
use serde_json::{Value, json};

use super::{assert_reads, open, refusal, rows, seeded, survives, text, wave};
use crate::formats::{File, read};

fn layouts(counts: &[i16]) -> Vec<String> {
    let packets = |packet: &dyn Fn(usize, &[i16]) -> Value| {
        counts.chunks(16).enumerate().map(|(at, part)| packet(5000 + 64 * at, part)).collect::<Vec<_>>()
    };
    let each = |sample: &dyn Fn(f64, i16) -> Value| {
        counts.iter().enumerate().map(|(at, count)| sample(at as f64 / 250.0, *count)).collect::<Vec<_>>()
    };
    let other: Vec<i16> = counts.iter().map(|count| 5 - count).collect();
    let motion = json!({ "acc": { "Timestamp": 5000, "ArrayAcc": [{ "x": 1, "y": 2, "z": 9 }] } });
    let mixed: Vec<Value> = packets(&|ms, part| json!({ "ecg": { "Timestamp": ms, "Samples": part } }))
        .into_iter()
        .flat_map(|ecg| [ecg, motion.clone()])
        .collect();
    let long: Vec<Value> =
        each(&|s, count| json!([{ "t": s, "lead": "II", "v": -count }, { "t": s, "lead": "I", "v": count }]))
            .into_iter()
            .flat_map(|pair| [pair[0].clone(), pair[1].clone()])
            .collect();
    let lines = packets(&|ms, part| json!({ "Body": { "Timestamp": ms, "Samples": part } }))
        .iter()
        .map(|packet| format!("{packet}\n"))
        .collect();
    let documents = [
        json!({ "data": mixed }),
        json!({ "status": 0, "body": { "signal": counts, "sampling_frequency": 250, "wearposition": 1 } }),
        json!({ "data": { "ecg": [{ "samplingFrequency": 250, "voltageMeasurements": each(&|s, count| json!({ "date": 1.7e9 + s, "voltage": count, "units": "mcV" })) }] } }),
        json!({ "meta": { "fs": 250 }, "leads": [{ "name": "II", "data": other }, { "name": "I", "data": counts }] }),
        json!({ "time_s": each(&|s, _| json!(s)), "II": other, "I": counts }),
        json!({ "samples": counts, "samplingRate": 250 }),
        json!({ "samples": each(&|s, count| json!({ "timeStamp": 1e9 * s, "voltage": count })) }),
        json!(each(&|s, count| json!([s, count]))),
        json!(each(&|s, count| json!({ "time": format!("2024-03-01T09:00:{s:06.3}Z"), "value": count }))),
        json!(long),
    ];
    documents.iter().map(Value::to_string).chain([lines, format!("{:#}", documents[0])]).collect()
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn every_layout_of_json_reads_back(counts in vec(-2000_i16..2000, 1120), short: bool) {
        let counts = &counts[..if short { 320 } else { 1120 }];
        layouts(counts).iter().for_each(|file| assert_reads(&open(&[file.as_bytes()], None).expect(&file[..80]), counts, 1.0, 250.0));
    }

    #[test]
    fn damaged_json_gives_an_error_or_a_recording(edits in vec((any::<Index>(), any::<u8>()), 1..4), cut: Index) {
        layouts(&wave(160)).into_iter().for_each(|file| survives(file.into(), &edits, cut));
    }

    #[test]
    fn labchart_reads_back_with_or_without_its_times(has_times: bool, mark in prop::sample::select(vec![".", ","])) {
        let time = |at: usize| if has_times { format!("{:.3}\t", at as f64 / 400.0) } else { String::new() };
        let body = rows(600, |at, count| format!("{}{at}\t{:.4}{}", time(at), f32::from(count) / 1e3, if at == 9 { "\t#* sat down " } else { "" }));
        let file = format!("Interval=\t0.0025 s\nExcelDateTime=\t4.5e+004\nChannelTitle=\tPulse\tECG\nRange=\t10.000 V\t2.000 mV\n{body}");
        let file = file.replace('.', mark);
        let quoted: String = file.lines().map(|line| format!("\"{}\"\n", line.replace('\t', "\",\""))).collect();
        for saved in [file.replace('\t', ";"), file.replace("=\t", "= \t"), quoted, file] {
            assert_reads(&text(&saved), &wave(600), 1e-3, 400.0);
        }
    }
}

#[test]
fn an_export_of_several_recordings_is_refused_and_a_claim_is_never_lost() {
    let recording = json!({ "samplingFrequency": 250, "signal": wave(2000) });
    assert!(refusal(json!({ "ecg": [recording, recording] }).to_string()).contains("several recordings"));
    let claimed = json!({ "user_id": "ann", "ecg": wave(2000) });
    let fields = read(&[File { name: "", bytes: claimed.to_string().as_bytes() }]).unwrap().fields;
    assert!(fields.contains(&("user_id".into(), "ann".into())));
    assert!(refusal(json!([claimed]).to_string()).contains("`user_id`"));
}
