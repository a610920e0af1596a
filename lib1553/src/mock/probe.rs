//! Word generators: the probe of a test set, and the babbler.

use std::collections::VecDeque;

use super::VirtualBus;
use super::backlog::Backlog;
use super::medium::{Medium, Timer};
use super::sim::Node;
use super::word::{BusWord, SyncPattern};
use crate::{Bus, Error};

/// The most words that a probe holds ready for one bus.
const MAX_QUEUED: usize = 4096;
/// What a babbler sends: a transition in every half bit.
const BABBLE: u16 = 0xFFFF;

/// Sends words on one bus, and keeps what others send there.
#[derive(Debug)]
pub(super) struct Generator {
    node: usize,
    bus: Bus,
    babbles: bool,
    queued: VecDeque<BusWord>,
    heard: Backlog<BusWord>,
}

impl Generator {
    fn node(node: usize, bus: Bus, babbles: bool) -> Node {
        Node::Generator(Box::new(Self { node, bus, babbles, queued: VecDeque::new(), heard: Backlog::new() }))
    }

    pub(super) fn babbler(node: usize, bus: Bus, medium: &mut Medium) -> Node {
        medium.arm(node, Timer::Transmitter, medium.now);
        Self::node(node, bus, true)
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

/// Sends any word at any time on a [`VirtualBus`], and hears every word that others send.
#[derive(Debug)]
pub struct Probe {
    bus: VirtualBus,
    nodes: [usize; 2],
}

impl Probe {
    pub(super) fn attach(bus: &VirtualBus) -> Result<Self, Error> {
        let mut sim = bus.lock();
        let [a, b] = Bus::BOTH.map(|line| {
            sim.attach(|node, medium| {
                medium.set_attentive(node, true);
                Generator::node(node, line, false)
            })
        });
        let a = a?;
        let b = b.inspect_err(|_| sim.detach(a))?;
        Ok(Self { bus: bus.clone(), nodes: [a, b] })
    }

    fn with_generator<T>(&self, bus: Bus, act: impl FnOnce(&mut Generator, &mut Medium) -> T) -> Option<T> {
        let sim = &mut *self.bus.lock();
        match &mut sim.nodes[self.nodes[bus as usize]] {
            Node::Generator(generator) => Some(act(generator, &mut sim.medium)),
            _ => None,
        }
    }

    /// Sends `word` at its start time, or as soon after as the words before it on its bus allow.
    pub fn send(&mut self, mut word: BusWord) -> Result<(), Error> {
        word.start_ns = crate::summit::nanos(std::time::Duration::from_nanos(word.start_ns));
        let queued = self.with_generator(word.bus, |generator, medium| {
            if generator.queued.is_empty() && !medium.is_sending(generator.node) {
                medium.arm(generator.node, Timer::Transmitter, word.start_ns);
            }
            (generator.queued.len() < MAX_QUEUED).then(|| generator.queued.push_back(word))
        });
        queued.flatten().ok_or(Error::Full { what: "words waiting in a probe", limit: MAX_QUEUED })
    }

    /// The next word that someone else has finished sending on `bus`. It keeps 65,536 a bus.
    pub fn receive(&mut self, bus: Bus) -> Option<BusWord> {
        self.with_generator(bus, |generator, _| generator.heard.pop()).flatten()
    }

    /// How many words found it full.
    #[must_use]
    pub fn dropped(&self) -> u64 {
        Bus::BOTH.into_iter().filter_map(|bus| self.with_generator(bus, |generator, _| generator.heard.dropped)).sum()
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        let mut sim = self.bus.lock();
        self.nodes.iter().for_each(|&node| sim.detach(node));
    }
}
