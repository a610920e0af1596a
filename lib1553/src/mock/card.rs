//! The mock chip behind the `Card` trait.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU16, Ordering};
use std::time::Duration;

use mil1553_driver::{Behaviour, Card, CardInfo, Chip, Error, Ram, Wake, Waker};

use super::VirtualBus;
use super::medium::only;
use super::sim::Waiter;
use crate::summit::nanos;

/// A card's number on its virtual bus. It is used again once the card has left.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CardId(pub(super) u8);

impl CardId {
    pub(super) fn of(node: usize) -> Self {
        Self(node as u8)
    }

    pub(super) fn node(self) -> usize {
        self.0.into()
    }

    /// The number, 0 to 63.
    #[must_use]
    pub fn get(self) -> u8 {
        self.0
    }
}

impl fmt::Display for CardId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A card on a [`VirtualBus`]. Waiting on it runs the whole bus.
///
/// A driver of your own reaches its registers through [`Card`], and its memory also through [`ram`](Self::ram).
/// Accesses take no bus time, so a loop that polls the chip has to run the bus.
#[derive(Debug)]
pub struct MockCard {
    bus: VirtualBus,
    node: usize,
    ram: Ram,
    info: CardInfo,
    woken: Arc<AtomicBool>,
}

impl MockCard {
    pub(super) fn new(bus: VirtualBus, node: usize, chip: Chip, ram: Ram) -> Self {
        let mut info = CardInfo::new(format!("mock card {node}"), chip, 0..=u16::MAX);
        info.behaviour = Behaviour::of(bus.variants().to_declare());
        Self { bus, node, ram, info, woken: Arc::default() }
    }

    /// Its number, by which [`Hosts`](super::Hosts) and faults know it.
    #[must_use]
    pub fn id(&self) -> CardId {
        CardId::of(self.node)
    }

    /// The chip's 64K words by address, for a driver that uses them in place. They are aligned to 128 KiB,
    /// and stay where they are until the card is dropped.
    #[must_use]
    pub fn ram(&self) -> &[AtomicU16] {
        self.ram.words()
    }

    /// Pulses the chip's reset pin: it stops, its registers are zero, and an interrupt that nobody has
    /// waited for is forgotten. RAM keeps its content, and no bus time passes.
    ///
    /// Under [`HardwareFault::Initialisation`](crate::HardwareFault::Initialisation) the chip stays in reset.
    pub fn master_reset(&mut self) {
        self.bus.lock().master_reset(self.node);
    }
}

impl Card for MockCard {
    fn info(&self) -> &CardInfo {
        &self.info
    }

    fn reset(&mut self) -> Result<(), Error> {
        // This board has no reset of its own; the chip's is in its control register.
        Ok(())
    }

    fn read_register(&mut self, index: u8) -> Result<u16, Error> {
        Ok(self.bus.lock().with_chip(self.node, |chip, medium| chip.read(index, medium)))
    }

    fn write_register(&mut self, index: u8, value: u16) -> Result<(), Error> {
        self.bus.lock().with_chip(self.node, |chip, medium| chip.write(index, value, medium));
        Ok(())
    }

    fn read_ram(&mut self, address: u16, words: &mut [u16]) -> Result<(), Error> {
        self.info.check_access(address, words.len())?;
        self.ram.read(address, words);
        Ok(())
    }

    fn write_ram(&mut self, address: u16, words: &[u16]) -> Result<(), Error> {
        self.info.check_access(address, words.len())?;
        self.ram.write(address, words);
        Ok(())
    }

    fn wait(&mut self, timeout: Duration) -> Result<Wake, Error> {
        if self.woken.swap(false, Ordering::AcqRel) {
            return Ok(Wake::Woken);
        }
        let mut sim = self.bus.lock();
        let until = nanos(Duration::from_nanos(sim.medium.now).saturating_add(timeout));
        Ok(if sim.run(until, Waiter::Card, only(self.node)) == 0 { Wake::Timeout } else { Wake::Interrupt })
    }

    fn now(&self) -> Duration {
        self.bus.now()
    }

    fn waker(&self) -> Waker {
        let woken = Arc::clone(&self.woken);
        Waker::new(move || woken.store(true, Ordering::Release))
    }
}

impl Drop for MockCard {
    fn drop(&mut self) {
        self.bus.lock().detach(self.node);
    }
}
