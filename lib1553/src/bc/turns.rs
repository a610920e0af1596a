//! Taking turns as the bus controller of a virtual bus or a card's channel.

use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use mil1553_driver::shared::{Endpoint, Place};
use mil1553_driver::{Error as DriverError, ProblemKind};

use crate::control::{Addressee, Client, REPLY_TIME, default_socket};
use crate::shared::{BusStatus, Control, OpenOptions, Role, bus_name};
use crate::{Device, Error, ErrorKind, RtAddress};

/// A wait of this length is told of.
const LONG_WAIT: Duration = Duration::from_secs(5);
/// How long a channel may take to come back from whoever had the last turn, and how often it is asked for.
const RELEASE_TIME: Duration = Duration::from_secs(1);
const RELEASE_INTERVAL: Duration = Duration::from_millis(10);

/// The queue of the programs that want to be bus controller on one device.
///
/// A program that makes single transfers keeps its [`Turn`] while it does. One that runs until it is stopped keeps it
/// only until it [listens](Turn::socket), and from then on the others hand their messages to it.
#[derive(Debug, Clone)]
pub struct Turns {
    device: String,
    canonical_name: String,
    options: OpenOptions,
    wants_stop: fn() -> bool,
    started: Instant,
}

/// The right to be bus controller. Dropping it lets the next program in.
#[derive(Debug)]
pub struct Turn {
    place: Place,
    socket: PathBuf,
}

impl Turn {
    /// Where a bus controller that goes on running takes the messages of other programs.
    #[must_use]
    pub fn socket(&self) -> &Path {
        &self.socket
    }

    pub(super) fn is_wanted(&self) -> bool {
        self.place.is_wanted()
    }

    pub(super) fn running_controller(&self) -> Result<Option<Client>, Error> {
        Client::if_listening(&self.socket)
    }
}

impl Turns {
    /// The queue of `device`, which is any name that [`open`](crate::open) takes.
    ///
    /// # Errors
    ///
    /// If there is no such card.
    pub fn new(device: &str, options: OpenOptions) -> Result<Self, Error> {
        let canonical_name = options.canonical_name(device)?;
        Ok(Self { device: device.into(), canonical_name, options, wants_stop: || false, started: Instant::now() })
    }

    /// Gives up waiting once `wants_stop` is true, with an error of the kind [`TryLater`](ErrorKind::TryLater).
    #[must_use]
    pub fn stop_when(self, wants_stop: fn() -> bool) -> Self {
        Self { wants_stop, ..self }
    }

    /// Waits until all programs that came earlier have had their turn, for at most three minutes.
    ///
    /// # Errors
    ///
    /// If the turn does not come, or the folder of the sockets cannot be used.
    pub fn take(&self) -> Result<Turn, Error> {
        let (path, since, mut has_told) = (self.queue_file()?, Instant::now(), false);
        let keeps_waiting = || {
            if since.elapsed() >= LONG_WAIT && !std::mem::replace(&mut has_told, true) {
                self.options.warn(&format!("waiting for another command that is bus controller of {}", self.device));
            }
            since.elapsed() < REPLY_TIME && !(self.wants_stop)()
        };
        let place = Place::take(&path, keeps_waiting);
        let Some(place) = place.map_err(DriverError::io(format_args!("cannot use {}", path.display())))? else {
            self.check_stop()?;
            return Err(self.refusal(format!("other commands have been bus controller for {} s", REPLY_TIME.as_secs())));
        };
        Ok(Turn { place, socket: Addressee::Controller.socket_of(&self.canonical_name)? })
    }

    /// Takes a turn and opens the card, for a bus controller that cannot hand its work to another.
    ///
    /// On a virtual bus it first gives `terminals` half a second to come; an empty list stands for any terminal.
    /// The text tells of a bus controller that is running there already.
    ///
    /// # Errors
    ///
    /// Those of [`take`](Self::take) and [`open`](crate::open).
    pub fn open(&self, terminals: Option<&[RtAddress]>) -> Result<(Device, Turn, Option<String>), Error> {
        let turn = self.take()?;
        let is_taken = turn.running_controller()?.is_some();
        let device = if is_taken { self.options.open(&self.device)? } else { self.open_when_free()? };
        let rival = self.survey(terminals)?.and_then(|bus| self.rival(&bus));
        let rival = rival.or_else(|| is_taken.then(|| format!("another bus controller is running on {}", self.device)));
        Ok((device, turn, rival))
    }

    /// On a virtual bus that has no terminal, a text that says so. It explains a silence.
    #[must_use]
    #[doc(hidden)]
    pub fn emptiness(&self) -> Option<String> {
        let cards = self.survey(None).ok()??.cards;
        if cards.iter().all(|card| card.process == std::process::id()) {
            return Some(format!("no other card is on {}", self.device));
        }
        cards.iter().all(|card| card.rt.is_none()).then(|| format!("no terminal is on {}", self.device))
    }

    fn queue_file(&self) -> Result<PathBuf, Error> {
        let Some(bus) = bus_name(&self.device) else { return default_socket(&self.canonical_name, "turns") };
        let mut files = Endpoint::candidates(bus)?.into_iter().map(|endpoint| endpoint.queue_file());
        // The system's buses make this file for their users. Any other bus has it in the user's own folder.
        Ok(files.next().filter(|file| file.exists()).unwrap_or(Endpoint::own(bus)?.queue_file()))
    }

    pub(super) fn open_when_free(&self) -> Result<Device, Error> {
        let since = Instant::now();
        loop {
            match self.options.open(&self.device) {
                Err(Error::Driver(DriverError::Unavailable { problem, .. }))
                    if problem.kind == ProblemKind::InUse && since.elapsed() < RELEASE_TIME =>
                {
                    thread::sleep(RELEASE_INTERVAL);
                }
                result => return result,
            }
        }
    }

    /// The status of a virtual bus, once it has `terminals` or their time is over.
    pub(super) fn survey(&self, terminals: Option<&[RtAddress]>) -> Result<Option<BusStatus>, Error> {
        let Some(bus) = bus_name(&self.device) else { return Ok(None) };
        let control = Control::find(bus)?;
        terminals.map_or_else(|| control.status(), |all| control.await_terminals(all, self.started)).map(Some)
    }

    pub(super) fn rival(&self, bus: &BusStatus) -> Option<String> {
        let rival = bus.cards.iter().find(|card| card.role == Role::Controller)?;
        Some(format!("another bus controller, process {}, is running on {}", rival.process, self.device))
    }

    pub(super) fn warn(&self, text: &str) {
        self.options.warn(text);
    }

    pub(super) fn check_stop(&self) -> Result<(), Error> {
        if (self.wants_stop)() {
            Err(Error::other(ErrorKind::TryLater, "stopped before everything was sent"))
        } else {
            Ok(())
        }
    }

    pub(super) fn refusal(&self, cause: impl Into<String>) -> Error {
        DriverError::refused(&self.device, cause).into()
    }
}
