//! Each parser against files written here from its format's description, and against damage.

mod channels;
mod clinical;
mod exports;
mod misreads;
mod stamps;
mod workbooks;

use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

use super::{File, FormatError, Recording, Selection, read};

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

/// The first channel that may be the ECG.
fn open(files: &[&[u8]], channel: Option<&str>) -> Result<Recording, FormatError> {
    open_at(files, None, channel)
}

fn open_at(files: &[&[u8]], rate: Option<f64>, channel: Option<&str>) -> Result<Recording, FormatError> {
    let files: Vec<File> = files.iter().map(|bytes| File { name: "", bytes }).collect();
    let Selection { doubtful, labelled, rivals } = read(&files)?.select(rate, channel)?;
    Ok(labelled.into_iter().chain(doubtful).chain(rivals).next().unwrap().recording)
}

/// Any damage must give an error or a recording, and never a panic.
fn survives(mut file: Vec<u8>, edits: &[(prop::sample::Index, u8)], cut: prop::sample::Index) {
    edits.iter().for_each(|(at, byte)| *at.get_mut(&mut file) = *byte);
    for file in [&file[..], &file[..cut.index(file.len())]] {
        if let Err(error) = open(&[file], None) {
            assert!(error.0.ends_with('.') && error.0.len() < 2000, "{error}");
        }
    }
}

fn text(text: &str) -> Recording {
    open(&[text.as_bytes()], None).unwrap()
}

fn refusal(bytes: impl AsRef<[u8]>) -> String {
    open(&[bytes.as_ref()], None).unwrap_err().0
}

/// Counts that rise and fall, as a signal's do.
fn wave(length: usize) -> Vec<i16> {
    (0..length).map(|i| (1500.0 * (i as f32 * 0.37).sin() * (i as f32 * 0.011).cos()) as i16).collect()
}

fn rows(length: usize, row: impl Fn(usize, i16) -> String) -> String {
    wave(length).into_iter().enumerate().map(|(at, count)| row(at, count) + "\n").collect()
}

#[track_caller]
fn assert_reads(recording: &Recording, counts: &[i16], gain: f32, hz: f64) {
    assert!((recording.rate().hz() / hz - 1.0).abs() < 0.002, "{recording:?} for {hz} Hz");
    assert_eq!(recording.samples().len(), counts.len());
    let wrong = recording
        .samples()
        .iter()
        .zip(counts)
        .position(|(got, count)| got.is_nan() || (got / gain - f32::from(*count)).abs() > 0.01);
    assert_eq!(wrong, None);
}

fn wfdb(counts: &[i16], format: u32, per_frame: usize, offset: usize) -> [Vec<u8>; 2] {
    let bytes = counts.iter().flat_map(|count| match format {
        80 => vec![(count + 128) as u8],
        _ => i32::from(*count).to_le_bytes()[..format.min(32) as usize / 8].to_vec(),
    });
    let packed = counts
        .chunks(2)
        .flat_map(|pair| [pair[0] as u8, ((pair[0] >> 8) & 15 | (pair[1] >> 8) << 4) as u8, pair[1] as u8]);
    let data: Vec<u8> = if format == 212 { packed.collect() } else { bytes.collect() };
    let header = format!(
        "# a note\nr 1 125/1000 {}\nr.dat {format}x{per_frame}+{offset} 200(0)/mV 12 0 0 0 0 ECG I\n",
        counts.len() / per_frame
    );
    [header.into(), [vec![7; offset], data].concat()]
}

