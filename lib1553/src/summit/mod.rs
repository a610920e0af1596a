//! All that knows the Summit controller: its registers, the tables that it runs from shared RAM, and the code that
//! drives it in each role. The public modules `bc`, `rt` and `monitor` hold what users write and read.
//!
//! Both the library and the mock chip take every layout from here. Addresses count 16-bit words.

pub(crate) mod bc;
pub(crate) mod capabilities;
pub(crate) mod device;
pub(crate) mod dump;
pub(crate) mod log;
pub(crate) mod memory;
pub(crate) mod monitor;
pub(crate) mod registers;
pub(crate) mod rt;
pub(crate) mod tables;

use std::time::Duration;

/// One count of the time tag and of the minor-frame timer.
pub(crate) const TICK_NS: u64 = 64_000;
/// One count of the time tag and of the minor-frame timer.
pub(crate) const TICK: Duration = Duration::from_nanos(TICK_NS);
pub(crate) const NS_PER_US: u64 = 1_000;
pub(crate) const WORD_NS: u64 = crate::WORD_TIME.as_nanos() as u64;
/// The standard measures gaps from mid-parity to mid-sync, which adds this to the silence.
pub(crate) const GAP_MEASURE_NS: u64 = 2_000;
/// The silence after which a terminal has not answered: 14 us as measured (4.3.3.9).
pub(crate) const TIMEOUT_NS: u64 = 14_000 - GAP_MEASURE_NS;
/// The same with `LONG_TIMEOUT`: 30 us as measured.
pub(crate) const LONG_TIMEOUT_NS: u64 = 30_000 - GAP_MEASURE_NS;
/// The least silence that a bus controller leaves between messages.
pub(crate) const MESSAGE_GAP_NS: u64 = 4_000;

/// Nanoseconds, capped at 146 years so that sums cannot overflow.
pub(crate) fn nanos(time: Duration) -> u64 {
    time.as_nanos().min(1 << 62) as u64
}
