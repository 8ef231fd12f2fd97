//! Every way in which a request can fail. The text is what the caller is told.

use crate::{
    formats::{FormatError, SelectError},
    judge::Bar,
    model::ModelError,
    signal::PoorSignal,
    store::{Event, Outcome, Reason, StoreError},
};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("The key is missing, wrong or revoked, or its client is disabled. Send `Authorization: Bearer KEY`.")]
    InvalidKey,
    #[error("The recording does not match. Use your other way in, such as a card or a PIN.")]
    NoMatch {
        /// Given to a client that learns, which may confirm it.
        attempt: Option<String>,
    },
    #[error("The PIN and the recording do not both match. Try the PIN again, or record again.")]
    NoMatchWithPin,
    #[error("Ask the person for their PIN, and send it to /attempts/{{attempt}}/pin.")]
    PinRequired { attempt: String },
    #[error("This recording has been used before. Make a new one.")]
    Replayed,
    #[error("{0}")]
    Forbidden(&'static str),
    #[error(transparent)]
    Unsigned(#[from] Unsigned),
    #[error("There is no such {0}.")]
    NotFound(&'static str),
    #[error("This route does not take that method. See /openapi.json.")]
    MethodNotAllowed,
    #[error("{0}")]
    Conflict(String),
    #[error("The request did not arrive in time. Send it again, without pauses.")]
    Timeout,
    #[error("The body is over the limit of 16 MiB. Send a shorter recording: 30 seconds is plenty.")]
    TooLarge,
    #[error("{0}")]
    InvalidRequest(String),
    #[error(transparent)]
    InvalidRecording(#[from] FormatError),
    #[error(transparent)]
    PoorSignal(#[from] PoorSignal),
    #[error("{0}")]
    MissingLead(String),
    #[error(
        "This client's `identify_far` can be promised for at most {0} users, and it sees more. \
         Send `user_id`, or narrow the client's group."
    )]
    GalleryTooLarge(usize),
    #[error(
        "Too many failed attempts for this user. Use your other way in, wait {0} s, or ask an admin to unlock them."
    )]
    Locked(u32),
    #[error("Too many {0}. Wait {1} s.")]
    RateLimited(&'static str, u32),
    #[error("No answer can be given now: {0}. Try again shortly, with a new challenge if you sign captures.")]
    Unavailable(&'static str),
    #[error(
        "No answer can be given now: the database is away. Try again shortly, with a new challenge if you sign captures."
    )]
    Store(#[source] StoreError),
    #[error("The server failed on this request. Its log has the cause, under the request's id.")]
    Internal(#[source] Box<dyn std::error::Error + Send + Sync>),
}

impl Error {
    pub fn internal(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::Internal(cause.into())
    }

    pub fn outcome(&self) -> Outcome {
        match self {
            Self::InvalidKey => Outcome::InvalidKey,
            Self::NoMatch { .. } | Self::NoMatchWithPin => Outcome::NoMatch,
            Self::PinRequired { .. } => Outcome::PinRequired,
            Self::Replayed => Outcome::Replayed,
            Self::Forbidden(_) => Outcome::Forbidden,
            Self::Unsigned(_) => Outcome::Unsigned,
            Self::NotFound(_) => Outcome::NotFound,
            Self::MethodNotAllowed => Outcome::MethodNotAllowed,
            Self::Conflict(_) => Outcome::Conflict,
            Self::Timeout => Outcome::Timeout,
            Self::TooLarge => Outcome::TooLarge,
            Self::InvalidRequest(_) => Outcome::InvalidRequest,
            Self::InvalidRecording(_) => Outcome::InvalidRecording,
            Self::PoorSignal(_) => Outcome::PoorSignal,
            Self::MissingLead(_) => Outcome::MissingLead,
            Self::GalleryTooLarge(_) => Outcome::GalleryTooLarge,
            Self::Locked(_) => Outcome::Locked,
            Self::RateLimited(..) => Outcome::RateLimited,
            Self::Unavailable(_) | Self::Store(_) => Outcome::Unavailable,
            Self::Internal(_) => Outcome::Internal,
        }
    }

    pub fn code(&self) -> &'static str {
        self.outcome().code()
    }

    /// Adds to an audit row what is known of the cause.
    pub fn note_in(&self, event: &mut Event) {
        match self {
            Self::Unsigned(cause) => event.reason = Some(cause.reason()),
            Self::PoorSignal(poor) => {
                event.note("cause", poor.cause);
                event.note("advice", &poor.advice);
            }
            _ => {}
        }
    }

    pub fn attempt(&self) -> Option<&str> {
        match self {
            Self::NoMatch { attempt } => attempt.as_deref(),
            Self::PinRequired { attempt } => Some(attempt),
            _ => None,
        }
    }

    pub fn retry_after_s(&self) -> Option<u32> {
        match self {
            Self::Locked(seconds) | Self::RateLimited(_, seconds) => Some(*seconds),
            Self::Unavailable(_) | Self::Store(_) => Some(1),
            _ => None,
        }
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Tampered(_) => Self::internal(error),
            StoreError::KeyRevoked => Self::InvalidKey,
            _ => Self::Store(error),
        }
    }
}

