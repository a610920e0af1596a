//! Frames that the host queues ahead and the card runs at most once.
//!
//! The idle schedule lies in RAM as two endless loops. Queued frames form a chain that leaves one
//! loop and falls back to the other, so a card whose host has stalled never meets the chain again.
//!
//! ```text
//! | log | one-shot | bank 0              | bank 1          | queue RAM                |
//!                  | data, loops 0 and 1 | another or none | frames in turn, as a ring |
//!
//! a queued frame:  | insertion routine | data | blocks ... link |
//! ```
//!
//! The host knows where the card is only from its log and its block pointer:
//!
//! ```text
//!               nothing queued               a frame is queued in time
//! NotStarted -----------------> InLoop ------------------------------> LeavingLoop
//!     |                          ^  ^     the card had passed the exit    |     |
//!     |                          |  '-------------------------------------'     |
//!     |                          | it is seen in the fallback loop              |
//!     '-----------------------> InChain <---------------------------------------'
//!            frames queued                  it is seen in a queued frame
//! ```

mod amend;
mod insert;
mod queue;
mod track;

use std::collections::VecDeque;
use std::time::Duration;

use self::insert::{Insertion, Inserts};
use super::cycle::{Cycle, Link};
use super::position::{Clock, Cursor};
use super::program::{Assembler, Listing};
use super::quirks::Quirks;
use super::{BusController, INTERRUPTS, blocks, list, timing};
use crate::bc::Outcome;
use crate::bc::{NotStarted, Schedule, ScheduleError, Slot, TransferError};
use crate::summit::bc::placed;
use crate::summit::device::{Events, event_methods};
use crate::summit::memory::Region;
use crate::summit::registers::Operational;
use crate::summit::tables::Opcode;
use crate::summit::{TICK, nanos};
use crate::{Device, Error};

/// How long after a frame should have ended the host looks even without an interrupt.
const GRACE: Duration = Duration::from_millis(1);

/// One frame of a run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct FrameInfo {
    /// Its number, from 0. Frames that the card ran on its own count too.
    pub number: u64,
    /// Its index in the schedule.
    pub index: usize,
    /// When it starts, on the clock of [`Device::now`].
    pub start: Duration,
    /// It changes with the schedule.
    pub(crate) bank: usize,
}

/// What a [`Sequencer`] or a [`Runner`](super::Runner) reports.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The messages of a queued frame are over, and `outcomes` gives what became of them.
    Done(FrameInfo),
    /// A frame was queued too late and will never run. The card ran the schedule's instead.
    Cancelled(FrameInfo),
    /// Before the next `Done`, the card ran this many frames of the schedule on its own. Their
    /// messages were sent on time, but their outcomes are lost.
    Missed(u64),
    /// An inserted message is over.
    Inserted {
        /// The frame that it went into.
        frame: FrameInfo,
        /// What became of it.
        outcome: Outcome,
    },
    /// Messages outlasted their frame, for example under a babbling terminal. Every later frame
    /// is this much later.
    Overrun(Duration),
}

/// Where the card is, as far as the host knows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    NotStarted,
    /// It runs this loop, and nothing is linked after it.
    InLoop {
        side: usize,
    },
    /// A link of its loop leads to the first queued frame, which it has not been seen to reach.
    LeavingLoop {
        exit: Link,
    },
    InChain,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Progress {
    Queued,
    Done,
    Cancelled,
}

#[derive(Debug)]
struct Queued {
    at: Cursor,
    after: Cursor,
    index: usize,
    progress: Progress,
    /// Its RAM: the insertion routine, then data, then blocks from `entry` on.
    ram: std::ops::Range<u16>,
    entry: u16,
    /// The loop that its link falls back to.
    fallback_loop: usize,
    listing: Listing,
    insertion: Option<Insertion>,
    evidence: Evidence,
}

/// What shows whether a queued frame has run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Evidence {
    Log,
    /// Its log entry may have been overwritten, so the signs of its messages in RAM.
    Messages,
    /// Nothing. It is reported as done, with outcomes that are unknown.
    Lost,
}