/// Records of half a second, with 50 samples of another signal, the ECG, and each record's start time.
fn edf(counts: &[i16], per_record: usize, width: usize, onset_s: impl Fn(usize) -> f64) -> Vec<u8> {
    let (version, kind) = if width == 3 { (&b"\xffBIOSEMI"[..], "BDF") } else { (&b"0       "[..], "EDF") };
    let mut header = format!(
        "{:160}01.03.2409.00.00{:<8}{:44}{:<8}0.5     3   ",
        "X",
        1024,
        format!("{kind}+D"),
        counts.len() / per_record
    );
    let (notes, per) = (format!("{kind} Annotations"), per_record.to_string());
    let limits = [["-2048"; 3], ["2047"; 3]];
    let fields = [
        (16, ["Resp", "EKG", &notes]),
        (80, [""; 3]),
        (8, ["", "uV", ""]),
        (8, limits[0]),
        (8, limits[1]),
        (8, limits[0]),
        (8, limits[1]),
    ];
    for (length, values) in fields.into_iter().chain([(80, [""; 3]), (8, ["50", &per, "10"]), (32, [""; 3])]) {
        header.extend(values.map(|value| format!("{value:length$}")));
    }
    let mut bytes = [version, header.as_bytes()].concat();
    for (at, record) in counts.chunks_exact(per_record).enumerate() {
        bytes.extend(
            [1; 50].iter().chain(record).flat_map(|count| i32::from(*count).to_le_bytes().into_iter().take(width)),
        );
        bytes.extend(format!("{:\0<1$}", format!("+{}\x14\x14", onset_s(at)), 10 * width).bytes());
    }
    bytes
}

fn atc(counts: &[i16], hz: u16, signed_sums: bool) -> Vec<u8> {
    let block = |tag: &[u8], body: &[u8]| {
        let block = [tag, &(body.len() as u32).to_le_bytes(), body].concat();
        let sum: i32 =
            block.iter().map(|byte| if signed_sums { i32::from(*byte as i8) } else { i32::from(*byte) }).sum();
        [block, sum.to_le_bytes().into()].concat()
    };
    let samples: Vec<u8> = counts.iter().flat_map(|count| count.to_le_bytes()).collect();
    let format = [&[1][..], &hz.to_le_bytes(), &1000_u16.to_le_bytes(), &[0; 3]].concat();
    [
        b"ALIVE\0\0\0\x04\0\0\0".into(),
        block(b"info", b"x"),
        block(b"fmt ", &format),
        block(b"ecg2", &[0; 8]),
        block(b"ecg ", &samples),
    ]
    .concat()
}

