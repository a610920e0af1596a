//! The user's own packets for the slots that callbacks fill: one leaves its queue at each such slot.

use mil1553_ccsds::{SharedQueue, Wait};
use mil1553_transport::Stream;

use crate::bc::Spacecraft;
use crate::rt::Instrument;
use crate::schedule::CommandKind;
use crate::{Channel, MAX_COMMAND_OCTETS};

/// More than the slots of one kind that can be filled between two services.
const QUEUE_PACKETS: usize = 32;

#[derive(Debug)]
pub(super) struct Own {
    pub stream: Stream,
    pub channel: Channel,
    pub queue: SharedQueue,
}

impl Own {
    fn new(name: &'static str, limit: usize, channel: Channel) -> Self {
        Self {
            stream: Stream::new(name, limit).counted_as(channel.stream()),
            channel,
            queue: SharedQueue::new(QUEUE_PACKETS, limit),
        }
    }

    /// Takes the place of any other housekeeping.
    pub fn housekeeping(instrument: &Instrument) -> Self {
        let own = Self::new("housekeeping", instrument.0.housekeeping_octets, Channel::Telemetry);
        let queue = own.queue.clone();
        instrument.replace_housekeeping(Some(Box::new(move |_, buffer| _ = queue.receive(buffer, Wait::No))));
        own
    }

    /// Takes the slots of one kind, and leaves the others to whatever has filled them so far.
    pub fn commands(spacecraft: &Spacecraft, name: &'static str, kind: CommandKind) -> Self {
        let own = Self::new(name, MAX_COMMAND_OCTETS, Channel::CmdRx);
        let (queue, mut others) = (own.queue.clone(), spacecraft.replace_sync_commands(None));
        spacecraft.replace_sync_commands(Some(Box::new(move |slot, due, buffer| {
            if slot == kind {
                let _ = queue.receive(buffer, Wait::No);
            } else if let Some(others) = &mut others {
                others(slot, due, buffer);
            }
        })));
        own
    }

    pub fn waiting(&self) -> u64 {
        self.queue.with(|queue| queue.len()) as u64
    }
}
