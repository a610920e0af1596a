//! A bus controller and its terminals, each on a mock card of one virtual bus.

use std::time::Duration;

use lib1553::mock::{CardId, Hosts, Variants, VirtualBus};
use lib1553::{Error, RtAddress};
use mil1553_ccsds::{Ledger, MIN_OCTETS, Packet, PacketType, QueueError, Tally};
use mil1553_transport::Account;
use mil1553_transport::rig::Books;

use super::Load;
use crate::faults::Faults;
use crate::profile::Terminal;
use crate::wire::Quality;
use crate::{Profile, bc, rt};

/// More blocks than the queues of one stream can hold.
const LEDGER_BLOCKS: usize = 256;

/// The conditions of a [`Simulation`].
#[derive(Debug, Clone, PartialEq, Default)]
#[non_exhaustive]
pub struct Options {
    /// The seed of load, word errors and stalls.
    pub seed: u64,
    /// The share of words that are damaged.
    pub word_error_rate: f64,
    /// Each host stalls for up to this long, about once a second.
    pub stall: Duration,
    /// Whether the terminals fill their blocks with made-up packets.
    pub generate_tm: bool,
    /// Whether the bus controller does.
    pub generate_tc: bool,
    /// How every chip differs from what is assumed.
    pub variants: Variants,
    /// The faults that the bus controller and every terminal commit on purpose.
    pub faults: Faults,
}