fn fhir(counts: &[i16], timing: &str) -> String {
    let component = |code: u32, counts: &[i16]| {
        let data = counts.iter().map(i16::to_string).collect::<Vec<_>>().join(" ");
        format!(
            r#"{{"code": {{"coding": [{{"code": "{code}"}}]}}, "valueSampledData": {{{timing}, "dimensions": 1, "data": "{data}"}}}}"#
        )
    };
    let (first, second) = counts.split_at(counts.len() / 2);
    let components = [component(131_330, &[1, 2]), component(131_329, first), component(131_329, second)].join(",");
    format!(
        r#"{{"resourceType": "Bundle", "entry": [{{"resource": {{"resourceType": "Observation", "component": [{components}]}}}}]}}"#
    )
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn a_table_reads_the_same_however_it_is_saved(
        counts in vec(-2000_i16..2000, 300..600),
        hz in 100.0..2000.0_f64,
        (separator, mark, quote) in prop::sample::select(vec![(",", ".", ""), (";", ",", ""), ("\t", ",", ""), (" ", ".", ""), (",", ",", "\""), ("|", ".", "\"")]),
        newline in prop::sample::select(vec!["\n", "\r\n", "\r", "\n\n"]),
        title in prop::sample::select(vec!["", "Ruhe-EKG, Müller", "2024", "# 12\" screen"]),
        has_unit_row: bool,
        is_utf16: bool,
    ) {
        let row = |a: &str, b: &str| format!("{quote}{a}{quote}{separator}{quote}{b}{quote}");
        let mut lines = vec![title.to_owned(), row("Zeit", "EKG")];
        lines.extend(has_unit_row.then(|| row("ms", "mV")));
        let number = |value: f64| format!("{value:.3}").replace('.', mark);
        lines.extend(counts.iter().enumerate().map(|(at, count)| row(&number(at as f64 * 1e3 / hz), &number(f64::from(*count) / 1e3))));
        let file = lines.join(newline);
        let bytes = if is_utf16 { format!("\u{feff}{file}").encode_utf16().flat_map(u16::to_le_bytes).collect() } else { file.into_bytes() };
        assert_reads(&open(&[&bytes], None).unwrap(), &counts, 1e-3, hz);
    }

    #[test]
    fn stamps_may_be_coarse_shared_or_late(hz in 100.0..1500.0_f64, packet in prop::sample::select(vec![1, 1, 16, 73]), lateness_ms in prop::sample::select(vec![0, 3, 30])) {
        let stamp = |at: usize| (at / packet * packet) as f64 * 1e3 / hz + ((at / packet).pow(2) % 7 * lateness_ms) as f64 / 7.0;
        let mut latest = 0.0_f64;
        let stamps: Vec<f64> = (0..8000).map(|at| { latest = latest.max(stamp(at).floor()); latest }).collect();
        let file = rows(8000, |at, count| format!("{},{count}", 1_709_283_600_000.0 + stamps[at]));
        assert_reads(&text(&format!("timestamp,value\n{file}")), &wave(8000), 1.0, hz);
    }

    #[test]
    fn wfdb_reads_back(counts in vec(-127_i16..127, 200), format in prop::sample::select(vec![16, 24, 32, 80, 212]), per_frame in prop::sample::select(vec![1, 4]), offset in 0..50_usize) {
        let counts: Vec<i16> = counts.iter().map(|count| if format == 80 { *count } else { count * 16 }).collect();
        let [header, data] = wfdb(&counts, format, per_frame, offset);
        assert_reads(&open(&[&data, &header], None).unwrap(), &counts, 1.0 / 200.0, 125.0 * per_frame as f64);
    }

    #[test]
    fn edf_and_bdf_read_back(counts in vec(-2000_i16..2000, 600), per_record in prop::sample::select(vec![50, 150, 300]), width in 2..=3_usize) {
        assert_reads(&open(&[&edf(&counts, per_record, width, |at| at as f64 / 2.0)], None).unwrap(), &counts, 1.0, 2.0 * per_record as f64);
    }

    #[test]
    fn atc_reads_back(counts in vec(-2000_i16..2000, 1..300), hz in 100_u16..1000, signed_sums: bool) {
        assert_reads(&open(&[&atc(&counts, hz, signed_sums)], None).unwrap(), &counts, 1e-3, hz.into());
    }

    #[test]
    fn json_and_fhir_read_back(counts in vec(any::<i16>(), 2..300), hz in 100.0..10_000.0_f64) {
        assert_reads(&text(&format!("\u{feff}{{\"sample_rate\": {hz}, \"samples\": {counts:?}}}")), &counts, 1.0, hz);
        for timing in [format!("\"period\": {}", 1e3 / hz), format!("\"period\": {}", 1.0 / hz), format!("\"interval\": {}, \"intervalUnit\": \"us\"", 1e6 / hz)] {
            assert_reads(&text(&fhir(&counts, &timing)), &counts, 1.0, hz);
        }
    }

    #[test]
    fn damage_gives_an_error_or_a_recording_no_larger_than_its_file(edits in vec((any::<prop::sample::Index>(), any::<u8>()), 1..6), cut: prop::sample::Index) {
        let counts = wave(200);
        let [header, data] = wfdb(&counts, 212, 1, 0);
        let table = format!("time_ms;ecg\n{}", rows(200, |at, count| format!("{};{count}", 4 * at)));
        let json = format!("{{\"sample_rate\": 250, \"samples\": {counts:?}}}");
        for mut file in [header.clone(), table.into(), json.into(), fhir(&counts, "\"period\": 4").into(), edf(&counts, 50, 2, |at| at as f64), atc(&counts, 300, false)] {
            let is_header = file == header;
            edits.iter().for_each(|(at, byte)| *at.get_mut(&mut file) = *byte);
            for file in [&file[..], &file[..cut.index(file.len())]] {
                match open(&[file, &data][..1 + usize::from(is_header)], None) {
                    Ok(recording) => prop_assert!(recording.samples().len() <= 2 * (file.len() + data.len())),
                    Err(error) => prop_assert!(error.0.ends_with('.') && error.0.len() < 2000, "{error}"),
                }
            }
        }
    }
}

#[test]
fn a_dropout_splits_the_signal_and_a_lost_row_is_one_missing_sample() {
    let lost = |at: usize| at + usize::from(at >= 500) + 20_000 * usize::from(at >= 1500);
    let recording =
        text(&format!("t,ecg\n{}", rows(3000, |at, count| format!("{:.3},{count}", lost(at) as f64 / 250.0))));
    let holes: Vec<usize> =
        recording.samples().split(|sample| !sample.is_nan()).map(<[f32]>::len).filter(|length| *length > 0).collect();
    assert_eq!((recording.rate().hz(), holes), (250.0, vec![1, 62]));

    let interrupted =
        open(&[&edf(&wave(600), 150, 2, |at| at as f64 / 2.0 + if at > 1 { 60.0 } else { 0.0 })], None).unwrap();
    assert_eq!(interrupted.samples().iter().position(|sample| sample.is_nan()), Some(300));
    let [header, data] = wfdb(&[5, -2048, 7, 8], 212, 1, 0);
    assert!(open(&[&header, &data], None).unwrap().samples()[1].is_nan());
}

