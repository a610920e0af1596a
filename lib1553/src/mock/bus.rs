//! The handle to a virtual bus.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use mil1553_driver::{Behaviour, Chip, Ram, Variants};

use super::medium::{MAX_NODES, members, only};
use super::sim::{Sim, Waiter};
use super::{CardId, Fault, FaultId, MockCard, Probe, Tap};
use crate::Error;
use crate::summit::nanos;

/// A simulation of buses A and B at virtual pace. Clones are handles to the same bus.
///
/// Time passes only inside [`run_until`](Self::run_until) and while one of the bus's cards
/// waits, so a single thread can hold a bus controller and its terminals, and every run gives
/// the same result. Programs with several threads use a [shared](crate::shared) bus.
///
/// A bus has room for 64 cards. A tap or a fault that adds a terminal takes one place, and a
/// probe two.
#[derive(Clone)]
pub struct VirtualBus {
    sim: Arc<Mutex<Sim>>,
    clock: Arc<AtomicU64>,
}

impl VirtualBus {
    /// An empty bus at time zero.
    #[must_use]
    pub fn new() -> Self {
        Self::with_variants(Variants::default())
    }

    /// The same, for cards whose chips have these variants. Each card tells the library of those
    /// that a board description would have to.
    #[must_use]
    pub fn with_variants(variants: impl Into<Variants>) -> Self {
        let sim = Sim::new(Behaviour::of(variants.into()));
        Self { clock: Arc::clone(&sim.clock), sim: Arc::new(Mutex::new(sim)) }
    }

    /// The variants that its cards have.
    #[must_use]
    pub fn variants(&self) -> Variants {
        self.lock().behaviour.variants
    }

    #[inline]
    pub(super) fn lock(&self) -> MutexGuard<'_, Sim> {
        self.sim.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Plugs in a card with a SuMMIT. It leaves the bus when it is dropped.
    ///
    /// # Errors
    ///
    /// [`Error::Full`] if the bus has 64 cards, taps and probes.
    pub fn card(&self) -> Result<MockCard, Error> {
        self.card_with(Chip::Summit)
    }

    /// Plugs in a card with the given controller.
    ///
    /// # Errors
    ///
    /// [`Error::Full`] if the bus has 64 cards, taps and probes.
    pub fn card_with(&self, chip: Chip) -> Result<MockCard, Error> {
        self.card_on(chip, Ram::new())
    }

    /// Plugs in a card whose RAM the caller shares.
    pub(crate) fn card_on(&self, chip: Chip, ram: Ram) -> Result<MockCard, Error> {
        let node = self.lock().attach_chip(chip, ram.clone())?;
        Ok(MockCard::new(self.clone(), node, chip, ram))
    }

    /// Starts to record every message with its exact times.
    ///
    /// # Errors
    ///
    /// [`Error::Full`] if the bus has 64 cards, taps and probes.
    pub fn tap(&self) -> Result<Tap, Error> {
        Tap::attach(self)
    }

    /// Attaches an instrument that sends and hears single words.
    ///
    /// # Errors
    ///
    /// [`Error::Full`] if the bus has 64 cards, taps and probes.
    pub fn probe(&self) -> Result<Probe, Error> {
        Probe::attach(self)
    }

    /// Bus time.
    #[inline]
    #[must_use]
    pub fn now(&self) -> Duration {
        Duration::from_nanos(self.clock.load(Ordering::Acquire))
    }

    /// Lets the cards run until `time`, with no host serving them.
    pub fn run_until(&self, time: Duration) {
        self.lock().run(nanos(time), Waiter::Driver, 0);
    }

    /// Lets the cards run for `duration`, with no host serving them.
    pub fn run_for(&self, duration: Duration) {
        self.run_until(self.now().saturating_add(duration));
    }

    /// Lets the cards run until one of `cards` interrupts and gives it, or until `time` and gives none.
    ///
    /// This is [`Card::wait`](crate::Card::wait) for several cards. An interrupt that nobody has waited for
    /// ends it at once. Of cards that interrupt together, each call gives one, the lowest first.
    pub fn run_until_interrupt(&self, cards: &[CardId], time: Duration) -> Option<CardId> {
        let on_the_bus = cards.iter().map(|card| card.node()).filter(|&node| node < MAX_NODES);
        let cards = on_the_bus.fold(0, |set, node| set | only(node));
        self.lock().run_to_first(nanos(time), cards).map(CardId::of)
    }

    /// Runs until `time` or the first interrupt, and gives the cards that interrupted.
    pub(crate) fn run_until_any_interrupt(&self, time: Duration) -> impl Iterator<Item = CardId> + use<> {
        members(self.lock().run(nanos(time), Waiter::Driver, u64::MAX)).map(CardId::of)
    }

    /// When something next happens on the bus, if no host acts.
    pub(crate) fn next_event(&self) -> Option<Duration> {
        self.lock().medium.next_event().map(|(at, ..)| Duration::from_nanos(at))
    }

    /// Damages one bit in this share of all the words that cards send, drawn from `seed`.
    pub fn set_word_error_rate(&self, rate: f64, seed: u64) {
        self.lock().medium.faults.set_error_rate(rate, seed);
    }

    /// Puts a fault in force. There can be 256 at once.
    ///
    /// # Errors
    ///
    /// [`Error::Full`] if 256 faults are in force, or the bus has no room for one that is a terminal.
    pub fn inject(&self, fault: impl Into<Fault>) -> Result<FaultId, Error> {
        self.lock().inject(fault.into())
    }

    /// Ends a fault. False if it had ended already.
    pub fn remove_fault(&self, id: FaultId) -> bool {
        self.lock().remove_fault(id)
    }

    /// Ends every fault. The word error rate stays.
    pub fn clear_faults(&self) {
        for (id, _) in self.faults() {
            self.remove_fault(id);
        }
    }

    /// The faults in force, each with the number of hits that it has left.
    #[must_use]
    pub fn faults(&self) -> Vec<(FaultId, Fault)> {
        self.lock().medium.faults.list().iter().map(|active| (active.id, active.fault)).collect()
    }
}

impl Default for VirtualBus {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for VirtualBus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("VirtualBus").field("now", &self.now()).finish_non_exhaustive()
    }
}
