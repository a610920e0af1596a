//! Random values in the RAM and registers of running cards: errors, but no panic and no hang.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use fastrand::Rng;
use lib1553::bc::{BusController, Conditions, Frame, Schedule, Slot};
use lib1553::driver::{Card, CardInfo, Chip, Error, Wake, Waker};
use lib1553::mock::{MockCard, VirtualBus};
use lib1553::monitor::{self, Monitor};
use lib1553::rt::{Buffering, Config, RemoteTerminal};

use crate::support::{ms, rt, sa, seeds, transfer, us};

/// No call of the library has a reason to touch its card more often than this.
const MOST_ACCESSES: u32 = 2_000_000;
/// Nor to give more events than this while the bus stands still.
const MOST_EVENTS: usize = 20_000;

/// Seeds that have found a hang.
const ONCE_FAILED: [u64; 2] = [605, 696];

struct Inner {
    card: MockCard,
    accesses: u32,
    /// Where the library has been, which is where damage matters most.
    touched: Vec<u16>,
}

/// A card that the test can still reach after the library has taken it.
#[derive(Clone)]
struct Exposed(Arc<Mutex<Inner>>, CardInfo);

impl Exposed {
    fn new(bus: &VirtualBus, chip: Chip) -> Self {
        let card = bus.card_with(chip).unwrap();
        let info = card.info().clone();
        Self(Arc::new(Mutex::new(Inner { card, accesses: 0, touched: vec![0] })), info)
    }

    fn access<T>(&self, address: Option<u16>, access: impl FnOnce(&mut MockCard) -> T) -> T {
        let inner = &mut *self.0.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        inner.accesses += 1;
        assert!(inner.accesses != MOST_ACCESSES, "the library hangs");
        inner.touched.extend(address);
        access(&mut inner.card)
    }

    fn scramble(&self, rng: &mut Rng) {
        let Inner { card, touched, accesses } = &mut *self.0.lock().unwrap();
        *accesses = 0;
        touched.drain(..touched.len().saturating_sub(200));
        for _ in 0..rng.u8(..4) {
            let near = |rng: &mut Rng| touched[rng.usize(..touched.len())].wrapping_add(rng.u16(..8));
            // Plausible pointers and small changes get further into the library than noise does.
            let value = [rng.u16(..), near(rng), 0, 0xFFFF, rng.u16(..64)][rng.usize(..5)];
            match rng.u8(..200) {
                0 => card.write_ram(0, &std::iter::repeat_with(|| rng.u16(..)).take(1 << 16).collect::<Vec<_>>()),
                1 => (0..=32).try_for_each(|register| card.write_register(register, rng.u16(..))),
                2..30 => card.write_register(rng.u8(..16), value),
                _ => card.write_ram(near(rng), &[value]),
            }
            .unwrap();
        }
    }
}

impl Card for Exposed {
    fn info(&self) -> &CardInfo {
        &self.1
    }

    fn reset(&mut self) -> Result<(), Error> {
        self.access(None, Card::reset)
    }

    fn read_register(&mut self, index: u8) -> Result<u16, Error> {
        self.access(None, |card| card.read_register(index))
    }

    fn write_register(&mut self, index: u8, value: u16) -> Result<(), Error> {
        self.access(None, |card| card.write_register(index, value))
    }

    fn read_ram(&mut self, address: u16, words: &mut [u16]) -> Result<(), Error> {
        self.access(Some(address), |card| card.read_ram(address, words))
    }

    fn write_ram(&mut self, address: u16, words: &[u16]) -> Result<(), Error> {
        self.access(Some(address), |card| card.write_ram(address, words))
    }

    fn wait(&mut self, timeout: Duration) -> Result<Wake, Error> {
        self.access(None, |card| card.wait(timeout))
    }

    fn now(&self) -> Duration {
        self.access(None, |card| card.now())
    }

    fn waker(&self) -> Waker {
        self.access(None, |card| card.waker())
    }
}

