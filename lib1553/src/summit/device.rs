//! An open card: reset, self-test, health, and what all three roles need of it.

use std::cell::Cell;
use std::fmt;
use std::os::fd::OwnedFd;
use std::time::Duration;

use mil1553_driver::{Card, CardInfo, Variant, Wake, Waker};

use crate::summit::dump;
use crate::summit::log::Log;
use crate::summit::memory::Region;
use crate::summit::registers::{self, Control, Interrupts, Operational};
use crate::summit::tables::log;
use crate::{Error, HardwareFault, Health};

/// Excalibur's own driver allows a reset this long.
const READY_LIMIT: Duration = Duration::from_secs(1);
/// The first pause while waiting for the chip; each further one is twice as long.
const FIRST_PAUSE: Duration = Duration::from_micros(8);

const HARDWARE_FAULTS: [(Interrupts, HardwareFault); 4] = [
    (Interrupts::DMA_FAILED, HardwareFault::Dma),
    (Interrupts::ADDRESS_PARITY, HardwareFault::AddressParity),
    (Interrupts::BIT_FAILED, HardwareFault::BuiltInTest),
    (Interrupts::WRAP_FAILED, HardwareFault::Wrap),
];

/// A card, ready to become a bus controller, a remote terminal or a monitor.
///
/// [`open`](crate::open) gives one, and any [`Card`] converts into one. Dropping it stops the chip.
pub struct Device {
    card: Box<dyn Card>,
    health: Cell<Health>,
    control: Control,
    pub(crate) log: Log,
    /// Whether circular mode 1 wraps only past its bottom, once a ring has shown it.
    pub(crate) wraps_past_bottom: Option<bool>,
    /// A pause swallowed this, and the next wait has to deliver it.
    deferred_wake: Option<Wake>,
}

impl<C: Card + 'static> From<C> for Device {
    fn from(card: C) -> Self {
        let wraps_past_bottom = card.info().behaviour.variants.has(Variant::RingWrapsPastBottom).then_some(true);
        let (card, control) = (Box::new(card), Control::empty());
        Self { card, health: Cell::default(), control, log: Log::default(), wraps_past_bottom, deferred_wake: None }
    }
}

impl Device {
    /// The card's name, for messages.
    #[must_use]
    pub fn name(&self) -> &str {
        &self.card.info().name
    }

    pub(crate) fn info(&self) -> &CardInfo {
        self.card.info()
    }

    /// The clock of every time and time-out on this card: the host's monotonic clock for
    /// hardware, bus time for a mock.
    ///
    /// On a shared bus, reading it may take a round trip to the bus's process. If that process has
    /// stopped, the call returns after about 10 s, and the next access to the card fails.
    #[must_use]
    pub fn now(&self) -> Duration {
        self.card.now()
    }

    /// A handle with which another thread ends a wait for events.
    #[must_use]
    pub fn waker(&self) -> Waker {
        self.card.waker()
    }

    /// The counters of what has gone wrong.
    #[must_use]
    pub fn health(&self) -> Health {
        self.health.get()
    }

    /// Sets the counters to zero, and gives what they were.
    pub fn clear_health(&self) -> Health {
        self.health.take()
    }

    /// Resets the board and the chip. Each role does this itself when it takes the device.
    ///
    /// # Errors
    ///
    /// [`Error::Hardware`] if the chip does not come out of reset.
    pub fn reset(&mut self) -> Result<(), Error> {
        self.control = Control::empty();
        self.card.reset()?;
        self.card.write_register(registers::CONTROL, Control::RESET.bits())?;
        self.await_ready(Control::RESET)
    }

    /// Resets the chip and runs its built-in test.
    ///
    /// # Errors
    ///
    /// [`Error::Hardware`], with the BIT word, if the test fails.
    pub fn self_test(&mut self) -> Result<(), Error> {
        self.reset()?;
        self.card.write_register(registers::CONTROL, Control::SELF_TEST.bits())?;
        self.await_ready(Control::SELF_TEST)?;
        let bit_word = self.register(registers::BIT_WORD)?;
        if bit_word & !registers::HOST_BIT_BITS != 0 {
            self.report(Interrupts::from_bits_retain(bit_word))?;
            return Err(self.fault(HardwareFault::BuiltInTest));
        }
        Ok(())
    }

