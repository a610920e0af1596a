//! The time and the faults of a shared bus.

use std::sync::Mutex;
use std::thread;
use std::time::Duration;

use lib1553::Device;
use lib1553::shared::Control;

use crate::interruption::{ASKING_INTERVAL, Interruption};
use crate::{Error, Port, lock};

/// A shared bus, which runs at least as long as this lasts.
pub struct SharedBus {
    device: String,
    control: Control,
    /// It keeps the bus running, and tells its time.
    card: Mutex<Device>,
}

impl SharedBus {
    /// Joins the bus that `-d mock:NAME` names, and starts it if need be.
    ///
    /// # Errors
    ///
    /// If the name is wrong, or the bus cannot be started.
    pub fn join(name: &str) -> Result<Self, Error> {
        let name = lib1553::shared::bus_name(name).unwrap_or(name);
        let device = format!("mock:{name}");
        let card = Mutex::new(lib1553::open(&device)?);
        Ok(Self { device, control: Control::find(name)?, card })
    }

    /// Where its cards come from.
    #[must_use]
    pub fn port(&self) -> Port {
        Port::Named(self.device.clone())
    }

    /// Its faults.
    #[must_use]
    pub fn control(&self) -> &Control {
        &self.control
    }

    /// Bus time.
    #[must_use]
    pub fn now(&self) -> Duration {
        lock(&self.card).now()
    }

    /// Sleeps until `duration` of bus time has passed.
    ///
    /// # Errors
    ///
    /// If the bus ends, or the wait is interrupted.
    pub fn run_for(&self, duration: Duration) -> Result<(), Error> {
        let until = self.now().saturating_add(duration);
        let mut interruption = Interruption::default();
        loop {
            let left = until.saturating_sub(self.now());
            if left.is_zero() {
                return Ok(());
            }
            thread::sleep(left.min(ASKING_INTERVAL));
            // The time of a bus that has ended stands still.
            self.control.status()?;
            interruption.check()?;
        }
    }
}
