//! What is on the bus, and when. No state, no I/O. Clause numbers are those of the protocol's technical note.

mod broadcast;
mod handshake;
pub(crate) mod packing;
mod status;
pub mod subaddress;
mod timing;

use lib1553::ModeCode;

pub use broadcast::{SyncWord, TIME_WORDS, emit_time, parse_time};
pub use handshake::{FlowControl, PacketSize, TcDescriptor, TmCount, TmRequest};
pub use status::UnitStatus;
pub use timing::{FRAME_TIME, SUBFRAME_TIME, Slot, Subframe};

/// Data words of a full message.
pub const MESSAGE_WORDS: usize = lib1553::Data::CAPACITY;
/// The most messages of a TM packet.
pub const TM_MESSAGES: usize = 16;
/// The most messages of a TC packet.
pub const TC_MESSAGES: usize = 4;
/// The longest TM packet (requirement 1060).
pub const MAX_TM_OCTETS: usize = 1024;
/// The longest TC packet (requirement 1061).
pub const MAX_TC_OCTETS: usize = 248;
/// The longest event or asynchronous TC: one message.
pub const MAX_SHORT_OCTETS: usize = 64;
/// The most TC packets of one TC subframe, each to another terminal (4.7.2).
pub const TCS_PER_SUBFRAME: usize = 4;

/// The mode codes that every unit supports (table 4.5.3-1).
pub const MODE_CODES: [ModeCode; 12] = [
    ModeCode::SYNCHRONIZE,
    ModeCode::TRANSMIT_STATUS,
    ModeCode::INITIATE_SELF_TEST,
    ModeCode::TRANSMITTER_SHUTDOWN,
    ModeCode::OVERRIDE_TRANSMITTER_SHUTDOWN,
    ModeCode::INHIBIT_TERMINAL_FLAG,
    ModeCode::OVERRIDE_INHIBIT_TERMINAL_FLAG,
    ModeCode::RESET,
    ModeCode::TRANSMIT_VECTOR_WORD,
    ModeCode::SYNCHRONIZE_WITH_DATA,
    ModeCode::TRANSMIT_LAST_COMMAND,
    ModeCode::TRANSMIT_BIT_WORD,
];

/// One of the two independent channels for events (4.6.6), or for asynchronous TCs (4.7.3).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Channel {
    /// Event A on subaddress 5; asynchronous command 1 on subaddress 3.
    A,
    /// Event B on subaddress 6; asynchronous command 2 on subaddress 4.
    B,
}

impl Channel {
    /// A, then B.
    pub const BOTH: [Self; 2] = [Self::A, Self::B];

    /// 0 for A and 1 for B.
    pub const fn index(self) -> usize {
        self as usize
    }
}

impl std::fmt::Display for Channel {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::A => "A",
            Self::B => "B",
        })
    }
}
