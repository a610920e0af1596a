//! The loop that runs a virtual bus against the wall clock for its clients.

use std::fmt;
use std::path::PathBuf;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use mil1553_driver::shared::{Endpoint, Event, Hub, Question};
use mil1553_driver::{Chip, Waker};

use super::seat::{Seat, Times};
use super::taps::Taps;
use super::{BusStatus, Config, Pace, commands, refused};
use crate::Error;
use crate::control::{Inbox, Reply};
use crate::mock::VirtualBus;
use crate::summit::nanos;

/// A virtual bus has 64 places. The rest are kept for faults that add a terminal.
const MAX_CARDS: usize = 60;
/// The longest sleep, and so the longest that a stop takes.
const TICK: Duration = Duration::from_millis(100);
/// Words follow each other faster than waking up for each is worth, so traffic runs in steps.
const STEP: Duration = Duration::from_micros(200);
/// The most traffic simulated between two looks at the clients.
const LONGEST_RUN: Duration = Duration::from_millis(20);
/// Lockstep makes up for this much waiting. Any more is lost, so that no long burst follows.
const MAX_LAG: Duration = Duration::from_millis(100);
/// How long a transient bus waits for its first card.
const FIRST_CARD_DEADLINE: Duration = Duration::from_secs(10);
/// A bus whose last user has just left takes a moment to give up its name.
const BIND_ATTEMPTS: u32 = 50;
const BIND_INTERVAL: Duration = Duration::from_millis(10);

/// A shared bus. Its sockets exist from [`bind`](Self::bind) until it is dropped.
///
/// ```no_run
/// use lib1553::shared::{Config, Pace, Server};
///
/// Server::bind("lab", &Config::new().pace(Pace::Real))?.run_until(|| false)?;
/// # Ok::<(), lib1553::Error>(())
/// ```
pub struct Server {
    inbox: Inbox<String>,
    hub: Hub,
    seats: Vec<Seat>,
    taps: Taps,
    bus: VirtualBus,
    endpoint: Endpoint,
    config: Config,
    started: Instant,
    /// The wall time that bus time has given up on making up.
    slip: Duration,
    /// Whether the last round ended with the bus waiting for a host.
    held: bool,
    has_had_cards: bool,
}

impl Server {
    /// Makes the bus `name`. It fails if that bus is running already.
    ///
    /// # Errors
    ///
    /// If the name is not allowed, a bus of that name is running, or the socket cannot be made.
    pub fn bind(name: &str, config: &Config) -> Result<Self, Error> {
        let endpoint = Endpoint::own(name)?;
        for _ in 0..BIND_ATTEMPTS {
            if let Some(server) = Self::bind_at(&endpoint, config)? {
                return Ok(server);
            }
            thread::sleep(BIND_INTERVAL);
        }
        Err(refused(&endpoint, "the bus is running already"))
    }

    pub(super) fn bind_at(endpoint: &Endpoint, config: &Config) -> Result<Option<Self>, Error> {
        let bus = VirtualBus::with_variants(config.variants);
        bus.set_word_error_rate(config.word_error_rate, config.seed);
        let Some((hub, control)) = Hub::bind(endpoint, MAX_CARDS)? else { return Ok(None) };
        let mut inbox = Inbox::new(hub.waker(), str::parse);
        inbox.serve(control, None)?;
        Ok(Some(Self {
            inbox,
            hub,
            seats: Vec::new(),
            taps: Taps::default(),
            bus,
            endpoint: endpoint.clone(),
            config: config.clone(),
            started: Instant::now(),
            slip: Duration::ZERO,
            held: false,
            has_had_cards: false,
        }))
    }

    /// The socket that hands out cards. QEMU's `ivshmem-doorbell` device can connect to it.
    #[must_use]
    pub fn socket(&self) -> PathBuf {
        self.endpoint.socket()
    }

    /// The simulation. Only the server may let its time pass.
    pub(super) fn bus(&self) -> &VirtualBus {
        &self.bus
    }

    pub(super) fn waker(&self) -> Waker {
        self.hub.waker()
    }

    /// Serves until `stop` returns true, which it is asked at least ten times a second, or until
    /// a [transient](Config::transient) bus has lost its last card.
    ///
    /// # Errors
    ///
    /// If waiting for its clients fails.
    pub fn run_until(mut self, mut stop: impl FnMut() -> bool) -> Result<(), Error> {
        let mut events = Vec::new();
        while !stop() {
            self.round(&mut events)?;
            let deserted = self.has_had_cards || self.started.elapsed() > FIRST_CARD_DEADLINE;
            if self.config.transient && self.seats.is_empty() && deserted {
                break;
            }
            self.hub.wait(&mut events)?;
        }
        Ok(())
    }

    /// Serves on a thread.
    pub(super) fn spawn(self, stop: impl FnMut() -> bool + Send + 'static) -> Result<JoinHandle<()>, Error> {
        // Should it fail, its cards are told that the bus has ended.
        let thread = thread::Builder::new().name("mil1553-bus".into()).spawn(move || _ = self.run_until(stop));
        Ok(thread.map_err(mil1553_driver::Error::io("cannot start the bus's thread"))?)
    }

