//! Bus-level fault detection, isolation and recovery (5.4).
//!
//! A terminal whose messages fail is sampled on both buses, round after round, while the traffic stays where it is.

use lib1553::{Bus, RtAddress};
use mil1553_transport::Notices;

use super::Notice;
use super::terminal::TerminalSet;

/// Failures in a row that start an isolation. A single one is noise.
const SUSPICIOUS_FAILURES: u8 = 2;
/// Rounds that must agree, so that noise never moves the bus.
const ROUNDS: u8 = 4;
/// Subframes between second looks at terminals that have been given up.
const RECHECK_PERIOD: u64 = 32;

#[derive(Debug, Clone, Copy)]
struct Isolation {
    rt: RtAddress,
    in_flight: bool,
    /// Rounds in which only bus B answered, and in which nothing did.
    only_b: u8,
    neither: u8,
}

#[derive(Debug)]
pub(super) struct Fdir {
    pub bus: Bus,
    pub automatic: bool,
    pub switches: u64,
    /// Terminals that answer on no bus.
    pub dead: TerminalSet,
    /// Terminals that answer on bus B alone, while switching is disabled.
    cut_off: TerminalSet,
    suspects: TerminalSet,
    failures: [u8; TerminalSet::CAPACITY],
    isolation: Option<Isolation>,
    last: RtAddress,
    next_recheck: u64,
}

impl Fdir {
    pub fn new(bus: Bus, automatic: bool) -> Self {
        Self {
            bus,
            automatic,
            switches: 0,
            dead: TerminalSet::EMPTY,
            cut_off: TerminalSet::EMPTY,
            suspects: TerminalSet::EMPTY,
            failures: [0; TerminalSet::CAPACITY],
            isolation: None,
            last: RtAddress::MAX,
            next_recheck: 0,
        }
    }

    pub fn select(&mut self, bus: Bus) {
        if bus != self.bus {
            *self = Self { switches: self.switches, dead: self.dead, ..Self::new(bus, self.automatic) };
        }
    }

    pub fn suspect(&mut self, rt: RtAddress) {
        if !self.dead.contains(rt) && !self.cut_off.contains(rt) {
            self.suspects.insert(rt);
        }
    }

    /// Takes note of an ordinary message.
    pub fn observe(&mut self, rt: RtAddress, bus: Bus, answered: bool, notices: &mut Notices<Notice>) {
        let failures = &mut self.failures[usize::from(rt)];
        if bus != self.bus {
            // It was planned before the switch.
        } else if answered {
            *failures = 0;
            self.clear(rt, notices);
        } else {
            *failures = failures.saturating_add(1);
            if *failures >= SUSPICIOUS_FAILURES {
                self.suspect(rt);
            }
        }
    }

    fn clear(&mut self, rt: RtAddress, notices: &mut Notices<Notice>) {
        self.suspects.remove(rt);
        self.cut_off.remove(rt);
        if self.dead.remove(rt) {
            notices.push(Notice::TerminalBack(rt));
        }
    }

    /// The terminal to sample in subframe `number`, and the buses to sample it on. Of those that have been given
    /// up, only the `wanted` get another look.
    pub fn next_round(
        &mut self,
        number: u64,
        wanted: impl Fn(RtAddress) -> bool,
    ) -> Option<(RtAddress, &'static [Bus])> {
        if self.isolation.is_none() {
            let rt = self.suspects.after(self.last).next().or_else(|| {
                (number >= self.next_recheck).then_some(())?;
                self.next_recheck = number + RECHECK_PERIOD;
                self.dead.union(self.cut_off).after(self.last).find(|&rt| wanted(rt))
            })?;
            self.last = rt;
            self.isolation = Some(Isolation { rt, in_flight: false, only_b: 0, neither: 0 });
        }
        let isolation = self.isolation.as_mut().filter(|isolation| !isolation.in_flight)?;
        isolation.in_flight = true;
        // There is no way back from bus B, so bus A is of no interest there.
        Some((isolation.rt, if self.bus == Bus::A { &[Bus::B, Bus::A] } else { &[Bus::B] }))
    }

    /// The end of a round: whether the terminal answered on A and on B, where it was asked.
    pub fn sampled(&mut self, rt: RtAddress, [on_a, on_b]: [Option<bool>; 2], notices: &mut Notices<Notice>) {
        let Some(isolation) = self.isolation.as_mut().filter(|isolation| isolation.rt == rt) else { return };
        isolation.in_flight = false;
        match if self.bus == Bus::A { on_a } else { on_b } {
            None => return,
            Some(true) => self.clear(rt, notices),
            Some(false) if on_b == Some(true) => {
                isolation.only_b += 1;
                if isolation.only_b < ROUNDS {
                    return;
                }
                self.bus_a_failed(rt, notices);
            }
            Some(false) => {
                isolation.neither += 1;
                if isolation.neither < ROUNDS && !self.dead.contains(rt) {
                    return;
                }
                if self.dead.insert(rt) {
                    notices.push(Notice::TerminalDead(rt));
                }
            }
        }
        self.suspects.remove(rt);
        self.isolation = None;
    }

    fn bus_a_failed(&mut self, rt: RtAddress, notices: &mut Notices<Notice>) {
        if self.automatic || self.cut_off.is_empty() {
            notices.push(Notice::BusAFailed { rt, switched: self.automatic });
        }
        if self.automatic {
            self.switches += 1;
            self.select(Bus::B);
        } else {
            self.cut_off.insert(rt);
        }
    }
}
