//! The interrupt log, descriptors, command blocks and monitor blocks.

use bitflags::bitflags;

use crate::{Command, Direction, ModeCode, Operation, Subaddress};

pub(crate) const DATA_WORDS: u16 = crate::Data::CAPACITY as u16;

/// A ring of {information word, address word}, aligned to its size.
pub(crate) mod log {
    pub(crate) const ENTRIES: usize = 16;
    pub(crate) const ENTRY_WORDS: u16 = 2;
    pub(crate) const WORDS: u16 = ENTRIES as u16 * ENTRY_WORDS;
}

/// The words of a descriptor. Their meaning depends on the buffer mode.
pub(crate) mod descriptor {
    pub(crate) const WORDS: u16 = 4;
    pub(crate) const COUNT: usize = 128;
    pub(crate) const POINTER_A: u16 = 1;
    pub(crate) const POINTER_B: u16 = 2;
    pub(crate) const BROADCAST_POINTER: u16 = 3;
    pub(crate) const TOP: u16 = 1;
    pub(crate) const CURRENT: u16 = 2;
    pub(crate) const BOTTOM: u16 = 3;
    pub(crate) const HEADER_POINTER: u16 = 3;
    /// The control word's upper byte counts messages.
    pub(crate) const INDEX_SHIFT: u32 = 8;
    /// Each message has an information word and a time tag.
    pub(crate) const HEADER_WORDS: u16 = 2;
}

/// The words of a command block or a monitor block.
pub(crate) mod block {
    pub(crate) const WORDS: u16 = 8;
    pub(crate) const CONTROL: u16 = 0;
    pub(crate) const COMMAND_1: u16 = 1;
    pub(crate) const COMMAND_2: u16 = 2;
    pub(crate) const DATA: u16 = 3;
    pub(crate) const STATUS_1: u16 = 4;
    pub(crate) const STATUS_2: u16 = 5;
    pub(crate) const BRANCH: u16 = 6;
    /// Monitor blocks only.
    pub(crate) const TIME_TAG: u16 = 6;
    pub(crate) const TIMER: u16 = 7;
    /// Put where a monitor block's data pointer may arrive. The last address is never used for data.
    pub(crate) const NO_POINTER: u16 = 0xFFFF;
    /// Put where a status word may arrive. No terminal has address 31.
    pub(crate) const NO_STATUS: u16 = 0xFFFF;
}

/// A command block or a monitor block.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Block(pub(crate) [u16; block::WORDS as usize]);

impl Block {
    #[inline]
    pub(crate) fn get(&self, word: u16) -> u16 {
        self.0[usize::from(word)]
    }

    #[inline]
    pub(crate) fn with(mut self, word: u16, value: u16) -> Self {
        self.0[usize::from(word)] = value;
        self
    }
}

/// One of the 128 descriptors: receive and transmit subaddresses, then the mode codes likewise.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct DescriptorId(u8);

/// What a descriptor serves.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Serves {
    Data(Subaddress),
    Mode(ModeCode),
    /// Subaddresses 0 and 31 have descriptors that no command reaches.
    Nothing,
}

impl DescriptorId {
    const TRANSMIT: u8 = 32;
    const MODE: u8 = 64;

    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..descriptor::COUNT as u8).map(Self)
    }

    #[inline]
    pub(crate) fn data(direction: Direction, subaddress: Subaddress) -> Self {
        Self(u8::from(direction == Direction::Transmit) * Self::TRANSMIT + subaddress.get())
    }

    #[inline]
    pub(crate) fn mode(direction: Direction, code: ModeCode) -> Self {
        Self(Self::MODE + u8::from(direction == Direction::Transmit) * Self::TRANSMIT + code.get())
    }

    #[inline]
    pub(crate) fn of(command: Command) -> Self {
        match command.operation() {
            Operation::Data(subaddress, _) => Self::data(command.direction(), subaddress),
            Operation::Mode(code) => Self::mode(command.direction(), code),
        }
    }

    /// The descriptor at `address`, if that is one in the table at `table`.
    #[inline]
    pub(crate) fn at(table: u16, address: u16) -> Option<Self> {
        let offset = address.checked_sub(table)?;
        let index = offset / descriptor::WORDS;
        (offset.is_multiple_of(descriptor::WORDS) && usize::from(index) < descriptor::COUNT)
            .then_some(Self(index as u8))
    }

    #[inline]
    pub(crate) fn address(self, table: u16) -> u16 {
        table.wrapping_add(u16::from(self.0) * descriptor::WORDS)
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0.into()
    }

    #[inline]
    pub(crate) fn direction(self) -> Direction {
        if self.0 & Self::TRANSMIT == 0 { Direction::Receive } else { Direction::Transmit }
    }

    #[inline]
    pub(crate) fn serves(self) -> Serves {
        if self.0 & Self::MODE != 0 {
            return Serves::Mode(ModeCode::from_field(self.0.into()));
        }
        Subaddress::new(self.0 % Self::TRANSMIT).map_or(Serves::Nothing, Serves::Data)
    }
}

