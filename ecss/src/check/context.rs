//! What every rule needs: the place, what may have been missed, and a way to report.

use std::fmt::Display;
use std::time::Duration;

use lib1553::{Bus, RtAddress};

use super::{
    BlockTotals, BusError, BusErrorKind, Cycle, Finding, Note, Options, Packet, PacketKind, Place, Rule, Summary,
    UnitTotals, Violation,
};
use crate::Profile;

const TERMINALS: usize = RtAddress::MAX.get() as usize + 1;
/// The handshakes give the other side one whole frame, so an answer is there in the second.
pub(super) const TURN: u64 = 2;
/// More frames than any deadline has, and too few to overflow a sum.
pub(super) const FOREVER: u64 = u32::MAX as u64;

/// A moment on the bus.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Mark {
    /// Frames since the start. Unlike the number on the bus it never goes back.
    pub frame: u64,
    disturbances: u64,
}

/// The checker's state that the rules share.
#[derive(Debug, Default)]
pub(super) struct Shared {
    pub options: Options,
    pub summary: Summary,
    pub place: Place,
    cycle: Cycle,
    pub now: Mark,
    /// The start of this frame.
    pub opened: Mark,
    /// How long a frame is, once that is known.
    pub frame_length: Option<Duration>,
    pub resolution: Duration,
    /// For each terminal, the last event after which its state was in doubt.
    disturbed: [Mark; TERMINALS],
    /// The last of those that concerned them all.
    all_disturbed: Mark,
}

impl Shared {
    pub fn new(options: Options) -> Self {
        Self { options, ..Self::default() }
    }
}

pub(super) struct Context<'a> {
    pub shared: &'a mut Shared,
    pub sink: &'a mut dyn FnMut(Finding<'_>),
}

