//! A bus controller and its terminals, each on a mock card of one virtual bus.

use std::time::Duration;

use lib1553::mock::{CardId, Hosts, Variants, VirtualBus};
use lib1553::{Error, RtAddress};
use mil1553_ccsds::{Ledger, Packet, QueueError, Tally};
use mil1553_transport::Account;
use mil1553_transport::rig::Books;

use super::{Ground, Instrument, Traffic};
use crate::faults::Faults;
use crate::profile::{Profile, Unit};
use crate::wire::Channel;
use crate::{bc, rt};

/// More packets than the queues of one stream can hold.
const LEDGER_WINDOW: usize = 512;

/// The conditions of a [`Simulation`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// The seed of load, word errors and stalls.
    pub seed: u64,
    /// The share of words that are damaged.
    pub word_error_rate: f64,
    /// Each host stalls for up to this long, about once a second.
    pub stall: Duration,
    /// Whether the units make the TM and events of their load.
    pub generate_tm: bool,
    /// Whether the units answer TCs with reports. With neither, the only TM is that given to [`Simulation::send_tm`].
    pub generate_reports: bool,
    /// Whether TCs are made. If not, the only ones are those given to [`Simulation::send_tc`].
    pub generate_tc: bool,
    /// How every chip differs from what is assumed.
    pub variants: Variants,
    /// The faults that the bus controller and every terminal commit on purpose.
    pub faults: Faults,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            seed: 0,
            word_error_rate: 0.0,
            stall: Duration::ZERO,
            generate_tm: true,
            generate_reports: true,
            generate_tc: true,
            variants: Variants::default(),
            faults: Faults::default(),
        }
    }
}

/// Something that has reached its user.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Delivery<'a> {
    /// A TM packet or event, at the bus controller.
    Telemetry(bc::Source, Packet<'a>),
    /// A TC, at this terminal.
    Telecommand(RtAddress, rt::Route, Packet<'a>),
    /// A notice of the bus controller.
    Controller(bc::Notice),
    /// A notice of this terminal.
    Terminal(RtAddress, rt::Notice),
}

/// What a comparison of everything that arrived with everything that was sent has found.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Totals {
    /// TM packets.
    pub tm: Tally,
    /// Events.
    pub events: Tally,
    /// Scheduled TCs.
    pub tc: Tally,
    /// Packets and events that the load made faster than they could be queued. They do not count as sent.
    pub overflows: u64,
}

impl Totals {
    fn plus(self, other: Self) -> Self {
        let overflows = self.overflows + other.overflows;
        Self { tm: self.tm + other.tm, events: self.events + other.events, tc: self.tc + other.tc, overflows }
    }
}

struct Station {
    rt: RtAddress,
    config: rt::Config,
    machine: rt::Machine,
    /// None while the unit is switched off.
    card: Option<(CardId, rt::Driver)>,
    instrument: Instrument,
    tm: Ledger,
    events: [Ledger; 2],
    tc: Ledger,
    /// The accounts of its earlier machines.
    former: [Account; 3],
}

/// A whole spacecraft in virtual time. The same profile and options give the same words on the bus.
///
/// ```
/// use std::time::Duration;
/// use sdbp::Profile;
/// use sdbp::testbed::{Options, Simulation};
///
/// let mut spacecraft = Simulation::new(Profile::built_in("max").unwrap(), &Options::default())?;
/// spacecraft.run_until(Duration::from_secs(2), |_| {})?;
/// assert!(spacecraft.totals().tm.delivered > 100 && spacecraft.totals().tm.is_clean());
/// # Ok::<(), lib1553::Error>(())
/// ```
pub struct Simulation {
    bus: VirtualBus,
    hosts: Hosts,
    options: Options,
    controller: bc::Machine,
    /// None only during a restart.
    card: Option<(CardId, bc::Driver)>,
    ground: Ground,
    stations: Vec<Station>,
}

