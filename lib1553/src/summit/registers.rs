//! The 32 registers.

use bitflags::bitflags;

use crate::{Bus, Command, Direction, Operation, RtAddress, StatusFlags};

pub(crate) const CONTROL: u8 = 0;
pub(crate) const STATUS: u8 = 1;
pub(crate) const CURRENT_COMMAND: u8 = 2;
pub(crate) const INTERRUPT_MASK: u8 = 3;
pub(crate) const PENDING: u8 = 4;
pub(crate) const LOG_POINTER: u8 = 5;
pub(crate) const BIT_WORD: u8 = 6;
/// The time tag, or the bus controller's minor-frame timer.
pub(crate) const TIMER: u8 = 7;
/// The descriptor table's base, or the command block being run.
pub(crate) const POINTER: u8 = 8;
pub(crate) const STATUS_BITS: u8 = 9;
pub(crate) const MONITOR_BLOCKS: u8 = 11;
pub(crate) const MONITOR_DATA: u8 = 12;
pub(crate) const MONITOR_COUNTER: u8 = 13;
pub(crate) const FILTER_HIGH: u8 = 14;
pub(crate) const FILTER_LOW: u8 = 15;
pub(crate) const ILLEGALIZATION: u8 = 16;
pub(crate) const ILLEGALIZATION_COUNT: usize = 16;
pub(crate) const COUNT: usize = 32;

/// The flags that the host controls through `STATUS_BITS`.
pub(crate) const HOST_FLAGS: StatusFlags = StatusFlags::INSTRUMENTATION
    .union(StatusFlags::SERVICE_REQUEST)
    .union(StatusFlags::BUSY)
    .union(StatusFlags::SUBSYSTEM_FLAG)
    .union(StatusFlags::TERMINAL_FLAG);
/// The bits of `BIT_WORD` that are the host's. The others tell of failures.
pub(crate) const HOST_BIT_BITS: u16 = 0x03FF;
/// In `STATUS_BITS`: clear the flags once they have been sent.
pub(crate) const IMMEDIATE_CLEAR: u16 = 1 << 15;

bitflags! {
    #[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
    pub(crate) struct Control: u16 {
        const START = 1 << 15;
        const SELF_TEST = 1 << 14;
        const RESET = 1 << 13;
        const BUS_A = 1 << 12;
        const BUS_B = 1 << 11;
        /// BC and monitor.
        const LONG_TIMEOUT = 1 << 9;
        /// RT; read-only.
        const PING_PONG_ACK = 1 << 9;
        const CIRCULAR = 1 << 8;
        /// With `CIRCULAR`.
        const SPLIT_RINGS = 1 << 7;
        const MONITOR_FILTER = 1 << 5;
        const BROADCAST = 1 << 4;
        const DYNAMIC_BUS_CONTROL = 1 << 3;
        /// RT.
        const PING_PONG = 1 << 2;
        /// BC.
        const RETRY_OTHER_BUS = 1 << 2;
        const LOG = 1 << 1;
    }

    /// The operational status register, without the terminal's address.
    #[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
    pub(crate) struct Operational: u16 {
        const ADDRESS_PARITY = 1 << 10;
        /// With neither this nor `TERMINAL`, the chip is a bus controller.
        const MONITOR = 1 << 9;
        const TERMINAL = 1 << 8;
        const SUBSYSTEM_FAILED = 1 << 4;
        const RUNNING = 1 << 3;
        const BAD_PARITY = 1 << 2;
        const READY = 1 << 1;
        const IN_MESSAGE = 1 << 0;
    }

    /// The mask, the pending register and the log's information word.
    #[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
    pub(crate) struct Interrupts: u16 {
        const DMA_FAILED = 1 << 15;
        const WRAP_FAILED = 1 << 14;
        const ADDRESS_PARITY = 1 << 13;
        const BIT_FAILED = 1 << 12;
        const MESSAGE_ERROR = 1 << 11;
        const SUBADDRESS = 1 << 10;
        const BROADCAST = 1 << 9;
        const INDEX_ZERO = 1 << 8;
        const ILLEGAL_COMMAND = 1 << 7;
        const END_OF_LIST = 1 << 5;
        const ILLOGICAL_COMMAND = 1 << 4;
        const ILLEGAL_OPCODE = 1 << 3;
        const RETRIES_FAILED = 1 << 2;
        const BLOCK_REACHED = 1 << 1;
        const MONITOR_COUNTER = 1 << 0;
        /// These have the same places in the BIT word.
        const HARDWARE = 0xF000;
    }
}

impl Control {
    pub(crate) fn enabling(bus: Bus) -> Self {
        if bus == Bus::A { Self::BUS_A } else { Self::BUS_B }
    }
}

impl Operational {
    const ADDRESS_SHIFT: u32 = 11;
    /// Address, parity, mode and the 1553A bit.
    pub(crate) const WRITABLE: u16 = 0xFF80;

    /// The mode bits of `self` for a chip at `address`, with odd parity.
    pub(crate) fn at(self, address: RtAddress) -> Self {
        let mut value = Self::from_bits_retain(u16::from(address.get()) << Self::ADDRESS_SHIFT) | self;
        value.set(Self::ADDRESS_PARITY, address.get().count_ones().is_multiple_of(2));
        value
    }

    pub(crate) fn address(self) -> crate::Destination {
        crate::Destination::from_field(self.bits() >> Self::ADDRESS_SHIFT)
    }

    pub(crate) fn parity_is_odd(self) -> bool {
        !(self.bits() / Self::ADDRESS_PARITY.bits()).count_ones().is_multiple_of(2)
    }
}

/// The register, counted from `ILLEGALIZATION`, and the bit that make `command` illegal.
#[inline]
pub(crate) fn illegalization_bit(command: Command) -> (usize, u16) {
    let (mode, number) = match command.operation() {
        Operation::Data(subaddress, _) => (false, usize::from(subaddress)),
        Operation::Mode(code) => (true, usize::from(code)),
    };
    let transmit = command.direction() == Direction::Transmit;
    let class = 8 * usize::from(mode) + 4 * usize::from(command.is_broadcast()) + 2 * usize::from(transmit);
    (class + number / 16, 1 << (number % 16))
}
