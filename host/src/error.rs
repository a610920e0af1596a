//! One flat error, which a binding turns into a code or an exception.

use std::fmt::Display;

use lib1553::ErrorKind;
use lib1553::bc::{Outcome, TransferError};

/// What kind of thing has gone wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// An argument, setting or file is wrong.
    InvalidInput,
    /// The card cannot be had: it is missing, in use or not set up.
    Unavailable,
    /// A terminal stayed silent.
    NoResponse,
    /// A terminal's answer was damaged.
    InvalidResponse,
    /// A terminal is busy.
    Busy,
    /// A terminal finds the command illegal.
    Refused,
    /// The time ran out.
    Timeout,
    /// Messages or packets were lost, or may have been.
    Lost,
    /// The card reports a fault of its own.
    Hardware,
    /// The card or its bus has gone.
    Disconnected,
    /// The role has been closed.
    Closed,
    /// The [program has asked](crate::end_waits_when) for the wait to end.
    Interrupted,
    /// A system call or a thread failed.
    System,
}

/// Anything that can go wrong in this crate.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    /// What to match on.
    pub kind: Kind,
    /// What happened.
    pub message: String,
}

impl Error {
    /// An error of this kind.
    pub fn new(kind: Kind, message: impl Display) -> Self {
        Self { kind, message: message.to_string() }
    }

    /// A wrong argument, setting or file.
    pub fn invalid(message: impl Display) -> Self {
        Self::new(Kind::InvalidInput, message)
    }

    /// Why a message did not do its job, if it did not.
    #[must_use]
    pub fn of_outcome(outcome: &Outcome) -> Option<Self> {
        let cause = outcome.failure()?;
        Some(Self::new(kind_of_failure(cause), format_args!("{}: {cause}{}", outcome.request(), outcome.retries())))
    }

    pub(crate) fn interrupted() -> Self {
        Self::new(Kind::Interrupted, "the wait was interrupted")
    }

    /// The error of anything that is used after it was closed.
    #[must_use]
    pub fn closed() -> Self {
        Self::new(Kind::Closed, "it has been closed")
    }
}

fn kind_of_failure(cause: TransferError) -> Kind {
    match cause {
        TransferError::NoResponse => Kind::NoResponse,
        TransferError::InvalidResponse => Kind::InvalidResponse,
        TransferError::Busy(_) => Kind::Busy,
        TransferError::Refused(_) => Kind::Refused,
        _ => Kind::Lost,
    }
}

impl From<lib1553::Error> for Error {
    fn from(error: lib1553::Error) -> Self {
        let kind = match (&error, error.kind()) {
            (lib1553::Error::Transfer { cause, .. }, _) => kind_of_failure(*cause),
            (_, ErrorKind::InvalidInput | ErrorKind::OutOfRam) => Kind::InvalidInput,
            (_, ErrorKind::Unavailable | ErrorKind::TryLater) => Kind::Unavailable,
            (_, ErrorKind::Hardware | ErrorKind::Timeout) => Kind::Hardware,
            (_, ErrorKind::Disconnected) => Kind::Disconnected,
            _ => Kind::System,
        };
        Self::new(kind, error)
    }
}

impl From<lib1553::ValueError> for Error {
    fn from(error: lib1553::ValueError) -> Self {
        Self::invalid(error)
    }
}

impl From<mil1553_transport::Error> for Error {
    fn from(error: mil1553_transport::Error) -> Self {
        match error {
            mil1553_transport::Error::Card(error) => error.into(),
            error => Self::new(Kind::System, error),
        }
    }
}

impl From<mil1553_icd::Error> for Error {
    fn from(error: mil1553_icd::Error) -> Self {
        match error {
            mil1553_icd::Error::Card(error) => error.into(),
            error => Self::invalid(error),
        }
    }
}

impl From<ctdb::Error> for Error {
    fn from(error: ctdb::Error) -> Self {
        match error {
            ctdb::Error::Card(error) => error.into(),
            error => Self::invalid(error),
        }
    }
}
