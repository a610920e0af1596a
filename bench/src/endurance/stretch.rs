//! One spacecraft on one kind of chip, from its start until its queues have run empty.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use lib1553::mock::{FaultKind, Variants};
use lib1553::{Bus, ModeCode, RtAddress};

use super::craft::Craft;
use super::verdict::{self, Auditor};
use crate::measure::heap_bytes;

/// The books are checked after each of these.
const PERIOD: Duration = Duration::from_secs(30);
/// One to warm up, one with a cut, and two with resets.
const FEWEST_PERIODS: u32 = 4;
const PERIODS_AN_HOUR: u32 = 120;
/// The period of each hour that begins with a cut.
const CUT_PERIOD: u32 = 1;
const CUT: Duration = Duration::from_secs(10);
/// A reset comes at any time up to this, so that it meets every step of a handshake.
const LATEST_RESET: Duration = Duration::from_secs(4);
/// A terminal is away for up to one of these: within a frame, within a handshake, and for longer than any time-out.
const ABSENCES: [Duration; 3] = [Duration::from_millis(20), Duration::from_millis(500), Duration::from_secs(6)];
/// One reset in so many is by mode code.
const COMMANDED_ONE_IN: u32 = 3;
const COMMAND_TIME: Duration = Duration::from_millis(500);
/// The queues have to run empty within so many of these steps. The last packet arrives within one more.
const DRAIN_STEP: Duration = Duration::from_secs(5);
const MOST_DRAIN_STEPS: u32 = 120;

/// The packets of the streams that have one name.
#[derive(Debug, Default)]
pub struct Packets {
    pub delivered: u64,
    pub lost: u64,
    pub admitted: u64,
}

/// What stretches have done, whose books were in order.
#[derive(Debug, Default)]
pub struct Findings {
    pub length: Duration,
    pub cuts: u64,
    pub restarts: u64,
    /// Those that the terminal has answered.
    pub commanded_resets: u64,
    /// The most bytes in one stretch.
    pub heap_growth: usize,
    pub streams: BTreeMap<String, Packets>,
}

impl Findings {
    pub fn add(&mut self, other: Self) {
        self.length += other.length;
        self.cuts += other.cuts;
        self.restarts += other.restarts;
        self.commanded_resets += other.commanded_resets;
        self.heap_growth = self.heap_growth.max(other.heap_growth);
        for (name, packets) in other.streams {
            let total = self.streams.entry(name).or_default();
            total.delivered += packets.delivered;
            total.lost += packets.lost;
            total.admitted += packets.admitted;
        }
    }
}

struct Stretch<C> {
    craft: C,
    random: fastrand::Rng,
    findings: Findings,
}

/// Only the second half has resets, so that in the first every count runs through its whole range.
pub fn run<C: Craft>(length: Duration, variants: Variants, seed: u64) -> Result<Findings> {
    let periods = (length.div_duration_f64(PERIOD).ceil() as u32).max(FEWEST_PERIODS);
    let (craft, random) = (C::start(variants, seed)?, fastrand::Rng::with_seed(seed));
    let mut auditors: Vec<_> = craft.books().iter().map(|_| Auditor::default()).collect();
    let mut stretch = Stretch { craft, random, findings: Findings { length: PERIOD * periods, ..Findings::default() } };
    let mut first_heap = None;
    for number in 0..periods {
        let when = || format!("in the period up to {:?}", PERIOD * (number + 1));
        stretch.period(number % PERIODS_AN_HOUR == CUT_PERIOD, number >= periods / 2).with_context(when)?;
        for (auditor, books) in auditors.iter_mut().zip(stretch.craft.books()) {
            auditor.check(&books).with_context(when)?;
        }
        // The first cut sizes the mock's list of faults.
        if number >= CUT_PERIOD {
            let growth = heap_bytes().saturating_sub(*first_heap.get_or_insert(heap_bytes()));
            stretch.findings.heap_growth = stretch.findings.heap_growth.max(growth);
        }
    }
    stretch.drain()?;
    for (auditor, books) in auditors.into_iter().zip(stretch.craft.books()) {
        auditor.close(&books).context("at the end")?;
        if books.receiver.is_some() && books.tally.sent > 0 {
            let (tally, admitted) = (books.tally.settled(), verdict::admitted(&books));
            let packets = Packets { delivered: tally.delivered, lost: tally.lost, admitted };
            stretch.findings.streams.insert(verdict::name(&books), packets);
        }
    }
    Ok(stretch.findings)
}

impl<C: Craft> Stretch<C> {
    fn period(&mut self, has_cut: bool, has_reset: bool) -> Result<()> {
        let start = self.craft.bus().now();
        let cut = has_cut.then(|| self.craft.bus().inject(FaultKind::CutBus(Bus::A))).transpose()?;
        if has_reset {
            self.reset()?;
        }
        if let Some(cut) = cut {
            self.run_until(start + CUT)?;
            self.craft.bus().remove_fault(cut);
            self.craft.end_cut()?;
            self.findings.cuts += 1;
        }
        self.run_until(start + PERIOD)
    }

    fn reset(&mut self) -> Result<()> {
        self.run_for_up_to(LATEST_RESET)?;
        let rt = self.random.choice(self.craft.terminals()).context("there is no terminal")?;
        if self.random.u32(..COMMANDED_ONE_IN) == 0 { self.command_reset(rt) } else { self.restart(rt) }
    }

    fn restart(&mut self, rt: RtAddress) -> Result<()> {
        self.craft.stop_terminal(rt)?;
        let longest = ABSENCES[self.random.usize(..ABSENCES.len())];
        self.run_for_up_to(longest)?;
        self.findings.restarts += 1;
        self.craft.start_terminal(rt)
    }

    fn command_reset(&mut self, rt: RtAddress) -> Result<()> {
        let mut tap = self.craft.bus().tap()?;
        self.craft.command_reset(rt)?;
        self.craft.run_for(COMMAND_TIME)?;
        let is_answered = tap.any(|seen| seen.command().mode_code() == Some(ModeCode::RESET) && seen.errors.is_empty());
        self.findings.commanded_resets += u64::from(is_answered);
        Ok(())
    }

    fn drain(&mut self) -> Result<()> {
        self.craft.stop_load();
        for _ in 0..MOST_DRAIN_STEPS {
            let is_empty = self.craft.books().iter().all(|books| books.sender.unsettled() == 0);
            self.craft.run_for(DRAIN_STEP)?;
            if is_empty {
                return Ok(());
            }
        }
        bail!("the queues have not run empty")
    }

    fn run_for_up_to(&mut self, longest: Duration) -> Result<()> {
        self.craft.run_for(Duration::from_nanos(self.random.u64(..longest.as_nanos() as u64)))
    }

    fn run_until(&mut self, time: Duration) -> Result<()> {
        self.craft.run_for(time.saturating_sub(self.craft.bus().now()))
    }
}
