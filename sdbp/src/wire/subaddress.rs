//! The common allocation of subaddresses (table 4.5.2-1).

use lib1553::Subaddress;

use super::{Channel, TC_MESSAGES, TM_MESSAGES};

/// Unit status (transmit) and unit control (receive).
pub const UNIT: Subaddress = Subaddress::of::<1>();
/// The terminal's clock (transmit) and the time broadcast (receive).
pub const TIME: Subaddress = Subaddress::of::<8>();
/// TM request (transmit) and TM confirmation (receive).
pub const TM_CONTROL: Subaddress = Subaddress::of::<10>();
/// The first message of a TM packet (transmit) or TC packet (receive).
pub const FIRST_DATA: Subaddress = Subaddress::of::<11>();
/// TC confirmation (transmit) and TC descriptor (receive).
pub const TC_CONTROL: Subaddress = Subaddress::of::<27>();
/// Low-level command status (transmit) and low-level command (receive).
pub const LOW_LEVEL: Subaddress = Subaddress::of::<28>();

/// An event (transmit) and its acknowledgement (receive).
pub const fn event(channel: Channel) -> Subaddress {
    match channel {
        Channel::A => Subaddress::of::<5>(),
        Channel::B => Subaddress::of::<6>(),
    }
}

/// An asynchronous short TC (receive).
pub const fn async_tc(channel: Channel) -> Subaddress {
    match channel {
        Channel::A => Subaddress::of::<3>(),
        Channel::B => Subaddress::of::<4>(),
    }
}

/// The transmit subaddresses of a TM packet, 11 to 26.
pub fn tm_data() -> impl Iterator<Item = Subaddress> + Clone {
    Subaddress::all().skip_while(|&subaddress| subaddress < FIRST_DATA).take(TM_MESSAGES)
}

/// The receive subaddresses of a TC packet, 11 to 14.
pub fn tc_data() -> impl Iterator<Item = Subaddress> + Clone {
    tm_data().take(TC_MESSAGES)
}

/// Whether the protocol has no use for the receive side of `subaddress` (4.5.2.18).
pub const fn is_free_to_receive(subaddress: Subaddress) -> bool {
    matches!(subaddress.get(), 2 | 7 | 9 | 15..=26 | 29)
}
