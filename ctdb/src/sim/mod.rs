//! Both ends on one virtual bus, with every packet accounted for.

mod load;
mod trial;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use lib1553::mock::{CardId, Hosts, Tap, VirtualBus};
use lib1553::{Bus, Message};
use mil1553_ccsds::{Ledger, Packet, Tally, Wait};
use mil1553_transport::Account;
use mil1553_transport::rig::Books;

pub use self::load::Load;
#[doc(hidden)]
pub use self::trial::Trial;
use crate::bc::{self, Controller, Spacecraft};
use crate::journal::lock;
use crate::lane::Lane;
use crate::rt::{self, Instrument, Priority, Terminal};
use crate::schedule::Schedule;
use crate::{Channel, Error, QueueSize};

/// Packets of one stream that a ledger remembers: many times what the queues hold.
const LEDGER_WINDOW: usize = 8192;
/// Enough for a block of the shortest packets, and for the telecommands that the card keeps during a stall.
const QUEUE: QueueSize = QueueSize::packets(256);
/// In the order of their numbers.
const CHANNELS: [Channel; 3] = [Channel::CmdRx, Channel::CmdTx, Channel::Telemetry];

/// A ledger for each stream that keeps its order. Generated callbacks overtake the queues, so they have their own.
#[derive(Debug)]
struct Audit {
    generated: bool,
    queued: [Ledger; 3],
    synchronous: [Ledger; 3],
}

impl Audit {
    fn ledger(&mut self, channel: Channel, octets: &[u8]) -> &mut Ledger {
        let is_callback = |packet: Packet<'_>| [load::HOUSEKEEPING, load::SYNCHRONOUS].contains(&packet.header().apid);
        let synchronous = self.generated && Packet::new(octets).is_ok_and(is_callback);
        &mut (if synchronous { &mut self.synchronous } else { &mut self.queued })[channel as usize]
    }
}

