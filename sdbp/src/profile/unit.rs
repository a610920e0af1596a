//! One unit of a profile.

use std::fmt::Display;

use lib1553::RtAddress;
use mil1553_ccsds::Apid;
use mil1553_ccsds::pus::Telemetry;

use super::{MAX_PERIOD, ProfileError};
use crate::wire::{MAX_TM_OCTETS, Subframe};

/// A unit without an APID of its own gets this many times its address, plus this.
const APID_STEP: u16 = 0x20;
/// More packets or events a second than the bus could carry ten times over.
const MAX_LOAD_RATE: f64 = 1000.0;

/// When a simulated unit makes its TM packets.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub enum Pattern {
    /// Whenever its queue runs low, so that every allocated subframe is used.
    #[default]
    Fill,
    /// This many a second, evenly spaced.
    Periodic(f64),
    /// This many a second on average, at seeded random times.
    Poisson(f64),
    /// Never, except to answer a TC.
    None,
}

/// The traffic that the test bed makes for a unit.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Load {
    /// When TM packets are made.
    pub pattern: Pattern,
    /// The shortest packet. Lengths are even, and drawn from the seed.
    pub min_octets: usize,
    /// The longest packet.
    pub max_octets: usize,
    /// Events, on channels A and B in turn.
    pub events_per_second: f64,
    /// Whether a simulated bus controller keeps the unit supplied with TCs.
    pub telecommands: bool,
}

impl Load {
    /// The shortest housekeeping or science packet: the headers, a structure identifier and the CRC.
    pub const MIN_OCTETS: usize = Telemetry::OVERHEAD_OCTETS + size_of::<u16>();
    /// No traffic at all.
    pub const NONE: Self = Self { pattern: Pattern::None, telecommands: false, ..Self::FULL };

    const FULL: Self = Self {
        pattern: Pattern::Fill,
        min_octets: MAX_TM_OCTETS,
        max_octets: MAX_TM_OCTETS,
        events_per_second: 0.0,
        telecommands: true,
    };

    fn check(&self) -> Result<(), String> {
        let (min, max) = (self.min_octets, self.max_octets);
        let lengths = Self::MIN_OCTETS..=MAX_TM_OCTETS;
        if let Some(octets) = [min, max].iter().find(|octets| !lengths.contains(octets) || *octets % 2 != 0) {
            return Err(format!(
                "a load's packets are an even {} to {MAX_TM_OCTETS} octets, not {octets}",
                Self::MIN_OCTETS
            ));
        }
        if min > max {
            return Err(format!("min_octets ({min}) is above max_octets ({max})"));
        }
        let packets = if let Pattern::Periodic(rate) | Pattern::Poisson(rate) = self.pattern { rate } else { 0.0 };
        match [packets, self.events_per_second].iter().find(|rate| !(0.0..=MAX_LOAD_RATE).contains(*rate)) {
            Some(rate) => Err(format!("a load's rate is from 0 to {MAX_LOAD_RATE} a second, not {rate}")),
            None => Ok(()),
        }
    }
}

impl Default for Load {
    /// Full-size packets in every allocated subframe, and TCs.
    fn default() -> Self {
        Self::FULL
    }
}

/// An instrument or spacecraft unit, and its share of the bus.
#[derive(Debug, Clone, PartialEq)]
pub struct Unit {
    name: String,
    pub(super) rt: RtAddress,
    apid: Apid,
    burst: bool,
    simulated: bool,
    acceptance_as_events: bool,
    pub(super) load: Load,
    /// A rate that still has to be turned into subframes.
    pub(super) wanted: Option<f64>,
    pub(super) subframes: Vec<Subframe>,
    pub(super) period: u8,
    pub(super) first_frame: u8,
}

impl Unit {
    /// A simulated unit in nominal mode that has no TM subframes yet.
    pub fn new(name: impl Into<String>, rt: RtAddress) -> Self {
        Self {
            name: name.into(),
            rt,
            apid: Apid::masked(APID_STEP * (u16::from(rt.get()) + 1)),
            burst: false,
            simulated: true,
            acceptance_as_events: false,
            load: Load::default(),
            wanted: None,
            subframes: Vec::new(),
            period: 1,
            first_frame: 0,
        }
    }

