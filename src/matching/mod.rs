//! From vectors to a score, and from scores to a verdict. It is pure, and serving and `evaluate` both call it.

mod gallery;
mod template;

pub use gallery::{Gallery, GalleryChange};
pub use template::Template;

/// The chance that one attempt by a stranger passes verification, unless a client says otherwise.
pub const DEFAULT_VERIFY_FAR: f64 = 0.001;
/// The same for identification, over the whole gallery.
pub const DEFAULT_IDENTIFY_FAR: f64 = 0.01;
/// When the two best users are closer than this, neither is admitted.
const IDENTIFY_MARGIN: f32 = 0.01;

/// Whether the first of a gallery's scores, best first, identifies its user; if not, why.
pub fn choose(scores: &[f32], threshold: f32) -> Result<(), &'static str> {
    match *scores {
        [] => Err("empty_gallery"),
        [best, second, ..] if best >= threshold && best - second < IDENTIFY_MARGIN => Err("ambiguous"),
        [best, ..] if best >= threshold => Ok(()),
        _ => Err("below_threshold"),
    }
}
