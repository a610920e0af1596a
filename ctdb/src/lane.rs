//! The queue of one channel, with its checks and its counting.

use mil1553_ccsds::{MIN_OCTETS, Packet, QueueError, SharedQueue, Wait};
use mil1553_transport::Cause;

use crate::journal::Journal;
use crate::{Channel, Error, Event, event};

/// The most packets that one queue can be set to hold.
const MAX_QUEUE_PACKETS: usize = 16_384;

/// The size of a queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct QueueSize {
    /// The most packets that wait.
    pub packets: usize,
    /// Octets of the longest packet. Whatever it says, a packet must fit its message or block.
    pub octets: usize,
}

impl QueueSize {
    /// Room for `packets`, each as long as the channel can carry.
    pub const fn packets(packets: usize) -> Self {
        Self { packets, octets: usize::MAX }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Lane {
    pub(crate) channel: Channel,
    pub(crate) queue: SharedQueue,
    pub(crate) limit: usize,
    pub(crate) journal: Journal,
}

impl Lane {
    /// `name` is the setting that gave `size`, and `room` what the bus can carry in one packet.
    pub(crate) fn new(
        channel: Channel,
        name: &'static str,
        size: QueueSize,
        room: usize,
        journal: &Journal,
    ) -> Result<Self, Error> {
        let limit = size.octets.min(room);
        if size.packets > MAX_QUEUE_PACKETS {
            return Err(Error::QueueSize { name, packets: size.packets, limit: MAX_QUEUE_PACKETS });
        }
        if size.packets == 0 || limit < MIN_OCTETS {
            return Err(Error::config(name, format_args!("a queue needs room for one packet of {MIN_OCTETS} octets")));
        }
        Ok(Self { channel, queue: SharedQueue::new(size.packets, limit), limit, journal: journal.clone() })
    }

    /// Queues a user's packet of at most `limit` octets.
    pub(crate) fn send(&self, octets: &[u8], limit: usize, wait: Wait) -> Result<(), Error> {
        let packet = Packet::new(octets).and_then(|packet| packet.at_most(limit.min(self.limit))).map_err(|cause| {
            self.journal.lock().counters.errors += 1;
            Error::bad_packet(self.channel, octets, cause)
        })?;
        // Counted first, because the driver may deliver it before this thread runs again.
        let mut entries = self.journal.lock();
        entries.pending += 1;
        entries.queued[self.channel as usize] += 1;
        entries.account(self.channel).pending += 1;
        drop(entries);
        self.queue.send(packet, wait).map_err(|cause| {
            let mut entries = self.journal.lock();
            entries.pending -= 1;
            entries.queued[self.channel as usize] -= 1;
            entries.account(self.channel).pending -= 1;
            if cause == QueueError::Closed {
                return Error::Closed;
            }
            entries.counters.queue_full += 1;
            Error::Full { channel: self.channel }
        })
    }

    pub(crate) fn receive<'a>(&self, buffer: &'a mut Vec<u8>, wait: Wait) -> Result<Packet<'a>, Error> {
        self.queue.receive(buffer, wait).map_err(|cause| match cause {
            QueueError::Closed => Error::Closed,
            _ => Error::Empty { channel: self.channel },
        })
    }

    /// Queues a packet from the other end if there is room in time, and says whether there was.
    pub(crate) fn offer(&self, packet: Packet<'_>, wait: Wait) -> bool {
        let queued = self.queue.send(packet, wait).is_ok();
        if queued {
            let mut entries = self.journal.lock();
            entries.counters.traffic(self.channel).add(packet.octets().len());
            entries.account(self.channel).delivered += 1;
        }
        queued
    }

    /// Queues what came off the bus, which cannot wait, or reports why not.
    pub(crate) fn accept(&self, arrival: Result<Packet<'_>, Event>) {
        let (cause, event) = match arrival {
            Ok(packet) if self.offer(packet, Wait::No) => return,
            Ok(packet) => (Cause::Overflow, Event::Dropped { channel: self.channel, id: event::id(packet.octets()) }),
            Err(event) => (Cause::Malformed, event),
        };
        self.journal.lose(self.channel, cause, 1);
        self.journal.report(event);
    }
}

/// A driver's hold on its queues. They close with it, so that no user waits for a driver that is gone.
#[derive(Debug)]
pub(crate) struct QueueCloser(Vec<SharedQueue>);

impl QueueCloser {
    pub(crate) fn new(lanes: &[&Lane]) -> Self {
        Self(lanes.iter().map(|lane| lane.queue.clone()).collect())
    }
}

impl Drop for QueueCloser {
    fn drop(&mut self) {
        for queue in &self.0 {
            queue.close();
        }
    }
}
