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
}
