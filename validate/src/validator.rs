//! Runs tests against one terminal.

use std::fmt;

use lib1553::{Bus, Device, RtAddress};

use crate::bench::{Bench, CardBench, OwnRig, Stop, TimedBench};
use crate::session::Session;
use crate::{Rig, Terminal, Test};

/// Why a test has no outcome.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The test equipment failed.
    #[error(transparent)]
    Device(#[from] lib1553::Error),
    /// There is no terminal to test.
    #[error("RT {0} does not answer on bus A or bus B")]
    Silent(RtAddress),
    /// The caller asked to stop.
    #[error("stopped before the last test")]
    Interrupted,
}

/// How a test ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    /// Every step was sent, and every reply was right.
    Pass,
    /// A reply was wrong.
    Fail,
    /// The tester cannot make the stimulus, or the terminal lacks an optional feature.
    Skipped,
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Pass => "pass",
            Self::Fail => "fail",
            Self::Skipped => "skipped",
        })
    }
}

/// The result of one test on one bus.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// How it ended.
    pub outcome: Outcome,
    /// The first wrong reply and what led to it, the reason for a skip, or a figure that the plan
    /// says to record.
    pub detail: Option<String>,
    /// How many messages were sent.
    pub messages: u64,
}

/// Test equipment with a terminal in front of it.
pub struct Validator {
    bench: Box<dyn Bench>,
    terminal: Terminal,
    seed: u64,
}

impl Validator {
    /// Tests `lib1553`'s own terminal, on a mock card and a virtual bus of its own.
    pub fn own_terminal(address: RtAddress) -> Result<Self, Error> {
        let (rig, terminal) = OwnRig::new(address)?;
        Ok(Self::with_rig(rig, terminal))
    }

    /// Tests the terminal behind `rig`.
    pub fn with_rig(rig: impl Rig + 'static, terminal: Terminal) -> Self {
        Self { bench: Box::new(TimedBench::new(rig)), terminal, seed: 0 }
    }

    /// Tests a terminal with `device` as the bus controller, which can send only sound messages
    /// and cannot time them closely. The tests that need more are skipped.
    ///
    /// The terminal has to be alone on the bus: every address is sent every command.
    pub fn with_card(device: Device, terminal: Terminal) -> Result<Self, Error> {
        let mut bench = CardBench::new(device)?;
        if !bench.answers(terminal.address)? {
            return Err(Error::Silent(terminal.address));
        }
        Ok(Self { bench: Box::new(bench), terminal, seed: 0 })
    }

    /// Sets the seed of the random data words and gaps, which is 0 at first.
    #[must_use]
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Runs one test, with `bus` as the plan's primary bus. It ends at the first wrong reply.
    pub fn run(&mut self, test: &Test, bus: Bus) -> Result<Report, Error> {
        self.run_while(test, bus, |_| true)
    }

    /// Like [`run`](Self::run), but often asks `proceed`, with the number of messages sent so
    /// far, whether to go on.
    pub fn run_while(&mut self, test: &Test, bus: Bus, mut proceed: impl FnMut(u64) -> bool) -> Result<Report, Error> {
        let mut session = Session::new(&mut *self.bench, &self.terminal, bus, self.seed, &mut proceed);
        let verdict = (test.run)(&mut session);
        let restored = match verdict {
            Err(Stop::Fail(_) | Stop::Interrupted) => session.restore(),
            _ => session.end_conditions(),
        };
        let (outcome, detail) = match verdict.and(restored) {
            Ok(()) => (Outcome::Pass, session.note),
            Err(Stop::Fail(cause)) => (Outcome::Fail, Some(cause)),
            Err(Stop::Skip(reason)) => (Outcome::Skipped, Some(reason)),
            Err(Stop::Interrupted) => return Err(Error::Interrupted),
            Err(Stop::Device(error)) => return Err(error.into()),
        };
        Ok(Report { outcome, detail, messages: session.messages })
    }
}

impl fmt::Debug for Validator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Validator").field("terminal", &self.terminal).finish_non_exhaustive()
    }
}