impl Simulation {
    /// Starts a bus controller, and a terminal for every unit of `profile` that is simulated.
    ///
    /// # Errors
    ///
    /// If the bus has no room for the cards.
    pub fn new(profile: Profile, options: &Options) -> Result<Self, Error> {
        let bus = VirtualBus::with_variants(options.variants);
        bus.set_word_error_rate(options.word_error_rate, options.seed);
        let mut simulation = Self {
            hosts: Hosts::new(&bus).with_stalls(options.stall, options.seed),
            bus,
            options: options.clone(),
            controller: bc::Machine::new(profile.clone(), &bc::Config::default()),
            card: None,
            ground: Ground::new(options.seed),
            stations: Vec::new(),
        };
        simulation.follow(&profile)?;
        simulation.restart_controller()?;
        Ok(simulation)
    }

    /// The bus, for taps, monitors and faults. Only [`run_until`](Self::run_until) serves the hosts.
    pub fn bus(&self) -> &VirtualBus {
        &self.bus
    }

    /// The bus controller.
    pub fn controller(&self) -> &bc::Machine {
        &self.controller
    }

    /// The bus controller, to be commanded. Its host runs next.
    pub fn controller_mut(&mut self) -> &mut bc::Machine {
        if let Some((card, _)) = &self.card {
            self.hosts.wake_at(*card, Duration::ZERO);
        }
        &mut self.controller
    }

    /// The simulated terminal at `rt`. Packets queued here directly count as corrupt, as no ledger has seen them.
    pub fn terminal_mut(&mut self, rt: RtAddress) -> Option<&mut rt::Machine> {
        station(&mut self.stations, rt).map(|station| &mut station.machine)
    }

    /// Queues a TM packet in the terminal at `rt`.
    ///
    /// # Errors
    ///
    /// If no unit is simulated there, the packet is too long, or its queue is full.
    pub fn send_tm(&mut self, rt: RtAddress, packet: Packet<'_>) -> Result<(), QueueError> {
        let station = station(&mut self.stations, rt).ok_or(QueueError::Closed)?;
        station.machine.send(packet).map(|()| station.tm.sent(packet.octets()))
    }

    /// Queues an event in the terminal at `rt`.
    ///
    /// # Errors
    ///
    /// If no unit is simulated there, the packet is too long, or its queue is full.
    pub fn send_event(&mut self, rt: RtAddress, channel: Channel, packet: Packet<'_>) -> Result<(), QueueError> {
        let station = station(&mut self.stations, rt).ok_or(QueueError::Closed)?;
        station.machine.send_event(channel, packet).map(|()| station.events[channel.index()].sent(packet.octets()))
    }

    /// Queues a TC for `rt` in the bus controller.
    ///
    /// # Errors
    ///
    /// If the packet is too long, or its queue is full.
    pub fn send_tc(&mut self, rt: RtAddress, packet: Packet<'_>) -> Result<(), QueueError> {
        self.controller.send(rt, packet)?;
        if let Some(station) = station(&mut self.stations, rt) {
            station.tc.sent(packet.octets());
        }
        Ok(())
    }

    /// Switches the bus controller to `profile` and commands the units into its modes. Gives its first frame.
    ///
    /// # Errors
    ///
    /// If the card of a new unit cannot be started.
    pub fn switch_profile(&mut self, profile: Profile) -> Result<u64, Error> {
        self.follow(&profile)?;
        Ok(self.controller.switch_profile(profile))
    }

    /// Makes no more load, so that what is on its way can arrive.
    pub fn stop_load(&mut self) {
        self.options.generate_tm = false;
        self.options.generate_reports = false;
        self.options.generate_tc = false;
        for station in &mut self.stations {
            station.instrument.mute();
        }
    }

    /// Takes the terminal at `rt` off the bus. It forgets its queues and counts.
    pub fn switch_off(&mut self, rt: RtAddress) {
        if let Some(station) = station(&mut self.stations, rt) {
            station.card = None;
            for (former, last) in station.former.iter_mut().zip(station.machine.accounts()) {
                *former = former.with_all(last);
            }
            station.machine = rt::Machine::new(&station.config);
        }
    }

