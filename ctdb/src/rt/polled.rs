//! The terminal for a program without threads, interrupts or a heap to speak of (design description 3).

use lib1553::Device;

use super::Config;
use super::link::{Link, Notice};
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
    link: Link,
    block_octets: usize,
}

impl PolledTerminal {
    /// Tests the card and leaves it off the bus. Of `config`, the layout and the mode codes count.
    pub fn new(device: impl Into<Device>, config: &Config) -> Result<Self, Error> {
        Ok(Self { link: Link::new(device.into(), config)?, block_octets: config.layout.block_octets() })
    }

    /// Starts to answer.
    pub fn start(&mut self) -> Result<(), Error> {
        self.link.start()
    }

    /// Stops answering. A block that was not taken is offered again after the next start.
    pub fn stop(&mut self) -> Result<(), Error> {
        self.link.stop()
    }

    /// The next thing that happened, if any. Call it at least every 100 ms to fill every block.
    pub fn query(&mut self) -> Result<Option<Activity>, Error> {
        while let Some(notice) = self.link.poll()? {
            return Ok(Some(match notice {
                Notice::Command(message) => Activity::Command(message),
                Notice::Free(Channel::Telemetry) => Activity::TelemetryEnd,
                Notice::Event(event) => Activity::Event(event),
                Notice::Free(_) | Notice::Read(_) => continue,
            }));
        }
        Ok(None)
    }

    /// Offers packets, laid end to end, as the next block, and adds the flow-control word and the fill. The error is
    /// [`Error::Full`] until the block before has ended.
    pub fn send_telemetry(&mut self, chain: &[u8]) -> Result<(), Error> {
        let (channel, octets, limit) = (Channel::Telemetry, chain.len(), self.block_octets);
        if octets > limit {
            Err(Error::Oversized { channel, octets, limit })
        } else if self.link.is_free(channel) {
            self.link.load(channel, chain)
        } else {
            Err(Error::Full { channel })
        }
    }
}
