//! One or more terminals as the end of a session.

use std::time::Duration;

use lib1553::{HardwareFault, RtAddress, Selector};
use mil1553_ccsds::{Packet, PacketType};
use mil1553_transport::links::Oversize;
use mil1553_transport::{Account, End, Error, Origin, Shortfall, Stream};

use super::{Counters, Driver, Machine, Notice};
use crate::profile::CYCLE;
use crate::testbed::Load;

/// How long a handshake is waited for at the end. The slowest profile has a turn each second.
const CLOSING_TIME: Duration = CYCLE.saturating_mul(2);
/// How often a terminal is served without an interrupt.
const INTERVAL: Duration = Duration::from_millis(50);

struct Unit {
    machine: Machine,
    driver: Driver,
    load: Option<Load>,
}

impl Unit {
    fn serve(&mut self) -> Result<(), Error> {
        if let Some(load) = &mut self.load {
            load.top_up(self.machine.waiting(), |packet| self.machine.send(packet).is_ok());
        }
        Ok(self.driver.service(&mut self.machine)?)
    }
}

/// Terminals for a [`Session`](mil1553_transport::Session), each on its own card.
///
/// The first sends the stream `tm`, and all receive `tc`.
pub struct Units {
    units: Vec<Unit>,
    /// None for a single unit, which can sleep on its card.
    selector: Option<Selector>,
    now: Duration,
}

impl Units {
    /// Takes machines and the drivers that were made for them. With a `seed`, each fills its blocks with made-up packets.
    ///
    /// # Errors
    ///
    /// If there is none, or if several cards cannot be waited for together.
    pub fn new(terminals: Vec<(Driver, Machine)>, seed: Option<u64>) -> Result<Self, lib1553::Error> {
        let unit = |(driver, machine): (Driver, Machine)| {
            let load = seed.and_then(|seed| Load::new(machine.terminal(), PacketType::Telemetry, seed));
            Unit { machine, driver, load }
        };
        let mut units: Vec<_> = terminals.into_iter().map(unit).collect();
        let now = units.first().ok_or(lib1553::Error::Invalid("there is no terminal to play"))?.driver.device().now();
        let mut selector = None;
        if units.len() > 1 {
            let descriptors = units.iter_mut().map(|unit| unit.driver.terminal.descriptor());
            selector = Some(Selector::new(descriptors.collect::<Result<_, _>>()?)?);
        }
        Ok(Self { units, selector, now })
    }

    fn total(&self, count: fn(Counters) -> u64) -> u64 {
        self.units.iter().map(|unit| count(unit.machine.counters())).sum()
    }
}

impl End for Units {
    type Notice = (RtAddress, Notice);
    type Summary = Vec<(RtAddress, Counters)>;

    const OVERSIZE: Oversize = Oversize::Stop;

    fn inputs(&self) -> Vec<Stream> {
        self.units[0]
            .machine
            .terminal()
            .acquisition
            .iter()
            .map(|blocks| Stream::new("tm", blocks.size.octets()))
            .collect()
    }

    fn outputs(&self) -> Vec<Stream> {
        vec![Stream::new("tc", crate::wire::Size::MAX.octets())]
    }

    fn offer(&mut self, _: &str, packet: Packet<'_>) -> bool {
        self.units[0].machine.send(packet).is_ok()
    }

    fn service(&mut self) -> Result<(), Error> {
        for &index in self.selector.as_ref().map_or(&[0][..], Selector::ready) {
            self.units[index].serve()?;
            self.now = self.units[index].driver.device().now();
        }
        Ok(())
    }

    fn receive(&mut self, _: &str, buffer: &mut Vec<u8>) -> Option<Origin> {
        self.units.iter_mut().find_map(|Unit { machine, .. }| {
            machine.receive()?.octets().clone_into(buffer);
            Some(Origin::new("tc", Some(machine.terminal().rt)))
        })
    }

    fn notice(&mut self) -> Option<Self::Notice> {
        self.units.iter_mut().find_map(|Unit { machine, .. }| Some((machine.terminal().rt, machine.notice()?)))
    }

    fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        match &mut self.selector {
            Some(selector) => selector.wait(timeout, |index| self.units[index].driver.terminal.is_ready(INTERVAL))?,
            None => self.units[0].driver.idle(timeout.min(INTERVAL))?,
        }
        Ok(())
    }

    fn now(&self) -> Duration {
        self.now
    }

    fn hardware_fault(&self) -> Option<HardwareFault> {
        self.units.iter().find_map(|unit| unit.driver.device().health().hardware_fault())
    }

    fn accounts(&self) -> Vec<Account> {
        let of_unit = |Unit { machine, .. }: &Unit| machine.accounts().map(|account| account.at(machine.terminal().rt));
        self.units.iter().flat_map(of_unit).collect()
    }

    fn has_delivered(&self) -> bool {
        self.units[0].machine.waiting() == 0
    }

    fn limit(&mut self, packets: u64) {
        self.units.iter_mut().for_each(|unit| unit.machine.limit(packets));
    }

    fn generates(&self) -> bool {
        self.units.iter().any(|unit| unit.load.is_some())
    }

    fn wind_down(&mut self, _: bool) -> Result<(), Error> {
        for unit in &mut self.units {
            unit.machine.close();
            unit.machine.limit(0);
        }
        let deadline = self.now + CLOSING_TIME;
        let is_busy = |unit: &Unit| unit.machine.is_confirmation_unread || unit.machine.is_under_way();
        while self.now < deadline && self.units.iter().any(is_busy) {
            self.idle(INTERVAL)?;
            self.service()?;
            self.now = self.units[0].driver.device().now();
        }
        Ok(())
    }

    fn shortfalls(&self) -> Vec<Shortfall> {
        vec![
            Shortfall::flaw(self.total(|counters| counters.tc_rejected), "blocks were rejected"),
            Shortfall::flaw(self.total(|counters| counters.timeouts), "requests were not confirmed in time"),
            Shortfall::flaw(self.total(|counters| counters.missed_syncs), "syncs were missed"),
            Shortfall::flaw(self.total(|counters| counters.overruns), "overruns of the card"),
        ]
    }

    fn close(self) -> Self::Summary {
        self.units.iter().map(|Unit { machine, .. }| (machine.terminal().rt, machine.counters())).collect()
    }
}
