//! FHIR, DICOM, aECG, WFDB and EDF, as their specifications allow them to be.

use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use proptest::{collection::vec, prelude::*, sample::Index};
use serde_json::{Value, json};

use super::{assert_reads, edf, open, refusal, seeded, survives, text, wave};

fn spaced(counts: impl IntoIterator<Item = impl ToString>) -> String {
    counts.into_iter().map(|count| count.to_string()).collect::<Vec<_>>().join(" ")
}

/// Leads II and I at 2.5 µV a count, and then a median beat.
fn aecg(counts: &[i16], prefix: &str, increment: &str) -> String {
    let sequence = |code: &str, value: &str| {
        format!(r#"<component><sequence><code code="{code}"/><value>{value}</value></sequence></component>"#)
    };
    let lead = |name: &str, digits: String| {
        sequence(
            &format!("MDC_ECG_LEAD_{name}"),
            &format!(r#"<scale value="2.5" unit="uV"/><digits>{digits}</digits>"#),
        )
    };
    let times = sequence("TIME_ABSOLUTE", &format!("<increment {increment}/>"));
    let set = |leads: String| format!("<component><sequenceSet>{times}{leads}</sequenceSet></component>");
    let median = format!("<derivation><derivedSeries>{}</derivedSeries></derivation>", set(lead("I", "1 2 3".into())));
    let rhythm = set(lead("II", spaced(counts.iter().map(|count| -count))) + &lead("I", spaced(counts)));
    let body = format!(
        r#"<AnnotatedECG><effectiveTime><low value="20240301090000"/></effectiveTime><component><series>{rhythm}{median}</series></component></AnnotatedECG>"#
    );
    format!(
        "<?xml version=\"1.0\"?>\n{}",
        body.replace('<', &format!("<{prefix}")).replace(&format!("<{prefix}/"), &format!("</{prefix}"))
    )
}

/// Leads II and I at 2.5 µV a count, after a median beat. `syntax` is the end of the transfer syntax's id.
fn dicom(counts: &[i16], syntax: &str) -> Vec<u8> {
    let ordered = |bytes: &[u8], syntax: &str| {
        if syntax == ".2" { bytes.iter().rev().copied().collect() } else { bytes.to_vec() }
    };
    let element_in = |syntax: &str, tag: u32, kind: &str, value: &[u8]| -> Vec<u8> {
        let value = [value, &b" "[..value.len() % 2]].concat();
        let tag = [(tag >> 16) as u16, tag as u16].map(|half| ordered(&half.to_le_bytes(), syntax)).concat();
        let length = ordered(&(value.len() as u32).to_le_bytes(), syntax);
        match kind {
            _ if kind.is_empty() || syntax.is_empty() => [tag, length, value].concat(),
            "SQ" | "OW" => [tag, kind.into(), vec![0, 0], length, value].concat(),
            _ => [tag, kind.into(), ordered(&(value.len() as u16).to_le_bytes(), syntax), value].concat(),
        }
    };
    let element = |tag, kind, value: &[u8]| element_in(syntax, tag, kind, value);
    let sequence = |tag, items: &[Vec<u8>]| {
        element(tag, "SQ", &items.iter().flat_map(|item| element(0xfffe_e000, "", item)).collect::<Vec<_>>())
    };
    let code = |tag, value: &str| sequence(tag, &[element(0x0008_0100, "SH", value.as_bytes())]);
    let channel =
        |lead| [code(0x003a_0208, lead), element(0x003a_0210, "DS", b"2.5"), code(0x003a_0211, "uV")].concat();
    let group = |counts: &[i16]| {
        let data: Vec<u8> = counts
            .iter()
            .flat_map(|count| [-count, *count])
            .flat_map(|count| ordered(&count.to_le_bytes(), syntax))
            .collect();
        [
            element(0x003a_0005, "US", &ordered(&[2, 0], syntax)),
            element(0x003a_0010, "UL", &ordered(&(counts.len() as u32).to_le_bytes(), syntax)),
            element(0x003a_001a, "DS", b"250"),
            sequence(0x003a_0200, &[channel("5.6.3-9-2"), channel("2:1")]),
            element(0x5400_1006, "CS", b"SS"),
            element(0x5400_1010, "OW", &data),
        ]
        .concat()
    };
    let mut body = [
        element(0x0008_0016, "UI", b"1.2.840.10008.5.1.4.1.1.9.1.2"),
        element(0x0010_0010, "PN", b"Simulated"),
        sequence(0x5400_0100, &[group(&counts[..200]), group(counts)]),
    ]
    .concat();
    if syntax == ".1.99" {
        let mut deflater = flate2::write::DeflateEncoder::new(Vec::new(), Default::default());
        deflater.write_all(&body).unwrap();
        body = deflater.finish().unwrap();
    }
    let meta = element_in(".1", 0x0002_0010, "UI", format!("1.2.840.10008.1.2{syntax}").as_bytes());
    [vec![0; 128], b"DICM".into(), element_in(".1", 0x0002_0000, "UL", &(meta.len() as u32).to_le_bytes()), meta, body]
        .concat()
}

/// Leads II and I at 2.5 µV a count and 500 Hz, after a median beat.
fn muse(counts: &[i16]) -> String {
    let lead = |name: &str, sign: i16, counts: &[i16]| {
        let bytes: Vec<u8> = counts.iter().flat_map(|count| (sign * count).to_le_bytes()).collect();
        let lines: Vec<String> = bytes.chunks(57).map(|line| BASE64_STANDARD.encode(line)).collect();
        format!(
            "<LeadData><LeadSampleCountTotal>{}</LeadSampleCountTotal><LeadAmplitudeUnitsPerBit>2,5</LeadAmplitudeUnitsPerBit>\
             <LeadID>{name}</LeadID><WaveFormData>\r\n{}</WaveFormData></LeadData>",
            counts.len(),
            lines.join("\r\n")
        )
    };
    let waveform = |kind: &str, counts: &[i16]| {
        let rate = "<SampleBase>50</SampleBase><SampleExponent>1</SampleExponent>";
        format!(
            "<Waveform><WaveformType>{kind}</WaveformType>{rate}{}{}</Waveform>",
            lead("II", -1, counts),
            lead("I", 1, counts)
        )
    };
    let (median, rhythm) = (waveform("Median", &counts[..9]), waveform("Rhythm", counts));
    format!("<!DOCTYPE RestingECG SYSTEM \"restecg.dtd\">\n<RestingECG>{median}{rhythm}</RestingECG>")
}

#[test]
fn muse_gives_its_rhythm_and_has_the_limits_of_any_xml() {
    let file = muse(&wave(700));
    assert_reads(&text(&file), &wave(700), 0.0025, 500.0);
    assert!(refusal(file.replace(">700<", ">701<")).contains("cut short"));
    assert!(refusal(file.replace("Rhythm", "Median")).contains("no rhythm"));
    assert!(refusal(file.replace("<WaveFormData>", "<WaveFormData>&x;")).contains("not base64"));
    assert!(refusal(format!("<RestingECG>{}", "<a>".repeat(200))).contains("nested"));
}

#[test]
fn dicom_needs_no_preamble_and_no_meta_information() {
    for syntax in ["", ".1", ".2"] {
        let file = dicom(&wave(700), syntax);
        let data_set = 144 + usize::from(file[140]);
        for start in [128, 132, 144, data_set] {
            assert_reads(&open(&[&file[start..]], None).unwrap(), &wave(700), 0.0025, 250.0);
        }
    }
}

#[test]
fn the_pieces_of_an_aecg_are_joined_and_its_typical_beat_is_left_out() {
    let counts = wave(1600);
    let set = |head: &str, counts: &[i16]| {
        let times = format!(r#"<code code="TIME"/><value><head value="{head}"/><increment value="0.004"/></value>"#);
        let lead = format!(r#"<code code="MDC_ECG_LEAD_I"/><value><digits>{}</digits></value>"#, spaced(counts));
        format!("<sequenceSet><sequence>{times}</sequence><sequence>{lead}</sequence></sequenceSet>")
    };
    let document = |sets: &[String], between: &str| {
        let beat = format!("<series>{}</series>", set("0", &counts[..200]));
        format!("<AnnotatedECG>{beat}<series>{}</series></AnnotatedECG>", sets.join(between))
    };
    let (early, late) = counts.split_at(800);
    for between in ["", "</series><series>"] {
        for sets in
            [[set("0", early), set("3.2", late)], [set("20240301090003.200", late), set("20240301090000", early)]]
        {
            assert_reads(&text(&document(&sets, between)), &counts, 1.0, 250.0);
        }
    }
    let apart = [set("0", early), set("3.24", late)];
    assert_eq!(text(&document(&apart, "")).samples().iter().filter(|sample| sample.is_nan()).count(), 10);
    assert!(refusal(document(&apart, "</series><series>")).contains("several recordings"));
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn dicom_reads_back_in_each_transfer_syntax(counts in vec(-2000_i16..2000, 600..700), syntax in prop::sample::select(vec!["", ".1", ".2", ".1.99"])) {
        assert_reads(&open(&[&dicom(&counts, syntax)], None).unwrap(), &counts, 0.0025, 250.0);
    }

    #[test]
    fn aecg_reads_back(counts in vec(-2000_i16..2000, 10..300), prefix in prop::sample::select(vec!["", "hl7:"]), increment in prop::sample::select(vec![r#"value="0.002" unit="s""#, "unit='ms' value='2'"])) {
        assert_reads(&text(&aecg(&counts, prefix, increment)), &counts, 0.0025, 500.0);
    }

    #[test]
    fn damaged_dicom_and_xml_give_an_error_or_a_recording(edits in vec((any::<Index>(), any::<u8>()), 1..6), cut: Index) {
        for file in [dicom(&wave(210), ""), dicom(&wave(210), ".1"), aecg(&wave(20), "", "value='0.002'").into(), muse(&wave(20)).into()] {
            survives(file, &edits, cut);
        }
    }

    #[test]
    fn fhir_finds_lead_one_wherever_it_lies_and_whatever_is_beside_it(counts in vec(-2000_i16..2000, 200), coding in 0..4_usize, timing in 0..3_usize, wrapping in 0..4_usize) {
        let code = |lead: usize| [json!({ "coding": [{ "code": (131_072 + lead).to_string() }] }), json!({ "coding": [{ "code": format!("2:{lead}") }] }), json!({ "coding": [{ "code": format!("MDC_ECG_ELEC_POTL_{}", "I".repeat(lead)) }] }), json!({ "text": format!("Lead {lead}") })][coding].clone();
        let component = |lead: usize| {
            let mut data = [json!({ "period": 4 }), json!({ "interval": 0.004, "intervalUnit": "s" }), json!({ "offsets": spaced((0..200).map(|at| 4 * at)), "intervalUnit": "ms" })][timing].clone();
            data["data"] = json!(spaced(counts.iter().map(|count| count * lead as i16)));
            json!({ "code": code(lead), "valueSampledData": data })
        };
        let ecg = json!({ "resourceType": "Observation", "code": { "text": "ECG" }, "component": [component(2), component(1)] });
        let others = [
            json!({ "resourceType": "PractitionerRole", "code": [{ "text": "nurse" }] }),
            json!({ "resourceType": "Observation", "code": { "text": "Posture" }, "valueSampledData": { "data": "up down", "interval": 1, "intervalUnit": "d" } }),
            json!({ "resourceType": "Observation", "status": "entered-in-error", "component": [component(1)] }),
        ];
        let all: Vec<&Value> = others.iter().chain([&ecg]).collect();
        let bundle = json!({ "resourceType": "Bundle", "entry": all.iter().map(|resource| json!({ "resource": resource })).collect::<Vec<_>>() });
        let files = [ecg.to_string(), bundle.to_string(), json!({ "resourceType": "DiagnosticReport", "contained": all }).to_string(), all.iter().map(|line| format!("{line}\n")).collect()];
        assert_reads(&text(&files[wrapping]), &counts, 1.0, 250.0);
    }

    #[test]
    fn wfdb_s_packed_and_difference_formats_read_back(counts in vec(-60_i16..60, 300), format in prop::sample::select(vec![8, 310, 311])) {
        let word = |three: &[i16]| {
            let [a, b, c] = [0, 1, 2].map(|at| three[at] as u32 & 1023);
            if format == 311 { a | b << 10 | c << 20 } else { a << 1 | (c & 31) << 11 | b << 17 | c >> 5 << 27 }.to_le_bytes()
        };
        let steps = counts.iter().zip([0].iter().chain(&counts)).map(|(count, last)| (count - last) as u8);
        let data: Vec<u8> = if format == 8 { steps.collect() } else { counts.chunks(3).flat_map(word).collect() };
        assert_reads(&open(&[format!("r 1\nr {format} 1").as_bytes(), &data], None).unwrap(), &counts, 1.0, 250.0);
    }
}

#[test]
fn fhir_joins_no_leads_that_it_cannot_name_and_takes_one_person_only() {
    let part = json!({ "code": { "text": "ECG" }, "valueSampledData": { "period": 4, "data": spaced(wave(300)) } });
    assert!(
        refusal(json!({ "resourceType": "Observation", "component": [part, part] }).to_string())
            .contains("several recordings")
    );
    let of = |patient: &str| json!({ "resource": { "subject": { "reference": patient }, "component": [part] } });
    assert!(
        refusal(json!({ "resourceType": "Bundle", "entry": [of("Patient/1"), of("Patient/2")] }).to_string())
            .contains("several people")
    );
}

#[test]
fn an_edf_may_have_a_blank_date_and_records_whose_stamps_jitter() {
    let mut file = edf(&wave(900), 150, 2, |at| at as f64 / 2.0 + 0.005 * (at % 2) as f64);
    file[168..184].fill(b' ');
    assert_reads(&open(&[&file], None).unwrap(), &wave(900), 1.0, 300.0);
}

#[test]
fn xml_expands_no_entity_and_dicom_believes_no_length() {
    let bomb = r#"<!DOCTYPE AnnotatedECG [<!ENTITY a "1 1 1 1"><!ENTITY b "&a;&a;&a;">]><AnnotatedECG><digits>&b;</digits></AnnotatedECG>"#;
    assert!(refusal(bomb).contains("entity"));
    assert!(refusal(format!("<AnnotatedECG>{}", "<a>".repeat(100_000))).contains("nested"));
    let whole = dicom(&wave(600), "");
    let mut claiming = whole.clone();
    claiming[whole.len() - 2404..][..4].copy_from_slice(&0xffff_fff0_u32.to_le_bytes());
    for file in [&claiming[..], &whole[..whole.len() - 100]] {
        assert!(refusal(file).contains("cut short"), "{}", refusal(file));
    }
    assert!(refusal(dicom(&vec![0; 9 << 20], ".1.99")).contains("expands"));
}
