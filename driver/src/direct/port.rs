//! What a channel needs of the machine.

use std::os::fd::OwnedFd;
use std::time::Duration;

use crate::access::{Bars, Span};
use crate::card::no_descriptor;
use crate::{Error, InterruptMode, Waker};

/// One channel's way to a PCI function. The card's holder acknowledges and unmasks the interrupt.
pub trait Port: Bars + Send {
    /// The bytes in a BAR; 0 if the function lacks it.
    fn size(&self, bar: u8) -> u64;

    /// Where the function has its MSI-X table and pending bits, which are the kernel's.
    fn msix_spans(&self) -> Result<Vec<Span>, Error>;

    /// Whether the function still answers in configuration space.
    fn is_present(&self) -> bool;

    /// How the function interrupts.
    fn interrupt_mode(&self) -> InterruptMode;

    /// Fails once the channel has to be given up. Accesses still work, to stop the chip.
    fn check(&mut self) -> Result<(), Error>;

    /// Waits for the function's interrupt.
    fn wait(&mut self, timeout: Duration) -> Result<Signal, Error>;

    /// As [`Card::descriptor`](crate::Card::descriptor).
    fn descriptor(&mut self) -> Result<OwnedFd, Error> {
        Err(no_descriptor("this port"))
    }

    /// What has ended the wait on the descriptor; see [`Card::is_ready`](crate::Card::is_ready).
    fn try_wait(&mut self, _timeout: Duration) -> Result<Option<Signal>, Error> {
        Err(no_descriptor("this port"))
    }

    /// Whether an interrupt that is overdue comes after all. It is left for the next wait.
    fn awaits_late_interrupt(&mut self) -> Result<bool, Error>;

    /// Warns that the interrupt is dead, and polls from now on.
    fn fall_back_to_polling(&mut self);

    /// As [`Card::waker`](crate::Card::waker).
    fn waker(&self) -> Waker;
}

/// Why [`Port::wait`] returned.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Signal {
    /// The function interrupted, for this channel or another.
    Interrupt,
    /// It is time to poll, or the wait ended early for another reason.
    Early,
    /// The time ran out.
    Timeout,
    /// A [`Waker`] asked for it.
    Woken,
}
