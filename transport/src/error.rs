//! What ends a session or a run.

use std::fmt::Display;
use std::io;

use mil1553_ccsds::ReadError;

/// Anything that can go wrong in this crate.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The card has failed or gone.
    #[error(transparent)]
    Card(#[from] lib1553::Error),
    /// A link cannot be opened, read or written.
    #[error("{action}: {cause}")]
    #[non_exhaustive]
    Link {
        /// What could not be done.
        action: String,
        /// Why not.
        #[source]
        cause: io::Error,
    },
    /// A packet file or pipe has a fault.
    #[error("{name}: {cause}")]
    #[non_exhaustive]
    Input {
        /// The file.
        name: String,
        /// The fault, with its place.
        #[source]
        cause: ReadError,
    },
    /// What was asked for makes no sense.
    #[error("{0}")]
    Usage(String),
    /// The job ran, and fell short.
    #[error("{0}")]
    Failed(String),
    /// A failure that only the protocol has.
    #[error(transparent)]
    Protocol(Box<dyn std::error::Error + Send + Sync>),
}

impl Error {
    /// For `map_err`: the failure of a system call during `action`.
    pub(crate) fn link(action: impl Display) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Link { action: action.to_string(), cause }
    }
}
