//! A virtual bus that serves its roles whenever its time passes.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use lib1553::driver::{self, CardInfo, Wake};
use lib1553::mock::{CardId, Hosts, MockCard, VirtualBus};
use lib1553::{Card, Waker};
use parking_lot::{ReentrantMutex, ReentrantMutexGuard};

use crate::interruption::Interruption;
use crate::{Error, Kind, lock};

/// How often a role is served without an interrupt. No protocol needs its host to be more punctual.
const SERVICE_INTERVAL: Duration = Duration::from_millis(1);
/// Bus time ends after a century, well before its 64 bits of nanoseconds do.
const END_OF_TIME: Duration = Duration::from_secs(100 * 365 * 24 * 60 * 60);

/// A role, as the simulation sees it.
pub(crate) trait Serve: Send + Sync {
    /// Does what is due, unless this thread is using the role and has come here by its wait.
    fn serve(&self);
}

struct Roles {
    hosts: Hosts,
    by_card: HashMap<CardId, Weak<dyn Serve>>,
    /// The card of a schedule or a protocol that is running.
    controller: Option<CardId>,
}

/// A bus in virtual time. Clones are handles to the same bus.
///
/// Time passes in [`run_for`](Self::run_for) and while a role waits, and all its roles are served meanwhile. With one
/// thread, every run gives the same result.
#[derive(Clone)]
pub struct Simulation {
    bus: VirtualBus,
    roles: Arc<Mutex<Roles>>,
    time: Arc<ReentrantMutex<()>>,
}

impl Simulation {
    /// Takes over the passing of time on `bus`.
    #[must_use]
    pub fn new(bus: VirtualBus) -> Self {
        let roles = Roles { hosts: Hosts::new(&bus), by_card: HashMap::new(), controller: None };
        Self { bus, roles: Arc::new(Mutex::new(roles)), time: Arc::default() }
    }

    /// The bus, for its time and its faults. Running it directly serves no role.
    #[must_use]
    pub fn bus(&self) -> &VirtualBus {
        &self.bus
    }

    /// Lets `duration` pass.
    ///
    /// # Errors
    ///
    /// If that is past the end of bus time, or the wait is interrupted.
    pub fn run_for(&self, duration: Duration) -> Result<(), Error> {
        let until = self.bus.now().saturating_add(duration);
        if until > END_OF_TIME {
            return Err(Error::invalid("a virtual bus runs for at most 100 years"));
        }
        let mut interruption = Interruption::default();
        while self.step(until) {
            interruption.check()?;
        }
        Ok(())
    }

    /// Lets time pass until one of `cards` interrupts and gives it, or gives none after `timeout`.
    ///
    /// They are cards from [`bus`](Self::bus) that the program drives itself.
    ///
    /// # Errors
    ///
    /// If the wait is interrupted.
    pub fn run_until_interrupt(&self, cards: &[CardId], timeout: Duration) -> Result<Option<CardId>, Error> {
        let until = self.bus.now().saturating_add(timeout);
        let mut interruption = Interruption::default();
        loop {
            // This only looks: time passes in `step`, which serves the roles.
            let interrupted = self.bus.run_until_interrupt(cards, Duration::ZERO);
            if interrupted.is_some() || !self.step(until) {
                return Ok(interrupted);
            }
            interruption.check()?;
        }
    }

    /// Keeps other threads from running the time on, which would leave a role that is in use behind.
    pub(crate) fn hold_time(&self) -> ReentrantMutexGuard<'_, ()> {
        self.time.lock()
    }

    /// Runs the bus until a host has to act, and serves its role. False once `until` has come and none has to.
    pub(crate) fn step(&self, until: Duration) -> bool {
        let _time = self.hold_time();
        let mut roles = lock(&self.roles);
        let Some(card) = roles.hosts.next(until.min(END_OF_TIME)) else { return false };
        let Some(role) = roles.by_card.get(&card).and_then(Weak::upgrade) else { return true };
        roles.hosts.wake_at(card, self.bus.now() + SERVICE_INTERVAL);
        drop(roles);
        role.serve();
        true
    }

    /// Serves `role` from now on, for as long as it has this card.
    pub(crate) fn attend(&self, card: CardId, role: Weak<dyn Serve>) {
        let mut roles = lock(&self.roles);
        roles.by_card.insert(card, role);
        roles.hosts.wake_at(card, self.bus.now());
    }

    /// Fails while a schedule or a protocol's controller runs, as its messages would collide with others.
    pub(crate) fn check_is_free(&self) -> Result<(), Error> {
        if lock(&self.roles).controller.is_some() {
            return Err(Error::new(Kind::Unavailable, "another bus controller is running on this virtual bus"));
        }
        Ok(())
    }

    /// A card for a bus controller that goes on running.
    pub(crate) fn controller_card(&self) -> Result<SimulatedCard, Error> {
        self.check_is_free()?;
        let card = self.card()?;
        lock(&self.roles).controller = Some(card.id());
        Ok(card)
    }

    pub(crate) fn card(&self) -> Result<SimulatedCard, Error> {
        Ok(SimulatedCard { card: self.bus.card()?, simulation: self.clone() })
    }
}

/// A mock card whose waits serve the other roles of its bus.
pub(crate) struct SimulatedCard {
    card: MockCard,
    simulation: Simulation,
}

impl SimulatedCard {
    pub fn id(&self) -> CardId {
        self.card.id()
    }
}

impl Card for SimulatedCard {
    fn info(&self) -> &CardInfo {
        self.card.info()
    }

    fn reset(&mut self) -> Result<(), driver::Error> {
        self.card.reset()
    }

    fn read_register(&mut self, index: u8) -> Result<u16, driver::Error> {
        self.card.read_register(index)
    }

    fn write_register(&mut self, index: u8, value: u16) -> Result<(), driver::Error> {
        self.card.write_register(index, value)
    }

    fn read_ram(&mut self, address: u16, words: &mut [u16]) -> Result<(), driver::Error> {
        self.card.read_ram(address, words)
    }

    fn write_ram(&mut self, address: u16, words: &[u16]) -> Result<(), driver::Error> {
        self.card.write_ram(address, words)
    }

    fn wait(&mut self, timeout: Duration) -> Result<Wake, driver::Error> {
        let until = self.now().saturating_add(timeout);
        loop {
            let wake = self.card.wait(Duration::ZERO)?;
            if wake != Wake::Timeout || !self.simulation.step(until) {
                return Ok(wake);
            }
        }
    }

    fn now(&self) -> Duration {
        self.card.now()
    }

    fn waker(&self) -> Waker {
        self.card.waker()
    }
}

impl Drop for SimulatedCard {
    fn drop(&mut self) {
        // The next card gets this number.
        let mut roles = lock(&self.simulation.roles);
        roles.by_card.remove(&self.card.id());
        roles.controller.take_if(|controller| *controller == self.card.id());
    }
}
