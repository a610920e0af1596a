//! The chip as bus monitor.

mod assemble;
mod clock;
mod count;
mod ring;

use std::time::Duration;

pub(crate) use self::ring::Ring;
use crate::monitor::{Config, Event};
use crate::summit::device::{Events, event_methods};
use crate::summit::registers::{Control, Interrupts, Operational};
use crate::{Device, Error};

/// The chip does not interrupt for each message, so a waiting monitor looks this often.
pub(crate) const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// A card as bus monitor.
///
/// ```
/// use lib1553::monitor::{Config, Event, Monitor};
/// use lib1553::{Destination, Subaddress, bc::BusController, mock::VirtualBus};
///
/// let bus = VirtualBus::new();
/// let mut monitor = Monitor::new(bus.card()?, &Config::new())?;
/// BusController::new(bus.card()?)?.send(Destination::Broadcast, Subaddress::new(1)?, &[7])?;
/// let Some(Event::Message(message)) = monitor.poll()? else { panic!("no message") };
/// assert_eq!(message.words(), [0xF821, 7]);
/// # Ok::<(), lib1553::Error>(())
/// ```
#[derive(Debug)]
pub struct Monitor {
    device: Device,
    ring: Ring,
}

impl Monitor {
    /// Resets the card and starts to record.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfRam`] if the ring does not fit, or if the card fails.
    pub fn new(device: impl Into<Device>, config: &Config) -> Result<Self, Error> {
        let mut device = device.into();
        let ram = device.set_up(Operational::MONITOR, Control::BROADCAST, Interrupts::MONITOR_COUNTER)?;
        let ring = Ring::set_up(&mut device, ram, config, false)?;
        device.start()?;
        Ok(Self { device, ring })
    }

    event_methods!(Event);

    /// The card, for its clock, health and waker.
    #[must_use]
    pub fn device(&self) -> &Device {
        &self.device
    }

    /// Stops recording and gives the card back.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn stop(mut self) -> Result<Device, Error> {
        self.device.stop()?;
        Ok(self.device)
    }
}

impl Events for Monitor {
    type Event = Event;

    fn device_mut(&mut self) -> &mut Device {
        &mut self.device
    }

    fn next_event(&mut self) -> Result<Option<Event>, Error> {
        if let Some(event) = self.ring.take() {
            return Ok(Some(event));
        }
        let overrun = self.device.service()?;
        self.ring.note_log(&self.device, overrun);
        self.ring.fetch(&mut self.device)?;
        Ok(self.ring.take())
    }

    fn patience(&self) -> Option<Duration> {
        Some(POLL_INTERVAL)
    }
}
