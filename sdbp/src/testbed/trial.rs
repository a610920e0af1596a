//! A whole spacecraft on the rig.

use std::time::Duration;

use lib1553::RtAddress;
use lib1553::mock::VirtualBus;
use mil1553_ccsds::{Packet, Tally};
use mil1553_transport::Error;
use mil1553_transport::rig::{self, Conditions, Direction, Summary};

use super::{Delivery, Options, Simulation};
use crate::Profile;
use crate::faults::Faults;
use crate::odd_lengths::OddLengths;
use crate::rt::Mode;

/// The slowest unit has a subframe every 16 s.
const PATIENCE: Duration = Duration::from_secs(300);

/// A [`Simulation`] for a `rig::Run`. The packet files belong to the profile's first instrument.
///
/// Without a duration, only the files are sent, and the reports on the TCs if there is no file of TM.
pub struct Trial {
    simulation: Simulation,
    first: RtAddress,
    /// Whether TM comes to an end: it is a file, or only the reports on the TCs of one.
    awaits_tm: bool,
    awaits_tc: bool,
    /// A file has to arrive whole, in whatever mode it is sent.
    tm_from_file: bool,
    lengths: OddLengths,
    now: Duration,
}

impl Trial {
    /// Starts the spacecraft of `profile`, whose ends commit `faults`.
    ///
    /// # Errors
    ///
    /// If the first instrument cannot send or receive the files.
    pub fn new(profile: Profile, conditions: &Conditions, faults: Faults) -> Result<Self, Error> {
        let first = &profile.units()[0];
        let (name, has_subframes) = (first.name(), !first.subframes().is_empty());
        if (conditions.tm_from_file || conditions.tc_from_file) && !first.simulated() {
            return Err(Error::Failed(format!("the first unit, {name}, is not simulated, so it cannot have files")));
        }
        if conditions.tm_from_file && !has_subframes {
            return Err(Error::Failed(format!("the first unit, {name}, has no TM subframes")));
        }
        let has_load = conditions.duration.is_some();
        let options = Options {
            seed: conditions.seed,
            word_error_rate: conditions.word_error_rate,
            stall: conditions.stall,
            generate_tm: has_load && !conditions.tm_from_file,
            generate_tc: has_load && !conditions.tc_from_file,
            generate_reports: (has_subframes || first.acceptance_as_events()) && !conditions.tm_from_file,
            faults,
            ..Options::default()
        };
        Ok(Self {
            first: first.rt(),
            simulation: Simulation::new(profile, &options)?,
            awaits_tm: !options.generate_tm,
            awaits_tc: conditions.tc_from_file,
            tm_from_file: conditions.tm_from_file,
            lengths: OddLengths::default(),
            now: Duration::ZERO,
        })
    }

    /// The spacecraft.
    pub fn simulation(&self) -> &Simulation {
        &self.simulation
    }
}

impl rig::Trial for Trial {
    fn bus(&self) -> &VirtualBus {
        self.simulation.bus()
    }

    fn send(&mut self, direction: Direction, packet: Packet<'_>) -> bool {
        self.lengths.note(packet);
        match direction {
            Direction::Telemetry => self.simulation.send_tm(self.first, packet).is_ok(),
            Direction::Telecommand => self.simulation.send_tc(self.first, packet).is_ok(),
        }
    }

    fn run_until(&mut self, until: Duration, arrived: &mut dyn FnMut(Direction, Packet<'_>)) -> Result<(), Error> {
        self.now = until;
        Ok(self.simulation.run_until(until, |delivery| match delivery {
            Delivery::Telemetry(_, packet) => arrived(Direction::Telemetry, packet),
            Delivery::Telecommand(rt, _, packet) if rt == self.first => arrived(Direction::Telecommand, packet),
            _ => {}
        })?)
    }

    fn awaited(&self) -> Tally {
        let totals = self.simulation.unit_totals(self.first);
        let of = |tally, is_awaited| if is_awaited { tally } else { Tally::default() };
        of(totals.tm, self.awaits_tm) + of(totals.tc, self.awaits_tc)
    }

    fn has_queued(&self) -> bool {
        let has_tm = self.awaits_tm && self.simulation.tm_waiting() > 0;
        let has_tc = self.awaits_tc && self.simulation.controller().tc_waiting(self.first) > 0;
        has_tm || has_tc
    }

    fn patience(&self) -> Duration {
        PATIENCE
    }

    fn warning(&mut self) -> Option<String> {
        self.lengths.warning()
    }

    fn summary(&self, is_over: bool) -> Summary {
        let settle = |tally: Tally, is_awaited: bool| if is_awaited && is_over { tally.settled() } else { tally };
        let (totals, controller) = (self.simulation.totals(), self.simulation.controller());
        let (profile, counters) = (controller.profile(), controller.bus_state().total);
        let without_retries = profile.units().iter().filter(|unit| Mode::of(profile, unit) != Mode::Nominal);
        let allowed =
            without_retries.map(|unit| settle(self.simulation.unit_totals(unit.rt()).tm, self.awaits_tm).lost);
        Summary::new(self.now, settle(totals.tm, self.awaits_tm), settle(totals.tc, self.awaits_tc), counters.retries)
            .with_faults_of(totals.events)
            .allowing_losses(if self.tm_from_file { 0 } else { allowed.sum() })
            .with_unconfirmed(counters.tc_failed)
    }
}