    /// Like [`switch_off`](Self::switch_off), after a last service that brings the terminal's accounts up to date.
    #[doc(hidden)]
    pub fn stop_terminal(&mut self, rt: RtAddress) -> Result<(), Error> {
        if let Some(station) = station(&mut self.stations, rt) {
            station.service(&mut |_| {})?;
        }
        self.switch_off(rt);
        Ok(())
    }

    /// Switches the terminal at `rt` off and on again.
    ///
    /// # Errors
    ///
    /// If its new card cannot be started.
    pub fn reset_terminal(&mut self, rt: RtAddress) -> Result<(), Error> {
        self.switch_off(rt);
        if let Some(station) = station(&mut self.stations, rt) {
            let card = self.bus.card()?;
            self.hosts.wake_at(card.id(), Duration::ZERO);
            station.card = Some((card.id(), rt::Driver::new(card, rt)?));
        }
        Ok(())
    }

    /// Replaces the bus controller with a new one, which knows nothing but the profile.
    ///
    /// # Errors
    ///
    /// If its new card cannot be started.
    pub fn restart_controller(&mut self) -> Result<(), Error> {
        self.card = None;
        let config = bc::Config { faults: self.options.faults, ..bc::Config::default() };
        self.controller = bc::Machine::new(self.controller.profile().clone(), &config);
        let card = self.bus.card()?;
        self.hosts.wake_at(card.id(), Duration::ZERO);
        self.card = Some((card.id(), bc::Driver::new(card, &self.controller)?));
        Ok(())
    }

    /// TM packets and events that wait in the terminals.
    pub fn tm_waiting(&self) -> usize {
        self.stations.iter().map(|station| station.machine.tm_waiting() + station.machine.events_waiting()).sum()
    }

    /// The comparison for one unit.
    pub fn unit_totals(&self, rt: RtAddress) -> Totals {
        self.stations.iter().find(|station| station.rt == rt).map(Station::totals).unwrap_or_default()
    }

    /// The comparison for all units.
    pub fn totals(&self) -> Totals {
        self.stations.iter().map(Station::totals).fold(Totals::default(), Totals::plus)
    }

    /// The books of each unit's TM and events, of all those together, and of the TCs.
    #[doc(hidden)]
    pub fn books(&self) -> Vec<Books> {
        let [tm_received, tc_sent] = self.controller.accounts();
        let mut books: Vec<_> = self.stations.iter().flat_map(Station::sending_books).collect();
        books.push(Books::of_all(&books, tm_received));
        let tc_received = self.stations.iter().map(Station::tc_account).fold(Account::new("tc"), Account::with_all);
        books.push(Books::new(self.totals().tc, tc_sent, tc_received));
        books
    }

