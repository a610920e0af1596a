//! What can go wrong between the host and a card.

use std::io;
use std::time::Duration;

use crate::Problem;

/// A failure to reach a card.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A system call failed.
    #[error("{action}: {cause}")]
    #[non_exhaustive]
    Io {
        /// What was being done.
        action: String,
        /// The system's reason.
        #[source]
        cause: io::Error,
    },
    /// An access fell outside the card's RAM.
    #[error("{words} words at {address:#06x} lie outside the card's RAM")]
    #[non_exhaustive]
    OutOfRange {
        /// The first word's address.
        address: u16,
        /// The length of the access.
        words: usize,
    },
    /// A virtual bus ended, stopped answering, or broke its protocol.
    #[error("{device}: {cause}")]
    #[non_exhaustive]
    BusLost {
        /// The card's name.
        device: String,
        /// What became of the bus.
        cause: String,
    },
    /// A virtual bus turned a request down.
    #[error("{device}: {cause}")]
    #[non_exhaustive]
    Refused {
        /// The name of the card or bus.
        device: String,
        /// The reason.
        cause: String,
    },
    /// A card cannot be opened or bound until something is put right.
    #[error("{device}: {}; {}", problem.cause, problem.cure)]
    #[non_exhaustive]
    Unavailable {
        /// The card's name.
        device: String,
        /// The cause and its cure.
        problem: Problem,
    },
    /// A card lacks what was asked of it.
    #[error("{device}: {cause}")]
    #[non_exhaustive]
    Unsupported {
        /// The card's name.
        device: String,
        /// What it lacks.
        cause: String,
        /// Whether the channel's site is empty or holds another kind of module, which is no fault.
        vacant: bool,
    },
    /// The card was unplugged or unbound. The kernel waits until it has been dropped.
    #[error("{device}: the card was removed ({cause})")]
    #[non_exhaustive]
    Removed {
        /// The card's name.
        device: String,
        /// How that showed.
        cause: &'static str,
    },
    /// The board's reset had no effect.
    #[error("{device}: the chip did not come out of reset in {waited:?}")]
    #[non_exhaustive]
    ResetFailed {
        /// The card's name.
        device: String,
        /// The time allowed.
        waited: Duration,
    },
    /// A board description is wrong.
    #[error("{cause}")]
    #[non_exhaustive]
    Board {
        /// Where, and what is wrong.
        cause: String,
    },
    /// A name or value has the wrong form.
    #[error("{text:?} is not {expected}")]
    #[non_exhaustive]
    Invalid {
        /// What was given.
        text: String,
        /// What would do.
        expected: &'static str,
    },
    /// The system refused a real-time setting.
    #[error("not permitted to {action}: {advice}")]
    #[non_exhaustive]
    NotPermitted {
        /// What was asked for.
        action: String,
        /// How to get it.
        advice: &'static str,
    },
    /// The card cannot be used any longer, although it may still be there. Drop it and open it again.
    #[error("{device}: {cause}, so the channel was stopped")]
    #[non_exhaustive]
    Withdrawn {
        /// The card's name.
        device: String,
        /// What happened.
        cause: &'static str,
    },
}

impl Error {
    /// A request about `device` is turned down.
    #[doc(hidden)]
    pub fn refused(device: &str, cause: impl Into<String>) -> Self {
        Self::Refused { device: device.into(), cause: cause.into() }
    }

    /// For `map_err`: the failure of a system call during `action`.
    pub fn io<E: Into<io::Error>>(action: impl std::fmt::Display) -> impl FnOnce(E) -> Self {
        move |cause| Self::Io { action: action.to_string(), cause: cause.into() }
    }

    /// For a [`Card`](crate::Card) of your own: it has been unplugged, as `cause` shows.
    pub fn removed(device: impl Into<String>, cause: &'static str) -> Self {
        Self::Removed { device: device.into(), cause }
    }

    /// For a [`Card`](crate::Card) of your own: it lacks what was asked of it.
    pub fn unsupported(device: &str, cause: impl Into<String>) -> Self {
        Self::Unsupported { device: device.into(), cause: cause.into(), vacant: false }
    }
}
