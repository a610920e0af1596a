//! Errors, each with the numbers that explain it.

use std::time::Duration;

use crate::bc::{ScheduleError, TransferError};
use crate::{Bus, Command, ValueError};

/// A fault in the card itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum HardwareFault {
    /// The chip did not come out of reset, or did not start or stop when told to.
    #[error("the chip does not initialise")]
    Initialisation,
    /// The chip could not reach its RAM.
    #[error("the chip could not reach its memory (DMA failure)")]
    Dma,
    /// The terminal's address has wrong parity, so it answers nothing.
    #[error("the terminal address has wrong parity")]
    AddressParity,
    /// The built-in test failed.
    #[error("the built-in test failed")]
    BuiltInTest,
    /// The chip did not read back what it transmitted.
    #[error("the chip did not read back what it sent (wrap failure)")]
    Wrap,
}

/// Anything that can go wrong in this crate.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The card cannot be opened or reached.
    #[error(transparent)]
    Driver(#[from] mil1553_driver::Error),
    /// The card reports a fault of its own.
    #[error("{fault}; BIT word {bit_word:04X}")]
    #[non_exhaustive]
    Hardware {
        /// Which fault.
        fault: HardwareFault,
        /// The chip's built-in test register.
        bit_word: u16,
    },
    /// The card shows something that the library never put there and the chip would not.
    ///
    /// If the card is [traced](crate::driver::Traced), the trace has a dump of its state.
    #[error(
        "the card is in an impossible state: {what} is {value:04X}; with --trace FILE, or OpenOptions::trace in a \
         program, the trace gets a decoded dump of the registers, the interrupt log and the blocks"
    )]
    #[non_exhaustive]
    Corrupt {
        /// Which register or word.
        what: &'static str,
        /// Its value.
        value: u16,
    },
    /// A one-shot transfer failed.
    #[error("{command}, on bus {bus}: {cause}")]
    #[non_exhaustive]
    Transfer {
        /// The command that got no good answer.
        command: Command,
        /// The bus of the first try.
        bus: Bus,
        /// What happened.
        cause: TransferError,
    },
    /// The card did not finish in time.
    #[error("the card did not finish {what} within {limit:?}")]
    #[non_exhaustive]
    Timeout {
        /// What was awaited.
        what: &'static str,
        /// How long.
        limit: Duration,
    },
    /// A schedule or frame cannot be run.
    #[error(transparent)]
    Schedule(#[from] ScheduleError),
    /// An argument has no place in MIL-STD-1553B.
    #[error(transparent)]
    Value(#[from] ValueError),
    /// Settings or arguments contradict each other.
    #[error("{0}")]
    Invalid(&'static str),
    /// The card's RAM is too small.
    #[error("{what} needs {needed} words of the card's RAM, and {available} are free")]
    #[non_exhaustive]
    OutOfRam {
        /// What did not fit.
        what: &'static str,
        /// Its size in words.
        needed: usize,
        /// The words that it could have.
        available: usize,
    },
    /// A bounded collection is full.
    #[error("there can be at most {limit} {what}")]
    #[non_exhaustive]
    Full {
        /// What it holds.
        what: &'static str,
        /// How many.
        limit: usize,
    },
}
