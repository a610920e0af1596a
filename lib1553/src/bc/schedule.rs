//! What the bus controller is to send, and when.

use std::time::Duration;

use super::Conditions;
use crate::summit::bc::quirks::Quirks;
use crate::summit::bc::timing::{self, ScheduleError};
use crate::summit::nanos;
use crate::{Bus, Error, Transfer};

/// Leaves out the slots that follow.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Skip {
    pub(crate) when_met: bool,
    pub(crate) slots: usize,
}

/// One message of a frame. Any [`Transfer`] converts into one that is sent once on bus A, as soon
/// as the message before it has ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct Slot {
    pub(crate) transfer: Option<Transfer>,
    pub(crate) bus: Bus,
    pub(crate) offset_ns: Option<u64>,
    pub(crate) retries: u8,
    pub(crate) conditions: Conditions,
    pub(crate) skip: Option<Skip>,
    pub(crate) tag: u32,
    pub(crate) held: bool,
    pub(crate) notifies: bool,
}

impl Slot {
    /// The most [retries](Self::retry) that the chip makes.
    pub const MAX_RETRIES: u8 = crate::summit::tables::Opcode::MAX_RETRIES;

    const EMPTY: Self = Self {
        transfer: None,
        bus: Bus::A,
        offset_ns: None,
        retries: 0,
        conditions: Conditions::empty(),
        skip: None,
        tag: 0,
        held: false,
        notifies: false,
    };

    /// A slot for `transfer`.
    #[inline]
    pub fn new(transfer: Transfer) -> Self {
        Self { transfer: Some(transfer), ..Self::EMPTY }
    }

    /// A slot without a message at `offset`: a place for an inserted message or a skip to go to.
    #[inline]
    pub fn mark(offset: Duration) -> Self {
        Self::EMPTY.at(offset)
    }

    /// Uses this bus.
    #[inline]
    pub fn on(self, bus: Bus) -> Self {
        Self { bus, ..self }
    }

    /// Starts this long after the start of its frame.
    #[inline]
    pub fn at(self, offset: Duration) -> Self {
        Self { offset_ns: Some(nanos(offset)), ..self }
    }

    /// A number of the caller's, which comes back in the outcome and names the slot's data.
    #[inline]
    pub fn tag(self, tag: u32) -> Self {
        Self { tag, ..self }
    }

    /// Tries again, up to 4 times, while one of `conditions` holds.
    ///
    /// The chip has one set of conditions for a message, so those for retries and skips add up.
    #[inline]
    pub fn retry(self, retries: u8, conditions: Conditions) -> Self {
        Self { retries, conditions: if retries > 0 { self.conditions | conditions } else { self.conditions }, ..self }
    }

    /// Leaves out the next `slots` slots if one of `conditions` holds. Later slots keep their time.
    ///
    /// Where a skip passes a slot with an offset, the slot that it lands on needs one too.
    #[inline]
    pub fn skip_if(self, conditions: Conditions, slots: usize) -> Self {
        Self { conditions: self.conditions | conditions, skip: Some(Skip { when_met: true, slots }), ..self }
    }

    /// Leaves out the next `slots` slots unless one of `conditions` holds.
    #[inline]
    pub fn skip_unless(self, conditions: Conditions, slots: usize) -> Self {
        Self { skip: Some(Skip { when_met: false, slots }), ..self.skip_if(conditions, slots) }
    }

    /// Is sent only if [`Sequencer::release`](super::Sequencer::release) comes in time.
    /// Not for broadcasts, of which the card leaves no trace.
    #[inline]
    pub fn held(self) -> Self {
        Self { held: true, ..self }
    }

    /// Interrupts the host when the slot is over; see [`Sequencer::progress`](super::Sequencer::progress).
    #[inline]
    pub fn notify(self) -> Self {
        Self { notifies: true, ..self }
    }

    /// Its message; none for a mark.
    #[must_use]
    pub fn transfer(&self) -> Option<&Transfer> {
        self.transfer.as_ref()
    }

    /// The bus of its first try.
    #[must_use]
    pub fn bus(&self) -> Bus {
        self.bus
    }

    /// Its time in the frame, unless it follows the slot before it.
    #[must_use]
    pub fn offset(&self) -> Option<Duration> {
        self.offset_ns.map(Duration::from_nanos)
    }

    /// Its [tag](Self::tag).
    #[must_use]
    pub fn get_tag(&self) -> u32 {
        self.tag
    }

    /// How often it may be tried again.
    #[must_use]
    pub fn retries(&self) -> u8 {
        self.retries
    }

    /// What makes it retry or skip.
    #[must_use]
    pub fn conditions(&self) -> Conditions {
        self.conditions
    }

