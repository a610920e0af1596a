//! Whether frames fit, given how the card keeps time.
//!
//! The card's frame timer counts 64 us ticks. A slot with an offset waits for the last tick
//! before its time and then delays for the remainder, so offsets are exact and nothing drifts.
//! That holds as long as the card reaches each wait before the tick after it.

use std::time::Duration;

use super::{Frame, Schedule, Slot};
use crate::summit::tables::Opcode;
use crate::summit::{MESSAGE_GAP_NS, NS_PER_US, TICK_NS, TIMEOUT_NS, WORD_NS, nanos};

const MIN_PERIOD: Duration = Duration::from_nanos(2 * TICK_NS);
/// The frame timer has 16 bits.
const MAX_PERIOD: Duration = Duration::from_secs(4);

/// Why a schedule or a frame cannot be run. Frames and slots count from 1 in the text.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ScheduleError {
    /// There is no frame.
    #[error("the schedule has no frames")]
    Empty,
    /// A frame is too short, too long, or not whole microseconds.
    #[error("frame {}: a period of {period:?} is not whole microseconds from {MIN_PERIOD:?} to {MAX_PERIOD:?}", frame + 1)]
    #[non_exhaustive]
    Period {
        /// The frame's index.
        frame: usize,
        /// Its period.
        period: Duration,
    },
    /// Messages can run into the next slot with an offset, or into the next frame.
    #[error(
        "frame {} does not fit: from {from_us} us, {words} words x 20 us + {responses} responses x 12 us + {messages} gaps x 4 us \
         + {timer_us} us of timer steps = {needed_us} us, but {} begins {available_us} us later",
        frame + 1,
        next_slot.map_or("the next frame".into(), |slot| format!("slot {}", slot + 1))
    )]
    #[non_exhaustive]
    TooLong {
        /// The frame's index.
        frame: usize,
        /// The offset at which these messages start.
        from_us: u64,
        /// Their words, with every retry.
        words: u64,
        /// Their status words, with every retry.
        responses: u64,
        /// Their number, with every retry.
        messages: u64,
        /// What the 64 us steps of the card's timer cost.
        timer_us: u64,
        /// The sum.
        needed_us: u64,
        /// The time that there is.
        available_us: u64,
        /// The index of the slot that they run into, unless it is the next frame.
        next_slot: Option<usize>,
    },
    /// A slot's settings are impossible.
    #[error("frame {}, slot {}: {cause}", frame + 1, slot + 1)]
    #[non_exhaustive]
    Slot {
        /// The frame's index.
        frame: usize,
        /// The slot's index.
        slot: usize,
        /// What is wrong.
        cause: &'static str,
    },
}

/// Bus traffic at its longest.
#[derive(Debug, Clone, Copy, Default)]
struct Load {
    words: u64,
    responses: u64,
    messages: u64,
}

impl Load {
    #[inline]
    fn add(&mut self, slot: &Slot) {
        if let Some(transfer) = &slot.transfer {
            let tries = 1 + u64::from(slot.retries);
            self.words += tries * transfer.bus_words() as u64;
            self.responses += tries * transfer.status_words() as u64;
            self.messages += tries;
        }
    }

    #[inline]
    fn ns(self) -> u64 {
        self.words * WORD_NS + self.responses * TIMEOUT_NS + self.messages * MESSAGE_GAP_NS
    }
}

/// The longest that `slot` can hold the bus.
pub(super) fn longest_ns(slot: &Slot) -> u64 {
    let mut load = Load::default();
    load.add(slot);
    load.ns()
}

/// Where a frame lies among the ticks.
#[derive(Debug, Clone, Copy)]
pub(super) struct Placement {
    /// Its index in the schedule, for messages.
    pub(super) index: usize,
    /// How long after a tick it starts.
    pub(super) phase_ns: u64,
    pub(super) period_ns: u64,
}

/// A slot with an offset (or the frame's start), and the slots without one that follow it.
#[derive(Debug, Clone)]
pub(super) struct Segment {
    pub(super) slots: std::ops::Range<usize>,
    /// Ticks until the next segment.
    pub(super) ticks: u16,
    /// From its tick to its time.
    pub(super) delay_ns: u64,
    /// Whether it has messages; without any it does not delay.
    pub(super) busy: bool,
    /// The time to spare before the next segment's tick.
    pub(super) slack_ns: u64,
}

