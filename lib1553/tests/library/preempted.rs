//! A card whose host loses the processor at random, even between two words of one access.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use lib1553::driver::{Card, CardInfo, Error, Wake, Waker};
use lib1553::mock::{MockCard, VirtualBus};

/// How a host is held up: before one word in `one_in`, for up to `longest`.
#[derive(Debug, Clone, Copy)]
pub struct Stalls {
    pub one_in: u32,
    pub longest: Duration,
}

/// From a slow bus to the card, over brief preemption, to a host that is gone for many frames.
pub const STALLS: [Stalls; 5] = [
    Stalls { one_in: 1, longest: Duration::from_micros(2) },
    Stalls { one_in: 30, longest: Duration::from_micros(300) },
    Stalls { one_in: 200, longest: Duration::from_millis(3) },
    Stalls { one_in: 1_000, longest: Duration::from_millis(30) },
    Stalls { one_in: 5_000, longest: Duration::from_millis(300) },
];

/// Turns the stalls on and off. They start off, so that setting a card up takes no time.
#[derive(Clone, Default)]
pub struct Switch(Arc<AtomicBool>);

impl Switch {
    pub fn set(&self, on: bool) {
        self.0.store(on, Ordering::Relaxed);
    }
}

pub struct Preempted {
    card: MockCard,
    bus: VirtualBus,
    stalls: Stalls,
    switch: Switch,
    rng: fastrand::Rng,
}

/// Every kind of stall with each of `seeds` seeds, or as many as `MIL1553_TEST_SEEDS` says.
/// In one of the many rounds under variants, a single case.
pub fn cases(seeds: u64) -> impl Iterator<Item = (Stalls, u64)> {
    let all = (0..crate::support::seeds(seeds)).flat_map(|seed| STALLS.map(|stalls| (stalls, seed)));
    let few = crate::variants::round().map(|round| (STALLS[round as usize % STALLS.len()], round));
    all.filter(move |_| few.is_none()).chain(few)
}

impl Preempted {
    pub fn new(bus: &VirtualBus, stalls: Stalls, seed: u64) -> (Self, Switch) {
        let (card, switch, rng) = (bus.card().unwrap(), Switch::default(), fastrand::Rng::with_seed(!seed));
        (Self { card, bus: bus.clone(), stalls, switch: switch.clone(), rng }, switch)
    }

    fn stall(&mut self) {
        if self.switch.0.load(Ordering::Relaxed) && self.rng.u32(..self.stalls.one_in) == 0 {
            self.bus.run_for(self.stalls.longest.mul_f64(self.rng.f64()));
        }
    }

    fn access<T>(&mut self, access: impl FnOnce(&mut MockCard) -> T) -> T {
        self.stall();
        let result = access(&mut self.card);
        self.stall();
        result
    }
}

impl Card for Preempted {
    fn info(&self) -> &CardInfo {
        self.card.info()
    }

    fn reset(&mut self) -> Result<(), Error> {
        self.card.reset()
    }

    fn read_register(&mut self, index: u8) -> Result<u16, Error> {
        self.access(|card| card.read_register(index))
    }

    fn write_register(&mut self, index: u8, value: u16) -> Result<(), Error> {
        self.access(|card| card.write_register(index, value))
    }

    fn read_ram(&mut self, address: u16, words: &mut [u16]) -> Result<(), Error> {
        self.info().check_access(address, words.len())?;
        words
            .chunks_mut(1)
            .zip(address..=u16::MAX)
            .try_for_each(|(word, at)| self.access(|card| card.read_ram(at, word)))
    }

    fn write_ram(&mut self, address: u16, words: &[u16]) -> Result<(), Error> {
        self.info().check_access(address, words.len())?;
        words.chunks(1).zip(address..=u16::MAX).try_for_each(|(word, at)| self.access(|card| card.write_ram(at, word)))
    }

    fn wait(&mut self, timeout: Duration) -> Result<Wake, Error> {
        self.access(|card| card.wait(timeout))
    }

    fn now(&self) -> Duration {
        self.card.now()
    }

    fn waker(&self) -> Waker {
        self.card.waker()
    }
}
