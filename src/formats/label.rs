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
/// The electrodes on the right arm, the left arm and the left leg, in the American letters and in the IEC's.
const ELECTRODES: [[&str; 3]; 2] = [["ra", "la", "ll"], ["r", "l", "f"]];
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
const OTHER_WORDS: &[&str] = &[
    "abp", "bp", "art", "cvp", "pap", "mmhg", "eda", "gsr", "spo2", "co2", "temp", "pulse", "bvp", "ax", "bcg", "scg",
    "imu", "motion", "audio", "video", "gps", "mag", "mic", "pcg", "icg", "bioz",
];
const OTHER_PREFIXES: &[&str] = &[
    "acc",
    "gyr",
    "ppg",
    "pleth",
    "resp",
    "eeg",
    "emg",
    "eog",
    "pressure",
    "temperatur",
    "magn",
    "ballisto",
    "inertial",
    "baro",
    "breath",
    "microphone",
    "beschleunigung",
    "atmung",
    "aceler",
    "加速度",
];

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

/// `ableitung1` and `ecgleadii` are several words, which were run together.
fn taken_apart(word: String) -> Vec<String> {
    let (ecg, rest) =
        ["ecg", "ekg"].iter().find_map(|ecg| Some((*ecg, word.strip_prefix(ecg)?))).unwrap_or(("", &word));
    let is_name = |name: &&str| name.parse::<u8>().is_ok() || lead_named(name).is_some();
    match LEAD_WORDS.iter().find_map(|lead| Some((*lead, rest.strip_prefix(lead).filter(is_name)?))) {
        Some((lead, name)) => [ecg, lead, name].into_iter().filter(|part| !part.is_empty()).map(Into::into).collect(),
        None => vec![word],
    }
}

/// The limb lead that is measured between two electrodes.
fn lead_between(a: &str, b: &str) -> Option<u8> {
    ELECTRODES.iter().find_map(|names| {
        let [a, b] = [a, b].map(|name| names.iter().position(|known| *known == name));
        (a != b).then_some((a? + b?) as u8)
    })
}

fn is_ecg_word(word: &str) -> bool {
    ECG_WORDS.iter().any(|ecg| word.contains(ecg))
}

/// Whether the text names a signal such as motion or breathing, and says nothing of an ECG.
pub fn names_another_signal(text: &str) -> bool {
    let words = words(text);
    let is_other =
        |word: &str| OTHER_WORDS.contains(&word) || OTHER_PREFIXES.iter().any(|other| word.starts_with(other));
    words.iter().any(|word| is_other(word))
        && !words.iter().any(|word| is_ecg_word(word) || LEAD_WORDS.contains(&word.as_str()))
}

pub fn meaning(label: &str, unit: &str) -> Meaning {
    let text = format!("{label} {unit}");
    let words: Vec<String> = words(&text).into_iter().flat_map(taken_apart).collect();
    let has = |list: &[&str]| words.iter().any(|word| list.contains(&word.as_str()));
    let pairs = || words.windows(2).map(|pair| (pair[0].as_str(), pair[1].as_str()));
    let by_electrodes = pairs().filter_map(|(a, b)| lead_between(a, b));
    let by_number = pairs().filter(|(a, _)| LEAD_WORDS.contains(a)).filter_map(|(_, b)| b.parse::<u8>().ok());
    // `I-II` is no lead I, and `I, II` names two.
    let lead = words
        .iter()
        .filter_map(|word| lead_named(word))
        .chain(by_electrodes)
        .chain(by_number)
        .reduce(|a, b| if a == b { a } else { 0 });
    let says_ecg = words.iter().any(|word| is_ecg_word(word)) || has(&LEAD_WORDS);
    let kind = match lead {
        _ if has(&ABOUT_WORDS) || pairs().any(|pair| pair == ("heart", "rate")) || names_another_signal(&text) => {
            Kind::NotEcg
        }
        Some(1) => Kind::LeadI,
        Some(_) => Kind::OtherLead,
        None if says_ecg => Kind::Ecg,
        None => Kind::Unlabelled,
    };
    let is_known = |word: &String| {
        let stem = word.trim_matches(|c: char| c.is_ascii_digit());
        [&ECG_WORDS[..], &LEAD_WORDS, ELECTRODES.as_flattened(), &PLAIN_WORDS, &["", "bit"]]
            .iter()
            .any(|list| list.contains(&stem))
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