/// Divides `frame` into `segments`, and makes sure that each fits.
pub(super) fn plan(frame: &Frame, place: Placement, segments: &mut Vec<Segment>) -> Result<(), ScheduleError> {
    let period = Duration::from_nanos(place.period_ns);
    if !(MIN_PERIOD..=MAX_PERIOD).contains(&period) || !place.period_ns.is_multiple_of(NS_PER_US) {
        return Err(ScheduleError::Period { frame: place.index, period });
    }
    segments.clear();
    let tick_of = |offset: u64| (place.phase_ns + offset) / TICK_NS;
    let (mut first, mut from, mut load, mut bus_free) = (0, 0, Load::default(), 0);
    for index in 0..=frame.slots.len() {
        let slot = frame.slots.get(index);
        let next = match slot {
            Some(slot) => slot.offset_ns.filter(|&offset| index > 0 || offset > 0),
            None => Some(place.period_ns),
        };
        if let Some(next) = next {
            if slot.is_some() && !(from..place.period_ns).contains(&next) {
                let cause = "its offset has to lie in the frame, and not before an earlier slot's";
                return Err(ScheduleError::Slot { frame: place.index, slot: index, cause });
            }
            let (delay_ns, busy) = ((place.phase_ns + from) % TICK_NS, load.messages > 0);
            bus_free = bus_free.max(tick_of(from) * TICK_NS) + if busy { delay_ns + load.ns() } else { 0 };
            let next_tick = tick_of(next) * TICK_NS;
            // Within a frame a little lateness is made up; the next frame has to start on time.
            let limit = if slot.is_some() { next_tick + TICK_NS - 1 } else { next_tick };
            if bus_free > limit || load.ns() > next - from {
                let needed = load.ns().max(next - from + bus_free.saturating_sub(limit));
                return Err(ScheduleError::TooLong {
                    frame: place.index,
                    from_us: from / NS_PER_US,
                    words: load.words,
                    responses: load.responses,
                    messages: load.messages,
                    timer_us: (needed - load.ns()).div_ceil(NS_PER_US),
                    needed_us: needed.div_ceil(NS_PER_US),
                    available_us: (next - from) / NS_PER_US,
                    next_slot: slot.map(|_| index),
                });
            }
            let ticks = (tick_of(next) - tick_of(from)) as u16;
            segments.push(Segment {
                slots: first..index,
                ticks,
                delay_ns,
                busy,
                slack_ns: next_tick.saturating_sub(bus_free),
            });
            (first, from, load) = (index, next, Load::default());
        }
        if let Some(slot) = slot {
            check_slot(frame, index).map_err(|cause| ScheduleError::Slot { frame: place.index, slot: index, cause })?;
            load.add(slot);
        }
    }
    Ok(())
}

#[inline]
fn check_slot(frame: &Frame, index: usize) -> Result<(), &'static str> {
    let slot = &frame.slots[index];
    if slot.retries > Opcode::MAX_RETRIES {
        return Err("a message can have at most 4 retries");
    }
    if slot.held && (slot.skip.is_some() || slot.transfer.is_none_or(|transfer| transfer.status_words() == 0)) {
        return Err("a held slot needs a message that is answered, and cannot skip");
    }
    let Some(skip) = slot.skip else { return Ok(()) };
    let rest = &frame.slots[index + 1..];
    let (skipped, after) = rest.split_at_checked(skip.slots).ok_or("it skips more slots than follow it")?;
    if slot.transfer.is_none() {
        Err("a slot without a message cannot skip")
    } else if after.first().is_none_or(|target| target.offset_ns.is_none())
        && skipped.iter().any(|slot| slot.offset_ns.is_some())
    {
        Err("it skips a slot with an offset, so the slot that it lands on needs an offset too")
    } else {
        Ok(())
    }
}

/// Checks every frame in every phase, so that the answer holds whenever the schedule starts.
pub(super) fn check(schedule: &Schedule) -> Result<(), ScheduleError> {
    if schedule.frames.is_empty() {
        return Err(ScheduleError::Empty);
    }
    let mut segments = Vec::new();
    for (index, (period, frame)) in schedule.frames.iter().enumerate() {
        for phase_ns in (0..TICK_NS).step_by(NS_PER_US as usize) {
            plan(frame, Placement { index, phase_ns, period_ns: nanos(*period) }, &mut segments)?;
        }
    }
    Ok(())
}
