//! Why an attempt was refused. The audit log is told, and the caller is not.

use super::Error;
use crate::matching::Unidentified;

#[derive(Clone, Copy, PartialEq)]
pub enum Reason {
    UnknownUser,
    OutsideGroup,
    Disabled,
    NotEnrolled,
    TemplateTampered,
    BelowThreshold,
    EmptyGallery,
    Ambiguous,
    /// An identification found a locked user. To say so would tell a guesser that the guess was good.
    Locked,
    Replayed,
}

impl Reason {
    pub fn code(self) -> &'static str {
        match self {
            Self::UnknownUser => "unknown_user",
            Self::OutsideGroup => "outside_group",
            Self::Disabled => "disabled",
            Self::NotEnrolled => "not_enrolled",
            Self::TemplateTampered => "template_tampered",
            Self::BelowThreshold => "below_threshold",
            Self::EmptyGallery => "empty_gallery",
            Self::Ambiguous => "ambiguous",
            Self::Locked => "locked",
            Self::Replayed => "replayed",
        }
    }

    pub fn for_the_caller(self, attempt: Option<String>) -> Error {
        if self == Self::Replayed { Error::Replayed } else { Error::NoMatch { attempt } }
    }
}

impl From<Unidentified> for Reason {
    fn from(cause: Unidentified) -> Self {
        match cause {
            Unidentified::EmptyGallery => Self::EmptyGallery,
            Unidentified::BelowThreshold => Self::BelowThreshold,
            Unidentified::Ambiguous => Self::Ambiguous,
        }
    }
}
