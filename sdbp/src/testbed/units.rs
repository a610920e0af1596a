//! Terminals on cards, as the end of a session.

use std::time::Duration;

use lib1553::{Device, HardwareFault, RtAddress, Selector};
use mil1553_ccsds::Packet;
use mil1553_transport::links::Oversize;
use mil1553_transport::{Account, Cause, End, Error, Mailbox, Notices, Origin, Shortfall, Stream};

use super::{Instrument, Traffic};
use crate::faults::Faults;
use crate::odd_lengths::OddLengths;
use crate::profile::Unit;
use crate::rt::{Config, Counters, Driver, Machine, Mode, Notice, Route};
use crate::wire::{Channel, MAX_SHORT_OCTETS, MAX_TC_OCTETS, MAX_TM_OCTETS, SUBFRAME_TIME};

/// How long a terminal stays on the bus after its last packet or TC, so that the handshake can finish.
const LINGER: Duration = SUBFRAME_TIME.saturating_mul(16);
/// On a silent bus, each unit still makes its load this often.
const LOAD_INTERVAL: Duration = Duration::from_millis(100);

/// What one unit had done when it left the bus.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct UnitTotals {
    /// Its address.
    pub rt: RtAddress,
    /// Its terminal's counters.
    pub counters: Counters,
    /// Packets and events that it made while their queue was full.
    pub overflows: u64,
}

#[derive(Debug)]
struct Station {
    rt: RtAddress,
    machine: Machine,
    driver: Driver,
    instrument: Instrument,
    /// TCs that it confirmed, and that then found no room.
    discarded: u64,
}

/// Simulated units, each on a card of its own and all on one thread, for a [`Session`](mil1553_transport::Session).
///
/// The first unit sends the streams `tm`, `events` and `events_b`. The stream `tc` has the TCs of all.
#[derive(Debug)]
pub struct Units {
    stations: Vec<Station>,
    /// None for a single unit, which can sleep on its card.
    selector: Option<Selector>,
    received: Mailbox<(RtAddress, Route)>,
    /// How many more TCs are wanted.
    wanted: Option<u64>,
    notices: Notices<(RtAddress, Notice)>,
    lengths: OddLengths,
    now: Duration,
    /// When the first unit last had packets to send.
    busy_at: Duration,
}

impl Units {
    /// Starts each unit in its mode, on its card. `seed` is that of their load, and each commits `faults`.
    ///
    /// # Errors
    ///
    /// If there is no unit or a card fails. Several units need cards that have a descriptor.
    pub fn new(units: Vec<(Unit, Mode, Device)>, seed: u64, faults: Faults) -> Result<Self, lib1553::Error> {
        let mut stations = Vec::new();
        for (unit, mode, device) in units {
            let machine = Machine::new(&Config { faults, ..Config::new(mode) });
            let (driver, instrument) = (Driver::new(device, unit.rt())?, Instrument::new(&unit, seed));
            stations.push(Station { rt: unit.rt(), machine, driver, instrument, discarded: 0 });
        }
        let now = stations.first().ok_or(lib1553::Error::Invalid("there is no unit to play"))?.driver.device().now();
        let mut selector = None;
        if stations.len() > 1 {
            let descriptors = stations.iter_mut().map(|station| station.driver.descriptor());
            selector = Some(Selector::new(descriptors.collect::<Result<_, _>>()?)?);
        }
        Ok(Self {
            received: Mailbox::new(stations.len() * Config::default().tc_queue, MAX_TC_OCTETS),
            wanted: None,
            notices: Notices::new(stations.len() * crate::NOTICES),
            stations,
            selector,
            lengths: OddLengths::default(),
            now,
            busy_at: now,
        })
    }

    /// Makes the first unit send nothing of its own, not even reports, so that its packets can come from links.
    pub fn mute_first(&mut self) {
        self.stations[0].instrument.mute();
    }

    fn has_queued(&self) -> bool {
        let machine = &self.stations[0].machine;
        machine.tm_waiting() + machine.events_waiting() > 0
    }

    fn serve(&mut self, index: usize) -> Result<(), Error> {
        let Station { rt, machine, driver, instrument, discarded } = &mut self.stations[index];
        if self.wanted == Some(0) {
            machine.refuse_telecommands();
        }
        self.now = driver.service(machine)?;
        instrument.step(machine, self.now, |traffic| match traffic {
            Traffic::Telecommand(route, packet) => {
                self.wanted = self.wanted.map(|wanted| wanted.saturating_sub(1));
                *discarded += u64::from(self.received.push((*rt, route), packet).is_err());
            }
            Traffic::Notice(notice) => self.notices.push((*rt, notice)),
            Traffic::Telemetry(_) | Traffic::Event(..) => {}
        });
        Ok(())
    }

