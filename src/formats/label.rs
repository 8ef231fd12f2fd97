//! What a channel's label says that it is.

use super::text::words;

/// From the most wanted to the least.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum Kind {
    LeadI,
    /// An ECG whose lead is not named.
    Ecg,
    OtherLead,
    Unlabelled,
    NotEcg,
}

#[derive(Clone, Copy)]
pub struct Meaning {
    pub kind: Kind,
    /// Whether every word of the label is known to go with a waveform. `ECG Z` may be an impedance.
    pub is_plain: bool,
}

const ECG_WORDS: [&str; 9] = ["ecg", "ekg", "экг", "екг", "心电", "心電", "심전도", "electrocardio", "elektrokardio"];
const LEAD_WORDS: [&str; 17] = [
    "lead",
    "ableitung",
    "abl",
    "derivation",
    "dérivation",
    "derivación",
    "derivacion",
    "derivazione",
    "derivação",
    "afleiding",
    "odprowadzenie",
    "avledning",
    "отведение",
    "导联",
    "誘導",
    "einthoven",
    "potl",
];
const ELECTRODES: [&str; 3] = ["ra", "la", "ll"];
/// What may stand before a limb lead's numeral, with no space: `DII`, `MLII`, `LeadII`.
const LEAD_PREFIXES: [&str; 7] = ["", "d", "l", "ml", "lead", "ecg", "ekg"];
const PLAIN_WORDS: [&str; 36] = [
    "raw",
    "filtered",
    "filt",
    "clean",
    "signal",
    "data",
    "value",
    "values",
    "sample",
    "samples",
    "voltage",
    "amplitude",
    "wave",
    "waveform",
    "channel",
    "ch",
    "ref",
    "mdc",
    "elec",
    "realtime",
    "real",
    "time",
    "cal",
    "adc",
    "adu",
    "nu",
    "counts",
    "v",
    "mv",
    "uv",
    "µv",
    "μv",
    "volts",
    "millivolts",
    "microvolts",
    "in",
];
/// Words that mark a column as facts about a signal, even beside "ECG".
const ABOUT_WORDS: [&str; 33] = [
    "hr",
    "bpm",
    "rr",
    "ibi",
    "heartrate",
    "marker",
    "event",
    "status",
    "status1",
    "status2",
    "quality",
    "flag",
    "flags",
    "annotations",
    "annotation",
    "nseq",
    "seq",
    "index",
    "counter",
    "battery",
    "off",
    "leadoff",
    "peak",
    "peaks",
    "id",
    "impedance",
    "imp",
    "ohm",
    "ohms",
    "kohm",
    "sqi",
    "valid",
    "threshold",
];
const OTHER_WORDS: [&str; 16] =
    ["abp", "bp", "art", "cvp", "pap", "mmhg", "eda", "gsr", "spo2", "co2", "temp", "pulse", "bvp", "ax", "bcg", "scg"];
const OTHER_PREFIXES: [&str; 12] =
    ["acc", "gyr", "ppg", "pleth", "resp", "eeg", "emg", "eog", "pressure", "temperatur", "magn", "ballisto"];

/// Whether the word is lead I's name, if it is any lead's.
fn lead_named(word: &str) -> Option<bool> {
    let numeral = |numeral| word.strip_suffix(numeral).filter(|prefix| LEAD_PREFIXES.contains(prefix));
    let number = |digit| word.strip_suffix(digit).is_some_and(|prefix| ["d", "l", "ml", "lead"].contains(&prefix));
    let chest = word.strip_prefix("lead").unwrap_or(word);
    let is_chest = chest
        .strip_prefix("mcl")
        .or(chest.strip_prefix('v'))
        .is_some_and(|number| matches!(number.as_bytes(), [b'1'..=b'9'] | [b'1'..=b'9', b'r']));
    if numeral("i").is_some() || number('1') || ["lara", "rala"].contains(&word) {
        Some(true)
    } else {
        let is_limb = numeral("ii").or(numeral("iii")).is_some() || number('2') || number('3');
        (is_limb || is_chest || ["avr", "avl", "avf", "llra", "rall", "llla", "lall"].contains(&chest)).then_some(false)
    }
}

pub fn meaning(label: &str, unit: &str) -> Meaning {
    let words = words(&format!("{label} {unit}"));
    let has = |list: &[&str]| words.iter().any(|word| list.contains(&word.as_str()));
    let is_ecg_word = |word: &String| ECG_WORDS.iter().any(|ecg| word.contains(ecg));
    let pairs = || words.windows(2).map(|pair| (pair[0].as_str(), pair[1].as_str()));
    let by_electrodes =
        pairs().filter(|(a, b)| ELECTRODES.contains(a) && ELECTRODES.contains(b)).map(|(a, b)| a != "ll" && b != "ll");
    let by_number =
        pairs().filter(|(a, _)| LEAD_WORDS.contains(a)).filter_map(|(_, b)| Some(b.parse::<u8>().ok()? == 1));
    // `I-II` is no lead I, and `I, II` names two.
    let is_lead_i = words.iter().filter_map(|word| lead_named(word)).chain(by_electrodes).chain(by_number).min();
    let is_other =
        has(&OTHER_WORDS) || words.iter().any(|word| OTHER_PREFIXES.iter().any(|other| word.starts_with(other)));
    let says_ecg = words.iter().any(is_ecg_word) || has(&LEAD_WORDS);
    let kind = match is_lead_i {
        _ if has(&ABOUT_WORDS) || pairs().any(|pair| pair == ("heart", "rate")) || (is_other && !says_ecg) => {
            Kind::NotEcg
        }
        Some(true) => Kind::LeadI,
        Some(false) => Kind::OtherLead,
        None if says_ecg => Kind::Ecg,
        None => Kind::Unlabelled,
    };
    let is_known = |word: &String| {
        let stem = word.trim_matches(|c: char| c.is_ascii_digit());
        [&ECG_WORDS[..], &LEAD_WORDS, &ELECTRODES, &PLAIN_WORDS, &["", "bit"]].iter().any(|list| list.contains(&stem))
            || lead_named(word).is_some()
    };
    // `D1` and `L1` also name a board's pins, and `Lead` alone may head the leads' numbers.
    let is_vague = matches!(&words[..], [only] if LEAD_WORDS.contains(&only.as_str()) || matches!(only.as_bytes(), [b'd' | b'l', b'0'..=b'9']));
    Meaning { kind, is_plain: words.iter().all(is_known) && !is_vague }
}

/// The name of the lead with this number in IEEE 11073 and SCP-ECG, which FHIR and DICOM use too.
pub fn numbered_lead(number: u32) -> Option<&'static str> {
    let names = ["I", "II", "V1", "V2", "V3", "V4", "V5", "V6", "III", "aVR", "aVL", "aVF"];
    (1..=8).chain(61..=64).zip(names).find(|lead| lead.0 == number).map(|lead| lead.1)
}

/// The millivolts in a unit. An unknown one is left as it is, since the shape matters far more than the scale.
pub fn millivolts_in(unit: &str) -> f64 {
    match unit {
        "V" => 1e3,
        "uV" | "µV" => 1e-3,
        "nV" => 1e-6,
        _ => 1.0,
    }
}
