//! The equipment that turns steps into words on the bus, and words into replies.

mod card;
mod own;
mod timed;

pub(crate) use card::CardBench;
pub(crate) use own::OwnRig;
pub(crate) use timed::TimedBench;

use crate::judge::Reply;
use crate::rig::Condition;
use crate::stimulus::Stimulus;

/// Why a test ended before its last step.
#[derive(Debug)]
pub(crate) enum Stop {
    Fail(String),
    Skip(String),
    Interrupted,
    Device(lib1553::Error),
}

impl From<lib1553::Error> for Stop {
    fn from(error: lib1553::Error) -> Self {
        Self::Device(error)
    }
}

pub(crate) trait Bench {
    /// Sends the steps and gives a reply for each, or skips without sending any of them.
    fn play(&mut self, steps: &[Stimulus]) -> Result<Vec<Reply>, Stop>;

    /// Brings a condition about or ends it; false if the bench has no way to.
    fn set(&mut self, condition: Condition, present: bool) -> Result<bool, Stop>;
}
