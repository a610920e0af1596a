//! Runs a terminal's state machine on a card.

use std::time::Duration;

use lib1553::rt::RemoteTerminal;
use lib1553::{Device, Error};

use super::Machine;
use super::link::{Link, Notice};
use crate::Event;

/// Notices that one service handles, so that a card with a standing fault cannot hold the thread.
const MAX_NOTICES: usize = 1024;

/// A card that answers for a [`Machine`]. It allocates nothing after [`new`](Self::new).
#[derive(Debug)]
pub struct Driver {
    terminal: RemoteTerminal,
}

impl Driver {
    /// Resets the card and starts to answer, with the first block of `machine` loaded.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn new(device: impl Into<Device>, machine: &mut Machine) -> Result<Self, Error> {
        let device = device.into();
        machine.prepare(device.now());
        let driver = Self::of_link(device, &mut machine.link)?;
        machine.started(driver.terminal.device().now());
        Ok(driver)
    }

    pub(super) fn of_link(device: Device, link: &mut Link) -> Result<Self, Error> {
        let terminal = RemoteTerminal::new(device, &link.card_config())?;
        link.started();
        Ok(Self { terminal })
    }

    /// Stops answering and gives the card back. What was not taken stays with the machine.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn stop(self) -> Result<Device, Error> {
        self.terminal.stop()
    }

    /// Shows `link` the card's events, until it has a notice or there are none.
    pub(super) fn poll(&mut self, link: &mut Link) -> Result<Option<Notice>, Error> {
        loop {
            let before = self.terminal.device().now();
            let (notice, is_caught_up) = match self.terminal.poll() {
                Ok(Some(event)) => (link.interpret(&event, self.terminal.device().now()), false),
                Ok(None) => (link.caught_up(before, self.terminal.subsystem_failed()?), true),
                Err(error) if error.is_fatal() => return Err(error),
                Err(error) => (Some(Notice::Event(Event::from_failure(error)?)), false),
            };
            self.write(link)?;
            if notice.is_some() || is_caught_up {
                return Ok(notice);
            }
        }
    }

    /// Brings the card's transmit buffers up to date.
    pub(super) fn write(&mut self, link: &mut Link) -> Result<(), Error> {
        if link.flush(|subaddress, words| self.terminal.set_data(subaddress, words))? {
            link.written(self.terminal.device().now());
        }
        Ok(())
    }
}

impl mil1553_transport::Driver for Driver {
    type Machine = Machine;

    fn service(&mut self, machine: &mut Machine) -> Result<Option<Duration>, Error> {
        let mut handled = 0;
        while handled < MAX_NOTICES
            && let Some(notice) = self.poll(&mut machine.link)?
        {
            machine.handle(notice, self.device().now());
            self.write(&mut machine.link)?;
            handled += 1;
        }
        machine.load_command();
        self.write(&mut machine.link)?;
        let now = self.device().now();
        Ok(if handled == MAX_NOTICES { Some(now) } else { machine.caught_up(now) })
    }

    fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        self.terminal.idle(timeout)
    }

    fn device(&self) -> &Device {
        self.terminal.device()
    }
}
