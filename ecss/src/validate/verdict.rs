//! How a test ends.

use lib1553::RtAddress;

/// Why a test has no outcome.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bus controller's card failed.
    #[error(transparent)]
    Card(#[from] lib1553::Error),
    /// There is no terminal to test.
    #[error("RT {0} does not answer on bus A or bus B")]
    Silent(RtAddress),
    /// The card has stopped, or its host is always too late for the next frame.
    #[error("the card does not run the test's frames: it has stopped, or this computer is too busy")]
    Stalled,
    /// The caller asked to stop.
    #[error("stopped before the last test")]
    Interrupted,
}

/// How a test ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    /// The terminal did what the clause requires.
    Pass,
    /// It did not.
    Fail,
    /// The case could not be brought about from the bus, or the profile does not give the terminal the service.
    Skipped,
}

/// The result of one test on one bus.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// How it ended.
    pub outcome: Outcome,
    /// What was wrong, the reason for a skip, or something that was seen on the way to a pass.
    pub detail: Option<String>,
    /// How many messages were sent, without syncs and time messages.
    pub messages: u64,
}

/// What ends a test early.
pub(super) enum Stop {
    /// The terminal's words are wrong.
    Wrong(String),
    /// A message got no good answer.
    Unanswered(String),
    Skip(String),
    Error(Error),
}

pub(super) type Step<T = ()> = Result<T, Stop>;

impl From<lib1553::Error> for Stop {
    fn from(error: lib1553::Error) -> Self {
        Self::Error(error.into())
    }
}

impl From<lib1553::ValueError> for Stop {
    fn from(error: lib1553::ValueError) -> Self {
        lib1553::Error::from(error).into()
    }
}

pub(super) fn skip(reason: impl Into<String>) -> Stop {
    Stop::Skip(reason.into())
}

pub(super) fn require(holds: bool, cause: impl FnOnce() -> String) -> Step {
    if holds { Ok(()) } else { Err(Stop::Wrong(cause())) }
}

/// For a step that only prepares a test. Its fault belongs to another clause, which has a test of its own.
pub(super) fn preparing<T>(step: Step<T>) -> Step<T> {
    step.map_err(|stop| match stop {
        Stop::Wrong(cause) => Stop::Skip(format!("cannot be prepared: {cause}")),
        other => other,
    })
}

/// Words as the manual prints them.
pub(super) fn hex(words: &[u16]) -> String {
    words.iter().map(|word| format!("{word:04X}")).collect::<Vec<_>>().join(" ")
}
