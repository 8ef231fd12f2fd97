//! Reading a user's fingerprints, whole or from a bookmark on.

use super::{
    Lease, Result, Store,
    batch::{Call, column},
    vault::Row,
};

/// In order of their serials.
type Rows = Vec<Bookmark>;

/// A user's last two, which come with their snapshot. For most logins they are all that is new, which saves a round trip.
#[derive(Default)]
pub struct LatestFingerprints(Option<Rows>);

impl LatestFingerprints {
    /// The newest is first, and each follows its big-endian serial. A long one is left out, and then none is of use.
    pub(super) fn unpack(packed: Vec<Vec<u8>>) -> Self {
        let row = |bytes: &Vec<u8>| {
            let (serial, sealed) = bytes.split_first_chunk().filter(|(_, sealed)| !sealed.is_empty())?;
            Some(Bookmark { serial: i32::from_be_bytes(*serial), sealed: sealed.to_vec() })
        };
        Self(packed.iter().rev().map(row).collect())
    }

    /// `None` if the user may have more after `serial` than these.
    fn after(&self, serial: i32) -> Option<Rows> {
        let rows = self.0.as_ref().filter(|rows| rows.len() < 2 || rows[0].serial <= serial.max(0) + 1)?;
        Some(rows.iter().filter(|row| row.serial > serial).cloned().collect())
    }
}

/// A fingerprint's row. No two sealings are alike, so while the last that was read is unchanged, it is the same history.
#[derive(Clone, Default, PartialEq)]
pub struct Bookmark {
    pub serial: i32,
    sealed: Vec<u8>,
}

pub struct FingerprintsRead {
    /// In the order in which they were added.
    pub fingerprints: Vec<Vec<u8>>,
    /// Whether they replace what was read before, as after a failover, or once the user was deleted and made anew.
    pub is_whole: bool,
    pub bookmark: Bookmark,
}

impl Store {
    pub async fn fingerprints_since(
        &self,
        user_id: &str,
        bookmark: Bookmark,
        latest: &LatestFingerprints,
    ) -> Result<FingerprintsRead> {
        let after = async |after: i32| match latest.after(after) {
            Some(rows) => Ok(rows),
            None => self.ask(&self.batchers.histories, ReadHistory { user_id: user_id.into(), after }).await,
        };
        let mut rows = after(bookmark.serial - 1).await?;
        let is_whole = rows.first() != Some(&bookmark);
        if is_whole && bookmark.serial > 1 {
            rows = after(0).await?;
        }
        let bookmark = rows.last().cloned().unwrap_or_default();
        let open =
            |Bookmark { serial, sealed }| self.vault.open(Row("fingerprint", user_id, &serial.to_string()), sealed);
        let fingerprints = rows.into_iter().skip(usize::from(!is_whole)).map(open).collect::<Result<_>>()?;
        Ok(FingerprintsRead { fingerprints, is_whole, bookmark })
    }
}

pub struct ReadHistory {
    user_id: String,
    after: i32,
}

impl Call for ReadHistory {
    type Answer = Rows;

    fn row(&self) -> &[u8] {
        self.user_id.as_bytes()
    }

    async fn send(db: &mut Lease, calls: &[Self], _: &'static str) -> Result<Vec<Self::Answer>> {
        let select = sqlx::query_as(
            "SELECT n, serial, sealed FROM unnest((SELECT $1), (SELECT $2)) WITH ORDINALITY call(id, after, n),
             LATERAL (SELECT serial, sealed FROM fingerprints WHERE user_id = id AND serial > after ORDER BY serial) past",
        );
        let select = select.bind(column(calls, |call| &*call.user_id)).bind(column(calls, |call| call.after));
        let mut answers = vec![Vec::new(); calls.len()];
        for (call, serial, sealed) in db.all::<(i64, i32, Vec<u8>)>(select).await? {
            answers.get_mut(call as usize - 1).ok_or(sqlx::Error::RowNotFound)?.push(Bookmark { serial, sealed });
        }
        Ok(answers)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_latest_two_stand_in_only_when_nothing_can_be_missing() {
        let serials = |newest_first: &[(u8, &[u8])], after| {
            let packed = newest_first.iter().map(|(serial, sealed)| [&[0, 0, 0, *serial], *sealed].concat()).collect();
            LatestFingerprints::unpack(packed)
                .after(after)
                .map(|rows| rows.iter().map(|row| row.serial).collect::<Vec<_>>())
        };
        assert_eq!(serials(&[(2, b"b"), (1, b"a")], -1), Some(vec![1, 2]));
        assert_eq!(serials(&[(9, b"b"), (8, b"a")], 8), Some(vec![9]));
        assert_eq!(serials(&[(9, b"b"), (8, b"a")], 7), Some(vec![8, 9]));
        assert_eq!(serials(&[(9, b"b"), (8, b"a")], 6), None);
        assert_eq!(serials(&[(2, b""), (1, b"a")], 0), None);
    }
}
