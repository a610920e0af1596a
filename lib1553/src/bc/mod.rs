//! The bus controller.
//!
//! [`BusController`] makes one transfer at a time. From it, [`run`](BusController::run) repeats
//! a [`Schedule`], and [`sequence`](BusController::sequence) lets a protocol decide each frame
//! anew. Either way the card keeps the time, and a late host costs results but never timing.
//!
//! A bus has one controller at a time. Programs that share one take [`Turns`], as a [`SharedController`] does.

mod batch;
mod command;
mod expectation;
mod fields;
mod file;
mod lineup;
mod outcome;
mod player;
mod relay;
mod runner;
mod scan;
mod schedule;
mod shared;
mod totals;
mod turns;

pub use self::batch::{Answer, Batch};
pub use self::command::Command;
pub use self::expectation::{Expectation, Failure, Transaction};
pub(crate) use self::fields::OutcomeFields;
pub use self::file::{ScheduleFile, SlotNames};
pub use self::outcome::{Outcome, Response, TransferError};
pub use self::player::{Played, Player};
#[doc(hidden)]
pub use self::relay::Relay;
pub use self::runner::Runner;
pub use self::scan::Heard;
pub(crate) use self::schedule::Skip;
pub use self::schedule::{Frame, Schedule, Slot};
pub use self::shared::SharedController;
pub use self::totals::Totals;
pub use self::turns::{Turn, Turns};
pub use crate::summit::bc::BusController;
pub use crate::summit::bc::sequencer::{Event, FrameInfo, Sequencer};
pub use crate::summit::bc::timing::ScheduleError;
pub use crate::summit::tables::Conditions;
use crate::{Bus, Error};

/// Which bus a retry uses. The chip has one setting for all messages.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum RetryBus {
    /// The bus of the first try.
    #[default]
    Same,
    /// The other bus than the try before.
    Other,
}

impl RetryBus {
    /// The bus of a message's try after this many retries.
    pub(crate) fn of_retry(self, first: Bus, retries: u8) -> Bus {
        if self == Self::Other && retries % 2 == 1 { first.other() } else { first }
    }
}

/// A schedule that did not start, and the controller that was to run it.
#[derive(Debug, thiserror::Error)]
#[error("{error}")]
#[non_exhaustive]
pub struct NotStarted {
    /// It can be used again, unless the error [is fatal](Error::is_fatal).
    pub controller: BusController,
    /// Why the schedule did not start.
    pub error: Error,
}

impl From<Box<NotStarted>> for Error {
    fn from(not_started: Box<NotStarted>) -> Self {
        not_started.error
    }
}
