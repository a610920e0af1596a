//! The terminal for a program without threads, interrupts or a heap to speak of (design description 3).

use lib1553::Device;

use super::link::{Link, Notice};
use super::{Config, Driver};
use crate::card::Card;
use crate::{Channel, Error, Event, MESSAGE_OCTETS};

/// What a [`PolledTerminal`] found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Activity {
    /// A telecommand message, unchecked and with its fill. `Packet::split` finds the packet in it.
    Command([u8; MESSAGE_OCTETS]),
    /// The bus controller has finished a telemetry block, and the next can be given.
    TelemetryEnd,
    /// An error, or a use of the wrap-around subaddress.
    Event(Event),
}

/// A terminal that deals in messages and blocks, and has no queues. It starts no thread, never waits for an
/// interrupt, and allocates nothing once started. It sends no telecommands and keeps no time-outs.
#[derive(Debug)]
pub struct PolledTerminal {
    card: Card<Driver>,
    pub(super) link: Link,
    block_octets: usize,
}

impl PolledTerminal {
    /// Tests the card and leaves it off the bus. Of `config`, the layout and the mode codes count.
    ///
    /// # Errors
    ///
    /// If the settings are wrong, or the card fails its test.
    pub fn new(device: impl Into<Device>, config: &Config) -> Result<Self, Error> {
        let (mut link, device) = (Link::new(config)?, device.into());
        link.seed_flow_words(device.now());
        Ok(Self { card: Card::new(device)?, link, block_octets: config.layout.block_octets() })
    }

    /// Starts to answer.
    ///
    /// # Errors
    ///
    /// If it has been started already, or the card fails.
    pub fn start(&mut self) -> Result<(), Error> {
        self.card.start(|device| Driver::of_link(device, &mut self.link))
    }

    /// Stops answering. A block that was not taken is offered again after the next start.
    ///
    /// # Errors
    ///
    /// If it has not been started, or the card fails.
    pub fn stop(&mut self) -> Result<(), Error> {
        self.card.stop(Driver::stop)
    }

    /// The card's clock, while it is running.
    pub(super) fn now(&mut self) -> Result<std::time::Duration, Error> {
        Ok(mil1553_transport::Driver::device(self.card.running()?).now())
    }

    /// The next thing that happened, if any. Call it at least every 100 ms to fill every block.
    ///
    /// # Errors
    ///
    /// If it has not been started, or the card fails.
    pub fn query(&mut self) -> Result<Option<Activity>, Error> {
        loop {
            let notice = match self.card.running()?.poll(&mut self.link) {
                Ok(Some(notice)) => notice,
                Ok(None) => return Ok(None),
                Err(error) => Notice::Event(Event::from_failure(error)?),
            };
            return Ok(Some(match notice {
                Notice::Command(message) => Activity::Command(message),
                Notice::Free(Channel::Telemetry) => Activity::TelemetryEnd,
                Notice::Event(event) => Activity::Event(event),
                Notice::Free(_) | Notice::Read(_) | Notice::Doubtful => continue,
            }));
        }
    }

    /// Offers packets, laid end to end, as the next block, and adds the flow-control word and the fill.
    ///
    /// # Errors
    ///
    /// [`Error::Full`] until the block before has ended, and [`Error::Oversized`] for more than a block holds.
    pub fn send_telemetry(&mut self, chain: &[u8]) -> Result<(), Error> {
        let (channel, octets, limit) = (Channel::Telemetry, chain.len(), self.block_octets);
        if octets > limit {
            return Err(Error::Oversized { channel, octets, limit });
        }
        if !self.link.is_free(channel) {
            return Err(Error::Full { channel });
        }
        self.link.load(channel, chain);
        if let Card::Running(driver) = &mut self.card {
            driver.write(&mut self.link)?;
        }
        Ok(())
    }
}
