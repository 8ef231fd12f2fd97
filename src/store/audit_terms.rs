//! The words of the audit log: what was done, how it ended, and why. They are part of the contract.

use strum::{EnumMessage, EnumString, IntoStaticStr, VariantNames};

#[derive(Clone, Copy, Default, PartialEq, IntoStaticStr, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub enum Action {
    /// An attempt that was refused before it was known to be a verification or an identification.
    #[default]
    Authenticate,
    Verify,
    Identify,
    #[strum(serialize = "attempt.confirm")]
    AttemptConfirm,
    #[strum(serialize = "token.revoke")]
    TokenRevoke,
    #[strum(serialize = "key.guess")]
    KeyGuess,
    Match,
    #[strum(serialize = "user.create")]
    UserCreate,
    #[strum(serialize = "user.update")]
    UserUpdate,
    #[strum(serialize = "user.unlock")]
    UserUnlock,
    #[strum(serialize = "user.set_pin")]
    UserSetPin,
    #[strum(serialize = "user.remove_pin")]
    UserRemovePin,
    #[strum(serialize = "user.delete")]
    UserDelete,
    #[strum(serialize = "user.export")]
    UserExport,
    #[strum(serialize = "user.view_beats")]
    UserViewBeats,
    #[strum(serialize = "recording.enrol")]
    RecordingEnrol,
    #[strum(serialize = "recording.learn")]
    RecordingLearn,
    #[strum(serialize = "recording.delete")]
    RecordingDelete,
    #[strum(serialize = "recording.forget_learnt")]
    RecordingForgetLearnt,
    #[strum(serialize = "template.update")]
    TemplateUpdate,
    #[strum(serialize = "client.create")]
    ClientCreate,
    #[strum(serialize = "client.update")]
    ClientUpdate,
    #[strum(serialize = "client.rotate")]
    ClientRotate,
    #[strum(serialize = "client.delete")]
    ClientDelete,
    #[strum(serialize = "reader.create")]
    ReaderCreate,
    #[strum(serialize = "reader.delete")]
    ReaderDelete,
    #[strum(serialize = "webhook.create")]
    WebhookCreate,
    #[strum(serialize = "webhook.delete")]
    WebhookDelete,
    #[strum(serialize = "webhook.test")]
    WebhookTest,
    #[strum(serialize = "sensor.calibrate")]
    SensorCalibrate,
    #[strum(serialize = "sensor.set_leads")]
    SensorSetLeads,
    #[strum(serialize = "sensor.export")]
    SensorExport,
    #[strum(serialize = "sensor.import")]
    SensorImport,
    #[strum(serialize = "admin_key.create")]
    AdminKeyCreate,
    #[strum(serialize = "admin_key.revoke")]
    AdminKeyRevoke,
    #[strum(serialize = "signing_key.rotate")]
    SigningKeyRotate,
    #[strum(serialize = "master_key.rotate")]
    MasterKeyRotate,
    #[strum(serialize = "model.activate")]
    ModelActivate,
}

/// All but the first two are also the API's error codes.
#[derive(Clone, Copy, Default, PartialEq, Debug, IntoStaticStr, EnumString, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub enum Outcome {
    /// Of an action that is no attempt.
    #[default]
    Done,
    Accepted,
    NoMatch,
    PinRequired,
    Replayed,
    Locked,
    Unsigned,
    PoorSignal,
    InvalidRecording,
    MissingLead,
    InvalidRequest,
    InvalidKey,
    Forbidden,
    GalleryTooLarge,
    RateLimited,
    NotFound,
    MethodNotAllowed,
    Conflict,
    Timeout,
    TooLarge,
    Unavailable,
    Internal,
}

/// The true cause of a refusal, which a client is not told. Each one's comment is what an admin reads.
#[derive(Clone, Copy, PartialEq, Debug, IntoStaticStr, EnumString, EnumMessage)]
#[strum(serialize_all = "snake_case")]
pub enum Reason {
    /// No user has that id.
    UnknownUser,
    /// The user is not in the client's group.
    OutsideGroup,
    /// The user is disabled, or is outside the time for which they are valid.
    Disabled,
    /// The user has no recording on the client's sensor.
    NotEnrolled,
    /// The user's stored template is damaged. Enrol them again.
    TemplateTampered,
    /// The score was below the threshold.
    BelowThreshold,
    /// The client sees no enrolled user.
    EmptyGallery,
    /// Two users scored almost alike.
    Ambiguous,
    /// The user is locked, after too many failed attempts.
    Locked,
    /// The recording has been used before.
    Replayed,
    /// The recording matched, and the client asks everyone for a PIN.
    PinAlways,
    /// The client sees too many users to identify one by the recording alone.
    GalleryTooLarge,
    /// The user has no PIN.
    NoPin,
    /// The PIN was wrong. With no claim, none of the ten nearest users has it.
    WrongPin,
    /// The PIN was right, but the recording was not plausibly the user's. The PIN may have been stolen.
    ImplausibleWithPin,
    /// Two users whose recording it may be have that PIN. Give one of them another.
    SharedPin,
    /// The client is over its limit of attempts a minute.
    RateLimit,
    /// The client is over its limit of failed identifications a minute.
    IdentifyFailures,
    /// The client takes only signed captures.
    NoCapture,
    /// The capture could not be read.
    MalformedCapture,
    /// The capture was not signed with ES256.
    WrongAlgorithm,
    /// The capture was not signed by one of the client's readers.
    UnknownReader,
    /// The capture's signature was wrong.
    BadSignature,
    /// The capture's challenge was not the client's.
    UnknownChallenge,
    /// The capture's challenge had run out.
    ChallengeExpired,
    /// The capture's challenge had been used.
    ChallengeUsed,
    /// The database stalled, so the token was taken back before anyone got it.
    GrantNotDelivered,
}

impl Outcome {
    pub fn code(self) -> &'static str {
        self.into()
    }
}

impl Reason {
    pub fn explanation(self) -> &'static str {
        self.get_documentation().unwrap_or_default()
    }
}
