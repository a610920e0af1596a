//! A node that sends single words: the probe of a test set, or a babbler.

use std::collections::VecDeque;

use super::backlog::Backlog;
use super::medium::{Medium, Timer};
use super::word::{BusWord, SyncPattern};
use crate::Bus;

/// The most words that a probe holds ready for one bus.
pub(super) const MAX_QUEUED: usize = 4096;
/// What a babbler sends: a transition in every half bit.
const BABBLE: u16 = 0xFFFF;

/// Sends words on one bus, and keeps what others send there.
#[derive(Debug)]
pub(super) struct Generator {
    node: usize,
    bus: Bus,
    babbles: bool,
    queued: VecDeque<BusWord>,
    pub(super) heard: Backlog<BusWord>,
}

impl Generator {
    fn new(node: usize, bus: Bus, babbles: bool) -> Box<Self> {
        Box::new(Self { node, bus, babbles, queued: VecDeque::new(), heard: Backlog::new() })
    }

    pub(super) fn probe(node: usize, bus: Bus, medium: &mut Medium) -> Box<Self> {
        medium.set_attentive(node, true);
        Self::new(node, bus, false)
    }

    pub(super) fn babbler(node: usize, bus: Bus, medium: &mut Medium) -> Box<Self> {
        medium.arm(node, Timer::Transmitter, medium.now);
        Self::new(node, bus, true)
    }

    /// False if it has no room for `word`.
    pub(super) fn queue(&mut self, word: BusWord, medium: &mut Medium) -> bool {
        if self.queued.len() >= MAX_QUEUED {
            return false;
        }
        if self.queued.is_empty() && !medium.is_sending(self.node) {
            medium.arm(self.node, Timer::Transmitter, word.start_ns);
        }
        self.queued.push_back(word);
        true
    }

    pub(super) fn send_next(&mut self, medium: &mut Medium) {
        if self.babbles {
            let word = BusWord { start_ns: 0, bus: self.bus, sync: SyncPattern::DATA, value: BABBLE, defect: None };
            return medium.start_word(self.node, word);
        }
        match self.queued.front() {
            Some(word) if word.start_ns > medium.now => medium.arm(self.node, Timer::Transmitter, word.start_ns),
            Some(&word) => {
                self.queued.pop_front();
                medium.start_word(self.node, word);
            }
            None => {}
        }
    }

    pub(super) fn on_word(&mut self, word: &BusWord) {
        if word.bus == self.bus {
            self.heard.push(*word);
        }
    }
}
