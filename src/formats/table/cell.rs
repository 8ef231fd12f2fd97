//! One cell of a table: a number in any locale, a clock time, nothing, or text.

use chrono::NaiveDate;

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Cell {
    Number(f64, Mark),
    /// A time of day or a date and time, in seconds.
    Clock(f64),
    Missing,
    Text,
}

/// What a number's punctuation shows. `1,234` alone could be either kind; its column decides.
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Mark {
    None,
    Decimal(u8),
    DecimalOrThousands(u8),
}

impl Cell {
    /// A number whose punctuation is not in doubt.
    pub fn exact(value: f64) -> Self {
        Self::Number(value, Mark::None)
    }

    pub fn is_value(self) -> bool {
        matches!(self, Self::Number(..) | Self::Clock(_))
    }
}

pub fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '"' | '\'' | '\u{feff}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\0')
    })
}

pub fn parse(text: &str) -> Cell {
    if let Some(number) = plain_number(text) {
        return number;
    }
    let text = trim(text);
    let missing = ["", "-", "--", "?", "na", "n/a", "#n/a", "null", "none"];
    if missing.iter().any(|word| text.eq_ignore_ascii_case(word)) {
        return Cell::Missing;
    }
    if text.len() > 48 || !text.bytes().any(|byte| byte.is_ascii_digit()) {
        return plain_number(text).unwrap_or(Cell::Text);
    }
    let bare = text.trim_matches(['[', ']']).trim_end_matches([',', ';']);
    let units = ["mV", "uV", "µV", "μV", "V", "ms", "s"];
    let bare = units.iter().find_map(|unit| bare.strip_suffix(unit)).map_or(bare, str::trim_end);
    plain_number(bare).or_else(|| clock(bare).map(Cell::Clock)).or_else(|| local_number(bare)).unwrap_or(Cell::Text)
}

fn plain_number(text: &str) -> Option<Cell> {
    let value: f64 = fast_float2::parse(text).ok()?;
    Some(if value.is_nan() { Cell::Missing } else { Cell::Number(value, mark(text, b'.')) })
}

fn mark(text: &str, mark: u8) -> Mark {
    let digits = text.strip_prefix(['-', '+']).unwrap_or(text).as_bytes();
    match digits.iter().position(|byte| *byte == mark) {
        None => Mark::None,
        Some(at @ 1..=3)
            if digits[0] != b'0' && digits.len() == at + 4 && digits[at + 1..].iter().all(u8::is_ascii_digit) =>
        {
            Mark::DecimalOrThousands(mark)
        }
        Some(_) => Mark::Decimal(mark),
    }
}

/// A number with a decimal comma, thousands marks, or a minus sign as typesetters and accountants write it.
fn local_number(text: &str) -> Option<Cell> {
    let bracketed = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).or(text.strip_suffix('-'));
    let mut bare = String::with_capacity(text.len());
    bare.extend(bracketed.map(|_| '-'));
    for c in bracketed.unwrap_or(text).chars() {
        match c {
            '\u{2212}' | '\u{2013}' => bare.push('-'),

            '\u{a0}' | '\u{202f}' | '\'' | '\u{2019}' => {}
            _ => bare.push(c),
        }
    }
    if bare.contains(' ') {
        bare = without_thousands(&bare, ' ')?;
    }
    let Some(last) = bare.chars().rfind(|c| matches!(c, '.' | ',')) else {
        return plain_number(&bare);
    };
    let other = if last == '.' { ',' } else { '.' };
    if bare.matches(last).count() > 1 {
        return plain_number(&without_thousands(&bare, last)?);
    }
    let mark = if bare.contains(other) { Mark::Decimal(last as u8) } else { mark(&bare, last as u8) };
    let value = fast_float2::parse(without_thousands(&bare, other)?.replace(',', ".")).ok()?;
    Some(Cell::Number(value, mark))
}

/// Takes `mark` out, if it stands only before groups of three digits.
fn without_thousands(text: &str, mark: char) -> Option<String> {
    let digits = |group: &str| group.bytes().take_while(u8::is_ascii_digit).count();
    let mut groups = text.split(mark);
    let lead = groups.next()?.trim_start_matches(['-', '+']);
    let grouped = (1..=3).contains(&lead.len()) && digits(lead) == lead.len() && groups.all(|group| digits(group) == 3);
    (grouped || !text.contains(mark)).then(|| text.replace(mark, ""))
}

/// `0:01.250`, `09:00:01,250` or `2024-03-01T09:00:01.250+01:00`. Only differences are used, so the zone is not.
fn clock(text: &str) -> Option<f64> {
    let colon = text.find(':')?;
    let start = text[..colon].rfind([' ', 'T', '_']).map_or(0, |at| at + 1);
    let end = text[colon..]
        .find(|c: char| !c.is_ascii_digit() && !matches!(c, ':' | '.' | ','))
        .map_or(text.len(), |at| colon + at);
    let rest = text[end..].trim();
    if !(rest.is_empty() || rest.starts_with(['Z', '+', 'A', 'P', 'U', 'G']) || (start > 0 && rest.starts_with('-'))) {
        return None;
    }
    let mut seconds = 0.0;
    for (at, part) in text[start..end].split(':').enumerate() {
        let value: f64 = fast_float2::parse(part.replace(',', ".")).ok()?;
        seconds = if at < 3 { seconds * 60.0 + value } else { seconds + value / 1e3 };
    }
    // After a date, `09:00` is hours and minutes.
    if start > 0 && text[start..end].matches(':').count() == 1 && !text[start..end].contains(['.', ',']) {
        seconds *= 60.0;
    }
    // Without an ISO date, midnight shows as a break in the stamps, which costs at most one beat.
    let day = || {
        NaiveDate::from_ymd_opt(
            text.get(..4)?.parse().ok()?,
            text.get(5..7)?.parse().ok()?,
            text.get(8..10)?.parse().ok()?,
        )
    };
    Some(seconds + day().map_or(0.0, |day| f64::from(day.to_epoch_days()) * 86_400.0))
}