/// What a step of a [`Simulation`] brought.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Seen<'a> {
    /// A packet has come out of the queue at its destination.
    Packet(Channel, Packet<'a>),
    /// A message has crossed the bus.
    Message(&'a Message),
}

/// A spacecraft and an instrument, each with a mock card, in one thread and in virtual time.
#[derive(Debug)]
pub struct Simulation {
    bus: VirtualBus,
    hosts: Hosts,
    tap: Tap,
    /// The bus of the latest message, if that was damaged or unanswered.
    failed_on: Option<Bus>,
    retries: u64,
    /// None while the instrument is switched off.
    terminal: Option<(CardId, Terminal)>,
    config: rt::Config,
    /// By channel, the accounts of the terminals that were switched off.
    former: [Account; 3],
    controller: (CardId, Controller),
    instrument: Instrument,
    spacecraft: Spacecraft,
    instrument_load: Option<Load>,
    spacecraft_load: Option<Load>,
    audit: Arc<Mutex<Audit>>,
    /// The bus time at which frame 0 began.
    origin: Option<Duration>,
    buffer: Vec<u8>,
}

impl Simulation {
    /// Plugs both ends into `bus`. `hosts`, made for that bus, decides when each runs. They start at the first
    /// [`step`](Self::step).
    ///
    /// # Errors
    ///
    /// If the bus has no room for two cards and a tap.
    pub fn new(bus: &VirtualBus, hosts: Hosts, schedule: &Schedule) -> Result<Self, Error> {
        let (rt_card, bc_card) = (bus.card()?, bus.card()?);
        let config = rt::Config { cmd_rx: QUEUE, telemetry_low: QUEUE, ..rt::Config::for_schedule(schedule) };
        let terminal = (rt_card.id(), Terminal::new(rt_card, &config)?);
        let controller = (bc_card.id(), Controller::new(bc_card, &bc::Config::new(schedule.clone()))?);
        let ledgers = || [(); 3].map(|()| Ledger::new(LEDGER_WINDOW));
        Ok(Self {
            bus: bus.clone(),
            hosts,
            tap: bus.tap()?,
            failed_on: None,
            retries: 0,
            instrument: terminal.1.instrument(),
            spacecraft: controller.1.spacecraft(),
            terminal: Some(terminal),
            config,
            former: CHANNELS.map(|channel| Account::new(channel.stream())),
            controller,
            instrument_load: None,
            spacecraft_load: None,
            audit: Arc::new(Mutex::new(Audit { generated: false, queued: ledgers(), synchronous: ledgers() })),
            origin: None,
            buffer: Vec::with_capacity(schedule.layout().block_octets()),
        })
    }

    /// Fills every slot with a [`Load`] from now on.
    pub fn generate(&mut self, seed: u64) {
        lock(&self.audit).generated = true;
        self.instrument_load = Some(Load::observed_instrument(&self.instrument, seed, self.observer()));
        self.spacecraft_load = Some(Load::observed_spacecraft(&self.spacecraft, seed, self.observer()));
    }

    fn observer(&self) -> load::Observer {
        let audit = Arc::clone(&self.audit);
        Arc::new(move |channel, octets| lock(&audit).ledger(channel, octets).sent(octets))
    }

    /// Makes no more load, so that what is on its way can arrive.
    #[doc(hidden)]
    pub fn stop_load(&mut self) {
        self.instrument_load = None;
        self.spacecraft_load = None;
        self.instrument.replace_housekeeping(None);
        self.spacecraft.replace_sync_commands(None);
    }

    /// Takes the terminal off the bus, after a last service that brings its accounts up to date. It forgets its
    /// queues and counts.
    #[doc(hidden)]
    pub fn stop_terminal(&mut self) -> Result<(), Error> {
        let Some((_, terminal)) = &mut self.terminal else { return Ok(()) };
        terminal.service()?;
        let [telemetry, cmd_tx] = terminal.sending_accounts();
        let cmd_rx = self.instrument.journal().account(Channel::CmdRx);
        for (former, last) in self.former.iter_mut().zip([cmd_rx, cmd_tx, telemetry]) {
            *former = former.with_all(last);
        }
        self.receive(|_| {});
        self.terminal = None;
        Ok(())
    }

    /// Starts a new terminal on another card, whether or not the last was stopped. Any load goes on from `seed`.
    #[doc(hidden)]
    pub fn reset_terminal(&mut self, seed: u64) -> Result<(), Error> {
        self.stop_terminal()?;
        let card = self.bus.card()?;
        let (id, mut terminal) = (card.id(), Terminal::new(card, &self.config)?);
        self.instrument = terminal.instrument();
        if self.instrument_load.is_some() {
            self.instrument_load = Some(Load::observed_instrument(&self.instrument, seed, self.observer()));
        }
        terminal.start()?;
        self.hosts.wake_at(id, Duration::ZERO);
        self.terminal = Some((id, terminal));
        Ok(())
    }

    /// The books of each channel.
    #[doc(hidden)]
    pub fn books(&self) -> Vec<Books> {
        let books = |channel: Channel| {
            let (tally, former) = (self.tally(channel), self.former[channel as usize]);
            let spacecraft = self.spacecraft.journal().account(channel);
            let instrument = match self.terminal {
                Some(_) => self.instrument.journal().account(channel),
                None => Account::new(channel.stream()),
            };
            match channel {
                Channel::CmdRx => Books::new(tally, spacecraft, instrument.with_all(former)),
                _ => Books { former_senders: former, ..Books::new(tally, instrument, spacecraft) },
            }
        };
        CHANNELS.map(books).into()
    }

    /// Queues a packet at the end that sends on `channel`. False if there is no room yet.
    ///
    /// # Errors
    ///
    /// If the octets are not one packet of a size that can be sent.
    pub fn send(&mut self, channel: Channel, packet: &[u8]) -> Result<bool, Error> {
        let sent = match channel {
            Channel::CmdRx => self.spacecraft.send_command(packet, Wait::No),
            Channel::CmdTx => self.instrument.send_command(packet, Wait::No),
            Channel::Telemetry => self.instrument.send_telemetry(packet, Priority::Low, Wait::No),
        };
        match sent {
            Ok(()) => lock(&self.audit).ledger(channel, packet).sent(packet),
            Err(Error::Full { .. }) => return Ok(false),
            Err(error) => return Err(error),
        }
        Ok(true)
    }

    /// Runs the bus until a host has had its turn, and hands over what happened. False once [`elapsed`](Self::elapsed)
    /// has reached `until`.
    ///
    /// # Errors
    ///
    /// If a card fails.
    pub fn step(&mut self, until: Duration, mut seen: impl FnMut(Seen<'_>)) -> Result<bool, Error> {
        let now = self.elapsed();
        for load in self.instrument_load.iter_mut().chain(&mut self.spacecraft_load) {
            load.feed(now);
        }
        let origin = match self.origin {
            Some(origin) => origin,
            None => self.start()?,
        };
        let card = self.hosts.next(origin.saturating_add(until));
        for message in &mut self.tap {
            self.retries += u64::from(self.failed_on == Some(message.bus.other()));
            self.failed_on = (!message.errors.is_empty()).then_some(message.bus);
            seen(Seen::Message(&message));
        }
        let Some(card) = card else { return Ok(false) };
        let due = match &mut self.terminal {
            Some((id, terminal)) if card == *id => terminal.service()?,
            _ if card == self.controller.0 => self.controller.1.service()?,
            _ => None,
        };
        if let Some(due) = due {
            self.hosts.wake_at(card, due);
        }
        self.receive(seen);
        Ok(true)
    }

    fn receive(&mut self, mut seen: impl FnMut(Seen<'_>)) {
        let lanes: [&Lane; 3] = [&self.instrument.0.cmd_rx, &self.spacecraft.0.cmd_tx, &self.spacecraft.0.telemetry];
        for lane in lanes {
            while let Ok(packet) = lane.receive(&mut self.buffer, Wait::No) {
                lock(&self.audit).ledger(lane.channel, packet.octets()).arrived(packet.octets());
                seen(Seen::Packet(lane.channel, packet));
            }
        }
    }

    fn start(&mut self) -> Result<Duration, Error> {
        if let Some((_, terminal)) = &mut self.terminal {
            terminal.start()?;
        }
        self.controller.1.start()?;
        let now = self.bus.now();
        for card in self.terminal.iter().map(|&(card, _)| card).chain([self.controller.0]) {
            self.hosts.wake_at(card, now);
        }
        Ok(*self.origin.insert(now))
    }

    /// Bus time since the start.
    pub fn elapsed(&self) -> Duration {
        self.origin.map_or(Duration::ZERO, |origin| self.bus.now() - origin)
    }

    /// What arrived on `channel`, against what was sent. Housekeeping and synchronous telecommands are included.
    pub fn tally(&self, channel: Channel) -> Tally {
        let audit = lock(&self.audit);
        audit.queued[channel as usize].tally() + audit.synchronous[channel as usize].tally()
    }

    /// How often a message that failed was followed by a try on the other bus.
    pub fn retries(&self) -> u64 {
        self.retries
    }

    /// How many generated housekeeping packets have arrived.
    pub fn housekeeping_packets(&self) -> u64 {
        lock(&self.audit).synchronous[Channel::Telemetry as usize].tally().delivered
    }

    /// The terminal's end, for its events and counters.
    pub fn instrument(&self) -> &Instrument {
        &self.instrument
    }

    /// The bus controller's end, for its events, its counters and the bus switch.
    pub fn spacecraft(&self) -> &Spacecraft {
        &self.spacecraft
    }
}
