//! The place of each message within its subframe (4.1, 4.6.7, 4.7.3).

use lib1553::{Bus, Message, RtAddress, WORD_TIME};

use super::Rule;
use super::context::Context;
use super::framing::{MICROSECOND, SUBFRAME, nanoseconds};
use super::traffic::Traffic;
use crate::wire::Slot;

/// The jitter that the protocol's timing analysis allows (4.2).
const JITTER: i128 = 5 * MICROSECOND;
/// The regulation slot, which is the most that an insertion can shift the others by.
const REGULATION: i128 = 775 * MICROSECOND;
/// A response time is measured from mid-parity to mid-sync, so this much of it is not silence.
const RESPONSE_OVERLAP: i128 = 2 * MICROSECOND;

/// The start and end of a slot (table 4.1-1).
fn bounds(slot: Slot) -> (i128, i128) {
    let start = |slot: i128| match slot {
        1 => 0,
        2..=21 => (150 + (slot - 2) * 750) * MICROSECOND,
        22..=24 => (14_400 + (slot - 21) * 150) * MICROSECOND,
        _ => SUBFRAME,
    };
    (start(slot.get().into()), start(i128::from(slot.get()) + 1))
}

/// The slot in which a message most likely began.
pub(super) fn nearest(offset: i128, resolution: i128) -> Slot {
    Slot::all().find(|&slot| offset + JITTER + resolution < bounds(slot).1).unwrap_or(Slot::REGULATION)
}

/// The least time that the message can have taken.
fn length(message: &Message) -> i128 {
    let gaps: i128 = message.response_ns.iter().map(|&time| (i128::from(time) - RESPONSE_OVERLAP).max(0)).sum();
    message.words().len() as i128 * nanoseconds(WORD_TIME) + gaps
}

/// The slots of one subframe.
#[derive(Debug)]
pub(super) struct Slots {
    last: Slot,
    /// Whether a message has been inserted, or a damaged one may have been.
    shifted: bool,
    async_tcs: u32,
    /// The bus of the last packet traffic, and how often that has changed.
    bus: Option<Bus>,
    bus_changes: u32,
    /// Whether there has been anything but the sync.
    pub used: bool,
}

impl Slots {
    pub fn new(bus: Option<Bus>) -> Self {
        Self { last: Slot::SYNC, shifted: false, async_tcs: 0, bus, bus_changes: 0, used: false }
    }

    pub fn note_damage(&mut self) {
        self.shifted = true;
    }

    /// Finds the slot of an error-free message that began `offset` after the sync.
    pub fn place(
        &mut self,
        message: &Message,
        offset: i128,
        resolution: i128,
        rt: Option<RtAddress>,
        cx: &mut Context<'_>,
    ) {
        let (command, traffic) = (message.command(), Traffic::of(message.command()));
        let (tolerance, end) = (JITTER + resolution, offset + length(message));
        let shift = if self.shifted { REGULATION } else { 0 };
        let holds = |slot: &Slot| {
            let (opens, closes) = bounds(*slot);
            *slot > self.last && offset >= opens - tolerance && end <= (closes + shift).min(SUBFRAME) + tolerance
        };
        // The earliest slot that will do leaves the most for the messages to come.
        let proper = Slot::all().filter(holds).find(|slot| traffic.may_use(slot.get()));
        // Bus FDIR samples the other bus with asynchronous messages (5.4).
        let samples = proper.is_none() && !traffic.is_transfer() && self.bus.is_some_and(|bus| bus != message.bus);
        let (from, to) = (offset / MICROSECOND, end / MICROSECOND);
        if traffic == Traffic::AsyncTc || samples {
            self.shifted = true;
            if end > SUBFRAME + tolerance {
                cx.violation(Rule::SlotTiming, rt, format_args!("an insertion lasts until {to} us after the sync"));
            }
        } else if let Some(slot) = proper {
            self.last = slot;
            if self.shifted {
                cx.shared.place.slot = Some(slot);
            }
        } else if let Some(slot) = Slot::all().find(holds) {
            self.last = slot;
            cx.violation(Rule::SlotUse, rt, format_args!("command {:04X} is in slot {slot}", command.bits()));
        } else {
            let detail = format_args!("command {:04X} lasts from {from} to {to} us after the sync", command.bits());
            cx.violation(Rule::SlotTiming, rt, detail);
        }
    }

    /// The rules that count the messages of a subframe.
    pub fn count(&mut self, message: &Message, rt: Option<RtAddress>, cx: &mut Context<'_>) {
        self.used = true;
        let traffic = Traffic::of(message.command());
        if traffic == Traffic::AsyncTc {
            self.async_tcs += 1;
            if self.async_tcs > 1 {
                cx.violation(
                    Rule::AsyncRate,
                    rt,
                    format_args!("asynchronous TC number {} of the subframe", self.async_tcs),
                );
            }
        }
        if traffic.is_transfer() && self.bus.replace(message.bus).is_some_and(|bus| bus != message.bus) {
            self.bus_changes += 1;
            if self.bus_changes == 2 {
                cx.violation(Rule::BusMixed, rt, format_args!("traffic left bus {} and came back", message.bus));
            }
        }
    }
}
