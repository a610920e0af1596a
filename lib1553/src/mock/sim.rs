//! The event loop, and the nodes that it drives.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use mil1553_driver::{Behaviour, Chip as Model, Ram};

use super::chip::Chip;
use super::generator::Generator;
use super::medium::{MAX_NODES, Medium, Timer, members, only};
use super::recorder::Recorder;
use super::word::{BusWord, SyncPattern};
use super::{Fault, FaultId, FaultKind};
use crate::summit::registers::{self, Control, Operational};
use crate::{Bus, Data, Error, RtAddress};

/// The most faults in force at once.
const MAX_FAULTS: usize = 256;
/// A duplicate terminal's descriptors are all zero, so its one buffer is at 0, far from them.
const DUPLICATE_TABLE: u16 = 0x8000;

#[derive(Debug)]
pub(super) enum Node {
    Vacant,
    Chip(Box<Chip>),
    Generator(Box<Generator>),
    Recorder(Box<Recorder>),
}

/// Who has yet to learn of a card's interrupt. Each takes it without robbing the other.
#[derive(Debug, Clone, Copy)]
pub(super) enum Waiter {
    /// The card's own `wait`.
    Card,
    /// Whatever drives all the hosts.
    Driver,
}

#[derive(Debug)]
pub(super) struct Sim {
    pub(super) medium: Medium,
    pub(super) nodes: [Node; MAX_NODES],
    pub(super) behaviour: Behaviour,
    /// The time at which the last run ended. Hosts read it so often that taking the lock for it would show.
    pub(super) clock: Arc<AtomicU64>,
    unseen: [u64; 2],
}

impl Sim {
    pub(super) fn new(behaviour: Behaviour) -> Self {
        Self {
            medium: Medium::new(),
            nodes: std::array::from_fn(|_| Node::Vacant),
            behaviour,
            clock: Arc::default(),
            unseen: [0; 2],
        }
    }

    pub(super) fn attach(&mut self, make: impl FnOnce(usize, &mut Medium) -> Node) -> Result<usize, Error> {
        let vacant = self.nodes.iter().position(|node| matches!(node, Node::Vacant));
        let node = vacant.ok_or(Error::Full { what: "cards, taps and probes on a virtual bus", limit: MAX_NODES })?;
        self.nodes[node] = make(node, &mut self.medium);
        Ok(node)
    }

    pub(super) fn attach_chip(&mut self, model: Model, ram: Ram) -> Result<usize, Error> {
        let behaviour = self.behaviour;
        self.attach(|node, medium| Node::Chip(Box::new(Chip::new(node, model, behaviour, ram, medium.now))))
    }

    pub(super) fn detach(&mut self, node: usize) {
        self.nodes[node] = Node::Vacant;
        self.medium.remove(node);
        self.forget_interrupt(node);
    }

    pub(super) fn master_reset(&mut self, node: usize) {
        self.with_chip(node, Chip::master_reset);
        self.forget_interrupt(node);
    }

    fn forget_interrupt(&mut self, node: usize) {
        self.medium.raised &= !only(node);
        for cards in &mut self.unseen {
            *cards &= !only(node);
        }
    }

    #[inline]
    pub(super) fn with_chip<T: Default>(&mut self, node: usize, act: impl FnOnce(&mut Chip, &mut Medium) -> T) -> T {
        match &mut self.nodes[node] {
            Node::Chip(chip) => act(chip, &mut self.medium),
            _ => T::default(),
        }
    }

    /// Runs to `until`, or to the end of an instant in which one of `cards` interrupts.
    /// Gives those that did.
    pub(super) fn run(&mut self, until: u64, waiter: Waiter, cards: u64) -> u64 {
        let mut until = until;
        loop {
            if (self.medium.raised | self.unseen[waiter as usize]) & cards != 0 {
                until = self.medium.now;
            }
            match self.medium.next_event() {
                Some((at, node, timer)) if at <= until => {
                    self.medium.now = at;
                    self.fire(node, timer, until);
                }
                _ => break,
            }
        }
        self.medium.now = self.medium.now.max(until);
        self.clock.store(self.medium.now, Ordering::Release);
        let raised = std::mem::take(&mut self.medium.raised);
        for unseen in &mut self.unseen {
            *unseen |= raised;
        }
        let taken = self.unseen[waiter as usize] & cards;
        self.unseen[waiter as usize] &= !taken;
        taken
    }