#[test]
fn a_comma_is_a_decimal_mark_a_thousands_mark_or_a_separator_as_the_column_shows() {
    let counts = wave(900);
    let head = "Frecuencia de muestreo,512 hercios\n\nUnidad,µV\n";
    assert_reads(
        &text(&(head.to_owned() + &rows(900, |_, count| format!("{:.3}", f32::from(count) / 1e3).replace('.', ",")))),
        &counts,
        1e-3,
        512.0,
    );
    let grouped = |count: i16| {
        if count.abs() < 1000 { count.to_string() } else { format!("\"{},{:03}\"", count / 1000, count.abs() % 1000) }
    };
    assert_reads(&text(&(head.to_owned() + &rows(900, |_, count| grouped(count)))), &counts, 1.0, 512.0);
    let raised: Vec<i16> = counts.iter().map(|count| count + 2000).collect();
    assert_reads(&text(&rows(900, |at, count| format!("{},{}", 4 * at, count + 2000))), &raised, 1.0, 250.0);
}

#[test]
fn the_rate_is_never_assumed_or_overruled() {
    assert!(refusal(rows(500, |at, count| format!("{at},{count}"))).contains("`sample_rate`"));
    let stamped = format!("time_ms,ecg\n{}", rows(500, |at, count| format!("{},{count}", 4 * at)));
    assert!(refusal(format!("Sample rate: 500 Hz\n{stamped}")).contains("timestamps give 250.0"));
    assert_eq!(text(&format!("Low-pass filter: 150 Hz\nNotch: 50 Hz\n{stamped}")).rate().hz(), 250.0);
    let upload = read(&[File { name: "", bytes: stamped.as_bytes() }]).unwrap();
    assert!(upload.select(Some(500.0), None).err().unwrap().0.contains("the file's own rate is 250.0"));
}

#[test]
fn a_damaged_first_row_units_in_cells_and_a_code_fence_lose_nothing() {
    for first in ["NaN", "n/a", "about 0", "#REF!"] {
        let body =
            rows(500, |at, count| format!("{},{count}", if at == 0 { first.into() } else { (4 * at).to_string() }));
        assert_reads(&text(&format!("time_ms,ecg\n{body}")), &wave(500), 1.0, 250.0);
    }
    assert_reads(
        &text(&format!("time;ecg\n{}", rows(500, |at, count| format!("{} ms;{count} µV", 4 * at)))),
        &wave(500),
        1.0,
        250.0,
    );
    assert_reads(&text("```json\n{\"sample_rate\": 250, \"samples\": [1, 2]}\n```\n"), &[1, 2], 1.0, 250.0);
    assert!(refusal(format!("time_ms,ecg\n{}", rows(500, |at, _| format!("{at},")))).contains("holds no samples"));
}

#[test]
fn sparse_columns_and_unusual_clocks_give_the_right_rate() {
    let files = [
        format!(
            "time_ms,ecg\n{}",
            rows(3000, |at, count| format!(
                "{},{count}",
                if at % 25 == 0 { (4 * at).to_string() } else { String::new() }
            ))
        ),
        format!("'sample #','MLII'\n'0.004 sec','mV'\n{}", rows(3000, |at, count| format!("{at},{count}"))),
        format!(
            "Time,ECG\n{}",
            rows(3000, |at, count| format!("{:.11},{count}", 45_352.375 + at as f64 / 250.0 / 86_400.0))
        ),
        format!("fs=250\n{}{}", "!\n".repeat(9000), rows(3000, |_, count| count.to_string())),
    ];
    files.iter().for_each(|file| assert_reads(&text(file), &wave(3000), 1.0, 250.0));
    let lossy = rows(3000, |at, count| if at % 37 == 5 { String::new() } else { format!("{},{count}", 4 * at) });
    let late =
        rows(30_000, |at, count| if at < 27_000 { format!("{},", 4 * at) } else { format!("{},{count}", 4 * at) });
    for (file, length) in [(lossy, 3000), (late, 30_000)] {
        let recording = text(&format!("time_ms,ecg\n{file}"));
        assert_eq!((recording.rate().hz(), recording.samples().len()), (250.0, length));
    }
}

