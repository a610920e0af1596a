//! What every rule needs: the place, the options, and a way to report.

use std::fmt::Display;

use lib1553::{Bus, RtAddress};
use mil1553_ccsds::words;

use super::traffic::{describe, packet_octets};
use super::{
    BusError, BusErrorKind, Finding, Frame, Options, Packet, PacketKind, Place, Rule, Summary, UnitTotals, Violation,
};
use crate::wire::MAX_TM_OCTETS;

pub(super) const TERMINALS: usize = RtAddress::MAX.get() as usize + 1;

/// The checker's state that the rules share.
#[derive(Debug)]
pub(super) struct Shared {
    pub options: Options,
    pub summary: Summary,
    pub place: Place,
    /// Subframes since the start. Unlike the count on the bus it never goes back.
    pub now: u64,
    pub frame: Frame,
    /// For each terminal, how many bus errors may have involved it.
    pub disturbances: [u64; TERMINALS],
    /// Whether this subframe has had a message that was damaged, perhaps beyond recognition.
    pub damaged_subframe: bool,
}

/// A moment in the history of one terminal.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Mark {
    pub subframe: u64,
    disturbances: u64,
}

pub(super) struct Context<'a> {
    pub shared: &'a mut Shared,
    pub sink: &'a mut dyn FnMut(Finding<'_>),
}

impl Context<'_> {
    pub fn now(&self) -> u64 {
        self.shared.now
    }

    pub fn mark(&self, rt: RtAddress) -> Mark {
        Mark { subframe: self.now(), disturbances: self.shared.disturbances[usize::from(rt.get())] }
    }

    /// Whether everything between controller and terminal has been seen, and has arrived, since
    /// `mark`. Only then does the absence of a message prove something.
    pub fn calm(&self, rt: RtAddress, mark: Mark) -> bool {
        self.mark(rt).disturbances == mark.disturbances
    }

    /// Whether a host's reaction to what happened at `mark`, due within so many subframes, is
    /// overdue even for a late host, with no bus error to excuse it.
    pub fn overdue(&self, rt: RtAddress, mark: Mark, due: u64) -> bool {
        self.calm(rt, mark) && self.now() > mark.subframe + due + self.shared.options.late_subframes()
    }

    pub fn disturb(&mut self, rt: Option<RtAddress>) {
        match rt {
            Some(rt) => self.shared.disturbances[usize::from(rt.get())] += 1,
            None => self.shared.disturbances.iter_mut().for_each(|count| *count += 1),
        }
    }

    pub fn totals(&mut self, rt: RtAddress) -> &mut UnitTotals {
        self.shared.summary.units.entry(rt).or_default()
    }

    pub fn violation(&mut self, rule: Rule, rt: impl Into<Option<RtAddress>>, detail: impl Display) {
        let (rt, place, summary) = (rt.into(), self.shared.place, &mut self.shared.summary);
        *summary.violations.entry(rule).or_default() += 1;
        summary.timeline.now(rt).violations += 1;
        if let Some((subframe, slot)) = place.subframe.zip(place.slot) {
            summary.cell_mut(subframe, slot).violations += 1;
        }
        if let Some(rt) = rt {
            self.totals(rt).violations += 1;
        }
        (self.sink)(Finding::Violation(Violation { place, rule, rt, detail: detail.to_string() }));
    }

    pub fn bus_error(&mut self, kind: BusErrorKind, bus: Bus, rt: Option<RtAddress>) {
        let (place, summary) = (self.shared.place, &mut self.shared.summary);
        *summary.bus_errors.entry(kind).or_default() += 1;
        if let Some((subframe, slot)) = place.subframe.zip(place.slot) {
            summary.cell_mut(subframe, slot).bus_errors += 1;
        }
        // A damaged command word must not conjure up a unit.
        let unit = rt.filter(|rt| summary.units.contains_key(rt));
        summary.timeline.now(unit).bus_errors += 1;
        if let Some(totals) = unit.and_then(|rt| summary.units.get_mut(&rt)) {
            totals.bus_errors += 1;
        }
        (self.sink)(Finding::BusError(BusError { place, kind, bus, rt }));
    }

    /// Hands over the packet at the start of `data`, whose length field has been checked.
    pub fn packet(&mut self, kind: PacketKind, rt: Option<RtAddress>, data: &[u16]) {
        let mut buffer = [0; MAX_TM_OCTETS];
        let octets = &mut buffer[..packet_octets(data).unwrap_or_default().min(MAX_TM_OCTETS)];
        words::unpack(data, octets);
        let length = octets.len() as u64;
        let Shared { summary, frame, place, .. } = &mut *self.shared;
        if let Some(unit) = rt.map(|rt| summary.units.entry(rt).or_default()) {
            match kind {
                PacketKind::Tm => {
                    unit.tm_packets += 1;
                    unit.tm_octets += length;
                    frame.tm_packets += 1;
                    frame.tm_octets += length;
                }
                PacketKind::Tc => {
                    unit.tc_packets += 1;
                    unit.tc_octets += length;
                    frame.tc_packets += 1;
                }
                PacketKind::Event => unit.events += 1,
                PacketKind::AsyncTc => unit.async_tc_packets += 1,
            }
        }
        (self.sink)(Finding::Packet(Packet { place: *place, kind, rt, octets }));
    }

    /// Hands over an event or asynchronous TC, if its one message holds a packet.
    pub fn short_packet(&mut self, kind: PacketKind, rt: Option<RtAddress>, data: &[u16]) {
        match packet_octets(data) {
            Some(octets) if words::count(octets) <= data.len() => self.packet(kind, rt, data),
            octets => {
                self.violation(Rule::ShortPacket, rt, format_args!("{} in {} words", describe(octets), data.len()))
            }
        }
    }
}
