//! What an instrument on the bus has seen and its owner has not taken yet.

use std::collections::VecDeque;

/// More than a second of the shortest messages or of words on one bus.
const LIMIT: usize = 1 << 16;

#[derive(Debug)]
pub(super) struct Backlog<T> {
    items: VecDeque<T>,
    pub(super) dropped: u64,
}

impl<T> Backlog<T> {
    pub(super) fn new() -> Self {
        Self { items: VecDeque::new(), dropped: 0 }
    }

    #[inline]
    pub(super) fn push(&mut self, item: T) {
        if self.items.len() < LIMIT {
            self.items.push_back(item);
        } else {
            self.dropped += 1;
        }
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<T> {
        self.items.pop_front()
    }
}