    /// Asks for this many subframes a second: a whole number, or 1/2, 1/4, 1/8 or 1/16.
    #[must_use]
    pub fn with_rate(self, packets_per_second: f64) -> Self {
        Self { wanted: Some(packets_per_second), subframes: Vec::new(), period: 1, first_frame: 0, ..self }
    }

    /// Asks for exactly these subframes, in every `period`th frame (1, 2, 4, 8 or 16) from `first_frame` on.
    #[must_use]
    pub fn with_subframes(self, subframes: impl IntoIterator<Item = Subframe>, period: u8, first_frame: u8) -> Self {
        let mut subframes: Vec<_> = subframes.into_iter().collect();
        subframes.sort();
        Self { wanted: None, subframes, period, first_frame, ..self }
    }

    /// Chooses burst mode, in which the unit can use consecutive subframes.
    #[must_use]
    pub fn with_burst(self, burst: bool) -> Self {
        Self { burst, ..self }
    }

    /// Sets the base APID of the simulated unit.
    #[must_use]
    pub fn with_apid(self, apid: Apid) -> Self {
        Self { apid, ..self }
    }

    /// Says whether the test bed plays this unit, or leaves its address to a real one.
    #[must_use]
    pub fn with_simulated(self, simulated: bool) -> Self {
        Self { simulated, ..self }
    }

    /// Has the simulated unit send its TC acceptance reports as events, so that they take no TM subframe.
    #[must_use]
    pub fn with_acceptance_as_events(self, acceptance_as_events: bool) -> Self {
        Self { acceptance_as_events, ..self }
    }

    /// Sets the traffic that the test bed makes.
    #[must_use]
    pub fn with_load(self, load: Load) -> Self {
        Self { load, ..self }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its address.
    pub fn rt(&self) -> RtAddress {
        self.rt
    }

    /// The APID of its TCs and reports.
    pub fn apid(&self) -> Apid {
        self.apid
    }

    /// Whether it sends in burst mode.
    pub fn burst(&self) -> bool {
        self.burst
    }

    /// Whether the test bed plays it.
    pub fn simulated(&self) -> bool {
        self.simulated
    }

    /// Whether the simulated unit sends its TC acceptance reports as events.
    pub fn acceptance_as_events(&self) -> bool {
        self.acceptance_as_events
    }

    /// The traffic that the test bed makes.
    pub fn load(&self) -> Load {
        self.load
    }

    /// Its TM subframes, in order.
    pub fn subframes(&self) -> &[Subframe] {
        &self.subframes
    }

    /// It has its subframes in one frame out of this many.
    pub fn period(&self) -> u8 {
        self.period
    }

    /// The most TM packets that it may send in a second, on average.
    pub fn packets_per_second(&self) -> f64 {
        self.wanted.unwrap_or(self.subframes.len() as f64 / f64::from(self.period))
    }

    pub(super) fn error(&self, cause: impl Display) -> ProfileError {
        ProfileError::Unit { unit: self.name.clone(), cause: cause.to_string() }
    }

    pub(super) fn check(&self) -> Result<(), ProfileError> {
        if self.name.trim().is_empty() {
            return Err(self.error(format_args!("RT {} needs a name", self.rt)));
        }
        if let Some(subframe) = self.subframes.iter().find(|subframe| subframe.is_tc()) {
            return Err(self.error(format_args!("subframe {subframe} is reserved for TCs")));
        }
        if let Some(pair) = self.subframes.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(self.error(format_args!("subframe {} is listed twice", pair[0])));
        }
        if !self.period.is_power_of_two() || self.period > MAX_PERIOD {
            return Err(self.error(format_args!("period_frames is 1, 2, 4, 8 or 16, not {}", self.period)));
        }
        if self.first_frame >= self.period {
            return Err(self.error(format_args!("first_frame must be below period_frames ({})", self.period)));
        }
        self.load.check().map_err(|cause| self.error(cause))
    }
}
