//! The bounded queues between a state machine and its user.

use std::collections::VecDeque;

use mil1553_ccsds::{Packet, Queue, QueueError};

/// Packets, each with a tag that says where it came from or goes.
#[derive(Debug)]
pub(crate) struct Mailbox<T> {
    packets: Queue,
    tags: VecDeque<T>,
}

impl<T: Copy> Mailbox<T> {
    pub fn new(capacity: usize, limit: usize) -> Self {
        Self { packets: Queue::new(capacity, limit), tags: VecDeque::with_capacity(capacity) }
    }

    pub fn push(&mut self, tag: T, packet: Packet<'_>) -> Result<(), QueueError> {
        self.packets.push(packet).map(|()| self.tags.push_back(tag))
    }

    pub fn front(&self) -> Option<(T, Packet<'_>)> {
        self.tags.front().copied().zip(self.packets.front())
    }

    pub fn pop(&mut self) -> Option<(T, Packet<'_>)> {
        self.tags.pop_front().zip(self.packets.pop())
    }

    pub fn len(&self) -> usize {
        self.tags.len()
    }

    pub fn room(&self) -> usize {
        self.packets.capacity() - self.len()
    }
}

/// Notices that wait to be read. When nobody reads them, the oldest make way and are counted.
#[derive(Debug)]
pub(crate) struct Notices<T> {
    waiting: VecDeque<T>,
    pub dropped: u64,
}

impl<T> Notices<T> {
    const CAPACITY: usize = 128;

    pub fn new() -> Self {
        Self { waiting: VecDeque::with_capacity(Self::CAPACITY), dropped: 0 }
    }

    pub fn push(&mut self, notice: T) {
        if self.waiting.len() == Self::CAPACITY {
            self.waiting.pop_front();
            self.dropped += 1;
        }
        self.waiting.push_back(notice);
    }

    pub fn pop(&mut self) -> Option<T> {
        self.waiting.pop_front()
    }
}
