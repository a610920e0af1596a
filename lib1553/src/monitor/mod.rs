//! The bus monitor.

mod assemble;
mod clock;
mod laps;
mod ring;

use std::time::Duration;

pub(crate) use self::ring::Ring;
use crate::device::{Events, event_methods};
use crate::summit::registers::{Control, Interrupts, Operational};
use crate::{Destination, Device, Error, Message};

/// The chip does not interrupt for each message, so a waiting monitor looks this often.
pub(crate) const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// What a monitor records.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[must_use]
pub struct Config {
    /// A bit for each address.
    terminals: Option<u32>,
    capacity: Option<usize>,
}

impl Config {
    /// Everything, in as large a ring as the card has room for.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only messages for these addresses; in RT to RT, either one. The card does the filtering.
    pub fn terminals(self, addresses: impl IntoIterator<Item = impl Into<Destination>>) -> Self {
        Self {
            terminals: Some(addresses.into_iter().fold(0, |bits, address| bits | 1 << address.into().get())),
            ..self
        }
    }

    /// A ring of this many messages, at least 8. Each takes 40 words of the card's RAM.
    pub fn capacity(self, messages: usize) -> Self {
        Self { capacity: Some(messages), ..self }
    }

    /// Whether the messages for `address` are recorded.
    #[must_use]
    pub fn records(&self, address: impl Into<Destination>) -> bool {
        self.terminals.is_none_or(|bits| bits >> address.into().get() & 1 != 0)
    }

    /// The [capacity](Self::capacity), if one has been set.
    #[must_use]
    pub fn get_capacity(&self) -> Option<usize> {
        self.capacity
    }
}

/// What a monitor reports.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "boxing would allocate for every message")]
pub enum Event {
    /// A message. Its time is at most 64 us early, and the card measures no response times.
    Message(Message),
    /// The card's ring came round before the host had read it, and at least this many messages
    /// are missing here.
    Overrun(u64),
    /// The card's interrupt log filled up, so the number in the `Overrun` that follows may be too low.
    LogOverrun,
    /// The host was away for longer than the time tag's 4.19 s, so the times of the messages
    /// from that absence may be too late by a multiple of it.
    TimeUncertain,
}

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
