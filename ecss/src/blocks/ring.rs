//! A bounded queue of blocks, in memory that is taken once.

use std::collections::VecDeque;

#[derive(Debug)]
pub struct Ring<T> {
    octets: Box<[u8]>,
    /// The length and the tag of each block.
    entries: VecDeque<(usize, T)>,
    first: usize,
    capacity: usize,
    limit: usize,
}

impl<T> Ring<T> {
    pub fn new(capacity: usize, limit: usize) -> Self {
        Self {
            octets: vec![0; capacity * limit].into(),
            entries: VecDeque::with_capacity(capacity),
            first: 0,
            capacity,
            limit,
        }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn room(&self) -> usize {
        self.capacity - self.len()
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    fn start(&self, index: usize) -> usize {
        (self.first + index) % self.capacity * self.limit
    }

    /// Adds a block, unless it is too long or there is no room.
    pub fn push(&mut self, octets: &[u8], tag: T) -> bool {
        let fits = self.room() > 0 && octets.len() <= self.limit;
        if fits {
            self.entries.push_back((0, tag));
            self.extend_last(octets);
        }
        fits
    }

    /// Makes the newest block longer, and gives its tag, unless it would be too long.
    pub fn extend_last(&mut self, octets: &[u8]) -> Option<&mut T> {
        let start = self.start(self.len().checked_sub(1)?);
        let (length, tag) = self.entries.back_mut().filter(|(length, _)| length + octets.len() <= self.limit)?;
        self.octets[start + *length..][..octets.len()].copy_from_slice(octets);
        *length += octets.len();
        Some(tag)
    }

    pub fn front(&self) -> Option<(&[u8], &T)> {
        let (length, tag) = self.entries.front()?;
        Some((&self.octets[self.start(0)..][..*length], tag))
    }

    pub fn pop(&mut self) -> Option<T> {
        let (_, tag) = self.entries.pop_front()?;
        self.first = (self.first + 1) % self.capacity;
        Some(tag)
    }

    /// The oldest first.
    pub fn tags(&self) -> impl DoubleEndedIterator<Item = &T> {
        self.entries.iter().map(|(_, tag)| tag)
    }

    pub fn tags_mut(&mut self) -> impl DoubleEndedIterator<Item = &mut T> {
        self.entries.iter_mut().map(|(_, tag)| tag)
    }
}
