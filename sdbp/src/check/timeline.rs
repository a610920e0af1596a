//! When things went wrong, in bounded memory.

use std::time::Duration;

use lib1553::RtAddress;

use super::context::TERMINALS;
use crate::wire::SUBFRAME_TIME;

/// More periods than this are joined in pairs.
const MAX_PERIODS: usize = 256;
/// Messages in a row without an answer on either bus that are more than noise explains.
const DEAD_AFTER: u8 = 8;

/// What one terminal, or the bus as a whole, had in one period.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Incidents {
    /// Bus errors.
    pub bus_errors: u64,
    /// Violations.
    pub violations: u64,
    /// Whether the terminal had stopped answering, at any time in the period.
    pub is_dead: bool,
}

/// The last place is for what concerns no single terminal.
type Period = [Incidents; TERMINALS + 1];

/// The observation, cut into at most 256 periods of one length.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Timeline {
    subframes_per_period: u64,
    periods: Vec<Period>,
    /// For each terminal, its latest messages that went unanswered.
    unanswered: [u8; TERMINALS],
}

fn place(rt: Option<RtAddress>) -> usize {
    rt.map_or(TERMINALS, usize::from)
}

impl Timeline {
    pub(super) fn new() -> Self {
        Self { subframes_per_period: 1, periods: vec![Period::default()], unanswered: [0; TERMINALS] }
    }

    /// The length of a period.
    pub fn period(&self) -> Duration {
        SUBFRAME_TIME.mul_f64(self.subframes_per_period as f64)
    }

    /// What concerned `rt` in each period; with `None`, what concerned no single terminal.
    pub fn of(&self, rt: Option<RtAddress>) -> impl ExactSizeIterator<Item = Incidents> {
        self.periods.iter().map(move |period| period[place(rt)])
    }

    /// The terminals that at some time left eight messages in a row unanswered.
    pub fn dead_terminals(&self) -> impl Iterator<Item = RtAddress> {
        RtAddress::all().filter(|&rt| self.of(Some(rt)).any(|incidents| incidents.is_dead))
    }

    /// Moves on to the subframe with this number since the start.
    pub(super) fn advance(&mut self, now: u64) {
        while now / self.subframes_per_period >= MAX_PERIODS as u64 {
            self.extend_to(MAX_PERIODS);
            self.periods = self.periods.chunks_exact(2).map(|pair| join(pair[0], pair[1])).collect();
            self.subframes_per_period *= 2;
        }
        self.extend_to((now / self.subframes_per_period) as usize + 1);
    }

    fn extend_to(&mut self, periods: usize) {
        while self.periods.len() < periods {
            let is_dead = |index| self.unanswered.get(index).is_some_and(|&messages| messages >= DEAD_AFTER);
            self.periods.push(std::array::from_fn(|index| Incidents { is_dead: is_dead(index), ..Default::default() }));
        }
    }

    pub(super) fn now(&mut self, rt: Option<RtAddress>) -> &mut Incidents {
        let last = self.periods.len() - 1;
        &mut self.periods[last][place(rt)]
    }

    /// Notes an intact command to `rt`.
    pub(super) fn addressed(&mut self, rt: RtAddress, has_answered: bool) {
        let unanswered = &mut self.unanswered[usize::from(rt)];
        *unanswered = if has_answered { 0 } else { unanswered.saturating_add(1) };
        if *unanswered >= DEAD_AFTER {
            self.now(Some(rt)).is_dead = true;
        }
    }
}

fn join(first: Period, second: Period) -> Period {
    std::array::from_fn(|index| Incidents {
        bus_errors: first[index].bus_errors + second[index].bus_errors,
        violations: first[index].violations + second[index].violations,
        is_dead: first[index].is_dead || second[index].is_dead,
    })
}
