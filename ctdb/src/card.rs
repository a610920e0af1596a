//! A card through init, start, stop and restart.

use lib1553::Device;

use crate::{Error, Event, Journal};

/// Faults that one call goes past, so that a card with a standing fault cannot hold the thread.
const MAX_HALTS: usize = 64;

/// As in the original, a fault that halts the chip is an event, and the user may stop and start the driver.
pub(crate) fn despite_halts<T: Default>(
    journal: &Journal,
    mut work: impl FnMut() -> Result<T, lib1553::Error>,
) -> Result<T, Error> {
    for _ in 0..MAX_HALTS {
        match work() {
            Ok(result) => return Ok(result),
            Err(error) => journal.report(Event::from_failure(error)?),
        }
    }
    Ok(T::default())
}

/// A card that is off the bus, or on it in the role `R`.
#[derive(Debug)]
#[allow(clippy::large_enum_variant, reason = "a role holds the device too")]
pub(crate) enum Card<R> {
    Stopped(Device),
    Running(R),
    /// Starting or stopping failed, and took the device with it.
    Failed,
}

impl<R> Card<R> {
    /// Resets the card and runs its built-in test.
    pub(crate) fn new(mut device: Device) -> Result<Self, Error> {
        device.self_test()?;
        Ok(Self::Stopped(device))
    }

    pub(crate) fn running(&mut self) -> Result<&mut R, Error> {
        match self {
            Self::Running(role) => Ok(role),
            Self::Stopped(_) => Err(Error::Stopped),
            Self::Failed => Err(Error::Closed),
        }
    }

    fn stopped(&self) -> Result<(), Error> {
        match self {
            Self::Stopped(_) => Ok(()),
            Self::Running(_) => Err(Error::Running),
            Self::Failed => Err(Error::Closed),
        }
    }

    pub(crate) fn start(&mut self, role: impl FnOnce(Device) -> Result<R, lib1553::Error>) -> Result<(), Error> {
        self.stopped()?;
        if let Self::Stopped(device) = std::mem::replace(self, Self::Failed) {
            *self = Self::Running(role(device)?);
        }
        Ok(())
    }

    pub(crate) fn stop(&mut self, leave: impl FnOnce(R) -> Result<Device, lib1553::Error>) -> Result<(), Error> {
        self.running()?;
        if let Self::Running(role) = std::mem::replace(self, Self::Failed) {
            *self = Self::Stopped(leave(role)?);
        }
        Ok(())
    }
}
