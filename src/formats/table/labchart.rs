//! LabChart's text export: lines of `Key=` and a value for each channel, then the rows.

use crate::formats::{FormatError, refuse, text::lines};

/// The same table under an ordinary header; `None` if the text is not LabChart's.
pub fn as_plain_table(text: &str) -> Result<Option<String>, FormatError> {
    fn setting(line: &str) -> Option<(&str, &str)> {
        line.split_once("=\t").filter(|(key, _)| key.bytes().all(|byte| byte.is_ascii_alphabetic()))
    }
    if !lines(text).take(8).filter_map(setting).any(|(key, _)| ["Interval", "ChannelTitle"].contains(&key)) {
        return Ok(None);
    }
    // Each block of a file repeats the settings.
    let only = |wanted: &str| {
        let mut values =
            lines(text).filter_map(setting).filter(|(key, _)| *key == wanted).map(|(_, value)| value.trim());
        let first = values.next();
        if values.any(|other| Some(other) != first) {
            refuse!("The LabChart file has several blocks, which differ in their `{wanted}`. Export one block.");
        }
        Ok(first.unwrap_or_default())
    };
    let (interval, titles) = (only("Interval")?, only("ChannelTitle")?);
    // A comment follows its row's values, after `#`.
    let rows: Vec<&str> = lines(text)
        .filter(|line| setting(line).is_none())
        .map(|line| line.split('#').next().unwrap_or(line).trim_end())
        .collect();
    let before_titles =
        rows.first().map_or(0, |row| row.split('\t').count()).saturating_sub(titles.split('\t').count());
    let header = if titles.is_empty() { String::new() } else { "Time\t".repeat(before_titles) + titles };
    Ok(Some(format!("# Sampling interval: {interval}\n{header}\n{}", rows.join("\n"))))
}