bitflags! {
    /// The low byte of a descriptor's control word.
    #[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
    pub(crate) struct DescriptorControl: u16 {
        const INTERRUPT_ON_INDEX_ZERO = 1 << 7;
        const INTERRUPT_ON_ACCESS = 1 << 6;
        const INTERRUPT_ON_BROADCAST = 1 << 5;
        const ACCESSED = 1 << 4;
        /// The sources disagree on its sense, so the library never reads it.
        const SIDE_A = 1 << 2;
        const WAS_BROADCAST = 1 << 1;
        const SEPARATE_BROADCAST = 1 << 0;
    }

    /// The flags of the information word that a terminal or a monitor stores with a message.
    #[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
    pub(crate) struct Info: u16 {
        const BUS_A = 1 << 9;
        const RT_TO_RT = 1 << 8;
        const ERROR = 1 << 7;
        /// Monitor only.
        const MODE_WITHOUT_DATA = 1 << 6;
        const BROADCAST = 1 << 5;
        /// RT only.
        const ILLEGAL = 1 << 4;
        /// Too few words, or no response.
        const TIMEOUT = 1 << 3;
        /// Too many words.
        const OVERRUN = 1 << 2;
        const PARITY = 1 << 1;
        const MANCHESTER = 1 << 0;
    }

    /// The flags of a command block's control word.
    #[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
    pub(crate) struct BlockControl: u16 {
        const BUS_A = 1 << 9;
        const RT_TO_RT = 1 << 8;
        /// Set by the chip. Assumed: it tells of the last try only.
        const FAILED = 1 << 0;
    }
}

impl Info {
    /// A terminal keeps the command's low five bits here.
    pub(crate) const COUNT_SHIFT: u32 = 11;

    #[inline]
    pub(crate) fn on(bus: crate::Bus) -> Self {
        if bus == crate::Bus::A { Self::BUS_A } else { Self::empty() }
    }

    #[inline]
    pub(crate) fn bus(self) -> crate::Bus {
        if self.contains(Self::BUS_A) { crate::Bus::A } else { crate::Bus::B }
    }
}

/// What a command block does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Opcode {
    EndOfList,
    Skip,
    GoTo,
    BuiltInTest,
    Execute,
    ExecuteBranch,
    ExecuteBranchIf,
    Retry,
    RetryBranch,
    RetryBranchIfAllFail,
    Interrupt,
    Call,
    ReturnToCall,
    Reserved,
    LoadTimer,
    ReturnToBranch,
}

impl Opcode {
    const SHIFT: u32 = 12;
    const RETRIES_SHIFT: u32 = 10;
    pub(crate) const MAX_RETRIES: u8 = 4;

    #[inline]
    pub(crate) fn of(control: u16) -> Self {
        use Opcode::*;
        #[rustfmt::skip]
        const ALL: [Opcode; 16] = [
            EndOfList, Skip, GoTo, BuiltInTest, Execute, ExecuteBranch, ExecuteBranchIf, Retry,
            RetryBranch, RetryBranchIfAllFail, Interrupt, Call, ReturnToCall, Reserved, LoadTimer, ReturnToBranch,
        ];
        ALL[usize::from(control >> Self::SHIFT)]
    }

    pub(crate) fn sends(self) -> bool {
        (Self::Execute as u8..=Self::RetryBranchIfAllFail as u8).contains(&(self as u8))
    }

    /// The opcode's place in a control word.
    #[inline]
    pub(crate) const fn bits(self) -> u16 {
        (self as u16) << Self::SHIFT
    }

    /// The two-bit field for 1 to 4 retries, in which 4 is 0.
    #[inline]
    pub(crate) fn retries_bits(retries: u8) -> u16 {
        u16::from(retries % Self::MAX_RETRIES) << Self::RETRIES_SHIFT
    }

    pub(crate) fn retries_of(control: u16) -> u8 {
        match (control >> Self::RETRIES_SHIFT) as u8 % Self::MAX_RETRIES {
            0 => Self::MAX_RETRIES,
            retries => retries,
        }
    }
}

bitflags! {
    /// What makes the bus controller retry or branch. Any one of those chosen is enough.
    #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
    pub struct Conditions: u16 {
        /// The response was missing or invalid.
        const FAILED = 1 << 7;
        /// A status word has the message error bit.
        const MESSAGE_ERROR = 1 << 6;
        /// A status word has the busy bit.
        const BUSY = 1 << 5;
        /// A status word has the terminal flag.
        const TERMINAL_FLAG = 1 << 4;
        /// A status word has the subsystem flag.
        const SUBSYSTEM_FLAG = 1 << 3;
        /// A status word has the instrumentation bit.
        const INSTRUMENTATION = 1 << 2;
        /// A status word has the service request bit.
        const SERVICE_REQUEST = 1 << 1;
    }
}

impl Conditions {
    #[inline]
    pub(crate) fn of(status: crate::Status) -> Self {
        use crate::StatusFlags as Flags;
        let flags = status.flags();
        if flags.is_empty() {
            return Self::empty();
        }
        [
            (Flags::MESSAGE_ERROR, Self::MESSAGE_ERROR),
            (Flags::BUSY, Self::BUSY),
            (Flags::TERMINAL_FLAG, Self::TERMINAL_FLAG),
            (Flags::SUBSYSTEM_FLAG, Self::SUBSYSTEM_FLAG),
            (Flags::INSTRUMENTATION, Self::INSTRUMENTATION),
            (Flags::SERVICE_REQUEST, Self::SERVICE_REQUEST),
        ]
        .into_iter()
        .filter_map(|(flag, condition)| flags.contains(flag).then_some(condition))
        .collect()
    }
}
