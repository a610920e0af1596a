//! Whether frames fit, given how the card keeps time.
//!
//! The card's frame timer counts 64 us ticks. A slot with an offset waits for the last tick
//! before its time and then delays for the remainder, so offsets are exact and nothing drifts.
//! That holds as long as the card reaches each wait before the tick after it.
//!
//! On a chip whose prescaler restarts with each load, a load that came late would cost that time
//! for good. There, a slot whose tick may come while the bus is busy starts on the next tick instead.

use std::time::Duration;

use super::quirks::Quirks;
use crate::bc::{Frame, Schedule, Slot};
use crate::summit::tables::Opcode;
use crate::summit::{NS_PER_US, TICK_NS, TIMEOUT_NS, WORD_NS, nanos};

pub(crate) const MIN_PERIOD: Duration = Duration::from_nanos(2 * TICK_NS);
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
        "frame {} does not fit: from {from_us} us, {words} words x 20 us + {responses} responses x 12 us + {messages} gaps x {gap_us} us \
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
        /// The gap after each.
        gap_us: u64,
        /// What the 64 us steps of the card's timer cost, and its fetching of blocks.
        timer_us: u64,
        /// The sum.
        needed_us: u64,
        /// The time that there is.
        available_us: u64,
        /// The index of the slot that they run into, unless it is the next frame.
        next_slot: Option<usize>,
    },
    /// A single message is longer than any gap that it could go into.
    #[error(
        "the message fits no gap: {words} words x 20 us + {responses} responses x 12 us + {messages} gaps x {gap_us} us \
         + {blocks_us} us of block fetches = {needed_us} us, but the longest gap is {available_us} us"
    )]
    #[non_exhaustive]
    NoGap {
        /// Its words, with every retry.
        words: u64,
        /// Its status words, with every retry.
        responses: u64,
        /// Its tries.
        messages: u64,
        /// The gap after each.
        gap_us: u64,
        /// What the card's fetching of blocks costs.
        blocks_us: u64,
        /// The sum.
        needed_us: u64,
        /// The time that there is.
        available_us: u64,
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
    /// The command blocks that the card goes through for them.
    blocks: u64,
}

impl Load {
    #[inline]
    fn add(&mut self, slot: &Slot, quirks: &Quirks) {
        // Its interrupt, and the Go To of a skip on the opposite of a condition.
        self.blocks += if slot.transfer.is_some() { message_blocks(quirks) } else { 1 };
        self.blocks += u64::from(slot.notifies) + u64::from(slot.skip.is_some_and(|skip| !skip.when_met));
        if let Some(transfer) = &slot.transfer {
            let tries = 1 + u64::from(slot.retries);
            self.words += tries * transfer.bus_words() as u64;
            self.responses += tries * transfer.status_words() as u64;
            self.messages += tries;
        }
    }

    #[inline]
    fn ns(self, quirks: &Quirks) -> u64 {
        self.words * WORD_NS + self.responses * TIMEOUT_NS + self.messages * quirks.gap_ns
    }
}

/// A message's own block, its hook, and a spacer.
pub(super) fn message_blocks(quirks: &Quirks) -> u64 {
    2 + u64::from(quirks.reads_ahead)
}

/// The longest that `slot` can hold the bus.
pub(crate) fn longest_ns(slot: &Slot, quirks: &Quirks) -> u64 {
    let mut load = Load::default();
    load.add(slot, quirks);
    load.ns(quirks)
}

/// Makes sure that `slot`, which takes `needed_ns` with its blocks, fits a gap.
pub(super) fn check_gap(slot: &Slot, quirks: &Quirks, needed_ns: u64, available_ns: u64) -> Result<(), ScheduleError> {
    if needed_ns <= available_ns {
        return Ok(());
    }
    let mut load = Load::default();
    load.add(slot, quirks);
    Err(ScheduleError::NoGap {
        words: load.words,
        responses: load.responses,
        messages: load.messages,
        gap_us: quirks.gap_ns / NS_PER_US,
        blocks_us: (needed_ns - load.ns(quirks)).div_ceil(NS_PER_US),
        needed_us: needed_ns.div_ceil(NS_PER_US),
        available_us: available_ns / NS_PER_US,
    })
}

/// The blocks that a segment runs beside those of its slots: a load with its spacer, a delay and a Return.
fn segment_blocks(quirks: &Quirks) -> u64 {
    3 + u64::from(quirks.reads_ahead)
}

/// The further blocks from a frame's last message to the next frame's first load.
const CLOSING_BLOCKS: u64 = 10;