/// Something that has reached its user.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Delivery<'a> {
    /// A packet from this terminal, at the bus controller.
    Telemetry(RtAddress, Packet<'a>),
    /// A packet at this terminal.
    Telecommand(RtAddress, Packet<'a>),
    /// A notice of the bus controller.
    Controller(&'a bc::Notice),
    /// A notice of this terminal.
    Terminal(RtAddress, rt::Notice),
}

/// One direction of one terminal.
struct Stream {
    load: Option<Load>,
    ledger: Ledger,
}

impl Stream {
    fn new(terminal: &Terminal, packet_type: PacketType, seed: Option<u64>) -> Self {
        let octets =
            terminal.blocks(packet_type).filter(|_| terminal.has_several_packets).map(|blocks| blocks.size.octets());
        let packets = octets.map_or(1, |octets| octets.div_ceil(MIN_OCTETS));
        Self {
            load: seed.and_then(|seed| Load::new(terminal, packet_type, seed)),
            ledger: Ledger::new(LEDGER_BLOCKS * packets),
        }
    }

    fn top_up(&mut self, waiting: usize, mut send: impl FnMut(Packet<'_>) -> Result<u64, QueueError>) {
        if let Some(load) = &mut self.load {
            load.top_up(waiting, |packet| send(packet).map(|_| self.ledger.sent(packet.octets())).is_ok());
        }
    }
}

struct Station {
    /// None while the terminal is switched off.
    card: Option<(CardId, rt::Driver)>,
    machine: rt::Machine,
    tm: Stream,
    tc: Stream,
    /// The accounts of its earlier machines.
    former: [Account; 2],
}

/// A whole spacecraft in virtual time. The same profile and options give the same words on the bus.
///
/// ```
/// use std::time::Duration;
/// use ecss::Profile;
/// use ecss::testbed::{Options, Simulation};
///
/// let mut options = Options::default();
/// options.generate_tm = true;
/// let mut spacecraft = Simulation::new(Profile::built_in("deep").unwrap(), &options)?;
/// spacecraft.run_until(Duration::from_secs(3), |_| {})?;
/// let [tm, _] = spacecraft.tallies();
/// assert!(tm.delivered >= 8 && tm.is_clean());
/// # Ok::<(), lib1553::Error>(())
/// ```
pub struct Simulation {
    bus: VirtualBus,
    hosts: Hosts,
    card: CardId,
    controller: bc::Machine,
    driver: bc::Driver,
    stations: Vec<Station>,
    faults: Faults,
}

impl Simulation {
    /// Starts a bus controller, and every terminal of `profile` that is simulated.
    ///
    /// # Errors
    ///
    /// If a card cannot be started.
    pub fn new(profile: Profile, options: &Options) -> Result<Self, Error> {
        let bus = VirtualBus::with_variants(options.variants);
        bus.set_word_error_rate(options.word_error_rate, options.seed);
        let mut hosts = Hosts::new(&bus).with_stalls(options.stall, options.seed);
        let mut new_card = || bus.card().inspect(|card| hosts.wake_at(card.id(), Duration::ZERO));
        let mut stations = Vec::new();
        for terminal in profile.terminals().iter().filter(|terminal| terminal.is_simulated) {
            let (card, machine) = (new_card()?, rt::Machine::new(&profile, terminal, options.faults));
            let tm = Stream::new(terminal, PacketType::Telemetry, options.generate_tm.then_some(options.seed));
            let tc = Stream::new(terminal, PacketType::Telecommand, options.generate_tc.then_some(options.seed));
            let card = Some((card.id(), rt::Driver::new(card, &machine)?));
            stations.push(Station { card, former: machine.accounts(), machine, tm, tc });
        }
        let faults = options.faults;
        let config = bc::Config { faults, ..bc::Config::default() };
        let (card, controller) = (new_card()?, bc::Machine::new(profile, &config));
        Ok(Self {
            card: card.id(),
            driver: bc::Driver::new(card, &controller)?,
            controller,
            bus,
            hosts,
            stations,
            faults,
        })
    }

    /// Has the cycles follow a master clock; see [`bc::Driver::following`].
    #[must_use]
    pub fn following(self, latest: impl FnMut(Duration) -> Option<bc::Tick> + Send + 'static) -> Self {
        Self { driver: self.driver.following(latest), ..self }
    }

    /// The bus, for taps, monitors and faults. Only [`run_until`](Self::run_until) serves the hosts.
    pub fn bus(&self) -> &VirtualBus {
        &self.bus
    }

    /// The bus controller.
    pub fn controller(&self) -> &bc::Machine {
        &self.controller
    }

    /// The bus controller, to be commanded.
    pub fn controller_mut(&mut self) -> &mut bc::Machine {
        &mut self.controller
    }

    /// The simulated terminals.
    pub fn terminals(&self) -> impl Iterator<Item = &rt::Machine> {
        self.stations.iter().map(|station| &station.machine)
    }

    /// The simulated terminal at `rt`. Packets queued here directly count as corrupt, as no ledger has seen them.
    pub fn terminal_mut(&mut self, rt: RtAddress) -> Option<&mut rt::Machine> {
        station(&mut self.stations, rt).map(|station| &mut station.machine)
    }

    /// Queues a packet in the terminal at `rt`.
    ///
    /// # Errors
    ///
    /// If none is simulated there, or those of [`rt::Machine::send`].
    pub fn send_tm(&mut self, rt: RtAddress, packet: Packet<'_>) -> Result<(), QueueError> {
        let station = station(&mut self.stations, rt).ok_or(QueueError::Closed)?;
        station.machine.send(packet).map(|_| station.tm.ledger.sent(packet.octets()))
    }

    /// Queues a packet for the terminal at `rt`.
    ///
    /// # Errors
    ///
    /// If none is simulated there, or those of [`bc::Machine::send`].
    pub fn send_tc(&mut self, rt: RtAddress, packet: Packet<'_>) -> Result<(), QueueError> {
        let station = station(&mut self.stations, rt).ok_or(QueueError::Closed)?;
        self.controller.send(rt, packet).map(|_| station.tc.ledger.sent(packet.octets()))
    }

    /// Makes no more load, so that what is on its way can arrive.
    pub fn stop_load(&mut self) {
        for station in &mut self.stations {
            (station.tm.load, station.tc.load) = (None, None);
        }
    }

    /// Takes the terminal at `rt` off the bus, after a last service that brings its accounts up to date. It forgets
    /// its queues and counts.
    #[doc(hidden)]
    pub fn stop_terminal(&mut self, rt: RtAddress) -> Result<(), Error> {
        let Some(station) = station(&mut self.stations, rt) else { return Ok(()) };
        station.serve(&mut |_| {})?;
        station.card = None;
        for (former, last) in station.former.iter_mut().zip(station.machine.accounts()) {
            *former = former.with_all(last);
        }
        station.machine = rt::Machine::new(self.controller.profile(), station.machine.terminal(), self.faults);
        Ok(())
    }

    /// Starts the terminal at `rt` anew on another card, whether or not it was stopped.
    #[doc(hidden)]
    pub fn reset_terminal(&mut self, rt: RtAddress) -> Result<(), Error> {
        self.stop_terminal(rt)?;
        if let Some(station) = station(&mut self.stations, rt) {
            let card = self.bus.card()?;
            self.hosts.wake_at(card.id(), Duration::ZERO);
            station.card = Some((card.id(), rt::Driver::new(card, &station.machine)?));
        }
        Ok(())
    }

    /// The books of each terminal's TM, of all TM together, and of each terminal's TCs.
    #[doc(hidden)]
    pub fn books(&self) -> Vec<Books> {
        let [tm_received, _] = self.controller.accounts();
        let mut books: Vec<_> = self.stations.iter().map(Station::tm_books).collect();
        books.push(Books::of_all(&books, tm_received));
        books.extend(self.stations.iter().map(|station| station.tc_books(&self.controller)));
        books
    }

    /// What a comparison of everything that arrived with everything that was sent has found, for TM and for TCs.
    pub fn tallies(&self) -> [Tally; 2] {
        let of =
            |stream: fn(&Station) -> &Stream| self.stations.iter().map(|station| stream(station).ledger.tally()).sum();
        [of(|station| &station.tm), of(|station| &station.tc)]
    }

    /// The part of a tally that is of the terminals whose blocks have this quality.
    pub(super) fn tally_of(&self, packet_type: PacketType, quality: Quality) -> Tally {
        let has_it = |station: &&Station| {
            station.machine.terminal().blocks(packet_type).is_some_and(|own| own.quality == quality)
        };
        let tally = |station: &Station| {
            if packet_type == PacketType::Telemetry { &station.tm } else { &station.tc }.ledger.tally()
        };
        self.stations.iter().filter(has_it).map(tally).sum()
    }

    /// Runs bus and hosts until bus time `until`.
    ///
    /// # Errors
    ///
    /// If a card fails.
    pub fn run_until(&mut self, until: Duration, mut observe: impl FnMut(Delivery<'_>)) -> Result<(), Error> {
        while let Some(card) = self.hosts.next(until) {
            if card == self.card {
                self.serve_controller(&mut observe)?;
            } else if let Some(station) = self.stations.iter_mut().find(|station| station.has(card)) {
                station.serve(&mut observe)?;
            }
        }
        Ok(())
    }

    fn serve_controller(&mut self, observe: &mut impl FnMut(Delivery<'_>)) -> Result<(), Error> {
        for Station { machine, tc, .. } in &mut self.stations {
            let rt = machine.terminal().rt;
            tc.top_up(self.controller.waiting(rt), |packet| self.controller.send(rt, packet));
        }
        self.driver.service(&mut self.controller)?;
        if let Some(time) = self.driver.poll_at() {
            self.hosts.wake_at(self.card, time);
        }
        while let Some((rt, packet)) = self.controller.receive() {
            if let Some(station) = station(&mut self.stations, rt) {
                station.tm.ledger.arrived(packet.octets());
            }
            observe(Delivery::Telemetry(rt, packet));
        }
        while let Some(notice) = self.controller.notice() {
            observe(Delivery::Controller(&notice));
        }
        Ok(())
    }
}

fn station(stations: &mut [Station], rt: RtAddress) -> Option<&mut Station> {
    stations.iter_mut().find(|station| station.machine.terminal().rt == rt)
}

impl Station {
    fn has(&self, card: CardId) -> bool {
        self.card.as_ref().is_some_and(|(own, _)| *own == card)
    }

    fn tm_books(&self) -> Books {
        let ([sender, _], [former_senders, _]) = (self.machine.accounts(), self.former);
        let rt = Some(self.machine.terminal().rt);
        Books { rt, tally: self.tm.ledger.tally(), sender, former_senders, receiver: None }
    }

    fn tc_books(&self, controller: &bc::Machine) -> Books {
        let ([_, present], [_, former]) = (self.machine.accounts(), self.former);
        let rt = self.machine.terminal().rt;
        Books {
            rt: Some(rt),
            ..Books::new(self.tc.ledger.tally(), controller.tc_account(rt), present.with_all(former))
        }
    }

    fn serve(&mut self, observe: &mut impl FnMut(Delivery<'_>)) -> Result<(), Error> {
        let Some((_, driver)) = &mut self.card else { return Ok(()) };
        let rt = self.machine.terminal().rt;
        self.tm.top_up(self.machine.waiting(), |packet| self.machine.send(packet));
        driver.service(&mut self.machine)?;
        while let Some(packet) = self.machine.receive() {
            self.tc.ledger.arrived(packet.octets());
            observe(Delivery::Telecommand(rt, packet));
        }
        while let Some(notice) = self.machine.notice() {
            observe(Delivery::Terminal(rt, notice));
        }
        Ok(())
    }
}
