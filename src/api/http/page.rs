//! Paging by cursor.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::extract::invalid;
use crate::{error::Result, names::text};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// By default 100.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u16>,
    /// The `next` of the page before.
    after: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Page<T> {
    items: Vec<T>,
    /// Send it as `after` for the next page. Null on the last.
    next: Option<String>,
}

impl Paging {
    pub fn after(&self) -> Result<&str> {
        text("after", self.after.as_deref())?;
        Ok(self.after.as_deref().unwrap_or_default())
    }

    /// One more than a page holds, which shows whether another follows.
    pub fn rows(&self) -> Result<i64> {
        match self.limit.unwrap_or(100) {
            limit @ 1..=1000 => Ok(i64::from(limit) + 1),
            _ => Err(invalid("`limit` must be from 1 to 1,000")),
        }
    }

    pub fn page<T>(&self, mut items: Vec<T>, cursor: impl Fn(&T) -> String) -> Result<Page<T>> {
        let has_more = items.len() as i64 == self.rows()?;
        items.truncate(items.len() - usize::from(has_more));
        Ok(Page { next: items.last().filter(|_| has_more).map(cursor), items })
    }
}

impl<T> From<Vec<T>> for Page<T> {
    fn from(items: Vec<T>) -> Self {
        Self { items, next: None }
    }
}
