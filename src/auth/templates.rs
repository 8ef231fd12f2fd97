//! Makes a user's template from their stored recordings.

use std::sync::Arc;

use aws_lc_rs::digest::{SHA256, digest};

use super::{ActiveModel, Error, Recogniser, Result, Workload};
use crate::{
    formats::Recording,
    matching::Template,
    model::{Input, Vector},
    signal::{self, Stretch},
    store::{Enrolling, RecordingEntry},
};

/// An enrolled recording, read again.
pub struct Reread {
    pub entry: RecordingEntry,
    pub digest: Vec<u8>,
    pub vector: Vector,
}

#[derive(Clone)]
pub struct Templates {
    pub recogniser: Arc<Recogniser>,
    pub workload: Arc<Workload>,
}

impl Templates {
    pub fn of(recordings: &[Reread]) -> Option<Template> {
        Template::enrol(
            recordings.iter().map(|read| (read.entry.created_at.date_naive().to_epoch_days(), &read.vector)),
        )
    }

    pub async fn write(enrolling: &mut Enrolling<'_>, model: &ActiveModel, recordings: &[Reread]) -> Result<()> {
        match Self::of(recordings) {
            Some(template) => Ok(enrolling.put_template(model.id(), &template.to_bytes()).await?),
            None => Ok(()),
        }
    }

    pub async fn reread(&self, enrolling: &mut Enrolling<'_>, model: &ActiveModel) -> Result<Vec<Reread>> {
        let mut read = Vec::new();
        for entry in enrolling.recordings().await? {
            let (digest, stretch) = self.analyse_stored(enrolling.samples(entry.id).await?).await?;
            read.push(Reread { entry, digest, vector: self.recogniser.encode(model, &Input::new(&stretch)).await? });
        }
        Ok(read)
    }

    /// A stored recording's digest and best stretch.
    pub async fn analyse_stored(&self, samples: Vec<u8>) -> Result<(Vec<u8>, Stretch)> {
        self.workload
            .compute(move || {
                Ok((
                    sha256(&samples),
                    signal::analyse(&Recording::from_bytes(&samples).map_err(Error::internal)?).stretch,
                ))
            })
            .await
    }
}

pub fn sha256(bytes: &[u8]) -> Vec<u8> {
    digest(&SHA256, bytes).as_ref().to_vec()
}
