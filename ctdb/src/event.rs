//! What the drivers report on their own account (design description 4).

use std::fmt;
use std::time::Duration;

use lib1553::rt::Target;
use lib1553::{Direction, HardwareFault};
use mil1553_ccsds::PacketError;

use crate::Channel;

/// Something that happened while no call was there to return it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant explains its fields")]
pub enum Event {
    /// The bus controller has not read a channel for longer than `limit`. Reported once for each silence.
    Timeout { channel: Channel, limit: Duration },
    /// Octets that open with the word `id` are not a packet.
    Malformed { channel: Channel, id: u16, cause: PacketError },
    /// A packet of `octets` was left out, because it is over `limit`.
    Oversized { channel: Channel, octets: usize, limit: usize },
    /// A packet that opens with the word `id` arrived at a full queue.
    Dropped { channel: Channel, id: u16 },
    /// A message to the terminal had a bad word or the wrong length.
    MessageError(Target),
    /// The terminal was sent a command for a subaddress or mode code that it does not have.
    IllegalCommand(Target),
    /// The wrap-around subaddress was used. This is no error.
    WrapAround { direction: Direction },
    /// The card reported a fault of its own, and `bit_word` is its built-in test register. After any but a wrap
    /// failure the chip has halted, until the driver is stopped and started.
    Hardware { fault: HardwareFault, bit_word: u16 },
    /// The subsystem fail signal came on: at the terminal's card, or in the status word that the bus controller got.
    SubsystemFail,
    /// The terminal's host was so late that the card overwrote telecommands.
    Overrun,
    /// The terminal stopped answering on both buses. Telecommands now wait in their queue.
    TerminalSilent,
    /// The terminal answers again. This is no error.
    TerminalBack,
    /// No attempt to send the telecommand that opens with the word `id` was acknowledged. It may have arrived.
    Unconfirmed { id: u16 },
    /// The flow-control word was `found`, not `expected`: loads were missed.
    FlowJump { channel: Channel, expected: u16, found: u16 },
    /// The bus controller's host was late, so that this many frames ran empty.
    Late { frames: u64 },
    /// The TCP simulator lost a connection.
    Disconnected { channel: Channel },
    /// Nobody fetched events for so long that this many were discarded. They were all counted.
    Discarded { events: u64 },
    /// The flow-control word has jumped further than missed loads can explain. This is no error.
    NewTerminal { channel: Channel },
    /// The bus controller needed a retry for every read of the telecommand that opens with the word `id`, and may lack it.
    Doubtful { id: u16 },
}

/// The first word of a packet's header, as far as it is there.
pub(crate) fn id(octets: &[u8]) -> u16 {
    let mut id = [0];
    mil1553_ccsds::words::pack(octets, &mut id);
    id[0]
}

impl Event {
    pub(crate) fn bad_packet(channel: Channel, octets: &[u8], cause: PacketError) -> Self {
        match cause {
            PacketError::TooLong { octets, limit } => Self::Oversized { channel, octets, limit },
            cause => Self::Malformed { channel, id: id(octets), cause },
        }
    }

    /// A fault that the card reports while it runs is an event. Any other failure ends the driver.
    pub(crate) fn from_failure(error: lib1553::Error) -> Result<Self, lib1553::Error> {
        match error {
            lib1553::Error::Hardware { fault, bit_word, .. } => Ok(Self::Hardware { fault, bit_word }),
            error => Err(error),
        }
    }

    /// Whether it counts in [`Diagnostics::errors`](crate::Diagnostics::errors).
    pub fn is_error(&self) -> bool {
        !matches!(
            self,
            Self::WrapAround { .. } | Self::TerminalBack | Self::Discarded { .. } | Self::NewTerminal { .. }
        )
    }

    /// Whether a packet was, or may have been, lost.
    pub fn is_loss(&self) -> bool {
        matches!(
            self,
            Self::Malformed { .. }
                | Self::Oversized { .. }
                | Self::Dropped { .. }
                | Self::Overrun
                | Self::Unconfirmed { .. }
                | Self::FlowJump { .. }
                | Self::Doubtful { .. }
        )
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Timeout { channel, limit } => write!(f, "{channel}: not read for {} ms", limit.as_millis()),
            Self::Malformed { channel, id, cause } => write!(f, "{channel}: packet {id:04X}: {cause}"),
            Self::Oversized { channel, octets, limit } => {
                write!(f, "{channel}: left out a packet of {octets} octets, over the limit of {limit}")
            }
            Self::Dropped { channel, id } => write!(f, "{channel}: dropped packet {id:04X}: the queue is full"),
            Self::MessageError(target) => write!(f, "message error on {target}"),
            Self::IllegalCommand(target) => write!(f, "illegal command for {target}"),
            Self::WrapAround { direction } => write!(f, "wrap-around {direction}"),
            Self::Hardware { fault, bit_word } => write!(f, "{fault}; BIT word {bit_word:04X}"),
            Self::SubsystemFail => f.write_str("the terminal signals a subsystem failure"),
            Self::Overrun => f.write_str("the host was late, and the card overwrote telecommands"),
            Self::TerminalSilent => f.write_str("the terminal does not answer on either bus"),
            Self::TerminalBack => f.write_str("the terminal answers"),
            Self::Unconfirmed { id } => write!(f, "cmd_rx: packet {id:04X} was not acknowledged, and may be lost"),
            Self::FlowJump { channel, expected, found } => {
                write!(f, "{channel}: flow-control word {found}, not {expected}: packets were missed")
            }
            Self::NewTerminal { channel } => write!(f, "{channel}: the terminal has been restarted"),
            Self::Doubtful { id } => {
                write!(f, "cmd_tx: packet {id:04X} was never read without a retry, and may be lost")
            }
            Self::Late { frames } => write!(f, "the host was late, and {frames} frames ran empty"),
            Self::Disconnected { channel } => write!(f, "{channel}: the connection was lost"),
            Self::Discarded { events } => write!(f, "{events} more events were only counted"),
        }
    }
}