    fn await_ready(&mut self, busy: Control) -> Result<(), Error> {
        self.await_chip(|device| {
            Ok(device.register(registers::CONTROL)? & busy.bits() == 0
                && device.operational()?.contains(Operational::READY))
        })
    }

    fn await_chip(&mut self, done: impl Fn(&mut Self) -> Result<bool, Error>) -> Result<(), Error> {
        let mut pause = FIRST_PAUSE;
        while !done(self)? {
            if pause > READY_LIMIT {
                return Err(self.fault(HardwareFault::Initialisation));
            }
            self.pause_until(self.now() + pause)?;
            pause *= 2;
        }
        Ok(())
    }

    /// Resets the chip and prepares it for a role. Gives the RAM that is left for the role.
    pub(crate) fn set_up(
        &mut self,
        mode: Operational,
        control: Control,
        interrupts: Interrupts,
    ) -> Result<Region, Error> {
        self.reset()?;
        let mut ram = Region::of(&self.card.info().ram);
        self.fill(ram.start(), ram.len(), |_| 0)?;
        let log = ram.take_aligned(log::WORDS.into(), "the interrupt log")?;
        self.log = Log::set_up(&mut *self.card, log)?;
        self.set_register(registers::STATUS, mode.bits())?;
        self.set_register(registers::INTERRUPT_MASK, (interrupts | Interrupts::HARDWARE).bits())?;
        self.set_control(control | Control::LOG, true)?;
        Ok(ram)
    }

    /// Resets the chip, and gives it its settings again. RAM stays as it is.
    pub(crate) fn restart(&mut self, mode: Operational, interrupts: Interrupts) -> Result<(), Error> {
        self.card.write_register(registers::CONTROL, Control::RESET.bits())?;
        self.await_ready(Control::RESET)?;
        self.log.restart(&mut *self.card)?;
        self.set_register(registers::STATUS, mode.bits())?;
        self.set_register(registers::INTERRUPT_MASK, (interrupts | Interrupts::HARDWARE).bits())?;
        self.set_control(Control::START, false)
    }

    #[cold]
    pub(crate) fn corrupt(&mut self, what: &'static str, value: u16) -> Error {
        dump::corrupt(&mut *self.card, what, value)
    }

    pub(crate) fn control(&self) -> Control {
        self.control
    }

    pub(crate) fn set_control(&mut self, bits: Control, on: bool) -> Result<(), Error> {
        self.control.set(bits, on);
        self.set_register(registers::CONTROL, self.control.bits())
    }

    /// Starts a terminal or a monitor, and makes sure that it runs.
    pub(crate) fn start(&mut self) -> Result<(), Error> {
        self.set_control(Control::START, true)?;
        self.await_chip(|device| {
            device.check_pending()?;
            Ok(device.operational()?.contains(Operational::RUNNING))
        })
    }

    /// Stops the chip, which first finishes the message under way.
    pub(crate) fn stop(&mut self) -> Result<(), Error> {
        self.set_control(Control::START, false)?;
        self.await_chip(|device| Ok(!device.operational()?.contains(Operational::RUNNING)))
    }

    /// Acknowledges the interrupt and fetches the log. True if the log had filled up.
    pub(crate) fn service(&mut self) -> Result<bool, Error> {
        // A SuMMIT clears the pending register when the next one is read: here the log pointer.
        self.check_pending()?;
        let overrun = self.log.fetch(&mut *self.card)?;
        if overrun {
            self.count(|health| health.log_overruns += 1);
        }
        Ok(overrun)
    }

    /// Whether a faulty message may have ended since the log's `mark`.
    pub(crate) fn faulty_since(&mut self, mark: u64) -> Result<bool, Error> {
        self.log.faulty_since(mark, &mut *self.card)
    }

