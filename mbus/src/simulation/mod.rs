//! The clock and data lines, half a bit at a time, with faults.

mod vcd;

use std::any::Any;
use std::io::{self, Write};
use std::time::Duration;

use crate::line::HALVES;
use crate::packet::{Address, Command, Destination};
use crate::{Guardian, Line, Lines, Master, Module, Outcome, Phase, Slave};
use vcd::{Sample, Vcd};

const PICOSECONDS_PER_MILLISECOND: u128 = 1_000_000_000;

/// A bit rate, from 1 kb/s to the bus's limit of 40 Mb/s.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct BitRate(u32);

impl BitRate {
    /// 40 Mb/s.
    pub const MAX: Self = Self(40_000);

    /// The rate, if it is in range.
    #[must_use]
    pub const fn from_kbps(kbps: u32) -> Option<Self> {
        if kbps >= 1 && kbps <= Self::MAX.0 { Some(Self(kbps)) } else { None }
    }

    /// In kilobits a second.
    #[must_use]
    pub const fn kbps(self) -> u32 {
        self.0
    }

    fn picoseconds(self, halves: u64) -> u128 {
        u128::from(halves) * PICOSECONDS_PER_MILLISECOND / (u128::from(self.0) * HALVES as u128)
    }

    fn duration(self, halves: u64) -> Duration {
        Duration::from_nanos((self.picoseconds(halves) / 1000).try_into().unwrap_or(u64::MAX))
    }
}

/// A module's driver that has failed on, and overpowers every other driver of its line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stuck {
    /// The line that it holds.
    pub line: Line,
    /// The level that it holds it at.
    pub high: bool,
    /// The bus time at which it fails.
    pub from: Duration,
}

trait AnyModule: Module + Any {}
impl<M: Module + Any> AnyModule for M {}

struct Station {
    slave: Box<Slave<dyn AnyModule>>,
    guardian: Guardian,
    stuck: Option<Stuck>,
}

/// A master and its slaves on simulated lines. The same calls and seed give the same run.
pub struct Bus {
    rate: BitRate,
    halves: u64,
    master: Master,
    stations: Vec<Station>,
    guarded: bool,
    noise: Noise,
    vcd: Option<Vcd>,
}

/// Inverts the data line for whole bits.
struct Noise {
    probability: f64,
    random: fastrand::Rng,
    /// How many bits pass before the one that is aimed at.
    aim: Option<u64>,
    inverting: bool,
    errors: u64,
}

impl Noise {
    fn inverts(&mut self, sent: Lines) -> bool {
        if sent.clock {
            let aimed = self.aim == Some(0);
            self.aim = self.aim.and_then(|bits| bits.checked_sub(1));
            self.inverting = aimed || (self.probability > 0.0 && self.random.f64() < self.probability);
            self.errors += u64::from(self.inverting);
        }
        self.inverting
    }
}

impl Bus {
    /// A bus without slaves or faults, whose guardians are on.
    #[must_use]
    pub fn new(rate: BitRate) -> Self {
        let noise =
            Noise { probability: 0.0, random: fastrand::Rng::with_seed(0), aim: None, inverting: false, errors: 0 };
        Self { rate, halves: 0, master: Master::default(), stations: Vec::new(), guarded: true, noise, vcd: None }
    }

    /// Plugs in a slave, in place of any that has its address.
    pub fn attach(&mut self, address: Address, module: impl Module + 'static) {
        self.stations.retain(|station| station.slave.address() != address);
        let slave = Box::new(Slave::new(address, module));
        self.stations.push(Station { slave, guardian: Guardian::new(address), stuck: None });
    }

    fn station(&mut self, address: Address) -> Option<&mut Station> {
        self.stations.iter_mut().find(|station| station.slave.address() == address)
    }

