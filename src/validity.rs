//! The time for which a user may get in.

use chrono::{DateTime, Datelike, SubsecRound, Utc};

use crate::error::{Error, Result};

#[derive(Clone, Copy, Default, sqlx::FromRow)]
pub struct Validity {
    /// Before this time the user counts as disabled. Null is no limit.
    pub valid_from: Option<DateTime<Utc>>,
    /// From this time on the user counts as disabled, and no token of theirs outlasts it. Null is no limit.
    pub valid_until: Option<DateTime<Utc>>,
}

impl Validity {
    pub fn covers(self, now: DateTime<Utc>) -> bool {
        self.valid_from.is_none_or(|from| from <= now) && self.end().is_none_or(|end| now < end)
    }

    /// In whole seconds, as a token's expiry is.
    pub fn end(self) -> Option<DateTime<Utc>> {
        self.valid_until.map(|until| until.trunc_subsecs(0))
    }

    /// The times at which `covers` changes.
    pub fn limits(self) -> impl Iterator<Item = DateTime<Utc>> {
        self.valid_from.into_iter().chain(self.end())
    }

    pub fn check(self) -> Result<()> {
        let rule = match self.valid_from.zip(self.valid_until) {
            _ if self.limits().any(|limit| !(1..=9999).contains(&limit.year())) => {
                "`valid_from` and `valid_until` must be in the years 1 to 9999."
            }
            Some((from, until)) if until <= from => "`valid_until` must be later than `valid_from`.",
            _ => return Ok(()),
        };
        Err(Error::InvalidRequest(rule.into()))
    }
}