/// Runs frames that its caller makes up one at a time, as packet protocols need.
///
/// The idle schedule sets the length of each frame, and says what the card sends in a frame for
/// which nothing was queued in time. The card starts at the first [`poll`](Self::poll) or
/// [`wait`](Self::wait), so frames queued before that run from frame 0.
#[derive(Debug)]
pub struct Sequencer {
    bc: BusController,
    quirks: Quirks,
    /// Room for two schedules, so that one can replace the other while it runs.
    banks: [Region; 2],
    cycles: Vec<Cycle>,
    /// A schedule that is to take over, until the card is known to run it.
    successor: Option<Schedule>,
    queue_ram: Region,
    frames: VecDeque<Queued>,
    /// The last frame reported done. The card may still be waiting at its end.
    retired: Option<Queued>,
    /// Listings to be used again, so that queueing allocates nothing.
    spare: Vec<Listing>,
    /// The most slots that a frame has had, and that every listing has room for.
    most_slots: usize,
    assembler: Assembler,
    state: State,
    /// The earliest frame that the card can be running from a loop.
    earliest: Cursor,
    /// The frame that the next one queued will be.
    next: Cursor,
    clock: Clock,
    /// The number of the frame after the last one reported, which shows those that were missed.
    expected: u64,
    /// An overrun that has not been reported yet.
    late: Option<Duration>,
    inserts: Inserts,
    outcomes: Vec<Outcome>,
}

/// The card's RAM, divided, with the idle schedule in its first bank.
struct Installed {
    quirks: Quirks,
    banks: [Region; 2],
    queue_ram: Region,
    cycle: Cycle,
}

impl Installed {
    fn new(bc: &mut BusController, idle: &Schedule) -> Result<Self, Error> {
        idle.check()?;
        let quirks = bc.find_quirks()?;
        timing::check(idle, &quirks)?;
        // A count of the frame timer may be left from an earlier run.
        bc.device.restart(Operational::empty(), INTERRUPTS)?;
        let words = bc.free.len();
        match Self::with_banks(bc, idle, quirks, words / 3) {
            // Such a schedule has no other way to grow, so the queue gives up some room.
            Err(Error::OutOfRam { .. }) if idle.is_fed_by_host => Self::with_banks(bc, idle, quirks, words * 2 / 5),
            installed => installed,
        }
    }

    fn with_banks(bc: &mut BusController, idle: &Schedule, quirks: Quirks, bank_words: usize) -> Result<Self, Error> {
        let mut queue_ram = bc.free;
        let banks = [queue_ram.split(bank_words, "a schedule")?, queue_ram.split(bank_words, "a schedule")?];
        let cycle = Cycle::install(idle, 0, banks[0], quirks, &mut bc.device)?;
        Ok(Self { quirks, banks, queue_ram, cycle })
    }
}

impl Sequencer {
    pub(crate) fn new(mut bc: BusController, idle: &Schedule) -> Result<Self, Box<NotStarted>> {
        let Installed { quirks, banks, queue_ram, cycle } = match Installed::new(&mut bc, idle) {
            Ok(installed) => installed,
            Err(error) => return Err(Box::new(NotStarted { controller: bc, error })),
        };
        let mut assembler = Assembler::new(quirks);
        assembler.retry_bus = bc.retry_bus;
        Ok(Self {
            bc,
            quirks,
            banks,
            cycles: vec![cycle],
            successor: None,
            queue_ram,
            frames: VecDeque::with_capacity(queue::MAX_QUEUED),
            retired: None,
            spare: Vec::with_capacity(queue::MAX_QUEUED + 1),
            most_slots: 0,
            assembler,
            state: State::NotStarted,
            earliest: Cursor::default(),
            next: Cursor::default(),
            clock: Clock::default(),
            expected: 0,
            late: None,
            inserts: Inserts::new(),
            outcomes: Vec::new(),
        })
    }

    event_methods!(Event);

    /// The card, for its clock, health and waker.
    #[must_use]
    pub fn device(&self) -> &Device {
        &self.bc.device
    }

    /// After [`Event::Done`], the outcome of each of that frame's messages, in order.
    #[must_use]
    pub fn outcomes(&self) -> &[Outcome] {
        &self.outcomes
    }

    /// How many queued frames have not been reported yet.
    #[must_use]
    pub fn queued(&self) -> usize {
        self.frames.len()
    }

    /// As [`Slot::longest`], on this card: with the gap and the block time of its board description.
    #[doc(hidden)]
    #[must_use]
    pub fn longest(&self, slot: &Slot) -> Duration {
        Duration::from_nanos(timing::longest_with_blocks_ns(slot, &self.quirks))
    }

    /// Makes sure that `slot` takes no [longer](Self::longest) than `gap`.
    ///
    /// # Errors
    ///
    /// [`ScheduleError::NoGap`], with the arithmetic.
    #[doc(hidden)]
    pub fn check_gap(&self, slot: &Slot, gap: Duration) -> Result<(), ScheduleError> {
        timing::check_gap(slot, &self.quirks, nanos(self.longest(slot)), nanos(gap))
    }

    /// The silence that this card leaves before a slot that has no offset.
    #[doc(hidden)]
    #[must_use]
    pub fn gap(&self) -> Duration {
        Duration::from_nanos(self.quirks.gap_ns + timing::message_blocks(&self.quirks) * self.quirks.block_ns)
    }

