//! The bus controller.
//!
//! [`BusController`] makes one transfer at a time. From it, [`run`](BusController::run) repeats
//! a [`Schedule`], and [`sequence`](BusController::sequence) lets a protocol decide each frame
//! anew. Either way the card keeps the time, and a late host costs results but never timing.

mod command;
mod file;
mod outcome;
mod player;
mod runner;
mod scan;
mod schedule;

pub use self::command::Command;
pub use self::file::{ScheduleFile, SlotNames};
pub use self::outcome::{Outcome, Response, TransferError};
pub use self::player::{Player, Totals};
pub use self::runner::Runner;
pub use self::scan::Heard;
pub(crate) use self::schedule::Skip;
pub use self::schedule::{Frame, Schedule, Slot};
use crate::Error;
pub use crate::summit::bc::BusController;
pub use crate::summit::bc::sequencer::{Event, FrameInfo, Sequencer};
pub use crate::summit::bc::timing::ScheduleError;
pub use crate::summit::tables::Conditions;

/// Which bus a retry uses. The chip has one setting for all messages.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum RetryBus {
    /// The bus of the first try.
    #[default]
    Same,
    /// The other bus than the try before.
    Other,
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