    /// The longest that it can hold the bus: with the latest responses, every retry, and the gap after.
    /// A card whose board description gives longer times needs more.
    #[must_use]
    pub fn longest(&self) -> Duration {
        Duration::from_nanos(timing::longest_ns(self, &Quirks::default()))
    }

    pub(crate) fn data(&self) -> &[u16] {
        self.transfer.as_ref().map_or(&[], Transfer::data)
    }

    pub(crate) fn data_words(&self) -> usize {
        self.transfer.as_ref().map_or(0, |transfer| transfer.command().data_words())
    }

    /// The slot as a message outside any frame.
    pub(crate) fn standalone(self, quirks: &Quirks) -> Result<Self, Error> {
        if self.transfer.is_none() {
            return Err(Error::Invalid("a mark is no transfer"));
        }
        timing::check_retries(&self, quirks).map_err(Error::Invalid)?;
        Ok(Self { offset_ns: None, skip: None, held: false, notifies: false, ..self })
    }
}

impl From<Transfer> for Slot {
    #[inline]
    fn from(transfer: Transfer) -> Self {
        Self::new(transfer)
    }
}

/// The slots of one minor frame.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Frame {
    pub(crate) slots: Vec<Slot>,
    pub(crate) stretch: i32,
}

impl Frame {
    /// The unit of [`stretch`](Self::stretch): one count of the card's frame timer, 64 us.
    pub const TICK: Duration = crate::summit::TICK;

    /// A frame without slots.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a slot.
    #[must_use]
    pub fn with(mut self, slot: impl Into<Slot>) -> Self {
        self.push(slot);
        self
    }

    /// Adds a slot.
    #[inline]
    pub fn push(&mut self, slot: impl Into<Slot>) {
        self.slots.push(slot.into());
    }

    /// Its slots, in order.
    pub fn slots(&self) -> &[Slot] {
        &self.slots
    }

    /// Makes it a new frame, but keeps its memory.
    pub fn clear(&mut self) {
        self.slots.clear();
        self.stretch = 0;
    }

    /// Makes a queued frame longer or shorter by whole [ticks](Self::TICK), which moves every
    /// later frame. This is how frames follow an external clock.
    pub fn stretch(&mut self, ticks: i32) {
        self.stretch = ticks;
    }
}

impl<S: Into<Slot>> FromIterator<S> for Frame {
    fn from_iter<I: IntoIterator<Item = S>>(slots: I) -> Self {
        Self { slots: slots.into_iter().map(Into::into).collect(), stretch: 0 }
    }
}

/// A major frame: minor frames that follow each other and then begin again.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Schedule {
    pub(crate) frames: Vec<(Duration, Frame)>,
    pub(crate) is_fed_by_host: bool,
}

impl Schedule {
    /// A schedule without frames.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a minor frame that lasts `period`: whole microseconds, from 128 us to 4 s.
    #[must_use]
    pub fn frame(mut self, period: Duration, frame: Frame) -> Self {
        self.frames.push((period, frame));
        self
    }

    /// For a schedule that is too large for the card: the card then holds only the lengths of its frames, and gets
    /// their messages as frames are queued. A frame that a late host has [missed](super::Event::Missed) is empty.
    #[must_use]
    pub fn fed_by_host(mut self) -> Self {
        self.is_fed_by_host = true;
        self
    }

    /// False if no slot has this tag and sends this many words.
    pub(crate) fn update(&mut self, tag: u32, data: &[u16]) -> bool {
        let slots = self.frames.iter_mut().flat_map(|(_, frame)| &mut frame.slots);
        let mut is_found = false;
        for transfer in slots.filter(|slot| slot.tag == tag).filter_map(|slot| slot.transfer.as_mut()) {
            let sends_data = !transfer.data().is_empty();
            if let Some(updated) = Transfer::from_command(transfer.command(), data).ok().filter(|_| sends_data) {
                *transfer = updated;
                is_found = true;
            }
        }
        is_found
    }

    /// Its minor frames, each with its period.
    #[must_use]
    pub fn frames(&self) -> &[(Duration, Frame)] {
        &self.frames
    }

    /// The length of the major frame.
    #[must_use]
    pub fn period(&self) -> Duration {
        self.frames.iter().fold(Duration::ZERO, |sum, (period, _)| sum.saturating_add(*period))
    }

    /// Makes sure, without a card, that every slot fits even if each terminal answers as late as
    /// it may and every retry is used.
    ///
    /// # Errors
    ///
    /// The first frame or slot that does not fit, with the arithmetic.
    pub fn check(&self) -> Result<(), ScheduleError> {
        timing::check(self, &Quirks::default())
    }
}
