//! One event channel of one terminal (4.6.6).

use lib1553::RtAddress;

use super::context::{Context, Mark};
use super::traffic::FULL;
use super::{PacketKind, Rule};

/// The subframe of an acknowledgement, and one more.
const HOLD_OFF: u64 = 2;
/// The protocol sets no deadline for serving an event; every user is to be served twice a second.
const SERVICE_SUBFRAMES: u64 = 32;

#[derive(Debug)]
pub(super) struct EventChannel {
    rt: RtAddress,
    name: char,
    /// The last poll, and whether it showed the flag.
    polled: Option<(Mark, bool)>,
    /// Since when a flag has waited for its acknowledgement, and whether that has been reported.
    waiting: Option<(Mark, bool)>,
    /// The last event read, and when.
    read: Option<([u16; FULL], Mark)>,
    /// Whether the flag has been seen down since then, so that the same words are a new event.
    lowered: bool,
    acknowledged: Option<u64>,
    /// Whether the event last read still lacks its acknowledgement.
    open: bool,
}

impl EventChannel {
    pub fn new(rt: RtAddress, name: char) -> Self {
        Self { rt, name, polled: None, waiting: None, read: None, lowered: false, acknowledged: None, open: false }
    }

    fn held_off(&self, cx: &Context<'_>) -> bool {
        self.acknowledged.is_some_and(|subframe| cx.now() < subframe + HOLD_OFF)
    }

    /// The flag in a poll of 10T.
    pub fn flag(&mut self, raised: bool, maybe_reset: bool, cx: &mut Context<'_>) {
        let (rt, name) = (self.rt, self.name);
        let before = self.polled.replace((cx.mark(rt), raised));
        let rises = raised && before.is_some_and(|(_, raised)| !raised);
        if rises {
            // An event that is acknowledged twice has its hold-off from the first time.
            if self.held_off(cx) && before.is_some_and(|(mark, _)| Some(mark.subframe) >= self.acknowledged) {
                cx.violation(Rule::EventHoldOff, rt, format_args!("flag {name} is raised again too soon"));
            }
            self.waiting = Some((cx.mark(rt), false));
        } else if !raised {
            self.lowered = true;
            if self.waiting.take().is_some_and(|(mark, _)| cx.calm(rt, mark) && !maybe_reset) {
                cx.violation(Rule::EventWithdrawn, rt, format_args!("flag {name} fell before any acknowledgement"));
            }
        }
    }

    /// A read of 5T or 6T.
    pub fn read(&mut self, data: [u16; FULL], cx: &mut Context<'_>) {
        let (rt, name) = (self.rt, self.name);
        if self.held_off(cx) {
            cx.violation(Rule::EventHoldOff, rt, format_args!("event {name} is read again too soon"));
        }
        let last = self.read.replace((data, cx.mark(rt)));
        let same = last.is_some_and(|(words, _)| words == data);
        let flag_down = self.polled.is_some_and(|(mark, raised)| !raised && cx.calm(rt, mark));
        if flag_down {
            // A read that was queued while the flag was still up finds the old event.
            if !same || last.is_some_and(|(_, mark)| cx.overdue(rt, mark, SERVICE_SUBFRAMES)) {
                cx.violation(Rule::EventUnrequested, rt, format_args!("event {name} is read with its flag down"));
            }
            return;
        }
        // The terminal has been reset since the poll.
        if data == [0; FULL] {
            return cx.disturb(Some(rt));
        }
        let (lowered, open) = (std::mem::take(&mut self.lowered), std::mem::replace(&mut self.open, true));
        if same && !lowered {
            cx.totals(rt).repeats += 1;
            self.open = open;
            return;
        }
        if open && !lowered && last.is_some_and(|(_, mark)| cx.calm(rt, mark)) {
            cx.violation(Rule::EventWithdrawn, rt, format_args!("event {name} changed before any acknowledgement"));
        }
        self.waiting.get_or_insert((cx.mark(rt), false));
        cx.short_packet(PacketKind::Event, Some(rt), &data);
    }

    /// A write to 5R or 6R. `seen_all` says that the read before it cannot have been missed.
    pub fn acknowledgement(&mut self, data: [u16; FULL], seen_all: bool, cx: &mut Context<'_>) {
        let echoes = self.read.is_some_and(|(words, _)| words == data);
        if !echoes && seen_all {
            cx.violation(
                Rule::EventEcho,
                self.rt,
                format_args!("the words are not those of the last event {}", self.name),
            );
        }
        if std::mem::take(&mut self.open) {
            self.acknowledged = Some(cx.now());
        }
        self.waiting = None;
    }

    pub fn close(&mut self, cx: &mut Context<'_>) {
        if let Some((mark, reported @ false)) = &mut self.waiting
            && cx.shared.options.events()
            && cx.overdue(self.rt, *mark, SERVICE_SUBFRAMES)
        {
            *reported = true;
            let detail = format_args!("event {} has waited for over half a second", self.name);
            cx.violation(Rule::EventUnacknowledged, self.rt, detail);
        }
    }
}
