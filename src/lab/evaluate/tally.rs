//! A count of errors among tries.

use serde::{Serialize, Serializer, ser::SerializeStruct};

#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub count: usize,
    pub of: usize,
}

impl Tally {
    /// NaN if there were no tries.
    pub fn rate(self) -> f64 {
        self.count as f64 / self.of as f64
    }
}

impl std::ops::Add for Tally {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { count: self.count + other.count, of: self.of + other.of }
    }
}

impl Extend<bool> for Tally {
    fn extend<I: IntoIterator<Item = bool>>(&mut self, tries: I) {
        tries.into_iter().for_each(|counts| *self = *self + Self { count: counts.into(), of: 1 });
    }
}

impl FromIterator<bool> for Tally {
    fn from_iter<I: IntoIterator<Item = bool>>(tries: I) -> Self {
        let mut tally = Self::default();
        tally.extend(tries);
        tally
    }
}

impl Serialize for Tally {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Tally", 3)?;
        fields.serialize_field("value", &self.rate())?;
        fields.serialize_field("count", &self.count)?;
        fields.serialize_field("of", &self.of)?;
        fields.end()
    }
}
