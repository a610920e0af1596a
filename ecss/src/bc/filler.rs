//! Putting messages into a place of a frame.

use std::time::Duration;

use lib1553::bc::{Frame, Slot};
use lib1553::{Bus, Destination, RtAddress, Subaddress, Transfer, WordCount};

use crate::profile::message_time;

pub struct Filler<'a> {
    pub frame: &'a mut Frame,
    /// The number of the frame, counted from the start.
    pub number: u64,
    pub bus: Bus,
    /// What the messages get, so that their outcomes can be told apart.
    pub tag: u32,
    /// Whether each message has its fixed time.
    pub is_accurate: bool,
    /// That of the next message, and the end of the place.
    pub offset: Duration,
    pub end: Duration,
}

impl Filler<'_> {
    pub fn push(&mut self, slot: Slot) {
        let words = slot.transfer().map_or(0, |transfer| transfer.command().data_words());
        self.frame.push(if self.is_accurate { slot.at(self.offset) } else { slot }.tag(self.tag));
        self.offset += message_time(words);
    }

    pub fn write(&mut self, to: impl Into<Destination>, subaddress: Subaddress, words: &[u16]) {
        // Words that make no message are left out, which only a fault on purpose asks for.
        if let Ok(transfer) = Transfer::bc_to_rt(to, subaddress, words) {
            self.push(Slot::new(transfer).on(self.bus));
        }
    }

    /// Writes at the end of the place, however much of it is used.
    pub fn write_last(&mut self, to: RtAddress, subaddress: Subaddress, words: &[u16]) {
        self.offset = self.end - message_time(words.len());
        self.write(to, subaddress, words);
    }

    pub fn read(&mut self, from: RtAddress, subaddress: Subaddress, count: WordCount) {
        self.push(Slot::new(Transfer::rt_to_bc(from, subaddress, count)).on(self.bus));
    }

    /// Reads a request, a confirmation or the health.
    pub fn read_pair(&mut self, from: RtAddress, subaddress: Subaddress) {
        self.read(from, subaddress, WordCount::of::<2>());
    }
}
