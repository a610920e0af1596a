//! What can go wrong between the host and a card.

use std::io;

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
}

impl Error {
    /// For `map_err`: the failure of a system call during `action`.
    pub fn io<E: Into<io::Error>>(action: impl std::fmt::Display) -> impl FnOnce(E) -> Self {
        move |cause| Self::Io { action: action.to_string(), cause: cause.into() }
    }
}