impl From<SelectError> for Error {
    fn from(error: SelectError) -> Self {
        match error {
            SelectError::Format(error) => error.into(),
            SelectError::MissingLead(_) => Self::MissingLead(error.to_string()),
        }
    }
}

impl From<ModelError> for Error {
    fn from(error: ModelError) -> Self {
        Self::internal(error)
    }
}

/// Why a recording does not count as signed.
#[derive(Clone, Copy, PartialEq, Debug, thiserror::Error)]
pub enum Unsigned {
    #[error("This client takes only signed captures. Get a challenge, and have the reader sign it with the recording.")]
    NoCapture,
    #[error("The capture is not a compact JWS with a `kid`, whose payload is JSON with a `challenge`.")]
    Malformed,
    #[error("A capture must be signed with ES256.")]
    WrongAlgorithm,
    #[error("The capture's `kid` is not one of this client's readers.")]
    UnknownReader,
    #[error("The capture's signature is wrong. It must be the reader's, as 64 bytes of r and s.")]
    BadSignature,
    #[error("The capture's challenge is not one that this client was given.")]
    UnknownChallenge,
    #[error("The capture's challenge has run out. Get a new one, and measure again.")]
    ChallengeExpired,
    #[error("The capture's challenge has been used. Get a new one, and measure again.")]
    ChallengeUsed,
}

impl Unsigned {
    /// For the audit log.
    pub fn reason(self) -> Reason {
        match self {
            Self::NoCapture => Reason::NoCapture,
            Self::Malformed => Reason::MalformedCapture,
            Self::WrongAlgorithm => Reason::WrongAlgorithm,
            Self::UnknownReader => Reason::UnknownReader,
            Self::BadSignature => Reason::BadSignature,
            Self::UnknownChallenge => Reason::UnknownChallenge,
            Self::ChallengeExpired => Reason::ChallengeExpired,
            Self::ChallengeUsed => Reason::ChallengeUsed,
        }
    }
}

impl From<Bar> for Error {
    fn from(bar: Bar) -> Self {
        match bar {
            Bar::ClientDisabled => Self::InvalidKey,
            Bar::NotSigned => Unsigned::NoCapture.into(),
            Bar::RateNotPromised => Self::Forbidden(
                "This client's `verify_far` is stricter than the active model and its sensor can promise. Ask an admin to change it.",
            ),
            Bar::Locked { wait_s } => Self::Locked(wait_s),
            Bar::IdentificationOff => Self::Forbidden("Identification is off for this client. Send `user_id`."),
            Bar::PinsOff => Self::Forbidden("This client does not use PINs. An admin can change its `pin` setting."),
            Bar::TooManyFailures { wait_s } => Self::RateLimited("failed identifications by this client", wait_s),
            Bar::GalleryTooLarge { largest } => Self::GalleryTooLarge(largest),
        }
    }
}