#[test]
fn lead_one_comes_first_and_channel_overrides_it() {
    let file = format!(
        "# fs=250\nResp,ECG II (mV),I\n{}",
        rows(300, |_, count| format!("{},{},{count}", count + 2, count + 1))
    );
    let first = |channel| open(&[file.as_bytes()], channel).map(|recording| recording.samples()[0]);
    assert_eq!([None, Some("ii"), Some("0")].map(|channel| first(channel).unwrap()), [0.0, 1.0, 2.0]);
    assert!(first(Some("V5")).unwrap_err().0.contains(r#"0 "Resp", 1 "ECG II (mV)", 2 "I""#));
}

#[test]
fn what_cannot_be_read_is_named() {
    let scp = [&[0; 16][..], b"SCPECG"].concat();
    let cases: [(&[u8], &str); 8] = [
        (b"%PDF-1.7", "PDF"),
        (b"\x89PNG\r\n", "image"),
        (b"PK\x03\x04 ecg.csv", "archive"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (&scp, "SCP-ECG"),
        (b"<Observation xmlns=\"http://hl7.org/fhir\"/>", "FHIR as XML"),
        (b"\x01\x00\x02\x00\x03\x00", ".hea header"),
        (b"r/2 1 250\nfirst 1000\nsecond 1000\n", "multi-segment"),
    ];
    for (bytes, name) in cases {
        assert!(refusal(bytes).contains(name), "{name}: {}", refusal(bytes));
    }
}

#[test]
fn only_what_a_file_states_contradicts_the_caller() {
    let body = rows(3000, |_, count| count.to_string());
    for note in [
        "LPF: 150 Hz",
        "Tiefpass 150 Hz",
        "ECG 150 Hz low-pass",
        "Bandwidth 0.05-150 Hz",
        "Line frequency: 400 Hz",
        "PPG sample rate: 128 Hz",
        "fs=250\nfs=500",
    ] {
        assert!(refusal(format!("# {note}\n{body}")).contains("Send `sample_rate`"), "{note}");
    }
    for note in [
        "HPF 0.5 Hz, LPF 150 Hz, sample rate 250 Hz",
        "Sample rate: 50 Hz\nECG sample rate: 250 Hz",
        "Sample rate: 250 Hz (mains filter on)",
        "Movesense ECG 250 Hz",
    ] {
        assert_reads(&text(&format!("{note}\n{body}")), &wave(3000), 1.0, 250.0);
    }
    for file in [
        format!("Frequency: 150 Hz\n{body}"),
        format!("timestamp,ecg\n{}", rows(3000, |at, count| format!("{},{count}", 5000 + 131 * at))),
        rows(3000, |at, count| format!("{},{count}", at / 128)),
        format!("time,ecg\n{}", rows(3000, |at, count| format!("09:0{},{count}", at / 700))),
    ] {
        assert_reads(&open_at(&[file.as_bytes()], Some(250.0), None).unwrap(), &wave(3000), 1.0, 250.0);
    }
}

#[test]
fn a_decimal_comma_is_never_taken_for_a_separator_in_silence() {
    for offset in [0.0, 1.65, 495.0] {
        for header in ["", "time,ecg\n"] {
            let file =
                rows(900, |at, count| format!("{},{:.3}", 4 * at, offset + f32::from(count) / 1e3).replace('.', ","));
            assert!(refusal(format!("{header}{file}")).contains("decimals"), "{offset} {header}");
        }
    }
}

#[test]
fn digits_of_other_scripts_are_digits() {
    for zero in [0x660, 0x6f0, 0x966, 0xe50, 0xff10] {
        let file = format!("Sample Rate,512 hertz\n{}", rows(500, |_, count| format!("\u{200e}{count}\u{66b}0")));
        let file: String =
            file.chars().map(|c| c.to_digit(10).map_or(c, |digit| char::from_u32(zero + digit).unwrap())).collect();
        assert_reads(&text(&file), &wave(500), 1.0, 512.0);
    }
}
