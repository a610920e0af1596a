//! A card whose chip sits in a PCI BAR, as its board description says.
//!
//! [`Port`] is the seam at which tests put a model of a board in place of VFIO.

mod fit;
mod port;
mod watch;

use std::os::fd::OwnedFd;
use std::time::Duration;

use self::fit::vanished;
pub use self::port::{Port, Signal};
use self::watch::InterruptWatch;
use crate::access::wait_until;
pub use crate::access::{Bars, Location, Span, Width};
use crate::board::layout::Layout;
pub use crate::board::{Acknowledged, Wiring};
use crate::board::{Interface, RESET_LIMIT};
use crate::registers::{CONTROL, INTERRUPT_MASK, PENDING, SOFTWARE_RESET};
use crate::{Board, Card, CardInfo, Error, Wake, Waker};

/// A control bit that starts nothing. Its vanishing shows that a reset has happened.
const RESET_MARKER: u16 = 0x0010;

/// One channel of a board with memory-mapped registers. Dropping it silences the chip.
#[derive(Debug)]
pub struct DirectCard<P: Port> {
    port: P,
    info: CardInfo,
    layout: Layout,
    channel: u8,
    watch: InterruptWatch,
    /// The chip's software reset may have undone the board's set-up.
    setup_due: bool,
}

impl<P: Port> DirectCard<P> {
    /// Checks that the description fits the function and that the channel has a chip.
    pub fn new(port: P, board: &Board, channel: u8, name: &str) -> Result<Self, Error> {
        let Interface::Direct(layout) = &board.interface else {
            return Err(Error::unsupported(name, format!("board {} has no memory-mapped registers", board.name())));
        };
        board.check_channel(channel, name)?;
        fit::check_spans(&port, layout, channel, board.name(), name)?;
        fit::await_site(&port, &layout.wiring, channel, name)?;
        let mut info = CardInfo::new(name, layout.chip, layout.ram_words.clone());
        info.interrupt = port.interrupt_mode();
        info.behaviour = layout.behaviour;
        let watch = InterruptWatch::default();
        let card = Self { port, info, layout: (**layout).clone(), channel, watch, setup_due: false };
        // A core's registers may not answer until its clock has been selected.
        card.set_up()?;
        fit::await_chip(&card.port, &layout.wiring, channel, name)?;
        // A chip that was still in reset has missed its part of the set-up.
        card.set_up()?;
        Ok(card)
    }

    fn check_register(&self, index: u8) -> Result<(), Error> {
        if index >= self.layout.register_count() {
            return Err(Error::unsupported(&self.info.name, format!("the chip has no register {index}")));
        }
        Ok(())
    }

    #[inline]
    fn register(&self, index: u8) -> Result<u16, Error> {
        self.layout.wiring.read_register(&self.port, self.channel, index)
    }

    #[inline]
    fn write(&self, at: Location, value: u32) -> Result<(), Error> {
        self.layout.wiring.write(&self.port, at, value)
    }

    fn set_up(&self) -> Result<(), Error> {
        self.layout.setup.iter().try_for_each(|setting| self.write(setting.place.of(self.channel), setting.value))
    }

    /// PCI answers all ones for a card that has gone, but that is also an ordinary word.
    fn confirm(&self, word: u16) -> Result<(), Error> {
        if word == u16::MAX && self.register(CONTROL)? == u16::MAX {
            return Err(vanished(&self.info.name));
        }
        Ok(())
    }

    fn silence(&self) {
        // A chip that cannot be reached cannot be stopped either.
        let _ = self.layout.wiring.silence(&self.port, self.channel);
    }

    /// Nobody else may be left to stop the chip when the port fails, and the program may go on for long.
    fn silence_on_failure<T>(&self, result: Result<T, Error>) -> Result<T, Error> {
        result.inspect_err(|_| self.silence())
    }

