//! The bounded queues between a state machine and its user. They take their memory once.

use std::collections::VecDeque;

use mil1553_ccsds::{Packet, Queue, QueueError};

/// Packets, each with a tag that says where it came from or goes.
#[derive(Debug)]
pub struct Mailbox<T> {
    packets: Queue,
    tags: VecDeque<T>,
}

impl<T: Copy> Mailbox<T> {
    /// Room for `capacity` packets of at most `limit` octets each.
    pub fn new(capacity: usize, limit: usize) -> Self {
        Self { packets: Queue::new(capacity, limit), tags: VecDeque::with_capacity(capacity) }
    }

    /// Copies a packet in.
    ///
    /// # Errors
    ///
    /// If the packet is too long, or there is no room.
    pub fn push(&mut self, tag: T, packet: Packet<'_>) -> Result<(), QueueError> {
        self.packets.push(packet)?;
        self.tags.push_back(tag);
        Ok(())
    }

    /// The oldest packet, left in place.
    pub fn front(&self) -> Option<(T, Packet<'_>)> {
        self.tags.front().copied().zip(self.packets.front())
    }

    /// Takes the oldest packet out.
    pub fn pop(&mut self) -> Option<(T, Packet<'_>)> {
        self.tags.pop_front().zip(self.packets.pop())
    }

    /// Packets waiting.
    pub fn len(&self) -> usize {
        self.tags.len()
    }

    /// Whether no packet is waiting.
    pub fn is_empty(&self) -> bool {
        self.tags.is_empty()
    }

    /// How many more packets can enter.
    pub fn room(&self) -> usize {
        self.packets.capacity() - self.len()
    }
}

/// Notices that wait to be read. When nobody reads them, the oldest make way and are counted.
#[derive(Debug)]
pub struct Notices<T> {
    waiting: VecDeque<T>,
    capacity: usize,
    dropped: u64,
}

impl<T> Notices<T> {
    /// Room for `capacity` notices, and at least one.
    pub fn new(capacity: usize) -> Self {
        let capacity = capacity.max(1);
        Self { waiting: VecDeque::with_capacity(capacity), capacity, dropped: 0 }
    }

    /// Adds a notice.
    pub fn push(&mut self, notice: T) {
        if self.waiting.len() == self.capacity {
            self.waiting.pop_front();
            self.dropped += 1;
        }
        self.waiting.push_back(notice);
    }

    /// Takes the oldest notice out.
    pub fn pop(&mut self) -> Option<T> {
        self.waiting.pop_front()
    }

    /// How many have made way.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }
}
