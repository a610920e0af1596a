//! The probe of a test set.

use super::VirtualBus;
use super::generator::{Generator, MAX_QUEUED};
use super::medium::Medium;
use super::sim::Node;
use super::word::BusWord;
use crate::{Bus, Error};

/// Sends any word at any time on a [`VirtualBus`], and hears every word that others send.
#[derive(Debug)]
pub struct Probe {
    bus: VirtualBus,
    nodes: [usize; 2],
}

impl Probe {
    pub(super) fn attach(bus: &VirtualBus) -> Result<Self, Error> {
        let mut sim = bus.lock();
        let [a, b] =
            Bus::BOTH.map(|line| sim.attach(|node, medium| Node::Generator(Generator::probe(node, line, medium))));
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
    ///
    /// # Errors
    ///
    /// [`Error::Full`] while 4,096 words wait for that bus.
    pub fn send(&mut self, mut word: BusWord) -> Result<(), Error> {
        word.start_ns = crate::summit::nanos(std::time::Duration::from_nanos(word.start_ns));
        match self.with_generator(word.bus, |generator, medium| generator.queue(word, medium)) {
            Some(true) => Ok(()),
            _ => Err(Error::Full { what: "words waiting in a probe", limit: MAX_QUEUED }),
        }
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
        for &node in &self.nodes {
            sim.detach(node);
        }
    }
}
