//! A remote terminal that is served in the background.

use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use lib1553::rt::{Event, RemoteTerminal, Setup, Target};
use lib1553::{Direction, RtAddress, Subaddress};
use mil1553_icd::{Icd, Terminals};

use crate::queue::Queue;
use crate::served::{Role, Served, poll_all};
use crate::table::{TerminalValues, no_table, warning_of};
use crate::{Error, Port, files};

struct Answering {
    address: RtAddress,
    terminal: RemoteTerminal,
    values: Option<TerminalValues>,
}

impl Role for Answering {
    type Event = Event;

    fn service(&mut self, events: &Queue<Event>) -> Result<(), Error> {
        poll_all(events, || {
            let Some(event) = self.terminal.poll()? else { return Ok(false) };
            match event {
                Event::Lost(target) => events.push_loss(format_args!("a message to {target} was overwritten")),
                Event::LogOverrun => events.push_loss("the card's log filled up, so events may be missing"),
                event => events.push(Ok(event)),
            }
            if let Some(values) = &mut self.values {
                let running = &mut (self.address, &mut self.terminal);
                values.with_dependent_mut(|_, values| values.follow(running, self.address, &event))?;
            }
            Ok(true)
        })
    }

    fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        Ok(self.terminal.idle(timeout)?)
    }
}

/// The terminal at `address` in a terminal file.
///
/// # Errors
///
/// If the file cannot be read, is wrong, or lacks the terminal.
pub fn load_setup(path: &Path, address: RtAddress) -> Result<Setup, Error> {
    let found = files::load(path, Setup::parse_file)?.into_iter().find(|setup| setup.config.address() == address);
    found.ok_or_else(|| Error::invalid(format_args!("{} has no RT {address}", path.display())))
}

/// A remote terminal. Dropping it takes it off the bus.
pub struct Terminal(Served<Answering>);

impl Terminal {
    /// Starts to answer.
    ///
    /// # Errors
    ///
    /// If the card cannot be had, or the settings are wrong.
    pub fn open(port: &Port, setup: &Setup) -> Result<Self, Error> {
        Self::start(port, setup, None)
    }

    /// Starts to answer with the values of an interface table, as `rt --icd` does. It also gives warnings for the user.
    ///
    /// # Errors
    ///
    /// Those of [`open`](Self::open), or if the table lacks the terminal.
    pub fn with_table(port: &Port, mut setup: Setup, icd: Arc<Icd>) -> Result<(Self, Vec<String>), Error> {
        let mut warnings = Vec::new();
        let values = TerminalValues::try_new(icd, |icd| {
            let (values, remarks) = Terminals::new(icd, std::slice::from_mut(&mut setup), &[])?;
            warnings = remarks;
            Ok::<_, Error>(values)
        })?;
        Ok((Self::start(port, &setup, Some(values))?, warnings))
    }

    fn start(port: &Port, setup: &Setup, values: Option<TerminalValues>) -> Result<Self, Error> {
        let _time = port.hold_time();
        let (device, server) = port.open()?;
        let answering = Answering { address: setup.config.address(), terminal: setup.start(device)?, values };
        Served::start(answering, server).map(Self)
    }

    /// Changes parameters of its table, each given as `PARAMETER=VALUE`. It may give a warning for the user.
    ///
    /// # Errors
    ///
    /// If it has no table, or a value does not fit or is not for one of its messages.
    pub fn set(&self, items: &[String]) -> Result<Option<String>, Error> {
        self.0.with(|Answering { address, terminal, values }| {
            let values = values.as_mut().ok_or_else(no_table)?;
            warning_of(&values.with_dependent_mut(|_, values| values.set(&mut (*address, terminal), items)))
        })
    }

    /// Changes what a subaddress transmits, and the values of its table with that.
    ///
    /// # Errors
    ///
    /// Those of [`RemoteTerminal::set_data`], or what has ended the terminal.
    pub fn set_data(&self, subaddress: Subaddress, words: &[u16]) -> Result<(), Error> {
        self.0.with(|Answering { address, terminal, values }| {
            terminal.set_data(subaddress, words)?;
            if let Some(values) = values {
                let target = Target::Subaddress(Direction::Transmit, subaddress);
                values.with_dependent_mut(|_, values| values.adopt(*address, target, words));
            }
            Ok(terminal.await_writes()?)
        })
    }

    /// Changes its answers. Any message that begins afterwards meets the change.
    ///
    /// # Errors
    ///
    /// That of `change`, or what has ended the terminal.
    pub fn change(&self, change: impl FnOnce(&mut RemoteTerminal) -> Result<(), lib1553::Error>) -> Result<(), Error> {
        self.0.with(|Answering { terminal, .. }| {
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
