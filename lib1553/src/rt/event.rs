//! What a remote terminal reports.

use crate::{Bus, Data, Direction, ModeCode, Subaddress, monitor};

/// A valid message that the terminal has received.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Received {
    /// Its subaddress.
    pub subaddress: Subaddress,
    /// Its data.
    pub data: Data,
    /// The bus that it came on.
    pub bus: Bus,
    /// Whether it was a broadcast.
    pub broadcast: bool,
    /// Whether it came from another terminal.
    pub rt_to_rt: bool,
    /// The [time tag](super::RemoteTerminal::time_tag) at its start.
    pub time_tag: u16,
}

/// A legal mode command, which the chip has already answered and carried out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct ModeCommand {
    /// Its code.
    pub code: ModeCode,
    /// The data word that came with it, or that the chip sent for codes 18 and 19.
    pub data: Option<u16>,
    /// The bus that it came on.
    pub bus: Bus,
    /// Whether it was a broadcast.
    pub broadcast: bool,
    /// The [time tag](super::RemoteTerminal::time_tag) at its start.
    pub time_tag: u16,
}

/// What a command was for: all that the chip's log keeps of it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Target {
    /// A data subaddress.
    Subaddress(Direction, Subaddress),
    /// A mode code.
    ModeCode(ModeCode),
}

impl std::fmt::Display for Target {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Subaddress(direction, subaddress) => write!(f, "{direction} SA {subaddress}"),
            Self::ModeCode(code) => write!(f, "mode code {code}"),
        }
    }
}

/// Something that happened at a terminal, in bus order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "boxing would allocate for every message")]
pub enum Event {
    /// Data has arrived.
    Received(Received),
    /// The bus controller has read a subaddress.
    Transmitted(Subaddress),
    /// The bus controller has read the vector word.
    VectorTransmitted,
    /// Any other mode command.
    Mode(ModeCommand),
    /// A command was illegal, and got the message error bit.
    Illegal(Target),
    /// A message had a valid command but was faulty after it, and got no answer.
    Invalid(Target),
    /// At least one message was overwritten before the host read it.
    Lost(Target),
    /// The chip's 16-entry log filled up. Messages still in the buffers follow, ordered by time
    /// tag; reads of a subaddress are reported once. Invalid and illegal commands may be missing,
    /// and so may notice of messages lost in the single, indexed and ping-pong modes.
    LogOverrun,
    /// An event of the monitor in the same chip.
    Monitor(monitor::Event),
}