    fn ready(&self) -> &[usize] {
        self.selector.as_ref().map_or(&[0], Selector::ready)
    }

    fn total(&self, count: impl Fn(&Station) -> u64) -> u64 {
        self.stations.iter().map(count).sum()
    }
}

impl End for Units {
    type Notice = (RtAddress, Notice);
    type Summary = Vec<UnitTotals>;

    const OVERSIZE: Oversize = Oversize::Stop;

    fn inputs(&self) -> Vec<Stream> {
        let events = |name| Stream::new(name, MAX_SHORT_OCTETS).counted_as("events");
        vec![Stream::new("tm", MAX_TM_OCTETS), events("events"), events("events_b")]
    }

    fn outputs(&self) -> Vec<Stream> {
        vec![Stream::new("tc", MAX_TC_OCTETS)]
    }

    fn offer(&mut self, input: &str, packet: Packet<'_>) -> bool {
        let machine = &mut self.stations[0].machine;
        match input {
            "events" => machine.send_event(Channel::A, packet).is_ok(),
            "events_b" => machine.send_event(Channel::B, packet).is_ok(),
            _ => {
                self.lengths.note(packet);
                machine.send(packet).is_ok()
            }
        }
    }

    fn service(&mut self) -> Result<(), Error> {
        let was_busy = self.has_queued();
        for place in 0..self.ready().len() {
            self.serve(self.ready()[place])?;
        }
        if was_busy {
            self.busy_at = self.now;
        }
        Ok(())
    }

    fn receive(&mut self, _: &str, buffer: &mut Vec<u8>) -> Option<Origin> {
        let ((rt, route), packet) = self.received.pop()?;
        packet.octets().clone_into(buffer);
        Some(Origin::new(if route == Route::Scheduled { "tc" } else { "async_tc" }, Some(rt)))
    }

    fn notice(&mut self) -> Option<Self::Notice> {
        self.notices.pop()
    }

    fn warning(&mut self) -> Option<String> {
        self.lengths.warning()
    }

    fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        match &mut self.selector {
            Some(selector) => selector.wait(timeout, |index| self.stations[index].driver.is_ready(LOAD_INTERVAL))?,
            None => self.stations[0].driver.idle(timeout.min(LOAD_INTERVAL))?,
        }
        Ok(())
    }

    fn now(&self) -> Duration {
        self.now
    }

    fn hardware_fault(&self) -> Option<HardwareFault> {
        self.stations.iter().find_map(|station| station.driver.device().health().hardware_fault())
    }

    fn accounts(&self) -> Vec<Account> {
        let of_station = |Station { rt, machine, instrument, discarded, .. }: &Station| {
            let [tm, events, mut tc] = machine.accounts();
            tc.revoke(Cause::Overflow, *discarded);
            [tm.with_loss(Cause::Overflow, instrument.overflows()), events, tc].map(|account| account.at(*rt))
        };
        self.stations.iter().flat_map(of_station).collect()
    }

    fn has_delivered(&self) -> bool {
        !self.has_queued() && self.now >= self.busy_at + LINGER
    }

    fn limit(&mut self, packets: u64) {
        self.wanted = Some(packets);
    }

    fn wind_down(&mut self, wants_more: bool) -> Result<(), Error> {
        self.wanted = Some(0);
        // The bus controller has yet to read the confirmation of the last TC.
        let until = if wants_more { self.now } else { self.now + LINGER };
        while self.now < until {
            self.idle(until - self.now)?;
            self.service()?;
            self.now = self.stations[0].driver.device().now();
        }
        (0..self.stations.len()).try_for_each(|index| self.serve(index))
    }

    fn shortfalls(&self) -> Vec<Shortfall> {
        vec![
            Shortfall::failure(self.total(|station| station.discarded), "confirmed TCs found no room"),
            Shortfall::flaw(self.total(|station| station.machine.counters().tc_rejected), "TCs were rejected"),
            Shortfall::flaw(self.total(|station| station.machine.counters().missed_syncs), "syncs were missed"),
            Shortfall::flaw(self.total(|station| station.machine.counters().overruns), "overruns of the card"),
        ]
    }

    fn close(self) -> Vec<UnitTotals> {
        let totals = |Station { rt, machine, instrument, .. }| UnitTotals {
            rt,
            counters: machine.counters(),
            overflows: instrument.overflows(),
        };
        self.stations.into_iter().map(totals).collect()
    }
}
