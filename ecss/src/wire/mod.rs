//! The words of the protocol, with no state. The standard counts bits from the most significant; here they are masks.

mod block;
mod management;
pub mod subaddress;
mod time;

use lib1553::{Command, Destination, ModeCode, Transfer, ValueError};

pub use self::block::{Confirmation, Count, Mode, Quality, Request, Size};
pub use self::management::{Configuration, Health, Monitoring};
pub use self::time::{PField, Time};

/// The frame number's part of a sync's data word (table 8-2).
const FRAME_NUMBER: u16 = 0x00FF;

/// A mode command, which always has subaddress 31 (6.2.1.2.1a).
///
/// # Errors
///
/// If `data` is not what the code calls for.
pub fn mode_command(to: impl Into<Destination>, code: ModeCode, data: Option<u16>) -> Result<Transfer, ValueError> {
    Transfer::from_command(Command::mode_on_31(to, code), data.as_slice())
}

/// The broadcast that opens a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sync {
    /// Mode code 1: the instant that the last time message names, and frame 0.
    Time,
    /// Mode code 17, with the frame's number.
    Frame(u8),
}

impl Sync {
    /// The sync that a mode command is, if it is one.
    pub fn parse(code: ModeCode, data: Option<u16>) -> Option<Self> {
        match code {
            ModeCode::SYNCHRONIZE => Some(Self::Time),
            ModeCode::SYNCHRONIZE_WITH_DATA => data.map(|word| Self::Frame((word & FRAME_NUMBER) as u8)),
            _ => None,
        }
    }

    /// Its message.
    pub fn transfer(self) -> Transfer {
        let (code, data) = match self {
            Self::Time => (ModeCode::SYNCHRONIZE, None),
            Self::Frame(number) => (ModeCode::SYNCHRONIZE_WITH_DATA, Some(number.into())),
        };
        mode_command(Destination::Broadcast, code, data).expect("each code has the data that it calls for")
    }

    /// The number of the frame that it opens.
    pub fn frame(self) -> u8 {
        match self {
            Self::Time => 0,
            Self::Frame(number) => number,
        }
    }
}
