//! A whole spacecraft on the rig.

use std::time::Duration;

use lib1553::RtAddress;
use lib1553::mock::VirtualBus;
use mil1553_ccsds::{Packet, PacketType, Tally};
use mil1553_transport::rig::{self, Conditions, Direction, Summary};
use mil1553_transport::{Account, Cause, Error};

use super::{Delivery, Options, Simulation};
use crate::faults::Faults;
use crate::wire::Quality;
use crate::{Profile, bc};

/// A block that is resent to the last, at the lowest rate, takes minutes.
const PATIENCE: Duration = Duration::from_secs(600);

/// A [`Simulation`] for a `rig::Run`. The packet files belong to the profile's first terminal.
pub struct Trial {
    simulation: Simulation,
    first: RtAddress,
    /// Whether TM, and whether TCs, come from a file and so have to arrive whole.
    from_file: [bool; 2],
    now: Duration,
}

impl Trial {
    /// Starts the spacecraft of `profile`, whose ends commit `faults`.
    ///
    /// # Errors
    ///
    /// If the first terminal cannot send or receive the files.
    pub fn new(profile: Profile, conditions: &Conditions, faults: Faults) -> Result<Self, Error> {
        let (first, from_file) = (&profile.terminals()[0], [conditions.tm_from_file, conditions.tc_from_file]);
        let directions = [(PacketType::Telemetry, "acquisition"), (PacketType::Telecommand, "distribution")];
        for ((packet_type, what), has_file) in directions.into_iter().zip(from_file) {
            if has_file && (!first.is_simulated || first.blocks(packet_type).is_none()) {
                let cause =
                    format!("the first terminal, {}, has to be simulated and have {what} for that file", first.name);
                return Err(Error::Failed(cause));
            }
        }
        let [generate_tm, generate_tc] = from_file.map(|has_file| conditions.duration.is_some() && !has_file);
        let Conditions { seed, word_error_rate, stall, .. } = *conditions;
        let options = Options { seed, word_error_rate, stall, generate_tm, generate_tc, faults, ..Options::default() };
        Ok(Self { first: first.rt, simulation: Simulation::new(profile, &options)?, from_file, now: Duration::ZERO })
    }

    /// The spacecraft.
    pub fn simulation(&self) -> &Simulation {
        &self.simulation
    }

    /// The accounts of `tm` and of `tc` as their receivers have them, and as their senders do.
    pub fn accounts(&self) -> [[Account; 2]; 2] {
        let [tm_received, tc_sent] = self.simulation.controller().accounts();
        let of_terminals = |index: usize, empty| {
            self.simulation
                .terminals()
                .map(|terminal| terminal.accounts()[index])
                .fold(Account::new(empty), Account::with_all)
        };
        [[tm_received, of_terminals(1, "tc")], [of_terminals(0, "tm"), tc_sent]]
    }
}

impl rig::Trial for Trial {
    fn bus(&self) -> &VirtualBus {
        self.simulation.bus()
    }

    fn send(&mut self, direction: Direction, packet: Packet<'_>) -> bool {
        match direction {
            Direction::Telemetry => self.simulation.send_tm(self.first, packet).is_ok(),
            Direction::Telecommand => self.simulation.send_tc(self.first, packet).is_ok(),
        }
    }

    fn run_until(&mut self, until: Duration, arrived: &mut dyn FnMut(Direction, Packet<'_>)) -> Result<(), Error> {
        self.now = until;
        Ok(self.simulation.run_until(until, |delivery| match delivery {
            Delivery::Telemetry(_, packet) => arrived(Direction::Telemetry, packet),
            Delivery::Telecommand(rt, packet) if rt == self.first => arrived(Direction::Telecommand, packet),
            _ => {}
        })?)
    }

    fn awaited(&self) -> Tally {
        self.simulation
            .tallies()
            .into_iter()
            .zip(self.from_file)
            .filter(|&(_, has_file)| has_file)
            .map(|(tally, _)| tally)
            .sum()
    }

    fn has_queued(&self) -> bool {
        let [tm, tc] = self.from_file;
        tm && self.simulation.terminals().any(|terminal| terminal.waiting() > 0)
            || tc && self.simulation.controller().waiting(self.first) > 0
    }

    fn patience(&self) -> Duration {
        PATIENCE
    }

    fn warning(&mut self) -> Option<String> {
        None
    }

    fn summary(&self, is_over: bool) -> Summary {
        let (tallies, [received, sent]) = (self.simulation.tallies(), self.accounts());
        let [tm, tc] = [0, 1].map(|index| {
            let mut tally = if self.from_file[index] && is_over { tallies[index].settled() } else { tallies[index] };
            // A ledger sees a loss only when a later packet arrives, and the ends may know of it before.
            let known = sent[index].lost().max(received[index].lost()).saturating_sub(tally.lost).min(tally.in_flight);
            (tally.lost, tally.in_flight) = (tally.lost + known, tally.in_flight - known);
            tally
        });
        let controller = self.simulation.controller();
        let retries = bc::Status::of(controller).retries
            + self.simulation.terminals().map(|one| one.counters().retries).sum::<u64>();
        // Made-up packets may be lost under Best Effort, as far as their receiver owns up to it.
        let allowed = |index: usize, packet_type, lost: u64| {
            let [best_effort, verified] = [Quality::BestEffort, Quality::VerifiedLength]
                .map(|quality| self.simulation.tally_of(packet_type, quality));
            let others = lost.saturating_sub(verified.lost.max(sent[index].lost()));
            let may_lose = !self.from_file[index] && best_effort.sent > 0;
            if may_lose { others.min(received[index].lost() + received[index].possibly_lost()) } else { 0 }
        };
        let unconfirmed = if self.from_file[1] { sent[1].of(Cause::Unconfirmed) } else { 0 };
        Summary::new(self.now, tm, tc, retries)
            .allowing_losses(allowed(0, PacketType::Telemetry, tm.lost) + allowed(1, PacketType::Telecommand, tc.lost))
            .with_unconfirmed(unconfirmed)
    }
}
