//! Takes turns among the hosts of a virtual bus.

use std::ops::Range;
use std::time::Duration;

use super::medium::{MAX_NODES, members, only};
use super::sim::Waiter;
use super::{CardId, VirtualBus};
use crate::summit::nanos;

/// From the end of one stall to the next: a second on average.
const BETWEEN_STALLS_NS: Range<u64> = 500_000_000..1_500_000_000;

/// Says whose host runs next, so that one thread can play all the hosts on a [`VirtualBus`].
///
/// A host runs when its card has interrupted or its alarm is due, unless it is stalled. It
/// takes no bus time, so it should poll and not wait.
///
/// ```
/// # use std::time::Duration;
/// # use lib1553::mock::{Hosts, VirtualBus};
/// let bus = VirtualBus::new();
/// let card = bus.card()?;
/// let mut hosts = Hosts::new(&bus);
/// hosts.wake_at(card.id(), Duration::from_millis(5));
/// assert_eq!(hosts.next(Duration::from_secs(1)), Some(card.id()));
/// assert_eq!(bus.now(), Duration::from_millis(5));
/// assert_eq!(hosts.next(Duration::from_secs(1)), None);
/// # Ok::<(), lib1553::Error>(())
/// ```
#[derive(Debug)]
pub struct Hosts {
    bus: VirtualBus,
    now: u64,
    ready: u64,
    /// Hosts that became ready during a stall.
    held: u64,
    alarmed: u64,
    alarms: [u64; MAX_NODES],
    /// Each host's current or next stall.
    stalls: [Range<u64>; MAX_NODES],
    longest_stall: u64,
    rng: fastrand::Rng,
}

impl Hosts {
    /// Hosts that are never late, for every card that is or will be on `bus`.
    #[must_use]
    pub fn new(bus: &VirtualBus) -> Self {
        Self {
            bus: bus.clone(),
            now: 0,
            ready: 0,
            held: 0,
            alarmed: 0,
            alarms: [0; MAX_NODES],
            stalls: std::array::from_fn(|_| 0..0),
            longest_stall: 0,
            rng: fastrand::Rng::with_seed(0),
        }
    }

    /// Stalls each host about once a second, for up to `longest`, as drawn from `seed`.
    #[must_use]
    pub fn with_stalls(self, longest: Duration, seed: u64) -> Self {
        Self { longest_stall: nanos(longest), rng: fastrand::Rng::with_seed(seed), ..self }
    }

    /// Runs the host of `card` at `time`, even without an interrupt. It has one alarm.
    pub fn wake_at(&mut self, card: CardId, time: Duration) {
        self.alarms[card.node() % MAX_NODES] = nanos(time);
        self.alarmed |= only(card.node());
    }

    /// Runs the bus until a host has to act and gives its card, or until `until` and gives none.
    pub fn next(&mut self, until: Duration) -> Option<CardId> {
        let until = nanos(until);
        loop {
            for node in members(self.ready) {
                self.ready &= !only(node);
                if !self.is_stalled(node) {
                    return Some(CardId::of(node));
                }
                self.held |= only(node);
            }
            let alarms = members(self.alarmed).map(|node| self.alarms[node]);
            let next = alarms.chain(members(self.held).map(|node| self.stalls[node].end)).fold(until, u64::min);
            let mut sim = self.bus.lock();
            self.ready = sim.run(next, Waiter::Driver, u64::MAX);
            self.now = sim.medium.now;
            let rung = members(self.alarmed).filter(|&node| self.alarms[node] <= self.now).map(only).sum::<u64>();
            let freed = members(self.held).filter(|&node| self.stalls[node].end <= self.now).map(only).sum::<u64>();
            self.alarmed &= !rung;
            self.held &= !freed;
            self.ready |= rung | freed;
            if self.ready == 0 && self.now >= until {
                return None;
            }
        }
    }

    fn is_stalled(&mut self, node: usize) -> bool {
        if self.longest_stall == 0 {
            return false;
        }
        let stall = &mut self.stalls[node];
        while stall.end <= self.now {
            let start = stall.end + self.rng.u64(BETWEEN_STALLS_NS);
            *stall = start..start + self.rng.u64(1..=self.longest_stall);
        }
        stall.contains(&self.now)
    }
}
