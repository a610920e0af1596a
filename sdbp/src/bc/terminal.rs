//! What the bus controller keeps for each terminal.

use std::ops::{Index, IndexMut};

use lib1553::RtAddress;

use super::UnitCounters;
use super::events::{self, EventReceiver};
use super::telecommand::Commander;
use super::telemetry::Acquirer;
use crate::wire::{Subframe, UnitStatus};

/// Subframes that a terminal's counter may lag before its host counts as late.
const COUNTER_LAG: u64 = 8;

#[derive(Debug)]
pub(super) struct Terminal {
    pub telemetry: Acquirer,
    pub events: [EventReceiver; 2],
    pub commander: Commander,
    pub counters: UnitCounters,
    /// The subframe of the last planned poll, and the one from which another is wanted.
    pub polled_in: Option<u64>,
    pub poll_from: Option<u64>,
    pub status_due: bool,
    /// Whether its last acquisition brought no packet, so that the next is not counted on.
    pub was_fruitless: bool,
    /// Until this subframe its packet is left unconfirmed, on purpose.
    pub withheld_until: u64,
    /// The count of the last nominal packet for which a confirmation was planned.
    pub last_confirmed: Option<crate::wire::TmCount>,
    /// `tm_octets` at the start of this rate window, and what the last whole window added.
    window_start_octets: u64,
    pub window_octets: u64,
    pub host: Host,
}

impl Terminal {
    fn new(tc_queue: usize) -> Self {
        Self {
            telemetry: Acquirer::default(),
            events: Default::default(),
            commander: Commander::new(tc_queue),
            counters: UnitCounters::default(),
            polled_in: None,
            poll_from: None,
            status_due: false,
            was_fruitless: false,
            withheld_until: 0,
            last_confirmed: None,
            window_start_octets: 0,
            window_octets: 0,
            host: Host::default(),
        }
    }

    /// Its totals, with what may have gone since its last good poll.
    pub fn totals(&self) -> UnitCounters {
        UnitCounters { tm_possibly_lost: self.counters.tm_possibly_lost + self.telemetry.in_doubt(), ..self.counters }
    }

    /// Whether it has, or will have, a use for a command slot.
    pub fn is_busy(&self) -> bool {
        let events = self.events.iter().any(|receiver| receiver.step != events::Step::Watch);
        events || self.commander.is_busy() || self.poll_from.is_some() || self.status_due
    }
}

/// Whether the host behind a terminal runs, judged by its subframe counter (4.5.1).
#[derive(Debug, Default)]
pub(super) struct Host {
    /// `None` until the counter has been seen to run: a real unit may keep other words on 1T.
    pub alive: Option<bool>,
    /// Whether the counter was right in the last three readings, newest first.
    readings: [bool; 3],
}

impl Host {
    /// Returns whether this reading shows that the host has stopped.
    pub fn observe(&mut self, status: UnitStatus, subframe: Subframe) -> bool {
        let lag = u64::from(subframe.get().wrapping_sub(status.subframe.get())) % Subframe::PER_FRAME;
        self.readings = [status.synchronised && lag <= COUNTER_LAG, self.readings[0], self.readings[1]];
        let was_alive = self.alive == Some(true);
        // Readings alternate between two subframes, so a counter that stands still is right in every other at most.
        match self.readings {
            [true, true, _] => self.alive = Some(true),
            [false, false, _] | [false, true, false] if was_alive => self.alive = Some(false),
            _ => {}
        }
        was_alive && self.alive == Some(false)
    }
}

/// One [`Terminal`] for every address, so that a change of profile loses nothing.
#[derive(Debug)]
pub(super) struct Terminals(Vec<Terminal>);

impl Terminals {
    pub fn new(tc_queue: usize) -> Self {
        Self(RtAddress::all().map(|_| Terminal::new(tc_queue)).collect())
    }

    pub fn iter(&self) -> impl Iterator<Item = &Terminal> {
        self.0.iter()
    }

    pub fn close_rate_window(&mut self) {
        for terminal in &mut self.0 {
            terminal.window_octets = terminal.counters.tm_octets - terminal.window_start_octets;
            terminal.window_start_octets = terminal.counters.tm_octets;
        }
    }
}

impl Index<RtAddress> for Terminals {
    type Output = Terminal;

    fn index(&self, rt: RtAddress) -> &Terminal {
        &self.0[usize::from(rt)]
    }
}

impl IndexMut<RtAddress> for Terminals {
    fn index_mut(&mut self, rt: RtAddress) -> &mut Terminal {
        &mut self.0[usize::from(rt)]
    }
}

/// Addresses, one bit each.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct TerminalSet(u32);

impl TerminalSet {
    pub const CAPACITY: usize = RtAddress::MAX.get() as usize + 1;
    pub const EMPTY: Self = Self(0);
    pub const ALL: Self = Self((1 << Self::CAPACITY) - 1);

    pub fn contains(self, rt: RtAddress) -> bool {
        self.0 & 1 << rt.get() != 0
    }

    pub fn is_empty(self) -> bool {
        self == Self::EMPTY
    }

    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Returns whether that changed the set.
    pub fn insert(&mut self, rt: RtAddress) -> bool {
        let changed = !self.contains(rt);
        self.0 |= 1 << rt.get();
        changed
    }

    /// Returns whether that changed the set.
    pub fn remove(&mut self, rt: RtAddress) -> bool {
        let changed = self.contains(rt);
        self.0 &= !(1 << rt.get());
        changed
    }

    /// The members in turn, beginning after `last` and ending with it.
    pub fn after(self, last: RtAddress) -> impl Iterator<Item = RtAddress> {
        let first = u32::from(last.get()) + 1;
        let mut rest = self.0.rotate_right(first);
        std::iter::from_fn(move || {
            let offset = (rest != 0).then(|| rest.trailing_zeros())?;
            rest &= rest - 1;
            RtAddress::new(((first + offset) % u32::BITS) as u8).ok()
        })
    }
}

impl FromIterator<RtAddress> for TerminalSet {
    fn from_iter<I: IntoIterator<Item = RtAddress>>(addresses: I) -> Self {
        Self(addresses.into_iter().fold(0, |bits, rt| bits | 1 << rt.get()))
    }
}