impl Context<'_> {
    pub fn profile(&self) -> Option<&Profile> {
        self.shared.options.profile.as_ref()
    }

    pub fn now(&self) -> Mark {
        self.shared.now
    }

    pub fn frames_since(&self, mark: Mark) -> u64 {
        self.now().frame - mark.frame
    }

    /// Puts the state of one terminal in doubt, or that of all.
    pub fn disturb(&mut self, rt: impl Into<Option<RtAddress>>) {
        self.shared.now.disturbances += 1;
        let now = self.now();
        match rt.into() {
            Some(rt) => self.shared.disturbed[usize::from(rt.get())] = now,
            None => (self.shared.disturbed, self.shared.all_disturbed) = ([now; TERMINALS], now),
        }
    }

    fn disturbed(&self, rt: Option<RtAddress>) -> Mark {
        rt.map_or(self.shared.all_disturbed, |rt| self.shared.disturbed[usize::from(rt.get())])
    }

    /// Whether all messages of a terminal, or all broadcasts, have been seen and have arrived since `mark`. Only then
    /// does the absence of one prove something.
    pub fn is_calm(&self, rt: impl Into<Option<RtAddress>>, mark: Mark) -> bool {
        self.disturbed(rt.into()).disturbances <= mark.disturbances
    }

    /// Whether even a late host has had so many frames to get over the last disturbance.
    pub fn has_settled(&self, rt: RtAddress, frames: u64) -> bool {
        self.has_passed(self.disturbed(Some(rt)), frames)
    }

    /// The frames that `time` can touch. Until their length is known, that may be any number.
    fn frames_in(&self, time: Duration) -> u64 {
        match self.shared.frame_length {
            _ if time.is_zero() => 0,
            Some(length) if !length.is_zero() => time.as_nanos().div_ceil(length.as_nanos()).min(FOREVER.into()) as u64,
            _ => FOREVER,
        }
    }

    pub fn late_frames(&self) -> u64 {
        self.frames_in(self.shared.options.host_lateness)
    }

    /// Whether even a late host has had so many frames since `mark`.
    pub fn has_passed(&self, mark: Mark, frames: u64) -> bool {
        self.frames_since(mark) >= frames + self.late_frames()
    }

    /// Whether what had to be done so many frames after `mark` is overdue, with no bus error to excuse it.
    pub fn is_overdue(&self, rt: RtAddress, mark: Mark, frames: u64) -> bool {
        self.is_calm(rt, mark) && self.has_passed(mark, frames)
    }

    /// Likewise for a message. A late controller misses its place in the schedule, and the next may be a cycle away.
    pub fn is_message_overdue(&self, rt: RtAddress, mark: Mark, frames: u64) -> bool {
        let cycle = self.shared.summary.frames_per_cycle.map_or(FOREVER, u64::from);
        let wait = if self.shared.options.host_lateness.is_zero() { 0 } else { cycle };
        self.is_overdue(rt, mark, frames + wait)
    }

    pub fn unit(&mut self, rt: RtAddress) -> &mut UnitTotals {
        self.shared.summary.units.entry(rt).or_default()
    }

    /// Tells of the cycle's packets, and begins the next.
    pub fn end_cycle(&mut self) {
        let cycle = Cycle { number: self.shared.place.cycle, ..std::mem::take(&mut self.shared.cycle) };
        (self.sink)(Finding::Cycle(cycle));
        self.shared.place.cycle += 1;
    }

    pub fn note(&mut self, note: Note) {
        *self.shared.summary.noted.entry(note).or_default() += 1;
    }

    pub fn violation(&mut self, rule: Rule, rt: impl Into<Option<RtAddress>>, detail: impl Display) {
        let rt = rt.into();
        *self.shared.summary.violations.entry(rule).or_default() += 1;
        if let Some(rt) = rt {
            self.unit(rt).violations += 1;
        }
        (self.sink)(Finding::Violation(Violation { place: self.shared.place, rule, rt, detail: detail.to_string() }));
    }

    pub fn bus_error(&mut self, kind: BusErrorKind, bus: Bus, rt: Option<RtAddress>) {
        let summary = &mut self.shared.summary;
        *summary.bus_errors.entry(kind).or_default() += 1;
        // A damaged command word must not conjure up a unit.
        if let Some(unit) = rt.and_then(|rt| summary.units.get_mut(&rt)) {
            unit.bus_errors += 1;
        }
        (self.sink)(Finding::BusError(BusError { place: self.shared.place, kind, bus, rt }));
    }

    fn blocks(&mut self, kind: PacketKind, rt: RtAddress) -> &mut BlockTotals {
        match kind {
            PacketKind::Tm => &mut self.unit(rt).tm,
            PacketKind::Tc => &mut self.unit(rt).tc,
        }
    }

    /// Counts a block that has arrived, and hands over its packets.
    pub fn deliver(&mut self, kind: PacketKind, rt: RtAddress, block: &[u8]) {
        let totals = self.blocks(kind, rt);
        totals.blocks += 1;
        totals.octets += block.len() as u64;
        let length: usize = packets(block).map(<[u8]>::len).sum();
        let is_rest_fill = block[length..].iter().all(|&octet| octet == 0);
        if length == 0 || !is_rest_fill {
            totals.opaque += 1;
            return;
        }
        for octets in packets(block) {
            self.blocks(kind, rt).packets += 1;
            let cycle = &mut self.shared.cycle;
            match kind {
                PacketKind::Tm => {
                    (cycle.tm_packets, cycle.tm_octets) = (cycle.tm_packets + 1, cycle.tm_octets + octets.len() as u64)
                }
                PacketKind::Tc => cycle.tc_packets += 1,
            }
            (self.sink)(Finding::Packet(Packet { place: self.shared.place, kind, rt, octets }));
        }
    }
}

/// The whole packets that open a block.
fn packets(mut block: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (packet, rest) = mil1553_ccsds::Packet::split(block).ok()?;
        block = rest;
        Some(packet.octets())
    })
}
