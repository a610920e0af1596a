//! Runs the bus controller's state machine on a card.

use std::fmt;
use std::path::Path;
use std::time::Duration;

use lib1553::bc::{BusController, Event, Frame, Relay, Sequencer};
use lib1553::{Bus, Device, Error, ErrorKind};

use super::{Machine, Request, TURN, Tick, Ticket};
use crate::profile::CYCLE;

/// Events of one service. More cannot be waiting, so only a broken card reaches this.
const MAX_EVENTS: usize = 64;
/// Beside the frames of the longest handshake, so long is waited for those under way at the end.
const CLOSING_TIME: Duration = Duration::from_secs(2);
const LONGEST_HANDSHAKE_FRAMES: u32 = 5;

type MasterClock = Box<dyn FnMut(Duration) -> Option<Tick> + Send>;

/// A card that runs the frames of a [`Machine`]. In steady state it allocates nothing.
///
/// Call [`service`](Self::service) and [`idle`](Self::idle) in turn, and use the machine between them.
pub struct Driver {
    sequencer: Sequencer,
    frame: Frame,
    has_started: bool,
    /// That of the card's own schedule.
    idle_bus: Bus,
    master: Option<MasterClock>,
    /// When the first frame is due, and where it lies in its cycle.
    start_at: Option<Duration>,
    first_offset: Duration,
    /// Last, so that the card has stopped before other programs find the bus free.
    relay: Option<(Relay, Option<Ticket>)>,
}

impl fmt::Debug for Driver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Driver").field("device", &self.device().name()).finish_non_exhaustive()
    }
}

impl Driver {
    /// Resets the card. The frames begin at the first [`service`](Self::service), so `machine` has to be new.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn new(device: impl Into<Device>, machine: &Machine) -> Result<Self, Error> {
        Ok(Self {
            sequencer: BusController::new(device)?.sequence(&machine.idle_schedule())?,
            frame: Frame::new(),
            has_started: false,
            idle_bus: machine.bus(),
            master: None,
            start_at: None,
            first_offset: machine.profile().start_of(machine.first_frame()),
            relay: None,
        })
    }

    /// Has the cycles follow a master clock. `latest` gives its latest tick, is asked every frame with the card's
    /// clock, and must not block. If it is ticking already, the first frame waits for its place in the second.
    #[must_use]
    pub fn following(mut self, mut latest: impl FnMut(Duration) -> Option<Tick> + Send + 'static) -> Self {
        let now = self.device().now();
        let next = |at: Duration| at + CYCLE * (now.checked_sub(at).map_or(0, |ago| ago.as_secs() + 1) as u32);
        // The card starts one step of its timer after it is told to.
        self.start_at = latest(now).map(|tick| next(tick.at + self.first_offset).saturating_sub(Frame::TICK));
        self.master = Some(Box::new(latest));
        self
    }

    /// Sends the messages that other programs hand over at the [socket of a turn](lib1553::bc::Turn::socket), as
    /// requests of type II.
    ///
    /// # Errors
    ///
    /// If another program listens there, or the socket cannot be made.
    pub fn relay(&mut self, socket: &Path) -> Result<(), Error> {
        self.relay = Some((Relay::listen(socket, self.device().waker(), "ecss")?, None));
        Ok(())
    }

    /// The card, for its clock, health and waker.
    pub fn device(&self) -> &Device {
        self.sequencer.device()
    }

    /// Tells `machine` of the frames that are over, and hands the card the next ones.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn service(&mut self, machine: &mut Machine) -> Result<(), Error> {
        if self.start_at.is_some_and(|start| self.device().now() < start) {
            return Ok(());
        }
        self.start_at = None;
        for _ in 0..MAX_EVENTS {
            match self.step(machine) {
                Ok(true) => {}
                Ok(false) => break,
                // It is counted in the card's health, and the chip runs on.
                Err(error @ Error::Hardware { .. }) if !error.is_fatal() => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Sleeps until the card may need service, for at most `timeout`.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        let until_start = self.start_at.map(|start| start.saturating_sub(self.device().now()));
        self.sequencer.idle(until_start.map_or(timeout, |left| left.min(timeout)))
    }

    /// When service is due even without an interrupt, for callers that do their own waiting.
    pub fn poll_at(&self) -> Option<Duration> {
        self.start_at.or_else(|| self.sequencer.poll_at())
    }

    /// [Closes](Machine::close) `machine`, and serves it until its handshakes are over or their time is up.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn wind_down(&mut self, machine: &mut Machine) -> Result<(), Error> {
        machine.close();
        let frame_time = machine.profile().length_of(0);
        let deadline = self.device().now() + CLOSING_TIME + LONGEST_HANDSHAKE_FRAMES * frame_time;
        while !machine.is_settled() && self.device().now() < deadline {
            self.idle(frame_time)?;
            self.service(machine)?;
        }
        Ok(())
    }

    /// Returns whether there may be more to do.
    fn step(&mut self, machine: &mut Machine) -> Result<bool, Error> {
        // The card starts at the first poll, and has to find its first frames then.
        if !std::mem::replace(&mut self.has_started, true) {
            return self.supply(machine).map(|()| true);
        }
        match self.sequencer.poll()? {
            Some(Event::Done(frame)) => {
                machine.complete(frame.number, Some(self.sequencer.outcomes()));
                self.finish_relayed();
            }
            Some(Event::Cancelled(frame)) => machine.complete(frame.number, None),
            Some(Event::Missed(frames)) => machine.late_frames += frames,
            Some(_) => {}
            None => return self.supply(machine).map(|()| false),
        }
        Ok(true)
    }

    fn supply(&mut self, machine: &mut Machine) -> Result<(), Error> {
        if let Some(tick) = self.master.as_mut().and_then(|latest| latest(self.sequencer.device().now())) {
            machine.tick(tick);
        }
        self.take_relayed(machine);
        while self.sequencer.queued() < TURN as usize {
            let next = self.sequencer.next_frame()?;
            machine.plan(next.number, next.start, &mut self.frame);
            if !self.sequencer.queue(&self.frame)? {
                return Err(Error::other(
                    ErrorKind::OutOfRam,
                    "the card's RAM cannot hold three frames of this profile",
                ));
            }
        }
        self.update_idle_schedule(machine)
    }

    fn take_relayed(&mut self, machine: &mut Machine) {
        if let Some((relay, ticket)) = &mut self.relay {
            relay.next(|slot| machine.request(Request::relayed(slot)?).map(|taken| *ticket = Some(taken)));
        }
    }

    fn finish_relayed(&mut self) {
        if let Some((relay, ticket)) = &mut self.relay
            && let Some(outcome) =
                self.sequencer.outcomes().iter().find(|outcome| ticket.is_some_and(|own| own.tag() == outcome.tag))
        {
            relay.finish(outcome);
            *ticket = None;
        }
    }

    fn update_idle_schedule(&mut self, machine: &Machine) -> Result<(), Error> {
        if machine.bus() != self.idle_bus {
            match self.sequencer.set_schedule(&machine.idle_schedule()) {
                Ok(()) => self.idle_bus = machine.bus(),
                // The last change is still under way, so this one is made at a later service.
                Err(error) if error.kind() == ErrorKind::TryLater => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
