//! What stops a reader, and what it only warns of.

use std::{fmt, io};

/// Why a recording cannot be read any further.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Reading failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The input is something else; the text says how that shows.
    #[error("not a recording: {0}")]
    NotARecording(String),
    /// A line of a text log is wrong.
    #[error("line {line}: {cause}")]
    #[non_exhaustive]
    Line {
        /// The line, counted from 1.
        line: u64,
        /// What is wrong there.
        cause: SyntaxError,
    },
}

/// Text that does not spell what it should.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SyntaxError(pub(crate) String);

impl SyntaxError {
    /// Enough of a token to find it by.
    const SHOWN_CHARS: usize = 40;

    pub(crate) fn expected(what: &str, found: &str) -> Self {
        let shown: String = found.chars().take(Self::SHOWN_CHARS).collect();
        match found {
            "" => Self(format!("expected {what}")),
            _ => Self(format!("expected {what}, found `{}`", mil1553_text::printable(&shown))),
        }
    }
}

/// Damage that a reader got past.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Warning {
    /// Where the packet, the garbage or the line starts, in bytes from the start of the input.
    pub offset: u64,
    /// What is wrong there.
    pub damage: Damage,
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "offset {}: {}", self.offset, self.damage)
    }
}

/// The kinds of damage.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Damage {
    /// Bytes that belong to no packet were skipped.
    #[error("skipped {bytes} bytes that are not a packet")]
    Garbage {
        /// How many.
        bytes: u64,
    },
    /// A packet's data checksum is wrong. Its content is used all the same.
    #[error("wrong data checksum in a packet of type 0x{data_type:02X} (stored {stored:X}, computed {computed:X})")]
    DataChecksum {
        /// The packet's data type.
        data_type: u8,
        /// The checksum in the packet.
        stored: u32,
        /// The sum of its data.
        computed: u32,
    },
    /// A secondary header's checksum is the sum of neither its bytes nor its words.
    #[error("wrong secondary header checksum")]
    SecondaryChecksum,
    /// The input ends, or another packet starts, inside a packet. Its whole messages are read.
    #[error("packet cut short after {present} of {length} bytes")]
    Cut {
        /// The bytes that are there.
        present: u64,
        /// The packet's length by its header.
        length: u64,
    },
    /// The input ends inside a packet header.
    #[error("the recording is cut short in a packet header")]
    CutHeader,
    /// A packet's data length is more than the packet has room for.
    #[error("data length {length} in a packet with room for {room} bytes")]
    DataLength {
        /// The data length by the header.
        length: u64,
        /// The room by the packet length.
        room: u64,
    },
    /// A 1553 packet holds another number of whole messages than it says.
    #[error("the packet announces {announced} messages and holds {found}")]
    MessageCount {
        /// The count in the packet.
        announced: u32,
        /// The messages that were read from it.
        found: u32,
    },
    /// A time packet holds no valid time, so the clock before it stays in force.
    #[error("the time packet holds no valid time")]
    Time,
    /// A text log ends part-way through a message.
    #[error("the log is cut short in line {line}")]
    CutLine {
        /// The line, counted from 1.
        line: u64,
    },
}
