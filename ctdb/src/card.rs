//! A card through init, start, stop and restart.

use lib1553::Device;

use crate::Error;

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

    pub(crate) fn stopped(&self) -> Result<&Device, Error> {
        match self {
            Self::Stopped(device) => Ok(device),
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
