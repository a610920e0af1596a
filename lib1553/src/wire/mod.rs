//! Words and messages as MIL-STD-1553B defines them. No state, no I/O, no allocation.

mod fields;
mod message;
mod transfer;
mod word;

pub use fields::{Bus, Destination, Direction, ModeCode, RtAddress, Subaddress, ValueError, WordCount};
pub use message::{Message, MessageErrors, Parts};
pub use transfer::{Format, Transfer};
pub use word::{Command, Data, Operation, Status, StatusFlags};

/// How long a word lasts: sync, 16 bits and parity at 1 Mb/s (4.3.3.4).
pub const WORD_TIME: core::time::Duration = core::time::Duration::from_micros(20);