    /// Like `run` for the cards' own waits, but takes the interrupt of the lowest card only.
    pub(super) fn run_to_first(&mut self, until: u64, cards: u64) -> Option<usize> {
        let interrupted = self.run(until, Waiter::Card, cards);
        let first = members(interrupted).next()?;
        self.unseen[Waiter::Card as usize] |= interrupted & !only(first);
        Some(first)
    }

    #[inline]
    fn fire(&mut self, node: usize, timer: Timer, until: u64) {
        self.medium.disarm(node, timer);
        if timer == Timer::Transmitter
            && let Some((word, hearers)) = self.medium.finish_word(node)
        {
            let raised = self.medium.raised;
            self.deliver(&word, node, hearers);
            if word.is_valid(SyncPattern::DATA) && self.medium.raised == raised {
                self.stream(node, word.bus, until);
            }
        }
        let medium = &mut self.medium;
        match &mut self.nodes[node % MAX_NODES] {
            Node::Chip(chip) => chip.on_timer(timer, medium),
            Node::Generator(generator) => generator.send_next(medium),
            Node::Recorder(recorder) => recorder.on_timer(medium),
            Node::Vacant => {}
        }
    }

    #[inline]
    fn deliver(&mut self, word: &BusWord, sender: usize, hearers: u64) {
        for node in members(hearers) {
            match &mut self.nodes[node] {
                Node::Chip(chip) => chip.on_word(word, node == sender, &mut self.medium),
                Node::Generator(generator) if node != sender => generator.on_word(word),
                Node::Recorder(recorder) => recorder.on_word(word, &mut self.medium),
                _ => {}
            }
        }
    }

    /// Carries the data words that come next in one step, as far as nothing can come between
    /// them and every hearer would only store them. The result is that of single words.
    #[inline]
    fn stream(&mut self, sender: usize, bus: Bus, until: u64) {
        let hearers = self.medium.attentive();
        let mut count = self.medium.undisturbed_words(until).min(Data::CAPACITY);
        for node in members(hearers) {
            count = count.min(match &self.nodes[node] {
                Node::Chip(chip) => chip.plain_words_ahead(bus, node == sender),
                Node::Recorder(recorder) => recorder.decoder.plain_words_ahead(bus),
                _ => 0,
            });
        }
        let mut words = [0; Data::CAPACITY];
        let count = self.with_chip(sender, |chip, _| chip.send_run(&mut words[..count]));
        if count == 0 {
            return;
        }
        self.medium.pass_words(count);
        for node in members(hearers) {
            match &mut self.nodes[node] {
                Node::Chip(chip) => chip.on_run(&words[..count], bus, node == sender, &mut self.medium),
                Node::Recorder(recorder) => recorder.decoder.on_run(&words[..count], bus, &mut self.medium),
                _ => {}
            }
        }
    }

    pub(super) fn inject(&mut self, fault: Fault) -> Result<FaultId, Error> {
        if self.medium.faults.list().len() >= MAX_FAULTS {
            return Err(Error::Full { what: "faults on a virtual bus", limit: MAX_FAULTS });
        }
        let node = match fault.kind {
            FaultKind::Babble(bus) => {
                Some(self.attach(|node, medium| Node::Generator(Generator::babbler(node, bus, medium)))?)
            }
            FaultKind::DuplicateAddress(address) => Some(self.attach_duplicate(address)?),
            _ => None,
        };
        let id = self.medium.faults.add(fault, node);
        for node in 0..MAX_NODES {
            self.with_chip(node, Chip::check_hardware);
        }
        Ok(id)
    }

    fn attach_duplicate(&mut self, address: RtAddress) -> Result<usize, Error> {
        let node = self.attach_chip(Model::Summit, Ram::new())?;
        self.with_chip(node, |chip, medium| {
            chip.write(registers::STATUS, Operational::TERMINAL.at(address).bits(), medium);
            chip.write(registers::POINTER, DUPLICATE_TABLE, medium);
            chip.write(registers::CONTROL, (Control::START | Control::BUS_A | Control::BUS_B).bits(), medium);
        });
        Ok(node)
    }

    pub(super) fn remove_fault(&mut self, id: FaultId) -> bool {
        let removed = self.medium.faults.remove(id);
        if let Some(node) = removed.as_ref().and_then(|active| active.node) {
            self.detach(node);
        }
        removed.is_some()
    }
}
