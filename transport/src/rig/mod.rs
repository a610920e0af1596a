//! Both ends of a protocol in virtual time, under errors and stalls, with packet files or made-up load.
//!
//! A protocol supplies a [`Trial`]. A [`Run`] feeds it the files, decides when they have arrived, and gives the verdict.

mod books;
mod summary;

use std::time::Duration;

use lib1553::mock::VirtualBus;
use mil1553_ccsds::{Packet, Tally};

#[doc(hidden)]
pub use self::books::Books;
pub use self::summary::{Summary, rate_kbps, row};
use crate::links::{PacketFile, PacketOutput};
use crate::{Error, Operator};

/// Bus time between looks at the files, in which no queue can run empty.
const SLICE: Duration = Duration::from_millis(125);
/// Without a stall, a packet that has left its queue has arrived after this, or never will.
const GRACE: Duration = Duration::from_secs(1);

/// Which way a packet goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    /// To the bus controller.
    Telemetry,
    /// From the bus controller to the first instrument.
    Telecommand,
}

/// What a run is to be like.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Conditions {
    /// The bus time at which to stop; `None` leaves that to the files.
    pub duration: Option<Duration>,
    /// Whether telemetry comes from a file.
    pub tm_from_file: bool,
    /// Whether telecommands come from a file.
    pub tc_from_file: bool,
    /// The share of words that are damaged.
    pub word_error_rate: f64,
    /// Each host stalls for up to this long, about once a second.
    pub stall: Duration,
    /// The seed of load, word errors and stalls.
    pub seed: u64,
}

/// Both ends of a protocol on a virtual bus, with a ledger of every stream.
pub trait Trial {
    /// The bus, for taps and faults.
    fn bus(&self) -> &VirtualBus;