    fn round(&mut self, events: &mut Vec<Event>) -> Result<(), Error> {
        let wall = self.started.elapsed();
        if self.held {
            self.slip = self.slip.max(wall.saturating_sub(self.bus.now() + MAX_LAG));
        }
        // Taken first, so that a reply shows every request that was made before its command.
        let commands: Vec<_> = std::iter::from_fn(|| self.inbox.take()).collect();
        for seat in &mut self.seats {
            seat.port.begin();
        }
        // Requests take effect at the present, and may let the bus go on.
        self.advance(wall);
        for event in events.drain(..) {
            self.handle(event);
        }
        self.serve(Times { bus: self.bus.now(), wall });
        for (line, caller) in commands {
            caller.reply(self.obey(&line));
        }
        let hold = self.advance(wall);
        self.held = hold.is_some();
        self.taps.collect();

        let now = self.bus.now();
        for seat in &mut self.seats {
            seat.publish(now);
        }
        for seat in &mut self.seats {
            seat.port.signal();
        }
        self.set_alarms(wall, hold)
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Attached(number, port) => match self.bus.card_on(Chip::Summit, port.ram()) {
                Ok(card) => {
                    self.seats.push(Seat::new(number, port, card));
                    self.has_had_cards = true;
                }
                Err(_) => self.hub.release(port),
            },
            Event::Left(number) => {
                if let Some(index) = self.seats.iter().position(|seat| seat.number == number) {
                    self.hub.release(self.seats.remove(index).port);
                }
            }
            Event::Asked(question) => self.answer(question),
        }
    }

    fn answer(&mut self, question: Question) {
        let reply = match question.text() {
            Some(line) => self.obey(line),
            None => Reply::failure("the command is too long, or not UTF-8"),
        };
        question.answer(&commands::to_first_release(&reply));
    }

    fn obey(&mut self, line: &str) -> Reply {
        let word_error_rate = self.config.word_error_rate;
        commands::carry_out(line, &self.bus, &mut self.config.word_error_rate, &mut self.taps, || BusStatus {
            name: self.endpoint.name().into(),
            socket: self.endpoint.socket(),
            process: std::process::id(),
            pace: self.config.pace,
            transient: self.config.transient,
            time: self.bus.now(),
            word_error_rate,
            variants: self.config.variants,
            cards: self.seats.iter_mut().map(Seat::status).collect(),
        })
    }

    fn serve(&mut self, now: Times) {
        for index in 0..self.seats.len() {
            if let Some(thread) = self.seats[index].serve(now) {
                let others = self.seats.iter_mut().enumerate().filter(|(other, _)| *other != index);
                for (_, seat) in others {
                    seat.mark_away_if_on(thread);
                }
            }
        }
    }

    /// The wall time until which the bus waits for a host, if it does.
    fn hold(&mut self, wall: Duration) -> Option<Duration> {
        let Config { pace: Pace::Lockstep, patience, .. } = self.config else {
            return None;
        };
        self.seats.iter_mut().filter_map(|seat| seat.hold(wall, patience)).min()
    }

    fn next_alarm(&self) -> Option<Duration> {
        self.seats.iter().filter_map(Seat::alarm).min()
    }

    /// Runs the bus towards the wall clock. Gives the end of the hold that stopped it, if one did.
    fn advance(&mut self, wall: Duration) -> Option<Duration> {
        let present = wall - self.slip;
        let goal = self.bus.next_event().map_or(present, |event| present.min(event + LONGEST_RUN));
        loop {
            let before = self.bus.now();
            // A register write can raise an interrupt while time stands still.
            let until = if self.hold(wall).is_some() { before } else { goal.min(self.next_alarm().unwrap_or(goal)) };
            let interrupted = self.bus.run_until_any_interrupt(until);
            let now = Times { bus: self.bus.now(), wall };
            for card in interrupted {
                for seat in self.seats.iter_mut().filter(|seat| seat.id() == card) {
                    seat.interrupt(now);
                }
            }
            for seat in &mut self.seats {
                seat.check_alarm(now);
            }
            let hold = self.hold(wall);
            if hold.is_some() || now.bus >= goal {
                return hold;
            }
        }
    }

    fn set_alarms(&mut self, wall: Duration, hold: Option<Duration>) -> Result<(), Error> {
        let event = if hold.is_none() { self.bus.next_event() } else { None };
        let step = event.map(|event| Duration::from_nanos(nanos(event + self.slip).next_multiple_of(nanos(STEP))));
        let host = hold.or_else(|| self.next_alarm().map(|alarm| alarm.saturating_add(self.slip)));
        let first = step.into_iter().chain(host).fold(wall + TICK, Duration::min);
        // Where there is traffic in this step, there usually is in the next.
        let second = step.filter(|&step| step <= wall + STEP).map(|step| step + STEP);
        let instant = |time| self.started + time;
        Ok(self.hub.alarms().set(instant(wall), instant(first), second.map(instant))?)
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("socket", &self.socket()).field("config", &self.config).finish_non_exhaustive()
    }
}