    /// Runs bus and hosts until bus time `until`.
    ///
    /// # Errors
    ///
    /// If a card fails.
    pub fn run_until(&mut self, until: Duration, mut observe: impl FnMut(Delivery<'_>)) -> Result<(), Error> {
        while let Some(card) = self.hosts.next(until) {
            let is_card = |station: &&mut Station| station.card.as_ref().is_some_and(|(id, _)| *id == card);
            if let Some(station) = self.stations.iter_mut().find(is_card) {
                station.service(&mut observe)?;
            } else if self.card.as_ref().is_some_and(|(id, _)| *id == card) {
                self.service_controller(&mut observe)?;
            }
        }
        Ok(())
    }

    fn service_controller(&mut self, observe: &mut impl FnMut(Delivery<'_>)) -> Result<(), Error> {
        let Self { controller, card: Some((card, driver)), stations, .. } = self else { return Ok(()) };
        if self.options.generate_tc {
            self.ground.step(controller, |rt, packet| {
                if let Some(station) = station(stations, rt) {
                    station.tc.sent(packet.octets());
                }
            });
        }
        driver.service(controller)?;
        if let Some(time) = driver.poll_at() {
            self.hosts.wake_at(*card, time);
        }
        while let Some((source, packet)) = controller.receive() {
            if let Some(station) = station(stations, source.rt()) {
                match source {
                    bc::Source::Telemetry(_) => station.tm.arrived(packet.octets()),
                    bc::Source::Event(_, channel) => station.events[channel.index()].arrived(packet.octets()),
                };
            }
            observe(Delivery::Telemetry(source, packet));
        }
        while let Some(notice) = controller.notice() {
            if matches!(notice, bc::Notice::ProfileSwitched { .. }) {
                for station in stations.iter_mut() {
                    station.machine.set_mode(station.config.mode);
                }
            }
            observe(Delivery::Controller(notice));
        }
        Ok(())
    }

    /// Brings the units into line with `profile`, and starts those that are new.
    fn follow(&mut self, profile: &Profile) -> Result<(), Error> {
        for unit in profile.units().iter().filter(|unit| unit.simulated()) {
            let mode = rt::Mode::of(profile, unit);
            if let Some(station) = station(&mut self.stations, unit.rt()) {
                station.config.mode = mode;
                // Only a nominal terminal is safe under both handshakes.
                let same_handshake = profile.handshake() == self.controller.profile().handshake();
                station.machine.set_mode(if same_handshake { mode } else { rt::Mode::Nominal });
                station.instrument.follow(unit);
            } else {
                self.stations.push(Station::new(unit, mode, &self.options));
                self.reset_terminal(unit.rt())?;
            }
        }
        Ok(())
    }
}

fn station(stations: &mut [Station], rt: RtAddress) -> Option<&mut Station> {
    stations.iter_mut().find(|station| station.rt == rt)
}

impl Station {
    fn new(unit: &Unit, mode: rt::Mode, options: &Options) -> Self {
        let mut instrument = Instrument::new(unit, options.seed);
        instrument.limit(options.generate_tm, options.generate_reports);
        let config = rt::Config { faults: options.faults, ..rt::Config::new(mode) };
        let ledger = || Ledger::new(LEDGER_WINDOW);
        let machine = rt::Machine::new(&config);
        Self {
            rt: unit.rt(),
            config,
            former: machine.accounts(),
            machine,
            card: None,
            instrument,
            tm: ledger(),
            events: [ledger(), ledger()],
            tc: ledger(),
        }
    }

    fn totals(&self) -> Totals {
        let events = self.events.iter().map(Ledger::tally).sum();
        Totals { tm: self.tm.tally(), events, tc: self.tc.tally(), overflows: self.instrument.overflows() }
    }

    fn sending_books(&self) -> [Books; 2] {
        let Totals { tm, events, .. } = self.totals();
        let ([tm_sent, events_sent, _], [former_tm, former_events, _]) = (self.machine.accounts(), self.former);
        let rt = Some(self.rt);
        [
            Books { rt, tally: tm, sender: tm_sent, former_senders: former_tm, receiver: None },
            Books { rt, tally: events, sender: events_sent, former_senders: former_events, receiver: None },
        ]
    }

    fn tc_account(&self) -> Account {
        let ([.., present], [.., former]) = (self.machine.accounts(), self.former);
        present.with_all(former)
    }

    fn service(&mut self, observe: &mut impl FnMut(Delivery<'_>)) -> Result<(), Error> {
        let Some((_, driver)) = &mut self.card else { return Ok(()) };
        let now = driver.service(&mut self.machine)?;
        self.instrument.step(&mut self.machine, now, |traffic| match traffic {
            Traffic::Telemetry(packet) => self.tm.sent(packet.octets()),
            Traffic::Event(channel, packet) => self.events[channel.index()].sent(packet.octets()),
            Traffic::Telecommand(route, packet) => {
                if route == rt::Route::Scheduled {
                    self.tc.arrived(packet.octets());
                }
                observe(Delivery::Telecommand(self.rt, route, packet));
            }
            Traffic::Notice(notice) => observe(Delivery::Terminal(self.rt, notice)),
        });
        Ok(())
    }
}