    fn check_pending(&mut self) -> Result<(), Error> {
        let pending = Interrupts::from_bits_retain(self.register(registers::PENDING)?);
        if pending.intersects(Interrupts::HARDWARE) { self.report(pending) } else { Ok(()) }
    }

    /// Counts every hardware fault in `events`, and fails with the gravest.
    #[cold]
    fn report(&mut self, events: Interrupts) -> Result<(), Error> {
        let faults = HARDWARE_FAULTS.iter().rev().filter(|(bit, _)| events.contains(*bit));
        let mut gravest = Ok(());
        for &(_, fault) in faults {
            gravest = Err(self.fault(fault));
        }
        gravest
    }

    fn fault(&mut self, fault: HardwareFault) -> Error {
        self.count(|health| health.count(fault));
        match self.register(registers::BIT_WORD) {
            Ok(bit_word) => Error::Hardware { fault, bit_word },
            Err(error) => error,
        }
    }

    pub(crate) fn count(&self, change: impl FnOnce(&mut Health)) {
        let mut health = self.health.get();
        change(&mut health);
        self.health.set(health);
    }

    /// Waits for an interrupt, a waker or the time-out.
    pub(crate) fn wait(&mut self, timeout: Duration) -> Result<Wake, Error> {
        match self.deferred_wake.take() {
            Some(wake) => Ok(wake),
            None => Ok(self.card.wait(timeout)?),
        }
    }

    pub(crate) fn descriptor(&mut self) -> Result<OwnedFd, Error> {
        Ok(self.card.descriptor()?)
    }

    pub(crate) fn is_ready(&mut self, timeout: Duration) -> Result<bool, Error> {
        Ok(self.deferred_wake.take().is_some() || self.card.is_ready(timeout)?)
    }

    /// Lets time pass, keeping any wake-up for the next wait.
    pub(crate) fn pause_until(&mut self, time: Duration) -> Result<(), Error> {
        while let Some(left) = time.checked_sub(self.now()).filter(|left| !left.is_zero()) {
            match self.card.wait(left)? {
                Wake::Timeout => {}
                _ if self.deferred_wake == Some(Wake::Woken) => {}
                wake => self.deferred_wake = Some(wake),
            }
        }
        Ok(())
    }

    pub(crate) fn operational(&mut self) -> Result<Operational, Error> {
        Ok(Operational::from_bits_retain(self.register(registers::STATUS)?))
    }

    #[inline]
    pub(crate) fn register(&mut self, index: u8) -> Result<u16, Error> {
        Ok(self.card.read_register(index)?)
    }

    #[inline]
    pub(crate) fn set_register(&mut self, index: u8, value: u16) -> Result<(), Error> {
        Ok(self.card.write_register(index, value)?)
    }

    #[inline]
    pub(crate) fn read(&mut self, address: u16, words: &mut [u16]) -> Result<(), Error> {
        Ok(self.card.read_ram(address, words)?)
    }

    #[inline]
    pub(crate) fn read_words<const N: usize>(&mut self, address: u16) -> Result<[u16; N], Error> {
        let mut words = [0; N];
        self.read(address, &mut words)?;
        Ok(words)
    }

    #[inline]
    pub(crate) fn write(&mut self, address: u16, words: &[u16]) -> Result<(), Error> {
        Ok(self.card.write_ram(address, words)?)
    }

    /// Gives each of `words` words from `address` on the value that `value` has for its address.
    pub(crate) fn fill(&mut self, address: u16, words: usize, value: impl Fn(u16) -> u16) -> Result<(), Error> {
        const CHUNK: usize = 64;
        for done in (0..words).step_by(CHUNK) {
            let start = address.wrapping_add(done as u16);
            let chunk: [u16; CHUNK] = std::array::from_fn(|index| value(start.wrapping_add(index as u16)));
            self.write(start, &chunk[..CHUNK.min(words - done)])?;
        }
        Ok(())
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        if self.control.contains(Control::START) {
            // A card that cannot be reached is off the bus already.
            let _ = self.set_control(Control::START, false);
        }
    }
}

