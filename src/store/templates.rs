//! Users' templates, and the feed of changes that keeps each replica's gallery current.

use std::collections::BTreeMap;

use super::{Result, Store, vault::Row};
use crate::validity::Validity;

/// A user's templates under one model.
pub enum StoredTemplates {
    None,
    Current(Vec<u8>),
    /// Release 1 wrote it, and it has not been made again since.
    Release1(Vec<u8>),
    /// It does not decrypt.
    Tampered,
}

/// A user as the gallery needs them. A deleted one has no id.
pub struct ChangedUser {
    pub revision: i64,
    pub number: i64,
    pub id: String,
    pub groups: Vec<String>,
    pub disabled: bool,
    pub validity: Validity,
    pub templates: StoredTemplates,
}

#[derive(sqlx::FromRow)]
struct ChangedRow {
    revision: i64,
    number: i64,
    id: String,
    groups: Vec<String>,
    disabled: bool,
    #[sqlx(flatten)]
    validity: Validity,
    current: Sealed,
    release_1: Sealed,
}

type Sealed = Option<Vec<u8>>;

impl Store {
    pub(super) fn open_templates(
        &self,
        user_id: &str,
        model: &str,
        current: Sealed,
        release_1: Sealed,
    ) -> StoredTemplates {
        let opened = match (current, release_1) {
            (Some(sealed), _) => self.vault.open(Row("sittings", user_id, model), sealed).map(StoredTemplates::Current),
            (_, Some(sealed)) => {
                self.vault.open(Row("template", user_id, model), sealed).map(StoredTemplates::Release1)
            }
            _ => Ok(StoredTemplates::None),
        };
        opened.unwrap_or_else(|error| {
            tracing::error!(user_id, %error, "a template is unusable; enrol the user again");
            StoredTemplates::Tampered
        })
    }

    /// A user's templates, by model.
    pub async fn templates(&self, user_id: &str) -> Result<BTreeMap<String, StoredTemplates>> {
        self.templates_on(&mut self.lease().await?, user_id).await
    }

    pub(super) async fn templates_on(
        &self,
        db: &mut super::Lease,
        user_id: &str,
    ) -> Result<BTreeMap<String, StoredTemplates>> {
        let select = sqlx::query_as(
            "SELECT model, n.sealed, t.sealed FROM templates t LEFT JOIN sittings n USING (user_id, model)
             WHERE user_id = $1 ORDER BY model",
        );
        let rows: Vec<(String, Sealed, Sealed)> = db.all(select.bind(user_id)).await?;
        let open = |(model, current, release_1): (String, _, _)| {
            let templates = self.open_templates(user_id, &model, current, release_1);
            (model, templates)
        };
        Ok(rows.into_iter().map(open).collect())
    }

    /// The next changes after `revision`, in order.
    pub async fn user_changes(&self, model: &str, revision: i64, limit: i64) -> Result<Vec<ChangedUser>> {
        let select = sqlx::query_as(
            "(SELECT revision, number, id, groups, disabled, valid_from, valid_until,
                     (SELECT sealed FROM sittings WHERE user_id = id AND model = $1) AS current,
                     (SELECT sealed FROM templates WHERE user_id = id AND model = $1) AS release_1
              FROM users WHERE revision > $2 ORDER BY revision LIMIT $3)
             UNION ALL
             (SELECT revision, number, '', '{}', true, NULL, NULL, NULL, NULL FROM removed_users WHERE revision > $2 ORDER BY revision LIMIT $3)
             ORDER BY revision LIMIT $3",
        );
        let rows = self.lease().await?.all(select.bind(model).bind(revision).bind(limit)).await?;
        let open = |ChangedRow { revision, number, id, groups, disabled, validity, current, release_1 }| ChangedUser {
            templates: self.open_templates(&id, model, current, release_1),
            revision,
            number,
            id,
            groups,
            disabled,
            validity,
        };
        Ok(rows.into_iter().map(open).collect())
    }
}
