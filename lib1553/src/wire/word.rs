//! Command, status and data words (4.3.3.5).

use core::fmt;
use core::ops::Deref;

use super::fields::FIELD_MASK;
use super::{Destination, Direction, ModeCode, Subaddress, ValueError, WordCount};

const ADDRESS_SHIFT: u32 = 11;
const TRANSMIT: u16 = 1 << 10;
const SUBADDRESS_SHIFT: u32 = 5;

/// What a command asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Operation {
    /// Data words to or from a subaddress.
    Data(Subaddress, WordCount),
    /// A mode command.
    Mode(ModeCode),
}

/// A command word (4.3.3.5.1). All 65,536 values can be held, as all can be sent.
///
/// ```
/// use lib1553::{Command, Direction, RtAddress, Subaddress, WordCount};
///
/// let command = Command::data(RtAddress::new(5)?, Direction::Receive, Subaddress::new(30)?, WordCount::new(2)?);
/// assert_eq!(command.bits(), 0x2BC2);
/// # Ok::<(), lib1553::ValueError>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Command(u16);

impl Command {
    /// The command with these 16 bits.
    #[inline]
    #[must_use]
    pub const fn from_bits(bits: u16) -> Self {
        Self(bits)
    }

    /// The 16 bits.
    #[inline]
    #[must_use]
    pub const fn bits(self) -> u16 {
        self.0
    }

    #[inline]
    fn pack(to: Destination, direction: Direction, subaddress: u8, low: u16) -> Self {
        let transmit = if direction == Direction::Transmit { TRANSMIT } else { 0 };
        Self(u16::from(to.get()) << ADDRESS_SHIFT | transmit | u16::from(subaddress) << SUBADDRESS_SHIFT | low)
    }

    /// A command to receive or transmit data.
    #[inline]
    pub fn data(to: impl Into<Destination>, direction: Direction, subaddress: Subaddress, count: WordCount) -> Self {
        Self::pack(to.into(), direction, subaddress.get(), count.field())
    }

    /// A mode command with subaddress field 0 and the code's own T/R bit.
    pub fn mode(to: impl Into<Destination>, code: ModeCode) -> Self {
        Self::pack(to.into(), code.direction(), 0, code.get().into())
    }

    /// The same with subaddress field 31, which means what 0 does (4.3.3.5.1.4).
    pub fn mode_on_31(to: impl Into<Destination>, code: ModeCode) -> Self {
        Self::pack(to.into(), code.direction(), FIELD_MASK as u8, code.get().into())
    }

    /// Whom it addresses.
    #[inline]
    #[must_use]
    pub const fn destination(self) -> Destination {
        Destination::from_field(self.0 >> ADDRESS_SHIFT)
    }

    /// Whether it addresses every terminal.
    #[inline]
    #[must_use]
    pub const fn is_broadcast(self) -> bool {
        matches!(self.destination(), Destination::Broadcast)
    }

    /// The T/R bit.
    #[inline]
    #[must_use]
    pub const fn direction(self) -> Direction {
        if self.0 & TRANSMIT == 0 { Direction::Receive } else { Direction::Transmit }
    }

    /// The subaddress/mode field as it stands, 0 to 31.
    #[inline]
    #[must_use]
    pub const fn subaddress_field(self) -> u8 {
        (self.0 >> SUBADDRESS_SHIFT & FIELD_MASK) as u8
    }

    /// The data transfer or mode command that it asks for.
    #[inline]
    #[must_use]
    pub const fn operation(self) -> Operation {
        match Subaddress::new(self.subaddress_field()) {
            Ok(subaddress) => Operation::Data(subaddress, WordCount::from_field(self.0)),
            Err(_) => Operation::Mode(ModeCode::from_field(self.0)),
        }
    }

    /// The subaddress, unless this is a mode command.
    #[inline]
    #[must_use]
    pub const fn subaddress(self) -> Option<Subaddress> {
        match self.operation() {
            Operation::Data(subaddress, _) => Some(subaddress),
            Operation::Mode(_) => None,
        }
    }

    /// The code, if this is a mode command.
    #[inline]
    #[must_use]
    pub const fn mode_code(self) -> Option<ModeCode> {
        match self.operation() {
            Operation::Data(..) => None,
            Operation::Mode(code) => Some(code),
        }
    }

    /// How many data words it calls for, 0 to 32.
    #[inline]
    #[must_use]
    pub const fn data_words(self) -> usize {
        match self.operation() {
            Operation::Data(_, count) => count.get() as usize,
            Operation::Mode(code) => code.has_data() as usize,
        }
    }
}

impl fmt::Debug for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Command({:04X})", self.0)
    }
}

impl fmt::Display for Command {
    /// For example `RT 5 receive SA 30, 2 words`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.destination() {
            Destination::Terminal(address) => write!(f, "RT {address}")?,
            Destination::Broadcast => f.write_str("broadcast")?,
        }
        match self.operation() {
            Operation::Data(subaddress, count) => {
                let plural = if count == WordCount::MIN { "" } else { "s" };
                write!(f, " {} SA {subaddress}, {count} word{plural}", self.direction())
            }
            Operation::Mode(code) => {
                let name = match code.name() {
                    None => "reserved",
                    Some(name) if code.direction() == self.direction() => name,
                    Some(_) => "undefined",
                };
                write!(f, " mode code {code} ({name})")
            }
        }
    }
}