    /// The module at `address`, if there is one and it is an `M`.
    pub fn module_mut<M: Module + 'static>(&mut self, address: Address) -> Option<&mut M> {
        (self.station(address)?.slave.module_mut() as &mut dyn Any).downcast_mut()
    }

    /// Chooses whether the slaves sit behind guardians.
    pub fn set_guarded(&mut self, guarded: bool) {
        self.guarded = guarded;
    }

    /// Inverts each bit that is sent with this probability.
    pub fn set_bit_error_rate(&mut self, probability: f64, seed: u64) {
        self.noise.probability = probability;
        self.noise.random = fastrand::Rng::with_seed(seed);
    }

    /// Lets `bits` bits pass, whoever sends them, and inverts the next.
    pub fn flip_bit_after(&mut self, bits: u64) {
        self.noise.aim = Some(bits);
    }

    /// Makes a driver of the slave at `address` fail. Returns false if there is no such slave.
    #[must_use]
    pub fn stick(&mut self, address: Address, stuck: Stuck) -> bool {
        self.station(address).map(|station| station.stuck = Some(stuck)).is_some()
    }

    /// The slaves that their guardians have cut off.
    pub fn cut_off(&self) -> impl Iterator<Item = Address> + '_ {
        self.stations.iter().filter(|station| station.guardian.tripped()).map(|station| station.slave.address())
    }

    /// How many bits have been inverted.
    #[must_use]
    pub fn bit_errors(&self) -> u64 {
        self.noise.errors
    }

    /// The bus time.
    #[must_use]
    pub fn now(&self) -> Duration {
        self.rate.duration(self.halves)
    }

    /// From now on, writes the lines to `sink` as a value change dump (IEEE 1364).
    pub fn record_vcd(&mut self, sink: impl Write + 'static) {
        self.vcd = Some(Vcd::new(Box::new(sink)));
    }

    /// Flushes the value change dump, and reports the first failure to write it.
    pub fn flush_vcd(&mut self) -> io::Result<()> {
        self.vcd.as_mut().map_or(Ok(()), |vcd| vcd.flush(self.rate.picoseconds(self.halves)))
    }

    /// Runs one command through the five phases.
    pub fn exchange(&mut self, to: impl Into<Destination>, command: Command) -> Outcome {
        self.master.start(to, command);
        loop {
            if let Some(outcome) = self.step() {
                return outcome;
            }
        }
    }

    /// Leaves the bus at rest for a number of bit times.
    pub fn idle(&mut self, bits: u64) {
        self.idle_until(self.bits_elapsed().saturating_add(bits));
    }

    pub(crate) fn bits_elapsed(&self) -> u64 {
        self.halves / HALVES as u64
    }

    pub(crate) fn idle_until(&mut self, bit: u64) {
        while self.bits_elapsed() < bit {
            self.step();
        }
    }

    fn step(&mut self) -> Option<Outcome> {
        let (rate, halves) = (self.rate, self.halves);
        let now = || rate.duration(halves);
        let mut sample = Sample::default();
        let mut sent = self.master.drive();
        sample.master_drives = sent.is_some();
        let mut held = None;
        for Station { slave, guardian, stuck } in &mut self.stations {
            let (drive, stuck) = (slave.drive(), stuck.filter(|stuck| now() >= stuck.from));
            let driving = drive.is_some() || stuck.is_some();
            let admitted = if self.guarded { guardian.admit(driving) } else { driving };
            if admitted {
                sample.slave = slave.address().get();
                sent = sent.or(drive);
                held = held.or(stuck);
            }
            sample.cut_off |= u16::from(guardian.tripped()) << slave.address().get();
        }
        sample.bit_error = sent.is_some_and(|sent| self.noise.inverts(sent));
        let mut lines = sent.unwrap_or_default();
        lines.data ^= sample.bit_error;
        match held {
            Some(Stuck { line: Line::Clock, high, .. }) => lines.clock = high,
            Some(Stuck { line: Line::Data, high, .. }) => lines.data = high,
            None => {}
        }
        for station in &mut self.stations {
            station.slave.sense(lines, now);
            station.guardian.sense(lines);
        }
        let before = self.master.phase();
        let outcome = self.master.sense(lines);
        if let Some(vcd) = &mut self.vcd {
            // The master learns of the slave's phases from the lines, so only as a half bit ends.
            let phase = match self.master.phase() {
                seen @ (Phase::Answer | Phase::Release) => seen,
                _ => before,
            };
            vcd.write(rate.picoseconds(halves), Sample { lines, phase: phase as u8, ..sample });
        }
        self.halves += 1;
        outcome
    }
}
