//! Totals of bounded size.

use std::collections::BTreeMap;
use std::time::Duration;

use lib1553::RtAddress;

use super::{BusErrorKind, Frame, Rule, Timeline};
use crate::wire::{Slot, Subframe};

const SLOTS: usize = Slot::REGULATION.get() as usize;

/// What a slot can be used for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Usage {
    /// The sync and time broadcasts.
    Sync,
    /// TM data.
    TmData,
    /// TM requests and confirmations.
    TmControl,
    /// TC data and asynchronous TCs.
    TcData,
    /// TC descriptors and confirmations.
    TcControl,
    /// Events and their acknowledgements.
    Event,
    /// Status, low-level commands, mode codes and the rest.
    Other,
}

impl Usage {
    /// Every usage.
    pub const ALL: &[Self] =
        &[Self::Sync, Self::TmData, Self::TmControl, Self::TcData, Self::TcControl, Self::Event, Self::Other];

    /// Its name in snake case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Sync => "sync",
            Self::TmData => "tm_data",
            Self::TmControl => "tm_control",
            Self::TcData => "tc_data",
            Self::TcControl => "tc_control",
            Self::Event => "event",
            Self::Other => "other",
        }
    }
}

/// One slot of one subframe, over all frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Cell {
    messages: [u64; Usage::ALL.len()],
    /// Violations that showed here.
    pub violations: u64,
    /// Bus errors here.
    pub bus_errors: u64,
}

impl Cell {
    /// Its error-free messages of one kind.
    pub fn messages(&self, usage: Usage) -> u64 {
        self.messages[usage as usize]
    }

    pub(super) fn count(&mut self, usage: Usage) {
        self.messages[usage as usize] += 1;
    }
}

/// The traffic of one terminal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, serde::Serialize)]
#[non_exhaustive]
pub struct UnitTotals {
    /// TM packets, each counted once.
    pub tm_packets: u64,
    /// Their octets.
    pub tm_octets: u64,
    /// TM packets that it requested and then gave up, and that were never seen whole.
    pub tm_lost: u64,
    /// Events, each counted once.
    pub events: u64,
    /// TC packets, each counted once.
    pub tc_packets: u64,
    /// Their octets.
    pub tc_octets: u64,
    /// Asynchronous TCs.
    pub async_tc_packets: u64,
    /// Packets of any kind that crossed the bus whole once more.
    pub repeats: u64,
    /// Bus errors in its messages.
    pub bus_errors: u64,
    /// Violations that concern it.
    pub violations: u64,
}

/// All that the checker has seen.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// Messages of every kind.
    pub messages: u64,
    /// Subframes, from the first sync on.
    pub subframes: u64,
    /// Breaks in the observation, across which nothing is judged.
    pub gaps: u64,
    /// How often the syncs changed from one bus to the other.
    pub bus_switches: u64,
    /// How often the broadcast time was set.
    pub time_steps: u64,
    /// Frames without a time broadcast in which subframe 32 had nothing but its sync.
    pub time_skipped: u64,
    /// The largest distance of a sync from its place in its frame.
    pub max_sync_error: Duration,
    /// The largest distance of a sync from the grid that starts at the first. It includes the
    /// difference between the clocks of controller and observer.
    pub max_drift: Duration,
    /// The least and the most of each count in a whole frame, leaving out the first frame.
    pub frame_range: Option<[Frame; 2]>,
    /// Violations by rule.
    pub violations: BTreeMap<Rule, u64>,
    /// Bus errors by kind.
    pub bus_errors: BTreeMap<BusErrorKind, u64>,
    /// Each terminal that has answered or been addressed.
    pub units: BTreeMap<RtAddress, UnitTotals>,
    /// When the bus errors and violations came, and when terminals were dead.
    pub timeline: Timeline,
    cells: Vec<[Cell; SLOTS]>,
    /// A bit for each address.
    users: Vec<u32>,
}

impl Summary {
    pub(super) fn new() -> Self {
        Self {
            messages: 0,
            subframes: 0,
            gaps: 0,
            bus_switches: 0,
            time_steps: 0,
            time_skipped: 0,
            max_sync_error: Duration::ZERO,
            max_drift: Duration::ZERO,
            frame_range: None,
            violations: BTreeMap::new(),
            bus_errors: BTreeMap::new(),
            units: BTreeMap::new(),
            timeline: Timeline::new(),
            cells: Subframe::all().map(|_| Default::default()).collect(),
            users: Subframe::all().map(|_| 0).collect(),
        }
    }

    /// The bus time of all subframes.
    pub fn seconds(&self) -> f64 {
        self.subframes as f64 / Subframe::PER_FRAME as f64
    }

    /// The average rate of so many octets.
    pub fn rate_kbps(&self, octets: u64) -> f64 {
        if self.subframes == 0 { 0.0 } else { octets as f64 * f64::from(u8::BITS) / 1e3 / self.seconds() }
    }

    /// What one slot of one subframe was used for.
    pub fn cell(&self, subframe: Subframe, slot: Slot) -> &Cell {
        &self.cells[usize::from(subframe.get())][usize::from(slot.get() - 1)]
    }

    /// The terminals that syncs have named as users of a subframe.
    pub fn users(&self, subframe: Subframe) -> impl Iterator<Item = RtAddress> + use<> {
        let users = self.users[usize::from(subframe.get())];
        RtAddress::all().filter(move |rt| users >> rt.get() & 1 != 0)
    }

    pub(super) fn cell_mut(&mut self, subframe: Subframe, slot: Slot) -> &mut Cell {
        &mut self.cells[usize::from(subframe.get())][usize::from(slot.get() - 1)]
    }

    pub(super) fn add_user(&mut self, subframe: Subframe, rt: RtAddress) {
        self.users[usize::from(subframe.get())] |= 1 << rt.get();
    }

    pub(super) fn add_frame(&mut self, frame: Frame) {
        let range = self.frame_range.get_or_insert([frame; 2]);
        for (bound, pick) in range.iter_mut().zip([u64::min, u64::max]) {
            *bound = Frame {
                number: pick(bound.number, frame.number),
                tm_packets: pick(bound.tm_packets, frame.tm_packets),
                tm_octets: pick(bound.tm_octets, frame.tm_octets),
                tc_packets: pick(bound.tc_packets, frame.tc_packets),
            };
        }
    }
}
