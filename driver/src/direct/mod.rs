//! A card whose chip sits in a PCI BAR, as its board description says.
//!
//! [`Port`] is the seam at which tests put a model of a board in place of VFIO.

use std::time::Duration;

use crate::board::Interface;
use crate::board::layout::{Acknowledge, Layout, reorder};
use crate::{Board, Card, CardInfo, Error, Wake, Waker};

/// The base address registers of a PCI function.
pub(crate) const BARS: usize = 6;

/// The control register, which never holds all ones and is zero after a reset.
const CONTROL: u8 = 0;
const SOFTWARE_RESET: u16 = 0x2000;
/// A control bit that starts nothing. Its vanishing shows that a reset has happened.
const RESET_MARKER: u16 = 0x0010;
const RESET_DEADLINE: Duration = Duration::from_secs(1);
const RESET_POLL: Duration = Duration::from_micros(100);

/// The size of one access.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Width {
    /// 8 bits.
    Byte = 1,
    /// 16 bits.
    Word = 2,
    /// 32 bits.
    Double = 4,
}

impl Width {
    pub(crate) fn bytes(self) -> u32 {
        self as u32
    }

    pub(crate) fn bits(self) -> u32 {
        self.bytes() * u8::BITS
    }

    pub(crate) fn ones(self) -> u32 {
        u32::MAX >> (u32::BITS - self.bits())
    }
}

/// The target of one access.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Location {
    /// The base address register.
    pub bar: u8,
    /// Bytes from its start.
    pub offset: u64,
    /// The size of the access.
    pub width: Width,
}

impl Location {
    pub(crate) fn plus(self, bytes: u64) -> Self {
        Self { offset: self.offset + bytes, ..self }
    }

    pub(crate) fn end(self) -> u64 {
        self.offset + u64::from(self.width.bytes())
    }

    /// Whether this touches the span from `first` to `last`.
    pub(crate) fn meets(self, first: Self, last: Self) -> bool {
        self.bar == first.bar && self.offset < last.end() && first.offset < self.end()
    }
}

/// One channel's way to a PCI function. Values are little-endian, as on PCI.
pub trait Port: Send {
    /// The bytes in a BAR; 0 if the function lacks it.
    fn size(&self, bar: u8) -> u64;

    /// Reads from a BAR.
    fn read(&mut self, at: Location) -> Result<u32, Error>;

    /// Writes to a BAR.
    fn write(&mut self, at: Location, value: u32) -> Result<(), Error>;

    /// Fails once the system wants the function back. Writes still work, to stop the chip.
    fn check(&mut self) -> Result<(), Error>;

    /// Waits for the function's interrupt, which then stays masked if it is a level.
    fn wait(&mut self, timeout: Duration) -> Result<Signal, Error>;

    /// Tells the other open channels of an interrupt, with [`Signal::Relayed`].
    fn relay(&mut self);

    /// Lets a level interrupt through again; if the line is still up, it fires at once.
    fn unmask(&mut self) -> Result<(), Error>;

    /// Whether the interrupt is a message, sent only when the board's request goes from off to on.
    fn is_edge(&self) -> bool;

    /// As [`Card::now`].
    fn now(&self) -> Duration;

    /// As [`Card::waker`].
    fn waker(&self) -> Waker;
}

/// Why [`Port::wait`] returned.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Signal {
    /// The function interrupted, and this channel is the one to acknowledge it.
    Raised,
    /// Another channel has acknowledged an interrupt, or it is time to poll.
    Relayed,
    /// The time ran out.
    Timeout,
    /// A [`Waker`] asked for it.
    Woken,
}

/// One channel of a board with memory-mapped registers.
#[derive(Debug)]
pub struct DirectCard<P> {
    port: P,
    info: CardInfo,
    layout: Layout,
    channel: u8,
    /// Some channel took an interrupt, and the next may not come until something more is done.
    /// Every channel does that before it sleeps, because the taker may never wait again.
    unfinished: bool,
    /// The chip's software reset may have undone the board's set-up.
    setup_due: bool,
}

impl<P: Port> DirectCard<P> {
    /// Checks that the description fits the function and that the channel has a chip.
    pub fn new(port: P, board: &Board, channel: u8, name: &str) -> Result<Self, Error> {
        let refuse = |cause: String| Err(Error::Unsupported { device: name.into(), cause });
        let Interface::Direct(layout) = &board.interface else {
            return refuse(format!("board {} has no memory-mapped registers", board.name()));
        };
        check_channel(board, channel, name)?;
        if let Some(at) = extremes(layout, channel).find(|at| at.end() > port.size(at.bar)) {
            let (board, size) = (board.name(), port.size(at.bar));
            return refuse(format!("board {board} needs {:#x} bytes in BAR {}, which has {size:#x}", at.end(), at.bar));
        }
        let info = CardInfo::new(name, layout.chip, layout.ram_words.clone());
        let mut card = Self { port, info, layout: (**layout).clone(), channel, unfinished: false, setup_due: false };
        if let Some(probe) = layout.present {
            let word = card.read(probe.place.of(channel))?;
            card.confirm(word as u16)?;
            let found = word & probe.mask;
            if found != probe.value {
                return refuse(format!(
                    "channel {channel} holds no chip: its type is {found:#x}, not {:#x}",
                    probe.value
                ));
            }
        }
        card.set_up()?;
        card.unfinished = card.leaves_work();
        if card.port.is_edge() {
            // While a request from before is on, the board sends no message.
            card.unfinished = card.acknowledge()?;
            if card.unfinished {
                card.port.relay();
            }
        }
        Ok(card)
    }

    #[inline]
    fn read(&mut self, at: Location) -> Result<u32, Error> {
        Ok(reorder(self.layout.big_endian, at.width, self.port.read(at)?))
    }