/// Takes all events, as a program's loop would, and says whether that ended in an error.
fn drain<E: std::fmt::Debug>(mut poll: impl FnMut() -> Result<Option<E>, lib1553::Error>) -> bool {
    let ended = (0..MOST_EVENTS).find_map(|_| poll().map_or(Some(true), |event| event.is_none().then_some(false)));
    ended.unwrap_or_else(|| panic!("events never end: {:?}", [poll(), poll(), poll()]))
}

fn schedule(period: Duration) -> Schedule {
    let frame = Frame::new()
        .with(transfer(0xF811, &[0]))
        .with(Slot::new(transfer(0x2824, &[1; 4])).tag(1).retry(1, Conditions::FAILED))
        .with(Slot::new(transfer(0x2C44, &[])).at(us(400)).skip_if(Conditions::FAILED, 1))
        .with(Slot::new(transfer(0x3021, &[1])).at(us(600)))
        .with(Slot::new(transfer(0x2BC2, &[1, 2])).at(us(800)));
    Schedule::new().frame(period, frame)
}

/// Gives how many errors the controller, the terminal and the monitor returned.
fn run(seed: u64) -> [usize; 3] {
    let (bus, mut rng) = (VirtualBus::new(), Rng::with_seed(seed));
    let cards = [(); 3].map(|()| Exposed::new(&bus, if rng.bool() { Chip::Summit } else { Chip::Core1553Brm }));
    let modes =
        [Buffering::Single, Buffering::Indexed, Buffering::PingPong, Buffering::Circular1, Buffering::Circular2];
    let ring = monitor::Config::new().capacity(rng.usize(8..40));
    let config = Config::new(rt(5)).buffering(modes[rng.usize(..5)]).depth(rng.u8(1..6));
    let config = if rng.bool() { config.monitor(ring.clone()) } else { config };
    let mut terminal = RemoteTerminal::new(cards[1].clone(), &config).unwrap();
    let mut monitor = Monitor::new(cards[2].clone(), &ring).unwrap();
    let mut runner = BusController::new(cards[0].clone()).unwrap().run(&schedule(us(2_048))).unwrap();
    // A broken controller sends little, so most runs spare it at first.
    let (controller_from, mut errors) = (rng.u32(..60), [0; 3]);
    for round in 0..100 {
        cards[usize::from(round < controller_from)..].iter().for_each(|card| card.scramble(&mut rng));
        bus.run_for(us(if rng.u8(..30) == 0 { 120_000 } else { rng.u64(..5_000) }));
        let failed = [drain(|| runner.poll()), drain(|| terminal.poll()), drain(|| monitor.poll())];
        errors.iter_mut().zip(failed).for_each(|(count, failed)| *count += usize::from(failed));
        // Any of these may fail; none may panic or fail to return.
        match rng.u8(..10) {
            0 => _ = runner.update(1, &[rng.u16(..); 4]),
            1 => _ = runner.insert(transfer(0x2C02, &[])),
            2 => _ = runner.set_schedule(&schedule(us(2_000))),
            3 => _ = runner.wait(ms(1)),
            4 => _ = terminal.set_data(sa(2), &[1]),
            5 => _ = terminal.read(sa(1)),
            6 => _ = terminal.wait(ms(1)),
            _ => _ = monitor.wait(ms(1)),
        }
    }
    if let Ok(mut bc) = runner.stop() {
        cards[0].scramble(&mut rng);
        _ = bc.transfer(transfer(0x2C44, &[]));
    }
    _ = (terminal.stop(), monitor.stop());
    errors
}

#[test]
fn random_ram_and_registers_give_errors_but_no_panic_and_no_hang() {
    let run = |seed| std::panic::catch_unwind(|| run(seed)).unwrap_or_else(|_| panic!("seed {seed}"));
    let errors: Vec<_> = (0..seeds(200)).chain(ONCE_FAILED).map(run).collect();
    for role in 0..3 {
        assert!(errors.iter().any(|errors| errors[role] > 0), "role {role} never noticed");
    }
}
