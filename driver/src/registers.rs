//! The little that the driver has to know of a chip, to reset it and to stop it.

/// Never holds all ones, and is zero after a reset.
pub const CONTROL: u8 = 0;
pub const STATUS: u8 = 1;
pub const INTERRUPT_MASK: u8 = 3;
pub const PENDING: u8 = 4;

/// In `CONTROL`.
pub const START: u16 = 1 << 15;
pub const SOFTWARE_RESET: u16 = 1 << 13;

/// In `STATUS`.
pub const RUNNING: u16 = 1 << 3;
pub const IN_MESSAGE: u16 = 1 << 0;
