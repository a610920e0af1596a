//! Numbers and text, between C's forms and Rust's.

use std::array;
use std::ffi::c_char;
use std::ops::RangeInclusive;
use std::time::Duration;

use lib1553::{Bus, Data, Destination, RtAddress, Subaddress};

use crate::error::Failure;

/// In nanoseconds.
pub const MIL1553_MICROSECOND: i64 = 1_000_i64;
/// In nanoseconds.
pub const MIL1553_MILLISECOND: i64 = 1_000_000_i64;
/// In nanoseconds.
pub const MIL1553_SECOND: i64 = 1_000_000_000_i64;
/// The longest time-out: a day. No call waits for ever.
pub const MIL1553_MAX_TIMEOUT: i64 = 86_400 * MIL1553_SECOND;

/// Bus A of the redundant pair.
pub const MIL1553_BUS_A: u8 = 0;
/// Bus B.
pub const MIL1553_BUS_B: u8 = 1;
/// The address of all terminals.
pub const MIL1553_BROADCAST: u32 = 31;
/// The most data words in a message.
pub const MIL1553_MAX_DATA_WORDS: usize = 32;
/// In place of a number that does not apply or is not known.
pub const MIL1553_NONE: i32 = -1;

const _: () = assert!(MIL1553_MAX_DATA_WORDS == Data::CAPACITY);

pub(crate) fn within(name: &str, value: u32, range: RangeInclusive<u8>) -> Result<u8, Failure> {
    let small = u8::try_from(value).ok().filter(|small| range.contains(small));
    small.ok_or_else(|| Failure::invalid(format_args!("{name} is {value}, not {} to {}", range.start(), range.end())))
}

pub(crate) fn unknown(name: &str, value: impl std::fmt::Display) -> Failure {
    Failure::invalid(format_args!("{value} is no {name}"))
}

pub(crate) fn address(rt: u32) -> Result<RtAddress, Failure> {
    Ok(RtAddress::try_from(rt as usize)?)
}

pub(crate) fn destination(rt: u32) -> Result<Destination, Failure> {
    if rt == MIL1553_BROADCAST { Ok(Destination::Broadcast) } else { Ok(address(rt)?.into()) }
}

pub(crate) fn subaddress(number: u32) -> Result<Subaddress, Failure> {
    Ok(Subaddress::try_from(number as usize)?)
}

pub(crate) fn bus(number: u8) -> Result<Bus, Failure> {
    match number {
        MIL1553_BUS_A => Ok(Bus::A),
        MIL1553_BUS_B => Ok(Bus::B),
        _ => Err(unknown("bus", number)),
    }
}

pub(crate) fn c_bus(bus: Bus) -> u8 {
    match bus {
        Bus::A => MIL1553_BUS_A,
        Bus::B => MIL1553_BUS_B,
    }
}

pub(crate) fn duration(nanoseconds: i64) -> Result<Duration, Failure> {
    if !(0..=MIL1553_MAX_TIMEOUT).contains(&nanoseconds) {
        return Err(Failure::invalid(format_args!("the time is {nanoseconds} ns, not 0 to {MIL1553_MAX_TIMEOUT}")));
    }
    Ok(Duration::from_nanos(nanoseconds.unsigned_abs()))
}

pub(crate) fn c_time(time: Duration) -> i64 {
    i64::try_from(time.as_nanos()).unwrap_or(i64::MAX)
}

/// `items`, which have to fit, and zeros after them.
pub(crate) fn c_array<T: Copy + Default, const N: usize>(items: &[T]) -> [T; N] {
    let mut array = [T::default(); N];
    array[..items.len()].copy_from_slice(items);
    array
}

/// As many whole characters as fit before a closing zero.
pub(crate) fn c_text<const N: usize>(text: &str) -> [c_char; N] {
    let length = (0..N).rfind(|&length| text.is_char_boundary(length)).unwrap_or_default();
    let bytes = &text.as_bytes()[..length];
    array::from_fn(|index| bytes.get(index).map_or(0, |&byte| byte as c_char))
}