bitflags::bitflags! {
    /// The flags of a status word (4.3.3.5.3). Reserved bits are kept.
    #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
    pub struct StatusFlags: u16 {
        /// The last message was invalid or illegal.
        const MESSAGE_ERROR = 1 << 10;
        /// Always zero in MIL-STD-1553B.
        const INSTRUMENTATION = 1 << 9;
        /// The terminal asks for attention.
        const SERVICE_REQUEST = 1 << 8;
        /// The last command was a broadcast.
        const BROADCAST_RECEIVED = 1 << 4;
        /// The terminal cannot move data.
        const BUSY = 1 << 3;
        /// The subsystem has a fault.
        const SUBSYSTEM_FLAG = 1 << 2;
        /// The terminal accepts control of the bus.
        const DYNAMIC_BUS_CONTROL_ACCEPTANCE = 1 << 1;
        /// The terminal has a fault.
        const TERMINAL_FLAG = 1 << 0;
    }
}

impl StatusFlags {
    const NAMES: [(Self, &'static str); 8] = [
        (Self::MESSAGE_ERROR, "message_error"),
        (Self::INSTRUMENTATION, "instrumentation"),
        (Self::SERVICE_REQUEST, "service_request"),
        (Self::BROADCAST_RECEIVED, "broadcast_received"),
        (Self::BUSY, "busy"),
        (Self::SUBSYSTEM_FLAG, "subsystem_flag"),
        (Self::DYNAMIC_BUS_CONTROL_ACCEPTANCE, "dynamic_bus_control_acceptance"),
        (Self::TERMINAL_FLAG, "terminal_flag"),
    ];

    /// The names that text and JSON use for the flags that are set, and `reserved` for any other bit.
    pub fn names(self) -> impl Iterator<Item = &'static str> + Clone {
        let reserved = (!Self::all().contains(self)).then_some("reserved");
        Self::NAMES.into_iter().filter(move |(flag, _)| self.contains(*flag)).map(|(_, name)| name).chain(reserved)
    }
}

/// Writes ` (one, two)`, or nothing if there are no names.
pub(super) fn write_names(f: &mut fmt::Formatter<'_>, mut names: impl Iterator<Item = &'static str>) -> fmt::Result {
    let Some(first) = names.next() else { return Ok(()) };
    write!(f, " ({first}")?;
    for name in names {
        write!(f, ", {name}")?;
    }
    f.write_str(")")
}

/// A status word (4.3.3.5.3).
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Status(u16);

impl Status {
    const FLAG_MASK: u16 = (1 << ADDRESS_SHIFT) - 1;

    /// The status that a terminal at `address` sends with `flags`.
    #[inline]
    pub fn new(address: impl Into<Destination>, flags: StatusFlags) -> Self {
        Self(u16::from(address.into().get()) << ADDRESS_SHIFT | flags.bits() & Self::FLAG_MASK)
    }

    /// The status with these 16 bits.
    #[inline]
    #[must_use]
    pub const fn from_bits(bits: u16) -> Self {
        Self(bits)
    }

    /// The 16 bits.
    #[inline]
    #[must_use]
    pub const fn bits(self) -> u16 {
        self.0
    }

    /// The address field. Only a faulty terminal sends 31.
    #[inline]
    #[must_use]
    pub const fn address(self) -> Destination {
        Destination::from_field(self.0 >> ADDRESS_SHIFT)
    }

    /// The eleven bits after the address.
    #[inline]
    #[must_use]
    pub const fn flags(self) -> StatusFlags {
        StatusFlags::from_bits_retain(self.0 & Self::FLAG_MASK)
    }

    /// Whether this answer to a transmit `command` comes without data: the terminal is busy, or
    /// finds the command illegal. Transmit last command reports an earlier message's error.
    #[inline]
    #[must_use]
    pub fn withholds_data(self, command: Command) -> bool {
        let illegal = self.flags().contains(StatusFlags::MESSAGE_ERROR)
            && command.mode_code() != Some(ModeCode::TRANSMIT_LAST_COMMAND);
        illegal || self.flags().contains(StatusFlags::BUSY)
    }
}

impl fmt::Debug for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Status({:04X})", self.0)
    }
}

impl fmt::Display for Status {
    /// For example `2808 (busy)`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X}", self.0)?;
        write_names(f, self.flags().names())
    }
}

/// The data words of one message, 0 to 32 of them. It dereferences to a slice.
#[derive(Clone, Copy, Default)]
pub struct Data {
    words: [u16; Self::CAPACITY],
    len: u8,
}

impl Data {
    /// The most words that a message carries.
    pub const CAPACITY: usize = WordCount::MAX.get() as usize;

    /// Copies `words`, of which there may be at most 32.
    ///
    /// # Errors
    ///
    /// If there are more.
    #[inline]
    pub fn new(words: &[u16]) -> Result<Self, ValueError> {
        let mut data = Self::default();
        if !words.is_empty() {
            data.resize(WordCount::try_from(words.len())?.into()).copy_from_slice(words);
        }
        Ok(data)
    }

    /// Sets the length, to at most the capacity, and gives the words to be filled.
    #[inline]
    pub(crate) fn resize(&mut self, len: usize) -> &mut [u16] {
        let len = len.min(Self::CAPACITY);
        self.len = len as u8;
        &mut self.words[..len]
    }
}

impl Deref for Data {
    type Target = [u16];

    #[inline]
    fn deref(&self) -> &[u16] {
        &self.words[..self.len.into()]
    }
}

impl<T: AsRef<[u16]>> PartialEq<T> for Data {
    fn eq(&self, other: &T) -> bool {
        **self == *other.as_ref()
    }
}

impl Eq for Data {}

impl AsRef<[u16]> for Data {
    fn as_ref(&self) -> &[u16] {
        self
    }
}

impl fmt::Debug for Data {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X?}", &**self)
    }
}

impl fmt::Display for Data {
    /// Hexadecimal words with spaces between them.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, word) in self.iter().enumerate() {
            write!(f, "{}{word:04X}", if index == 0 { "" } else { " " })?;
        }
        Ok(())
    }
}
