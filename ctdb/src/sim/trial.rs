//! Both ends on the rig.

use std::time::Duration;

use lib1553::mock::{Hosts, VirtualBus};
use mil1553_ccsds::{Packet, Tally};
use mil1553_transport::rig::{self, Conditions, Direction, Summary};

use super::{Seen, Simulation};
use crate::schedule::Schedule;
use crate::{Channel, Error};

/// Bus time without an arrival, beyond the stalls, after which the rest of the files is given up.
const PATIENCE: Duration = Duration::from_secs(60);
/// Stalls that may follow each other in that time.
const STALLS: u32 = 10;
/// A fault that goes on all day must not fill the log.
const MAX_WARNINGS: u64 = 20;

/// A [`Simulation`] for a `rig::Run`. With a packet file only the files are sent; otherwise load fills every slot.
#[derive(Debug)]
pub struct Trial {
    simulation: Simulation,
    stall: Duration,
    warnings: u64,
}

impl Trial {
    /// Plugs both ends into a new bus.
    ///
    /// # Errors
    ///
    /// If the schedule's addresses are at odds with each other.
    pub fn new(schedule: &Schedule, conditions: &Conditions) -> Result<Self, Error> {
        let bus = VirtualBus::new();
        bus.set_word_error_rate(conditions.word_error_rate, conditions.seed);
        let hosts = Hosts::new(&bus).with_stalls(conditions.stall, conditions.seed);
        let mut simulation = Simulation::new(&bus, hosts, schedule)?;
        if !conditions.tm_from_file && !conditions.tc_from_file {
            simulation.generate(conditions.seed);
        }
        Ok(Self { simulation, stall: conditions.stall, warnings: 0 })
    }

    /// Both ends.
    pub fn simulation(&self) -> &Simulation {
        &self.simulation
    }
}

impl rig::Trial for Trial {
    fn bus(&self) -> &VirtualBus {
        &self.simulation.bus
    }

    fn send(&mut self, direction: Direction, packet: Packet<'_>) -> bool {
        let channel = if direction == Direction::Telemetry { Channel::Telemetry } else { Channel::CmdRx };
        // The file has checked the packet against the same limit, so only a full queue refuses it.
        self.simulation.send(channel, packet.octets()).unwrap_or(false)
    }

    fn run_until(
        &mut self,
        until: Duration,
        arrived: &mut dyn FnMut(Direction, Packet<'_>),
    ) -> Result<(), mil1553_transport::Error> {
        let mut observe = |seen: Seen<'_>| match seen {
            Seen::Packet(Channel::Telemetry, packet) => arrived(Direction::Telemetry, packet),
            Seen::Packet(Channel::CmdRx, packet) => arrived(Direction::Telecommand, packet),
            _ => {}
        };
        while self.simulation.step(until, &mut observe)? {}
        Ok(())
    }

    fn awaited(&self) -> Tally {
        self.simulation.tally(Channel::Telemetry) + self.simulation.tally(Channel::CmdRx)
    }

    fn has_queued(&self) -> bool {
        self.simulation.instrument.journal().pending() + self.simulation.spacecraft.journal().pending() > 0
    }

    fn patience(&self) -> Duration {
        PATIENCE + STALLS * self.stall
    }

    fn warning(&mut self) -> Option<String> {
        let Simulation { instrument, spacecraft, .. } = &self.simulation;
        while let Some(event) = instrument.journal().next_event().or_else(|| spacecraft.journal().next_event()) {
            // Damaged messages and late hosts are what the conditions ask for. Only their harm is news.
            if !event.is_loss() {
                continue;
            }
            self.warnings += 1;
            if self.warnings <= MAX_WARNINGS {
                return Some(event.to_string());
            } else if self.warnings == MAX_WARNINGS + 1 {
                return Some("further losses are only counted".into());
            }
        }
        None
    }

    fn summary(&self, is_over: bool) -> Summary {
        let tally = |channel| self.simulation.tally(channel);
        let settled = |channel| if is_over { tally(channel).settled() } else { tally(channel) };
        let (tm, tc) = (settled(Channel::Telemetry), settled(Channel::CmdRx));
        Summary::new(self.simulation.elapsed(), tm, tc, self.simulation.retries()).with_faults_of(tally(Channel::CmdTx))
    }
}
