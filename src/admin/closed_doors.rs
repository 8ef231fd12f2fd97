//! The clients that a sensor's profile cannot serve.

use crate::{
    error::Result,
    judge::{Bar, Case, Request, Step, Verdict, judge},
    matching::Profile,
    recognition::ActiveModel,
    store::{Client, ClientSettings, Failures, Store},
};

/// For each one, a clause that says what it gets and why.
pub async fn closed_doors(store: &Store, model: &ActiveModel, sensor: &str, profile: &Profile) -> Result<Vec<String>> {
    let (clients, strictest_far) = (store.clients("", i64::MAX).await?, profile.strictest_far(model.calibration()));
    let gallery = model.gallery(store, &store.versions(sensor).await?).await?;
    let closed = |Client { id, settings, .. }: Client| {
        let gallery_size = gallery.sensor(sensor).size(settings.group.as_deref());
        let request = Request::Identify { gallery_size, failures: Failures::default() };
        let client = &ClientSettings { disabled: false, ..settings };
        match judge(&Case { client, request, step: Step::Recording, is_signed: true, strictest_far, candidates: &[] }) {
            Verdict::Bar(Bar::RateNotPromised) => Some(format!(
                "the client {id} gets 403: its `verify_far` is {}, and the strictest is {strictest_far}",
                client.verify_far
            )),
            Verdict::Bar(Bar::GalleryTooLarge { largest }) => Some(format!(
                "the client {id} gets `gallery_too_large`: it sees {gallery_size} users, and can identify among {largest}"
            )),
            _ => None,
        }
    };
    Ok(clients.into_iter().filter(|client| client.settings.sensor == sensor).filter_map(closed).collect())
}
