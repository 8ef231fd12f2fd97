//! Reading a user's fingerprints, whole or from where a reader left off.

use super::{Result, Store, calls::History, vault::Row};

/// The last fingerprint that was read. No two sealings are alike, so while that row is unchanged, it is the same history.
#[derive(Default)]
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
    pub async fn fingerprints_since(&self, user_id: &str, bookmark: Bookmark) -> Result<FingerprintsRead> {
        let after = |after: i32| self.batchers.history.ask(History { user_id: user_id.into(), after });
        let mut rows = after(bookmark.serial - 1).await?;
        let is_whole =
            rows.first().is_none_or(|(serial, sealed)| (*serial, sealed) != (bookmark.serial, &bookmark.sealed));
        if is_whole && bookmark.serial > 1 {
            rows = after(0).await?;
        }
        let bookmark = rows.last().cloned().map(|(serial, sealed)| Bookmark { serial, sealed }).unwrap_or_default();
        let open =
            |(serial, sealed): (i32, _)| self.vault.open(Row("fingerprint", user_id, &serial.to_string()), sealed);
        let fingerprints = rows.into_iter().skip(usize::from(!is_whole)).map(open).collect::<Result<_>>()?;
        Ok(FingerprintsRead { fingerprints, is_whole, bookmark })
    }
}