/// As [`longest_ns`], with the blocks of a slot that is a frame's only one.
pub(super) fn longest_with_blocks_ns(slot: &Slot, quirks: &Quirks) -> u64 {
    let mut load = Load::default();
    load.add(slot, quirks);
    load.ns(quirks) + (load.blocks + segment_blocks(quirks) + CLOSING_BLOCKS) * quirks.block_ns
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
#[derive(Debug, Clone, Default)]
pub(super) struct Segment {
    pub(super) slots: std::ops::Range<usize>,
    /// Counted from the frame's.
    pub(super) first_tick: u16,
    /// Ticks until the next segment.
    pub(super) ticks: u16,
    /// From its tick to its time.
    pub(super) delay_ns: u64,
    /// Whether it has messages; without any it does not delay.
    pub(super) busy: bool,
    /// The time to spare before the next segment's tick.
    pub(super) slack_ns: u64,
    /// Set by the assembler: the ticks that it loads, the tick on which that count ends, and
    /// whether a gate loads one more.
    pub(super) load: u16,
    pub(super) count_ends: u16,
    pub(super) has_gate: bool,
    /// Set by the assembler: how much of the slack an insertion may use.
    pub(super) room_ns: u64,
    /// Set by the assembler: whether each try of its messages has a block of its own.
    pub(super) has_tries_apart: bool,
}

/// Divides `frame` into `segments`, and makes sure that each fits.
pub(super) fn plan(
    frame: &Frame,
    place: Placement,
    quirks: &Quirks,
    segments: &mut Vec<Segment>,
) -> Result<(), ScheduleError> {
    let period = Duration::from_nanos(place.period_ns);
    if !(MIN_PERIOD..=MAX_PERIOD).contains(&period) || !place.period_ns.is_multiple_of(NS_PER_US) {
        return Err(ScheduleError::Period { frame: place.index, period });
    }
    segments.clear();
    let tick_of = |offset: u64| (place.phase_ns + offset) / TICK_NS;
    let (mut first, mut from, mut load, mut bus_free) = (0, 0, Load::default(), 0);
    let (mut first_tick, mut delay_ns) = (0, place.phase_ns);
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
            let (busy, traffic_ns) = (load.messages > 0, load.ns(quirks));
            let (mut next_tick, mut next_delay_ns) = (tick_of(next), (place.phase_ns + next) % TICK_NS);
            bus_free = bus_free.max(first_tick * TICK_NS);
            if busy {
                bus_free += delay_ns + traffic_ns;
            }
            if busy || next_tick > first_tick {
                let closing = if slot.is_some() { 0 } else { CLOSING_BLOCKS };
                bus_free += (load.blocks + segment_blocks(quirks) + closing) * quirks.block_ns;
            }
            // Within a frame a little lateness is made up; the next frame has to start on time.
            let limit = next_tick * TICK_NS + if slot.is_some() { TICK_NS - 1 } else { 0 };
            if bus_free > limit || traffic_ns > next - from {
                let needed = traffic_ns.max(next - from + bus_free.saturating_sub(limit));
                return Err(ScheduleError::TooLong {
                    frame: place.index,
                    from_us: from / NS_PER_US,
                    words: load.words,
                    responses: load.responses,
                    messages: load.messages,
                    gap_us: quirks.gap_ns / NS_PER_US,
                    timer_us: (needed - traffic_ns).div_ceil(NS_PER_US),
                    needed_us: needed.div_ceil(NS_PER_US),
                    available_us: (next - from) / NS_PER_US,
                    next_slot: slot.map(|_| index),
                });
            }
            if quirks.prescaler_restarts && next_tick > first_tick && bus_free > next_tick * TICK_NS {
                next_tick += 1;
                next_delay_ns = 0;
            }
            segments.push(Segment {
                slots: first..index,
                first_tick: first_tick as u16,
                ticks: (next_tick - first_tick) as u16,
                delay_ns,
                busy,
                slack_ns: (next_tick * TICK_NS).saturating_sub(bus_free),
                ..Segment::default()
            });
            first = index;
            from = next;
            load = Load::default();
            first_tick = next_tick;
            delay_ns = next_delay_ns;
        }
        if let Some(slot) = slot {
            check_slot(frame, index, quirks).map_err(|cause| ScheduleError::Slot {
                frame: place.index,
                slot: index,
                cause,
            })?;
            load.add(slot, quirks);
        }
    }
    Ok(())
}

#[inline]
pub(crate) fn check_retries(slot: &Slot, quirks: &Quirks) -> Result<(), &'static str> {
    if slot.retries > Opcode::MAX_RETRIES {
        Err("a message can have at most 4 retries")
    } else if slot.retries > 0 && quirks.error_bit_sticks {
        Err("this chip cannot retry, because it does not show whether the last try succeeded (error-bit-sticks)")
    } else {
        Ok(())
    }
}

#[inline]
fn check_slot(frame: &Frame, index: usize, quirks: &Quirks) -> Result<(), &'static str> {
    let slot = &frame.slots[index];
    check_retries(slot, quirks)?;
    let skips_unless = slot.skip.is_some_and(|skip| !skip.when_met);
    if slot.held && (skips_unless || slot.transfer.is_none_or(|transfer| transfer.status_words() == 0)) {
        return Err("a held slot needs a message that is answered, and cannot have skip_unless");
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
pub(crate) fn check(schedule: &Schedule, quirks: &Quirks) -> Result<(), ScheduleError> {
    if schedule.frames.is_empty() {
        return Err(ScheduleError::Empty);
    }
    let mut segments = Vec::new();
    for (index, (period, frame)) in schedule.frames.iter().enumerate() {
        for phase_ns in (0..TICK_NS).step_by(NS_PER_US as usize) {
            plan(frame, Placement { index, phase_ns, period_ns: nanos(*period) }, quirks, &mut segments)?;
        }
    }
    Ok(())
}
