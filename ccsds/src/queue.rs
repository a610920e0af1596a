//! A bounded queue of packets for one thread.

use crate::packet::{MAX_OCTETS, Packet};

/// Why a packet did not enter or leave a queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its fields")]
pub enum QueueError {
    #[error("the queue is full ({capacity} packets)")]
    Full { capacity: usize },
    #[error("no packet is waiting")]
    Empty,
    #[error("the packet is {octets} octets long, over the limit of {limit}")]
    TooLong { octets: usize, limit: usize },
    #[error("the queue is closed")]
    Closed,
}

/// First in, first out, in memory that is taken once.
#[derive(Clone, Debug)]
pub struct Queue {
    slots: Box<[u8]>,
    lengths: Box<[usize]>,
    limit: usize,
    first: usize,
    len: usize,
}

impl Queue {
    /// Room for `capacity` packets of at most `limit` octets each.
    pub fn new(capacity: usize, limit: usize) -> Self {
        let limit = limit.min(MAX_OCTETS);
        Self { slots: vec![0; capacity * limit].into(), lengths: vec![0; capacity].into(), limit, first: 0, len: 0 }
    }

    /// Copies a packet in, or changes nothing.
    pub fn push(&mut self, packet: Packet<'_>) -> Result<(), QueueError> {
        let octets = packet.octets();
        if octets.len() > self.limit {
            return Err(QueueError::TooLong { octets: octets.len(), limit: self.limit });
        }
        if self.is_full() {
            return Err(QueueError::Full { capacity: self.capacity() });
        }
        let slot = (self.first + self.len) % self.capacity();
        self.slots[slot * self.limit..][..octets.len()].copy_from_slice(octets);
        self.lengths[slot] = octets.len();
        self.len += 1;
        Ok(())
    }

    /// The oldest packet, left in place.
    pub fn front(&self) -> Option<Packet<'_>> {
        self.get(0)
    }

    /// The packet that has `index` older ones before it, left in place.
    pub fn get(&self, index: usize) -> Option<Packet<'_>> {
        (index < self.len).then(|| self.slot((self.first + index) % self.capacity()))
    }

    /// Takes the oldest packet out.
    pub fn pop(&mut self) -> Option<Packet<'_>> {
        self.len = self.len.checked_sub(1)?;
        let slot = self.first;
        self.first = (slot + 1) % self.capacity();
        Some(self.slot(slot))
    }

    /// Discards every packet.
    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// Packets waiting.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether no packet is waiting.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Whether no packet can enter.
    pub fn is_full(&self) -> bool {
        self.len == self.capacity()
    }

    /// The most packets that can wait.
    pub fn capacity(&self) -> usize {
        self.lengths.len()
    }

    /// Octets of the longest packet that can enter.
    pub fn limit(&self) -> usize {
        self.limit
    }

    fn slot(&self, slot: usize) -> Packet<'_> {
        Packet::trusted(&self.slots[slot * self.limit..][..self.lengths[slot]])
    }
}
