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
    /// 1, 2 or 3, if the label names that limb lead and no other.
    pub limb_lead: Option<u8>,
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

/// If the word is a lead's name: 1, 2 or 3 for those limb leads, and 0 for any other.
fn lead_named(word: &str) -> Option<u8> {
    let numeral = |numeral| word.strip_suffix(numeral).filter(|prefix| LEAD_PREFIXES.contains(prefix));
    let number = |digit| word.strip_suffix(digit).is_some_and(|prefix| ["d", "l", "ml", "lead"].contains(&prefix));
    let chest = word.strip_prefix("lead").unwrap_or(word);
    let is_chest = chest
        .strip_prefix("mcl")
        .or(chest.strip_prefix('v'))
        .is_some_and(|number| matches!(number.as_bytes(), [b'1'..=b'9'] | [b'1'..=b'9', b'r']));
    let limb_leads = [("i", '1', ["lara", "rala"]), ("ii", '2', ["llra", "rall"]), ("iii", '3', ["llla", "lall"])];
    let limb = limb_leads.into_iter().position(|(roman, digit, electrodes)| {
        numeral(roman).is_some() || number(digit) || electrodes.contains(&chest)
    });
    limb.map(|at| at as u8 + 1).or((is_chest || ["avr", "avl", "avf"].contains(&chest)).then_some(0))
}

pub fn meaning(label: &str, unit: &str) -> Meaning {
    let words = words(&format!("{label} {unit}"));
    let has = |list: &[&str]| words.iter().any(|word| list.contains(&word.as_str()));
    let is_ecg_word = |word: &String| ECG_WORDS.iter().any(|ecg| word.contains(ecg));
    let pairs = || words.windows(2).map(|pair| (pair[0].as_str(), pair[1].as_str()));
    let by_electrodes =
        pairs().filter(|(a, b)| ELECTRODES.contains(a) && ELECTRODES.contains(b)).map(|(a, b)| match [a, b] {
            ["ll", "ra"] | ["ra", "ll"] => 2,
            ["ll", _] | [_, "ll"] => 3,
            _ => 1,
        });
    let by_number = pairs().filter(|(a, _)| LEAD_WORDS.contains(a)).filter_map(|(_, b)| b.parse::<u8>().ok());
    // `I-II` is no lead I, and `I, II` names two.
    let lead = words
        .iter()
        .filter_map(|word| lead_named(word))
        .chain(by_electrodes)
        .chain(by_number)
        .reduce(|a, b| if a == b { a } else { 0 });
    let is_other =
        has(&OTHER_WORDS) || words.iter().any(|word| OTHER_PREFIXES.iter().any(|other| word.starts_with(other)));
    let says_ecg = words.iter().any(is_ecg_word) || has(&LEAD_WORDS);
    let kind = match lead {
        _ if has(&ABOUT_WORDS) || pairs().any(|pair| pair == ("heart", "rate")) || (is_other && !says_ecg) => {
            Kind::NotEcg
        }
        Some(1) => Kind::LeadI,
        Some(_) => Kind::OtherLead,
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
    Meaning {
        kind,
        is_plain: words.iter().all(is_known) && !is_vague,
        limb_lead: lead.filter(|lead| (1..=3).contains(lead) && !is_vague && kind != Kind::NotEcg),
    }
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
