//! The bus controller with the original's life cycle: init, start, stop and restart.

use std::time::Duration;

use lib1553::{Device, Service, Waker};
use mil1553_transport::Driver as _;

use super::{Config, Driver, Machine, Spacecraft};
use crate::Error;
use crate::card::{Card, despite_halts};

/// A [`Machine`] and its [`Driver`] in one value, which can be stopped and started again.
///
/// Call [`service`](Self::service) after each interrupt, or hand it to a [`lib1553::ServiceThread`].
#[derive(Debug)]
pub struct Controller {
    card: Card<Driver>,
    machine: Machine,
    waker: Waker,
}

impl Controller {
    /// Tests the card and leaves the bus idle. Packets can be queued already.
    ///
    /// # Errors
    ///
    /// If the settings are wrong, or the card fails its test.
    pub fn new(device: impl Into<Device>, config: &Config) -> Result<Self, Error> {
        let (machine, device) = (Machine::new(config)?, device.into());
        Ok(Self { waker: device.waker(), card: Card::new(device)?, machine })
    }

    /// The packet interface.
    pub fn spacecraft(&self) -> Spacecraft {
        self.machine.spacecraft()
    }

    /// Clears the counters and starts the schedule at frame 0.
    ///
    /// # Errors
    ///
    /// If it has been started already, or the card fails.
    pub fn start(&mut self) -> Result<(), Error> {
        self.card.start(Driver::new)?;
        self.machine.journal().clear_diagnostics();
        self.service().map(drop)
    }

    /// Lets the frames that are on the card run, which takes up to 160 ms, and then leaves the bus idle. Whatever is
    /// still queued goes after the next start.
    ///
    /// # Errors
    ///
    /// If it has not been started, or the card fails.
    pub fn stop(&mut self) -> Result<(), Error> {
        let (driver, journal) = (self.card.running()?, self.machine.journal().clone());
        despite_halts(&journal, || driver.wind_down(&mut self.machine))?;
        self.machine.abandon();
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

impl Service for Controller {
    type Error = Error;

    fn step(&mut self, timeout: Duration) -> Result<(), Error> {
        self.service()?;
        Ok(self.card.running()?.idle(timeout)?)
    }

    fn waker(&self) -> Waker {
        self.waker.clone()
    }
}