    #[inline]
    fn write(&mut self, at: Location, value: u32) -> Result<(), Error> {
        self.port.write(at, reorder(self.layout.big_endian, at.width, value))
    }

    fn register(&self, index: u8) -> Result<Location, Error> {
        if index >= self.layout.register_count() {
            let cause = format!("the chip has no register {index}");
            return Err(Error::Unsupported { device: self.info.name.clone(), cause });
        }
        Ok(self.layout.registers.word(self.channel, index.into()))
    }

    fn set_up(&mut self) -> Result<(), Error> {
        for index in 0..self.layout.setup.len() {
            let setting = self.layout.setup[index];
            self.write(setting.place.of(self.channel), setting.value)?;
        }
        Ok(())
    }

    /// PCI answers all ones for a card that has gone, but that is also an ordinary word.
    fn confirm(&mut self, word: u16) -> Result<(), Error> {
        if word == u16::MAX && self.read(self.register(CONTROL)?)? as u16 == u16::MAX {
            return Err(Error::Removed { device: self.info.name.clone(), cause: "it reads as all ones" });
        }
        Ok(())
    }

    /// Whether an interrupt needs more after the chip's service. A message does, and so does a
    /// line without an acknowledge, which stays up until then.
    fn leaves_work(&self) -> bool {
        self.port.is_edge() || self.layout.acknowledge == Acknowledge::Nothing
    }

    /// Clears the board's request for all channels, and tells whether there may have been one.
    ///
    /// Every channel is serviced afterwards, so whatever is cleared here is not lost.
    fn acknowledge(&mut self) -> Result<bool, Error> {
        match self.layout.acknowledge {
            Acknowledge::Nothing => Ok(false),
            Acknowledge::Read(status) => self.read(status).map(|_| true),
            Acknowledge::Write(clear, value) => self.write(clear, value).map(|()| true),
            Acknowledge::Echo { status, clear } => {
                let bits = self.read(status)?;
                self.confirm(bits as u16)?;
                if bits != 0 {
                    self.write(clear, bits)?;
                }
                Ok(bits != 0)
            }
        }
    }
}

pub(crate) fn check_channel(board: &Board, channel: u8, name: &str) -> Result<(), Error> {
    let cause = match board.channels() {
        channels if channel < channels => return Ok(()),
        1 => format!("board {} has only channel 0", board.name()),
        channels => format!("board {} has channels 0 to {}", board.name(), channels - 1),
    };
    Err(Error::Unsupported { device: name.into(), cause })
}

/// The highest location of each thing that a channel uses.
fn extremes(layout: &Layout, channel: u8) -> impl Iterator<Item = Location> {
    let last_register = layout.registers.word(channel, (layout.register_count() - 1).into());
    let last_word = layout.ram.word(channel, *layout.ram_words.end());
    layout.controls(channel).map(|(_, at)| at).chain([last_register, last_word])
}

impl<P: Port> Card for DirectCard<P> {
    fn info(&self) -> &CardInfo {
        &self.info
    }

    fn reset(&mut self) -> Result<(), Error> {
        let Some(reset) = self.layout.reset else { return Ok(()) };
        self.write_register(CONTROL, RESET_MARKER)?;
        self.write(reset.place.of(self.channel), reset.value)?;
        for _ in 0..RESET_DEADLINE.as_micros() / RESET_POLL.as_micros() {
            if self.read_register(CONTROL)? == 0 {
                return self.set_up();
            }
            std::thread::sleep(RESET_POLL);
        }
        Err(Error::ResetFailed { device: self.info.name.clone(), waited: RESET_DEADLINE })
    }

    fn read_register(&mut self, index: u8) -> Result<u16, Error> {
        self.port.check()?;
        let word = self.read(self.register(index)?)? as u16;
        self.confirm(word).map(|()| word)
    }

    fn write_register(&mut self, index: u8, value: u16) -> Result<(), Error> {
        // By the time of its next write, the caller has seen the reset end.
        if std::mem::replace(&mut self.setup_due, index == CONTROL && value & SOFTWARE_RESET != 0) {
            self.set_up()?;
        }
        self.write(self.register(index)?, value.into())
    }

    fn read_ram(&mut self, address: u16, words: &mut [u16]) -> Result<(), Error> {
        self.info.check_access(address, words.len())?;
        for (word, address) in words.iter_mut().zip(address..=u16::MAX) {
            *word = self.read(self.layout.ram.word(self.channel, address))? as u16;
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
        if std::mem::take(&mut self.unfinished) {
            if !self.port.is_edge() {
                self.port.unmask()?;
            } else if matches!(self.layout.acknowledge, Acknowledge::Echo { .. }) && self.acknowledge()? {
                // A bit that came between reading and clearing the status kept the request on,
                // so no message was sent for it.
                self.unfinished = true;
                self.port.relay();
                return Ok(Wake::Interrupt);
            }
        }
        match self.port.wait(timeout)? {
            Signal::Raised => {
                self.acknowledge()?;
                self.unfinished = self.leaves_work();
                if !self.unfinished {
                    self.port.unmask()?;
                }
                self.port.relay();
                Ok(Wake::Interrupt)
            }
            Signal::Relayed => {
                self.unfinished = self.leaves_work();
                Ok(Wake::Interrupt)
            }
            Signal::Woken => Ok(Wake::Woken),
            // A card that has gone is silent, like an idle one.
            Signal::Timeout => self.read_register(CONTROL).map(|_| Wake::Timeout),
        }
    }

    fn now(&self) -> Duration {
        self.port.now()
    }

    fn waker(&self) -> Waker {
        self.port.waker()
    }
}
