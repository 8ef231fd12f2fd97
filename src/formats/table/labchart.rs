//! LabChart's text export: lines of `Key=` and a value for each channel, then the rows.

use crate::formats::{FormatError, refuse, text::lines};

/// The same table under an ordinary header; `None` if the text is not LabChart's.
pub fn as_plain_table(text: &str) -> Result<Option<String>, FormatError> {
    let separator = lines(text).take(8).find_map(|line| {
        let (key, rest) = line.split_once('=')?;
        let separator = rest.trim_start_matches(['"', ' ']).chars().next().filter(|c| "\t;,".contains(*c));
        separator.filter(|_| ["Interval", "ChannelTitle"].contains(&key.trim_matches(['"', ' '])))
    });
    let Some(separator) = separator else { return Ok(None) };
    let text = &with_tabs(text, separator);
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

fn setting(line: &str) -> Option<(&str, &str)> {
    let (key, value) = line.split_once('\t')?;
    Some((key.trim().strip_suffix('=').filter(|key| key.bytes().all(|byte| byte.is_ascii_alphabetic()))?, value))
}

/// A spreadsheet may have saved it again, with quotes or another separator.
fn with_tabs(text: &str, separator: char) -> String {
    let mut is_quoted = false;
    let plain = |c: char| {
        is_quoted = (is_quoted ^ (c == '"')) && !matches!(c, '\n' | '\r');
        (c != '"').then_some(if c == separator && !is_quoted { '\t' } else { c })
    };
    text.chars().filter_map(plain).collect()
}