    /// Queues a packet of a file at its sender. False if there is no room yet.
    fn send(&mut self, direction: Direction, packet: Packet<'_>) -> bool;

    /// Runs bus and hosts until this time since the start, and shows `arrived` each packet that reaches its user.
    ///
    /// # Errors
    ///
    /// If a card fails.
    fn run_until(&mut self, until: Duration, arrived: &mut dyn FnMut(Direction, Packet<'_>)) -> Result<(), Error>;

    /// The comparison for the streams that end with the files.
    fn awaited(&self) -> Tally;

    /// Whether packets of those streams are still with their sender.
    fn has_queued(&self) -> bool;

    /// Files that make no headway for this long never will.
    fn patience(&self) -> Duration;

    /// A warning that has not been given yet.
    fn warning(&mut self) -> Option<String>;

    /// The comparison for all streams. Once `is_over`, a packet of the files that has not arrived is lost.
    fn summary(&self, is_over: bool) -> Summary;
}

/// The packet files of a run.
#[derive(Default)]
#[non_exhaustive]
pub struct Files {
    /// Telemetry to send.
    pub tm: Option<PacketFile>,
    /// Telecommands to send.
    pub tc: Option<PacketFile>,
    /// The telemetry that arrives.
    pub tm_out: Option<PacketOutput>,
    /// The telecommands that arrive.
    pub tc_out: Option<PacketOutput>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// Packets may be on their way.
    Running,
    /// Every packet of the files has left its sender, and has had the time to arrive.
    Drained,
    /// The files have made no headway for too long.
    Stuck,
}

/// A trial under way. Call [`advance`](Self::advance) until it gives false, then [`finish`](Self::finish).
pub struct Run<T> {
    trial: T,
    files: Files,
    conditions: Conditions,
    operator: Operator,
    state: State,
    now: Duration,
    /// How many awaited packets have arrived, and when the latest did.
    arrived: u64,
    arrived_at: Duration,
    /// When the last packet of the files left its sender.
    sent_at: Option<Duration>,
    unsent: u64,
}

impl<T: Trial> Run<T> {
    /// A run of `trial`, which has to be made for the same `conditions`.
    pub fn new(trial: T, files: Files, conditions: &Conditions, operator: Operator) -> Self {
        Self {
            trial,
            files,
            conditions: conditions.clone(),
            operator,
            state: State::Running,
            now: Duration::ZERO,
            arrived: 0,
            arrived_at: Duration::ZERO,
            sent_at: None,
            unsent: 0,
        }
    }

    /// The trial.
    pub fn trial(&self) -> &T {
        &self.trial
    }

    /// Bus time since the start.
    pub fn now(&self) -> Duration {
        self.now
    }

    /// Runs an eighth of a second of bus time. False, and nothing is run, if the run is over.
    ///
    /// # Errors
    ///
    /// If a card fails, or an output cannot be written.
    pub fn advance(&mut self) -> Result<bool, Error> {
        let limit = self.conditions.duration.unwrap_or(Duration::MAX);
        if self.state != State::Running || self.now >= limit {
            return Ok(false);
        }
        self.now = limit.min(self.now + SLICE);
        self.move_packets()?;
        while let Some(warning) = self.trial.warning() {
            (self.operator.warn)(&warning);
        }
        if self.has_inputs() {
            self.state = self.state_of_files();
        }
        Ok(true)
    }

    /// The comparison of what has arrived with what was sent.
    pub fn summary(&self) -> Summary {
        let mut summary = self.trial.summary(self.state != State::Running);
        summary.unsent = self.unsent;
        summary
    }

    /// Once the run is over, reads what is left of the files, for the summary to tell how many packets that is.
    pub fn count_unsent(&mut self) {
        for file in [&mut self.files.tm, &mut self.files.tc].into_iter().flatten() {
            self.unsent += u64::from(file.has_stopped_at_a_packet()) + file.count_stored_rest();
        }
    }

    /// Packets that were left out of the files for their size.
    pub fn rejected(&self) -> u64 {
        [&self.files.tm, &self.files.tc].into_iter().flatten().map(|file| file.counts().rejected).sum()
    }

    /// Completes the outputs, and gives the verdict.
    ///
    /// # Errors
    ///
    /// If a file has a fault or cannot be written, the files have not arrived, or the [summary](Summary::verdict) is bad.
    pub fn finish(self) -> Result<(), Error> {
        let is_cut_short = self.has_inputs() && self.state == State::Running;
        let summary = self.summary();
        let Files { tm, tc, tm_out, tc_out } = self.files;
        for mut output in [tm_out, tc_out].into_iter().flatten() {
            output.flush()?;
        }
        for input in [tm, tc].into_iter().flatten() {
            input.finish()?;
        }
        if self.state == State::Stuck {
            let seconds = self.trial.patience().as_secs();
            return Err(Error::Failed(format!("no packet of the files has arrived for {seconds} s of bus time")));
        }
        summary.verdict()?;
        if is_cut_short { Err(Error::Failed("the run ended before the files had arrived".into())) } else { Ok(()) }
    }

    fn has_inputs(&self) -> bool {
        self.files.tm.is_some() || self.files.tc.is_some()
    }

    fn move_packets(&mut self) -> Result<(), Error> {
        let Files { tm, tc, tm_out, tc_out } = &mut self.files;
        for (direction, file) in [(Direction::Telemetry, tm), (Direction::Telecommand, tc)] {
            if let Some(file) = file {
                file.feed(|packet| self.trial.send(direction, packet));
            }
        }
        let mut written = Ok(());
        self.trial.run_until(self.now, &mut |direction, packet| {
            let output = if direction == Direction::Telemetry { &mut *tm_out } else { &mut *tc_out };
            if let (Some(output), Ok(())) = (output, &written) {
                written = output.write(packet);
            }
        })?;
        written
    }

    fn state_of_files(&mut self) -> State {
        let awaited = self.trial.awaited();
        let is_read = [&mut self.files.tm, &mut self.files.tc].into_iter().flatten().all(PacketFile::is_finished);
        if is_read && !self.trial.has_queued() {
            let deadline = *self.sent_at.get_or_insert(self.now) + GRACE + self.conditions.stall;
            return if awaited.in_flight == 0 || self.now >= deadline { State::Drained } else { State::Running };
        }
        if awaited.delivered > self.arrived {
            self.arrived = awaited.delivered;
            self.arrived_at = self.now;
        }
        if self.now > self.arrived_at + self.trial.patience() { State::Stuck } else { State::Running }
    }
}
