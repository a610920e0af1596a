//! The little that the driver has to know of a chip, to reset it, to stop it and to name its registers.

/// Never holds all ones, and is zero after a reset.
pub const CONTROL: u8 = 0;
pub const STATUS: u8 = 1;
pub const INTERRUPT_MASK: u8 = 3;
pub const PENDING: u8 = 4;
/// Core1553BRM only. Its two lowest bits select the core clock.
pub const ENHANCED_FEATURES: u8 = 32;
pub const CLOCK_BITS: u32 = 0b11;

/// In `CONTROL`.
pub const START: u16 = 1 << 15;
pub const SOFTWARE_RESET: u16 = 1 << 13;

/// In `STATUS`.
pub const RUNNING: u16 = 1 << 3;
pub const IN_MESSAGE: u16 = 1 << 0;

/// A register's name in traces and dumps.
#[must_use]
pub fn name_of(index: u8) -> &'static str {
    match index {
        CONTROL => "control",
        STATUS => "status",
        2 => "current-command",
        INTERRUPT_MASK => "interrupt-mask",
        PENDING => "pending",
        5 => "log-pointer",
        6 => "bit-word",
        7 => "timer",
        8 => "pointer",
        9 => "status-bits",
        10 => "initial-count",
        11 => "monitor-blocks",
        12 => "monitor-data",
        13 => "monitor-counter",
        14 => "filter-high",
        15 => "filter-low",
        16..ENHANCED_FEATURES => "illegalization",
        ENHANCED_FEATURES => "enhanced-features",
        _ => "unknown",
    }
}
