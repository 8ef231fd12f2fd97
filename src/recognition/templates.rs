//! Makes a user's templates from their stored recordings.

use std::{collections::BTreeSet, sync::Arc};

use super::{ActiveModel, MeanBeats, Recogniser};
use crate::{
    access::Workload,
    error::{Error, Result},
    matching::{Features, LearntSitting, Template, UserTemplates},
    signal::Leads,
    store::{Enrolling, RecordingEntry, StoredTemplates},
};

/// A stored recording, read again.
pub struct Reread {
    pub entry: RecordingEntry,
    pub features: Features,
}

#[derive(Clone)]
pub struct Templates {
    pub recogniser: Arc<Recogniser>,
    pub workload: Arc<Workload>,
}

/// Empty where they cannot be read.
pub fn decode_templates(stored: &StoredTemplates) -> UserTemplates {
    let templates = match stored {
        StoredTemplates::Current(bytes) => UserTemplates::from_bytes(bytes),
        StoredTemplates::Release1(bytes) => UserTemplates::from_release_1(bytes),
        StoredTemplates::None | StoredTemplates::Tampered => None,
    };
    templates.unwrap_or_default()
}

impl Templates {
    pub fn of(recordings: &[Reread]) -> UserTemplates {
        let sensors: BTreeSet<&String> = recordings.iter().map(|read| &read.entry.sensor).collect();
        let template = |sensor: &String| {
            let own = |learnt| {
                recordings.iter().filter(move |read| read.entry.sensor == *sensor && read.entry.learnt == learnt)
            };
            let enrolled = own(false).map(|read| (read.entry.recorded_at.date_naive().to_epoch_days(), &read.features));
            let learnt = own(true).map(|read| LearntSitting {
                id: read.entry.id,
                features: read.features.clone(),
                assurance: read.entry.assurance.unwrap_or_default(),
            });
            Some((sensor.clone(), Template::enrol(enrolled)?.with_learnt(learnt.collect())))
        };
        UserTemplates(sensors.into_iter().filter_map(template).collect())
    }

    pub async fn write(enrolling: &mut Enrolling<'_>, model: &ActiveModel, templates: &UserTemplates) -> Result<()> {
        if !templates.0.is_empty() {
            enrolling.put_templates(model.id(), &templates.to_bytes()).await?;
        }
        Ok(())
    }

    /// After a change of recordings, which makes the templates under every model stale.
    pub async fn replace(enrolling: &mut Enrolling<'_>, model: &ActiveModel, recordings: &[Reread]) -> Result<()> {
        enrolling.clear_templates().await?;
        Self::write(enrolling, model, &Self::of(recordings)).await
    }

    pub async fn reread(&self, enrolling: &mut Enrolling<'_>, model: &ActiveModel) -> Result<Vec<Reread>> {
        let mut read = Vec::new();
        for entry in enrolling.recordings().await? {
            let beats = self.analyse_stored(enrolling.samples(entry.id).await?, MeanBeats::of).await?;
            read.push(Reread { entry, features: self.recogniser.encode(model, &beats).await? });
        }
        Ok(read)
    }

    /// Gives what `part` takes from a stored recording's analysis.
    pub async fn analyse_stored<T: Send + 'static>(&self, samples: Vec<u8>, part: fn(&Leads) -> T) -> Result<T> {
        self.workload
            .compute(samples.len(), move || Ok(part(&Leads::from_stored(&samples).map_err(Error::internal)?)))
            .await
    }
}
