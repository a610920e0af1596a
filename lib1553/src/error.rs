//! Errors, each with the numbers that explain it.

use std::time::Duration;

use crate::bc::{ScheduleError, TransferError};
use crate::syntax::SyntaxError;
use crate::{Bus, Command, ValueError};

/// A fault in the card itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum HardwareFault {
    /// The chip did not come out of reset, or did not start or stop when told to.
    #[error("the chip does not initialise")]
    Initialisation,
    /// The chip could not reach its RAM.
    #[error("the chip could not reach its memory (DMA failure)")]
    Dma,
    /// The terminal's address has wrong parity, so it answers nothing.
    #[error("the terminal address has wrong parity")]
    AddressParity,
    /// The built-in test failed.
    #[error("the built-in test failed")]
    BuiltInTest,
    /// The chip did not read back what it transmitted.
    #[error("the chip did not read back what it sent (wrap failure)")]
    Wrap,
}

/// What kind of thing has gone wrong, for programs to match on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument, setting, schedule or file is wrong.
    InvalidInput,
    /// The same call can succeed later, for example when a queue has room.
    TryLater,
    /// The card's RAM is too small for what was asked.
    OutOfRam,
    /// A message got no good answer.
    Transfer,
    /// The card did not finish in time.
    Timeout,
    /// The card reports a fault of its own, or is in an impossible state.
    Hardware,
    /// The card cannot be had: it is missing, in use, not set up, or lacks what was asked of it.
    Unavailable,
    /// The card or its virtual bus has gone.
    Disconnected,
    /// A system call or a thread failed.
    System,
}

/// This released error is an [`Error::Invalid`], although it only asks for patience.
pub(crate) const CHANGE_PENDING: &str = "the last change of schedule has not taken effect yet";

/// Anything that can go wrong in this crate.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The card cannot be opened or reached.
    #[error(transparent)]
    Driver(#[from] mil1553_driver::Error),
    /// The card reports a fault of its own.
    #[error("{fault}; BIT word {bit_word:04X}")]
    #[non_exhaustive]
    Hardware {
        /// Which fault.
        fault: HardwareFault,
        /// The chip's built-in test register.
        bit_word: u16,
    },
    /// The card shows something that the library never put there and the chip would not.
    ///
    /// If the card is [traced](crate::driver::Traced), the trace has a dump of its state.
    #[error(
        "the card is in an impossible state: {what} is {value:04X}; with --trace FILE, or OpenOptions::trace in a \
         program, the trace gets a decoded dump of the registers, the interrupt log and the blocks"
    )]
    #[non_exhaustive]
    Corrupt {
        /// Which register or word.
        what: &'static str,
        /// Its value.
        value: u16,
    },
    /// A one-shot transfer failed.
    #[error("{command}, on bus {bus}: {cause}")]
    #[non_exhaustive]
    Transfer {
        /// The command that got no good answer.
        command: Command,
        /// The bus of the first try.
        bus: Bus,
        /// What happened.
        #[source]
        cause: TransferError,
    },
    /// The card did not finish in time.
    #[error("the card did not finish {what} within {limit:?}")]
    #[non_exhaustive]
    Timeout {
        /// What was awaited.
        what: &'static str,
        /// How long.
        limit: Duration,
    },
    /// A schedule or frame cannot be run.
    #[error(transparent)]
    Schedule(#[from] ScheduleError),
    /// An argument has no place in MIL-STD-1553B.
    #[error(transparent)]
    Value(#[from] ValueError),
    /// Text or a file is wrong.
    #[error(transparent)]
    Syntax(#[from] SyntaxError),
    /// Settings or arguments contradict each other.
    #[error("{0}")]
    Invalid(&'static str),
    /// The card's RAM is too small.
    #[error("{what} needs {needed} words of the card's RAM, and {available} are free")]
    #[non_exhaustive]
    OutOfRam {
        /// What did not fit.
        what: &'static str,
        /// Its size in words.
        needed: usize,
        /// The words that it could have.
        available: usize,
    },
    /// A bounded collection is full.
    #[error("there can be at most {limit} {what}")]
    #[non_exhaustive]
    Full {
        /// What it holds.
        what: &'static str,
        /// How many.
        limit: usize,
    },
    /// A failure in a layer above the three roles; see [`Error::other`].
    #[error("{what}")]
    #[non_exhaustive]
    Other {
        /// Its kind.
        kind: ErrorKind,
        /// What happened.
        what: &'static str,
    },
}

impl Error {
    /// An error of a protocol or another layer above the three roles.
    #[must_use]
    pub fn other(kind: ErrorKind, what: &'static str) -> Self {
        Self::Other { kind, what }
    }

    /// What kind of thing has gone wrong.
    #[must_use]
    pub fn kind(&self) -> ErrorKind {
        match self {
            Self::Driver(error) => kind_of(error),
            Self::Hardware { .. } | Self::Corrupt { .. } => ErrorKind::Hardware,
            Self::Transfer { .. } => ErrorKind::Transfer,
            Self::Timeout { .. } => ErrorKind::Timeout,
            Self::Invalid(CHANGE_PENDING) | Self::Full { .. } => ErrorKind::TryLater,
            Self::Schedule(_) | Self::Value(_) | Self::Syntax(_) | Self::Invalid(_) => ErrorKind::InvalidInput,
            Self::OutOfRam { .. } => ErrorKind::OutOfRam,
            Self::Other { kind, .. } => *kind,
        }
    }

    /// Whether the role has to be given up. After any other error it can go on.
    #[must_use]
    pub fn is_fatal(&self) -> bool {
        use ErrorKind::{InvalidInput, OutOfRam, Transfer, TryLater};
        match self {
            // The chip runs on after these two, and its other bus may still work.
            Self::Hardware { fault: HardwareFault::Wrap | HardwareFault::BuiltInTest, .. } => false,
            _ => !matches!(self.kind(), InvalidInput | TryLater | OutOfRam | Transfer),
        }
    }
}

fn kind_of(error: &mil1553_driver::Error) -> ErrorKind {
    use mil1553_driver::Error as Driver;
    match error {
        Driver::Board { .. } | Driver::Invalid { .. } | Driver::OutOfRange { .. } => ErrorKind::InvalidInput,
        Driver::Unavailable { .. } | Driver::Unsupported { .. } => ErrorKind::Unavailable,
        Driver::Refused { .. } | Driver::NotPermitted { .. } => ErrorKind::Unavailable,
        Driver::BusLost { .. } | Driver::Removed { .. } | Driver::Withdrawn { .. } => ErrorKind::Disconnected,
        Driver::ResetFailed { .. } => ErrorKind::Hardware,
        _ => ErrorKind::System,
    }
}
