//! Slips in a manifest's people and splits, which would make two people of one, or drop a row.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, bail, ensure};
use encoding_rs::WINDOWS_1252;
use unicode_normalization::UnicodeNormalization;

use super::Entry;
use crate::formats::{quoted, with_ascii_digits};

const SPLITS: [&str; 3] = ["train", "dev", "test"];

/// One form for all the ways in which the same letters can be saved.
pub fn person(cell: &str) -> Result<String> {
    // UTF-8 that was opened as a legacy code page, and saved again.
    let (bytes, _, is_lossy) = WINDOWS_1252.encode(cell);
    let cell = str::from_utf8(&bytes).ok().filter(|_| !is_lossy).unwrap_or(cell);
    let is_invisible =
        |c: &char| matches!(c, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}' | '\u{feff}');
    let name: String = cell.chars().filter(|c| !is_invisible(c)).nfc().collect();
    let is_a_spreadsheet_s = name.starts_with(['#', '=']) || (name.contains("E+") && name.parse::<f64>().is_ok());
    ensure!(
        !is_a_spreadsheet_s && !name.contains(|c: char| c.is_control() || matches!(c, '<' | '>' | '\u{fffd}')),
        "`person` is {}, which holds a control character, markup, a lost letter or a spreadsheet's rewriting",
        quoted(&name)
    );
    Ok(name.split_whitespace().collect::<Vec<_>>().join(" "))
}

/// What is left without case, punctuation, and the zeros that a spreadsheet adds or drops.
fn likeness(name: &str) -> Vec<String> {
    let name = with_ascii_digits(name).nfkc().collect::<String>().to_lowercase();
    let name = name.strip_suffix(".0").filter(|whole| whole.parse::<u64>().is_ok()).unwrap_or(&name);
    name.split(|c: char| c.is_whitespace() || c.is_ascii_punctuation() || "‘’“”–—".contains(c))
        .filter(|word| !word.is_empty())
        .map(|word| if word.parse::<u64>().is_ok() { word.trim_start_matches('0') } else { word }.to_owned())
        .collect()
}

pub fn check_people(entries: &[Entry]) -> Result<()> {
    let mut spellings = BTreeMap::new();
    for Entry { person, .. } in entries {
        let first = *spellings.entry(likeness(person)).or_insert(person);
        ensure!(
            first == person,
            "{} and {} may be one person or two. Spell one person alike in every row, and give two people names that differ more",
            quoted(first),
            quoted(person)
        );
    }
    Ok(())
}

/// Another name is allowed, unless it is nearly a usual one or parts a person from their rows in a usual one.
pub fn check_splits(entries: &[Entry]) -> Result<()> {
    let (usual, other): (Vec<&Entry>, Vec<&Entry>) =
        entries.iter().partition(|entry| SPLITS.contains(&entry.split.as_str()));
    let in_use: BTreeSet<&str> = usual.iter().map(|entry| entry.split.as_str()).collect();
    let placed: BTreeMap<&str, &str> =
        usual.iter().map(|entry| (entry.person.as_str(), entry.split.as_str())).collect();
    for Entry { split, person, .. } in other {
        let is_near = |usual: &&str| {
            let is_numbered = split.ends_with(|c: char| c.is_ascii_digit());
            let is_a_slip = split.len() <= 6 && strsim::damerau_levenshtein(split, usual) == 1;
            !is_numbered && (is_a_slip || (in_use.contains(usual) && split.contains(usual)))
        };
        if let Some(meant) = SPLITS.into_iter().find(is_near).or(placed.get(person.as_str()).copied()) {
            bail!(
                "a row of {} has the split {}. Is `{meant}` meant? Write train, dev or test",
                quoted(person),
                quoted(split)
            );
        }
    }
    Ok(())
}
