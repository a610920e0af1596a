//! A remote terminal that is served in the background.

use std::os::fd::OwnedFd;
use std::time::Duration;

use lib1553::rt::{Event, RemoteTerminal, Setup};

use crate::queue::Queue;
use crate::served::{Role, Served, poll_all};
use crate::{Error, Port};

impl Role for RemoteTerminal {
    type Event = Event;

    fn service(&mut self, events: &Queue<Event>) -> Result<(), Error> {
        poll_all(events, || {
            match self.poll()? {
                Some(Event::Lost(target)) => events.push_loss(format_args!("a message to {target} was overwritten")),
                Some(Event::LogOverrun) => events.push_loss("the card's log filled up, so events may be missing"),
                Some(event) => events.push(Ok(event)),
                None => return Ok(false),
            }
            Ok(true)
        })
    }

    fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        Ok(RemoteTerminal::idle(self, timeout)?)
    }
}

/// A remote terminal. Dropping it takes it off the bus.
pub struct Terminal(Served<RemoteTerminal>);

impl Terminal {
    /// Starts to answer.
    ///
    /// # Errors
    ///
    /// If the card cannot be had, or the settings are wrong.
    pub fn open(port: &Port, setup: &Setup) -> Result<Self, Error> {
        let (device, server) = port.open()?;
        Served::start(setup.start(device)?, server).map(Self)
    }

    /// Changes its answers. Any message that begins afterwards meets the change.
    ///
    /// # Errors
    ///
    /// That of `change`, or what has ended the terminal.
    pub fn change(&self, change: impl FnOnce(&mut RemoteTerminal) -> Result<(), lib1553::Error>) -> Result<(), Error> {
        self.0.with(|terminal| {
            change(terminal)?;
            Ok(terminal.await_writes()?)
        })
    }

    /// The oldest event, or `None` if none comes within `timeout`.
    ///
    /// # Errors
    ///
    /// [`Kind::Lost`](crate::Kind::Lost) in the place of events that are missing, after which it goes on.
    pub fn wait(&self, timeout: Duration) -> Result<Option<Event>, Error> {
        self.0.next(timeout)
    }

    /// A descriptor that can be read while [`wait`](Self::wait) has something to give at once.
    ///
    /// # Errors
    ///
    /// If the system gives none.
    pub fn descriptor(&self) -> Result<OwnedFd, Error> {
        self.0.descriptor()
    }

    /// Leaves the bus. Every later call fails, but for this one.
    pub fn close(&self) {
        self.0.close();
    }
}
