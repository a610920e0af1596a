//! The forms that are only written.

pub mod csv;
pub mod json;
pub mod values;

use lib1553::{Direction, Format};

/// Its name in JSON and CSV.
#[must_use]
pub fn direction_name(direction: Direction) -> &'static str {
    match direction {
        Direction::Receive => "receive",
        Direction::Transmit => "transmit",
    }
}

/// Its name in JSON and CSV.
#[must_use]
pub fn format_name(format: Format) -> &'static str {
    match format {
        Format::BcToRt => "bc_to_rt",
        Format::RtToBc => "rt_to_bc",
        Format::RtToRt => "rt_to_rt",
        Format::Mode => "mode",
        Format::ModeTransmit => "mode_transmit",
        Format::ModeReceive => "mode_receive",
        Format::BroadcastBcToRt => "broadcast_bc_to_rt",
        Format::BroadcastRtToRt => "broadcast_rt_to_rt",
        Format::BroadcastMode => "broadcast_mode",
        Format::BroadcastModeReceive => "broadcast_mode_receive",
    }
}