    fn wake_of(&mut self, signal: Signal) -> Result<Wake, Error> {
        match signal {
            Signal::Interrupt => {
                self.watch.note_interrupt();
                Ok(Wake::Interrupt)
            }
            Signal::Early => {
                self.watch.note_wait_in_vain();
                Ok(Wake::Interrupt)
            }
            Signal::Timeout => {
                self.watch.note_wait_in_vain();
                // A card that has gone is silent, like an idle one.
                self.read_register(CONTROL).map(|_| Wake::Timeout)
            }
            Signal::Woken => Ok(Wake::Woken),
        }
    }

    fn watch_interrupt(&mut self, pending: u16) -> Result<(), Error> {
        if self.watch.is_unannounced(pending) {
            let came_late = self.port.awaits_late_interrupt();
            if !self.silence_on_failure(came_late)? && self.watch.count_miss() {
                self.port.fall_back_to_polling();
            }
        }
        Ok(())
    }
}

impl<P: Port> Card for DirectCard<P> {
    fn info(&self) -> &CardInfo {
        &self.info
    }

    fn reset(&mut self) -> Result<(), Error> {
        let Some(reset) = self.layout.reset else { return Ok(()) };
        self.write_register(CONTROL, RESET_MARKER)?;
        self.write(reset.place.of(self.channel), reset.value)?;
        if wait_until(&self.port, RESET_LIMIT, || Ok(self.register(CONTROL)? == 0))? {
            self.set_up()
        } else if self.port.is_present() {
            Err(Error::ResetFailed { device: self.info.name.clone(), waited: RESET_LIMIT })
        } else {
            Err(vanished(&self.info.name))
        }
    }

    fn read_register(&mut self, index: u8) -> Result<u16, Error> {
        let checked = self.port.check();
        self.silence_on_failure(checked)?;
        self.check_register(index)?;
        let word = self.register(index)?;
        self.confirm(word)?;
        if index == PENDING {
            self.watch_interrupt(word)?;
        }
        Ok(word)
    }

    fn write_register(&mut self, index: u8, value: u16) -> Result<(), Error> {
        self.check_register(index)?;
        // By the time of its next write, the caller has seen the reset end.
        if self.setup_due {
            self.set_up()?;
        }
        self.setup_due = index == CONTROL && value & SOFTWARE_RESET != 0;
        if index == INTERRUPT_MASK {
            self.watch.enabled = value;
        }
        self.layout.wiring.write_register(&self.port, self.channel, index, value)
    }

    fn read_ram(&mut self, address: u16, words: &mut [u16]) -> Result<(), Error> {
        self.info.check_access(address, words.len())?;
        for (word, address) in words.iter_mut().zip(address..=u16::MAX) {
            *word = self.layout.wiring.read(&self.port, self.layout.ram.word(self.channel, address))? as u16;
        }
        // A card that vanished part of the way through spoils the last word too.
        words.last().map_or(Ok(()), |&last| self.confirm(last))
    }

    fn write_ram(&mut self, address: u16, words: &[u16]) -> Result<(), Error> {
        self.info.check_access(address, words.len())?;
        for (&word, address) in words.iter().zip(address..=u16::MAX) {
            self.write(self.layout.ram.word(self.channel, address), word.into())?;
        }
        Ok(())
    }

    fn wait(&mut self, timeout: Duration) -> Result<Wake, Error> {
        let signal = self.port.wait(timeout);
        let signal = self.silence_on_failure(signal)?;
        self.wake_of(signal)
    }

    fn descriptor(&mut self) -> Result<OwnedFd, Error> {
        self.port.descriptor()
    }

    fn is_ready(&mut self, timeout: Duration) -> Result<bool, Error> {
        let signal = self.port.try_wait(timeout);
        match self.silence_on_failure(signal)? {
            Some(signal) => self.wake_of(signal).map(|_| true),
            None => Ok(false),
        }
    }

    fn now(&self) -> Duration {
        self.port.now()
    }

    fn waker(&self) -> Waker {
        self.port.waker()
    }
}

impl<P: Port> Drop for DirectCard<P> {
    fn drop(&mut self) {
        self.silence();
    }
}