    /// Stops after the message under way.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn stop(mut self) -> Result<BusController, Error> {
        self.bc.device.stop()?;
        self.bc.device.service()?;
        Ok(self.bc)
    }

    pub(crate) fn give_up(self, error: Error) -> Box<NotStarted> {
        Box::new(NotStarted { controller: self.bc, error })
    }

    pub(crate) fn begin(&mut self) -> Result<(), Error> {
        let first = self.frames.front().map_or(self.cycles[0].loop_frames[0].entry(0), |frame| frame.entry);
        // One tick goes first, so that frame 0 starts on a tick like every other.
        let device = &mut self.bc.device;
        list::start(device, self.bc.one_shot, &[blocks::load_timer(1), blocks::jump(Opcode::GoTo, first)])?;
        self.clock = Clock::starting_at(device.now() + TICK);
        if self.frames.is_empty() {
            self.loop_at(0, Cursor::default());
        } else {
            self.state = State::InChain;
        }
        Ok(())
    }

    fn info(&self, at: Cursor, index: usize) -> FrameInfo {
        let start = match self.state {
            State::NotStarted => self.device().now() + TICK + Duration::from_nanos(at.start_ns),
            _ => self.clock.time_of(at.start_ns),
        };
        FrameInfo { number: at.number, index, start, bank: at.bank }
    }

    /// The next event among what is already known.
    fn report(&mut self) -> Result<Option<Event>, Error> {
        if let Some(late) = self.late.take() {
            self.device().count(|health| health.frame_overruns += 1);
            return Ok(Some(Event::Overrun(late)));
        }
        if let Some(event) = self.report_insertion()? {
            return Ok(Some(event));
        }
        let Some(oldest) = self.frames.front() else { return Ok(None) };
        if oldest.progress == Progress::Queued {
            return Ok(None);
        }
        if oldest.progress == Progress::Done && oldest.at.number > self.expected {
            let missed = oldest.at.number - self.expected;
            self.expected = oldest.at.number;
            self.device().count(|health| health.missed_frames += missed);
            return Ok(Some(Event::Missed(missed)));
        }
        self.report_oldest()
    }

    /// Stops the card, and reports the oldest frame that it has begun, as far as its messages show that it came.
    pub(crate) fn report_after_stop(&mut self) -> Result<Option<Event>, Error> {
        self.bc.device.stop()?;
        while let Some(oldest) = self.frames.front() {
            let is_over = oldest.progress == Progress::Done;
            let Some(event @ Event::Done(_)) = self.report_oldest()? else { continue };
            // A broadcast leaves no sign of itself.
            let shows =
                |outcome: &Outcome| outcome.is_unanswered() || outcome.result.is_ok_and(|it| it.status.is_some());
            match self.outcomes.iter().rposition(shows) {
                _ if is_over => {}
                Some(last) => self.outcomes.truncate(last + 1),
                None => continue,
            }
            return Ok(Some(event));
        }
        Ok(None)
    }

    /// Takes a frame that is done or cancelled out of the queue.
    fn report_oldest(&mut self) -> Result<Option<Event>, Error> {
        let Some(frame) = self.frames.pop_front() else { return Ok(None) };
        let info = self.info(frame.at, frame.index);
        self.outcomes.clear();
        if frame.progress == Progress::Cancelled {
            self.spare.push(frame.listing);
            return Ok(Some(Event::Cancelled(info)));
        }
        self.expected = frame.after.number;
        if let Some(earlier) = self.retired.take() {
            self.spare.push(earlier.listing);
        }
        let frame = self.retired.insert(frame);
        if frame.evidence == Evidence::Lost {
            self.outcomes.extend(frame.listing.placed.iter().map(|placed| placed.with(Err(TransferError::Unknown))));
        } else {
            placed::collect(&frame.listing.placed, &mut self.bc.device, &mut self.outcomes)?;
        }
        Ok(Some(Event::Done(info)))
    }
}

impl Events for Sequencer {
    type Event = Event;

    fn device_mut(&mut self) -> &mut Device {
        &mut self.bc.device
    }

    fn next_event(&mut self) -> Result<Option<Event>, Error> {
        if self.state == State::NotStarted {
            self.begin()?;
        }
        if let Some(event) = self.report()? {
            return Ok(Some(event));
        }
        self.track()?;
        self.arm_insertion()?;
        self.report()
    }

    /// A frame that was linked too late raises no interrupt.
    fn patience(&self) -> Option<Duration> {
        let frame = self.frames.front()?;
        if self.state == State::NotStarted || frame.progress != Progress::Queued {
            return Some(Duration::ZERO);
        }
        Some(self.clock.time_of(frame.after.start_ns).saturating_sub(self.device().now()) + GRACE)
    }
}
