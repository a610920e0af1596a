//! Both ends on one virtual bus, with every packet accounted for.

mod load;
mod trial;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use lib1553::mock::{CardId, Hosts, Tap, VirtualBus};
use lib1553::{Bus, Message};
use mil1553_ccsds::{Ledger, Packet, Tally, Wait};

pub use self::load::Load;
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
    terminal: (CardId, Terminal),
    controller: (CardId, Controller),
    instrument: Instrument,
    spacecraft: Spacecraft,
    loads: Vec<Load>,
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
            terminal,
            controller,
            loads: Vec::new(),
            audit: Arc::new(Mutex::new(Audit { generated: false, queued: ledgers(), synchronous: ledgers() })),
            origin: None,
            buffer: Vec::with_capacity(schedule.layout().block_octets()),
        })
    }

    /// Fills every slot with a [`Load`] from now on.
    pub fn generate(&mut self, seed: u64) {
        lock(&self.audit).generated = true;
        let audit = Arc::clone(&self.audit);
        let observer: load::Observer =
            Arc::new(move |channel, octets| lock(&audit).ledger(channel, octets).sent(octets));
        self.loads = vec![
            Load::observed_instrument(&self.instrument, seed, Arc::clone(&observer)),
            Load::observed_spacecraft(&self.spacecraft, seed, observer),
        ];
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
        for load in &mut self.loads {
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
        let due = if card == self.terminal.0 {
            self.terminal.1.service()?
        } else if card == self.controller.0 {
            self.controller.1.service()?
        } else {
            None
        };
        if let Some(due) = due {
            self.hosts.wake_at(card, due);
        }
        let lanes: [&Lane; 3] = [&self.instrument.0.cmd_rx, &self.spacecraft.0.cmd_tx, &self.spacecraft.0.telemetry];
        for lane in lanes {
            while let Ok(packet) = lane.receive(&mut self.buffer, Wait::No) {
                lock(&self.audit).ledger(lane.channel, packet.octets()).arrived(packet.octets());
                seen(Seen::Packet(lane.channel, packet));
            }
        }
        Ok(true)
    }

    fn start(&mut self) -> Result<Duration, Error> {
        self.terminal.1.start()?;
        self.controller.1.start()?;
        let now = self.bus.now();
        for card in [self.terminal.0, self.controller.0] {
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