impl fmt::Debug for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Device").field("name", &self.name()).finish_non_exhaustive()
    }
}

/// A role that has events, and can sleep until it may have more.
pub(crate) trait Events {
    type Event;

    fn device_mut(&mut self) -> &mut Device;

    fn next_event(&mut self) -> Result<Option<Self::Event>, Error>;

    /// How long it may sleep at most, if something can happen without an interrupt.
    fn patience(&self) -> Option<Duration>;

    fn longest_sleep(&self, timeout: Duration) -> Duration {
        self.patience().map_or(timeout, |patience| patience.min(timeout))
    }

    fn sleep(&mut self, timeout: Duration) -> Result<Wake, Error> {
        let timeout = self.longest_sleep(timeout);
        self.device_mut().wait(timeout)
    }

    fn await_event(&mut self, timeout: Duration) -> Result<Option<Self::Event>, Error> {
        let deadline = self.device_mut().now().saturating_add(timeout);
        loop {
            if let Some(event) = self.next_event()? {
                return Ok(Some(event));
            }
            let left = deadline.saturating_sub(self.device_mut().now());
            if left.is_zero() || self.sleep(left)? == Wake::Woken {
                return Ok(None);
            }
        }
    }
}

/// The public methods of a role that implements [`Events`].
macro_rules! event_methods {
    ($event:ty) => {
        /// The next event, if there is one. It does not wait for an event, but on a shared bus it may
        /// wait for the bus's process to answer, as [`Device::now`](crate::Device::now) does.
        ///
        /// # Errors
        ///
        /// If the card fails or has gone. The role can go on unless the error [is fatal](crate::Error::is_fatal).
        pub fn poll(&mut self) -> Result<Option<$event>, crate::Error> {
            crate::summit::device::Events::next_event(self)
        }

        /// The next event, or `None` after `timeout` or when the device's waker is used.
        ///
        /// # Errors
        ///
        /// If the card fails or has gone. The role can go on unless the error [is fatal](crate::Error::is_fatal).
        pub fn wait(&mut self, timeout: std::time::Duration) -> Result<Option<$event>, crate::Error> {
            crate::summit::device::Events::await_event(self, timeout)
        }

        /// Sleeps until there may be events, for at most `timeout`, and takes none. Call it once
        /// [`poll`](Self::poll) has given `None`.
        ///
        /// # Errors
        ///
        /// If the card fails or has gone.
        pub fn idle(&mut self, timeout: std::time::Duration) -> Result<(), crate::Error> {
            crate::summit::device::Events::sleep(self, timeout).map(drop)
        }

        /// A descriptor to sleep on in place of [`idle`](Self::idle), with epoll or an async runtime.
        /// It can be read when [`is_ready`](Self::is_ready) should be called.
        ///
        /// # Errors
        ///
        /// For a card that has none, such as a mock in virtual time.
        pub fn descriptor(&mut self) -> Result<std::os::fd::OwnedFd, crate::Error> {
            crate::summit::device::Events::device_mut(self).descriptor()
        }

        /// Whether there may be events. It never sleeps.
        ///
        /// After `true`, [`poll`](Self::poll) until that gives `None`, and ask again. After `false`, sleep on the
        /// [`descriptor`](Self::descriptor), which can be read after `timeout` at the latest. A bus in lockstep
        /// stands still from an interrupt until the next `false`.
        ///
        /// # Errors
        ///
        /// If the card fails, has gone, or has no descriptor.
        pub fn is_ready(&mut self, timeout: std::time::Duration) -> Result<bool, crate::Error> {
            let timeout = crate::summit::device::Events::longest_sleep(self, timeout);
            crate::summit::device::Events::device_mut(self).is_ready(timeout)
        }

        /// When to poll again even without an interrupt, for callers that do their own waiting.
        #[must_use]
        pub fn poll_at(&self) -> Option<std::time::Duration> {
            crate::summit::device::Events::patience(self).map(|patience| self.device().now() + patience)
        }
    };
}

pub(crate) use event_methods;
