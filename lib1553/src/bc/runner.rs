//! A schedule that repeats until it is stopped.

use std::time::Duration;

use super::{BusController, Event, NotStarted, Outcome, Schedule, Sequencer, Slot};
use crate::summit::TICK;
use crate::summit::device::{Events, event_methods};
use crate::{Device, Error};

/// How far ahead frames are queued, if the queue has room: how late the host may be and lose nothing.
const LOOKAHEAD: Duration = Duration::from_millis(100);
/// The frame that runs, and the next.
const FEWEST_QUEUED: usize = 2;

/// Repeats a [`Schedule`] and reports each frame's outcomes.
///
/// The card keeps to the schedule whether or not anyone polls. Frames are queued up to 100 ms
/// ahead, but no more than 256 of them or than the card's RAM holds: at most 51 ms for frames of
/// 200 us. A host that is later than the queue lasts loses outcomes, and is told so with
/// [`Event::Missed`]. If the schedule is [fed by the host](Schedule::fed_by_host), those frames
/// were empty.
#[derive(Debug)]
pub struct Runner {
    pub(super) sequencer: Sequencer,
}

impl Runner {
    pub(crate) fn start(sequencer: Sequencer) -> Result<Self, Box<NotStarted>> {
        let mut runner = Self { sequencer };
        match runner.top_up().and_then(|()| runner.sequencer.begin()) {
            Ok(()) => Ok(runner),
            Err(error) => Err(runner.sequencer.give_up(error)),
        }
    }

    event_methods!(Event);

    /// The card, for its clock, health and waker.
    #[must_use]
    pub fn device(&self) -> &Device {
        self.sequencer.device()
    }

    /// After [`Event::Done`], the outcome of each of that frame's messages, in order.
    #[must_use]
    pub fn outcomes(&self) -> &[Outcome] {
        self.sequencer.outcomes()
    }

    /// Gives new data to the slots with `tag`; see [`Sequencer::update`].
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if no slot has this tag and sends this many words.
    pub fn update(&mut self, tag: u32, data: &[u16]) -> Result<(), Error> {
        self.sequencer.update(tag, data)
    }

    /// Sends a message once, between two slots; see [`Sequencer::insert`].
    ///
    /// # Errors
    ///
    /// [`Error::Full`] while 16 messages wait, and [`Error::Invalid`] for a mark or too many retries.
    /// It is also invalid if no frame of the schedule has room for it.
    pub fn insert(&mut self, slot: impl Into<Slot>) -> Result<(), Error> {
        let slot = slot.into();
        if self.sequencer.check_insertion(&slot, self.sequencer.longest_gap_ns()).is_err() {
            return Err(Error::Invalid("no frame of the schedule has room for this message"));
        }
        self.sequencer.insert(slot)
    }

    /// Goes over to `schedule` without a gap, at the first end of a major frame that is not
    /// queued yet.
    ///
    /// # Errors
    ///
    /// [`Error::Schedule`] if a frame does not fit its period, and [`Error::OutOfRam`] if the card is too small.
    /// While an earlier change is under way, the error has the kind [`TryLater`](crate::ErrorKind::TryLater).
    pub fn set_schedule(&mut self, schedule: &Schedule) -> Result<(), Error> {
        self.sequencer.set_schedule(schedule)
    }

    /// Stops after the message under way.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn stop(self) -> Result<BusController, Error> {
        self.sequencer.stop()
    }

    fn top_up(&mut self) -> Result<(), Error> {
        let horizon = self.device().now() + LOOKAHEAD;
        while (self.sequencer.next_frame()?.start < horizon || self.sequencer.queued() < FEWEST_QUEUED)
            && self.sequencer.queue_scheduled()?
        {}
        Ok(())
    }
}

impl Events for Runner {
    type Event = Event;

    fn device_mut(&mut self) -> &mut Device {
        self.sequencer.device_mut()
    }

    fn next_event(&mut self) -> Result<Option<Event>, Error> {
        loop {
            match self.sequencer.poll()? {
                // The card ran the same frame from its loop, which `Missed` reports.
                Some(Event::Cancelled(_)) => {}
                event => return self.top_up().map(|()| event),
            }
        }
    }

    /// Never zero: on a broken card, each frame that replaces a cancelled one may be cancelled too.
    fn patience(&self) -> Option<Duration> {
        self.sequencer.patience().map(|patience| patience.max(TICK))
    }
}
