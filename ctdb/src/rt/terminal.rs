//! The terminal with the original's life cycle: init, start, stop and restart.

use std::time::Duration;

use lib1553::{Device, Service, Waker};
use mil1553_transport::{Account, Driver as _};

use super::{Config, Driver, Instrument, Machine};
use crate::Error;
use crate::card::{Card, despite_halts};

/// A [`Machine`] and its [`Driver`] in one value, which can be stopped and started again.
///
/// Call [`service`](Self::service) after each interrupt, or hand it to a [`lib1553::ServiceThread`].
#[derive(Debug)]
pub struct Terminal {
    card: Card<Driver>,
    machine: Machine,
    waker: Waker,
}

impl Terminal {
    /// Tests the card and leaves it off the bus. Packets can be queued already.
    ///
    /// # Errors
    ///
    /// If the settings are wrong, or the card fails its test.
    pub fn new(device: impl Into<Device>, config: &Config) -> Result<Self, Error> {
        let (mut machine, device) = (Machine::new(config)?, device.into());
        machine.link.seed_flow_words(device.now());
        Ok(Self { waker: device.waker(), card: Card::new(device)?, machine })
    }

    /// The packet interface.
    pub fn instrument(&self) -> Instrument {
        self.machine.instrument()
    }

    /// The accounts of telemetry and of the telecommands that it sends, if it were to leave the bus now.
    pub(crate) fn sending_accounts(&self) -> [Account; 2] {
        self.machine.sending_accounts()
    }

    /// Clears the counters, loads the first block and starts to answer.
    ///
    /// # Errors
    ///
    /// If it has been started already, or the card fails.
    pub fn start(&mut self) -> Result<(), Error> {
        self.card.start(|device| {
            self.machine.journal().clear_diagnostics();
            Driver::new(device, &mut self.machine)
        })
    }

    /// Stops answering. Whatever is queued or was not taken goes after the next start.
    ///
    /// # Errors
    ///
    /// If it has not been started, or the card fails.
    pub fn stop(&mut self) -> Result<(), Error> {
        self.service()?;
        self.card.stop(Driver::stop)
    }

    /// Does what is due without waiting, and gives the card's time by which it wants to be called again even without
    /// an interrupt.
    ///
    /// # Errors
    ///
    /// If it has not been started, or the card fails.
    pub fn service(&mut self) -> Result<Option<Duration>, Error> {
        let (driver, journal) = (self.card.running()?, self.machine.journal().clone());
        despite_halts(&journal, || driver.service(&mut self.machine))
    }
}

impl Service for Terminal {
    type Error = Error;

    fn step(&mut self, timeout: Duration) -> Result<(), Error> {
        let due = self.service()?;
        Ok(self.card.running()?.idle_until(due, timeout)?)
    }

    fn waker(&self) -> Waker {
        self.waker.clone()
    }
}
