//! The interface that every card has, real or mock.

use std::fmt;
use std::ops::RangeInclusive;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use crate::{Behaviour, Error, InterruptMode};

/// The controller on a card.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Chip {
    /// UTMC SuMMIT: pending interrupts clear when another register is read after them.
    #[default]
    Summit,
    /// Core1553BRM: pending interrupts clear when they are read.
    Core1553Brm,
}

/// What stays the same while a card is open.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct CardInfo {
    /// The name to use in messages.
    pub name: String,
    /// The controller.
    pub chip: Chip,
    /// The word addresses, as the chip counts them, that are free for tables and data.
    pub ram: RangeInclusive<u16>,
    /// How a board with registers in a BAR interrupts; `Auto` for any other card.
    pub interrupt: InterruptMode,
    /// What its board description tells of the chip.
    pub behaviour: Behaviour,
}

impl CardInfo {
    /// Describes a card.
    pub fn new(name: impl Into<String>, chip: Chip, ram: RangeInclusive<u16>) -> Self {
        Self { name: name.into(), chip, ram, interrupt: InterruptMode::Auto, behaviour: Behaviour::default() }
    }

    /// Fails unless all `words` from `address` on are in the card's RAM.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfRange`], with the address and the length.
    #[inline]
    pub fn check_access(&self, address: u16, words: usize) -> Result<(), Error> {
        let end = usize::from(address).saturating_add(words);
        if address < *self.ram.start() || end > usize::from(*self.ram.end()) + 1 {
            return Err(Error::OutOfRange { address, words });
        }
        Ok(())
    }
}

/// Why [`Card::wait`] returned.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wake {
    /// The card may need service.
    Interrupt,
    /// The time ran out.
    Timeout,
    /// A [`Waker`] asked for it.
    Woken,
}

/// Ends a card's current or next [`Card::wait`] from another thread.
#[derive(Clone)]
pub struct Waker(Arc<dyn Fn() + Send + Sync>);

impl Waker {
    /// A waker that calls `wake`.
    pub fn new(wake: impl Fn() + Send + Sync + 'static) -> Self {
        Self(Arc::new(wake))
    }

    /// Makes the wait return [`Wake::Woken`].
    pub fn wake(&self) {
        (self.0)();
    }
}

impl fmt::Debug for Waker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Waker")
    }
}

/// One channel of a card: 16-bit registers, shared RAM and an interrupt.
///
/// Accesses take effect in program order. The chip may use the RAM between any two words.
pub trait Card: Send {
    /// The card's fixed properties.
    fn info(&self) -> &CardInfo;

    /// Resets the chip by the board's own means, if it has any. RAM keeps its content.
    ///
    /// # Errors
    ///
    /// If the chip does not come out of reset, or the card has gone.
    fn reset(&mut self) -> Result<(), Error>;

    /// Reads a register, with whatever side effect that has.
    ///
    /// # Errors
    ///
    /// If the chip has no such register, or the card has gone.
    fn read_register(&mut self, index: u8) -> Result<u16, Error>;

    /// Writes a register.
    ///
    /// # Errors
    ///
    /// If the chip has no such register, or the card has gone.
    fn write_register(&mut self, index: u8, value: u16) -> Result<(), Error>;

    /// Reads consecutive words, lowest address first.
    ///
    /// # Errors
    ///
    /// If the words are not all in its RAM, or the card has gone.
    fn read_ram(&mut self, address: u16, words: &mut [u16]) -> Result<(), Error>;

    /// Writes consecutive words, lowest address first.
    ///
    /// # Errors
    ///
    /// If the words are not all in its RAM, or the card has gone.
    fn write_ram(&mut self, address: u16, words: &[u16]) -> Result<(), Error>;

    /// Waits for an interrupt, for at most `timeout` on the clock of [`now`](Self::now).
    ///
    /// An interrupt raised since the last wait ends this one at once, so none is lost between
    /// servicing the card and waiting again. It may also return early for no reason.
    ///
    /// # Errors
    ///
    /// If the card has gone, or has to be given up.
    fn wait(&mut self, timeout: Duration) -> Result<Wake, Error>;

    /// A monotonic clock that keeps pace with the chip: the host's for hardware, bus time for
    /// a mock. It is never behind anything that the chip has done. It is cheap to read, except on a
    /// shared bus, where it may wait for the bus's process to answer.
    fn now(&self) -> Duration;

    /// A handle that ends a wait from another thread.
    fn waker(&self) -> Waker;

    /// A descriptor to sleep on in place of [`wait`](Self::wait), with epoll or an async runtime.
    /// It can be read when [`is_ready`](Self::is_ready) should be called.
    ///
    /// # Errors
    ///
    /// [`Error::Unsupported`] for a card that has none, such as a mock in virtual time.
    fn descriptor(&mut self) -> Result<OwnedFd, Error> {
        Err(no_descriptor(&self.info().name))
    }

    /// Whether an interrupt, a waker or the time-out has ended the wait on the descriptor. It never sleeps.
    ///
    /// If not, that wait goes on, or one of at most `timeout` begins. So sleep on the descriptor only after `false`.
    ///
    /// # Errors
    ///
    /// Those of [`wait`](Self::wait) and [`descriptor`](Self::descriptor).
    fn is_ready(&mut self, timeout: Duration) -> Result<bool, Error> {
        let _ = timeout;
        Err(no_descriptor(&self.info().name))
    }

    /// If the card is [traced](crate::Traced), adds what `text` finds out about it to the trace.
    fn annotate(&mut self, text: &mut dyn FnMut(&mut dyn Card) -> String) {
        let _ = text;
    }
}

pub(crate) fn no_descriptor(device: &str) -> Error {
    Error::unsupported(device, "it has no descriptor to wait on")
}

impl<C: Card + ?Sized> Card for Box<C> {
    fn info(&self) -> &CardInfo {
        (**self).info()
    }

    fn reset(&mut self) -> Result<(), Error> {
        (**self).reset()
    }

    fn read_register(&mut self, index: u8) -> Result<u16, Error> {
        (**self).read_register(index)
    }

    fn write_register(&mut self, index: u8, value: u16) -> Result<(), Error> {
        (**self).write_register(index, value)
    }

    fn read_ram(&mut self, address: u16, words: &mut [u16]) -> Result<(), Error> {
        (**self).read_ram(address, words)
    }

    fn write_ram(&mut self, address: u16, words: &[u16]) -> Result<(), Error> {
        (**self).write_ram(address, words)
    }

    fn wait(&mut self, timeout: Duration) -> Result<Wake, Error> {
        (**self).wait(timeout)
    }

    fn now(&self) -> Duration {
        (**self).now()
    }

    fn waker(&self) -> Waker {
        (**self).waker()
    }

    fn descriptor(&mut self) -> Result<OwnedFd, Error> {
        (**self).descriptor()
    }

    fn is_ready(&mut self, timeout: Duration) -> Result<bool, Error> {
        (**self).is_ready(timeout)
    }

    fn annotate(&mut self, text: &mut dyn FnMut(&mut dyn Card) -> String) {
        (**self).annotate(text);
    }
}
