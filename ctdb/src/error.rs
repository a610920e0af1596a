//! What a call can return (design description 4.0).

use std::{fmt, io};

use mil1553_ccsds::PacketError;

use crate::Channel;

/// Why a call failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant explains its fields")]
pub enum Error {
    /// The queue was still full when the wait was over. The packet remains the caller's.
    #[error("{channel}: the queue is full")]
    Full { channel: Channel },
    /// No packet had come when the wait was over.
    #[error("{channel}: no packet is waiting")]
    Empty { channel: Channel },
    /// The driver has been dropped, or has failed.
    #[error("the driver has ended")]
    Closed,
    /// The octets, which open with the word `id`, are not one packet.
    #[error("{channel}: packet {id:04X}: {cause}")]
    Malformed { channel: Channel, id: u16, cause: PacketError },
    /// A packet of `octets` is over the channel's `limit`.
    #[error("{channel}: a packet of {octets} octets is over the limit of {limit}")]
    Oversized { channel: Channel, octets: usize, limit: usize },
    /// The call needs a driver that is stopped.
    #[error("the driver has already been started")]
    Running,
    /// The call needs a driver that is running.
    #[error("the driver has not been started")]
    Stopped,
    /// The setting `name` is out of range, or at odds with another.
    #[error("{name}: {cause}")]
    Config { name: String, cause: String },
    /// The queue `name` would take more memory than a queue may.
    #[error("{name}: {packets} packets are more than the {limit} that a queue holds")]
    QueueSize { name: &'static str, packets: usize, limit: usize },
    /// A schedule file is not TOML or has a key or value that does not belong, or a line is no command.
    #[error("{0}")]
    Syntax(String),
    /// The card could not be reached or initialised.
    #[error(transparent)]
    Card(#[from] lib1553::Error),
    /// A thread could not be started.
    #[error("cannot start a service thread: {0}")]
    Thread(io::Error),
    /// A system call failed during `action`.
    #[error("cannot {action}: {cause}")]
    System { action: String, cause: io::Error },
}

impl Error {
    pub(crate) fn config(name: impl fmt::Display, cause: impl fmt::Display) -> Self {
        Self::Config { name: name.to_string(), cause: cause.to_string() }
    }

    pub(crate) fn bad_packet(channel: Channel, octets: &[u8], cause: PacketError) -> Self {
        match cause {
            PacketError::TooLong { octets, limit } => Self::Oversized { channel, octets, limit },
            cause => Self::Malformed { channel, id: crate::event::id(octets), cause },
        }
    }
}

impl From<Error> for mil1553_transport::Error {
    fn from(error: Error) -> Self {
        match error {
            Error::Card(error) => Self::Card(error),
            error => Self::Protocol(error.into()),
        }
    }
}
