//! The bus monitor.

use std::ffi::{c_char, c_int};
use std::os::fd::IntoRawFd;

use lib1553::Message;
use lib1553::monitor::Config;
use mil1553_host::Monitor;

use crate::bus::port;
use crate::error::{guard, in_time, mil1553_result};
use crate::handles::Handle;
use crate::pointers::{self, Out};
use crate::values;

/// The option of `mil1553 monitor --exact`: true times, response times and kinds of error. A real card refuses it.
pub const MIL1553_MONITOR_EXACT: u32 = 1;
/// The most words that are kept of a message. The longest legal one has 36.
pub const MIL1553_MAX_MESSAGE_WORDS: usize = 64;

/// Something was wrong with a message. These bits are those of IRIG 106 Chapter 10.
pub const MIL1553_ERROR_MESSAGE: u16 = 0x1000;
/// A gap, a wrong status address, or words in no legal order.
pub const MIL1553_ERROR_FORMAT: u16 = 0x0400;
/// A terminal did not answer in time.
pub const MIL1553_ERROR_NO_RESPONSE: u16 = 0x0200;
/// Too many or too few data words.
pub const MIL1553_ERROR_WORD_COUNT: u16 = 0x0020;
/// A word had the wrong type of sync.
pub const MIL1553_ERROR_SYNC: u16 = 0x0010;
/// A word had a parity, Manchester or bit-count error.
pub const MIL1553_ERROR_INVALID_WORD: u16 = 0x0008;

const _: () = assert!(MIL1553_MAX_MESSAGE_WORDS == Message::CAPACITY);

/// A bus monitor.
pub struct mil1553_monitor(Monitor);

impl Handle for mil1553_monitor {
    const NAME: &str = "monitor";
}

/// A message as it was seen on the bus.
#[repr(C)]
pub struct mil1553_message {
    /// The start of its first word. A card's monitor gives it up to 64 us early.
    pub time_ns: i64,
    /// The number of words in `words`.
    pub count: u32,
    /// Every word that was on the bus, in order.
    pub words: [u16; MIL1553_MAX_MESSAGE_WORDS],
    /// The response time before each status word, or 0 if it was not measured.
    pub response_ns: [u16; 2],
    /// MIL1553_ERROR_ bits; 0 for a clean message.
    pub errors: u16,
    /// MIL1553_BUS_A or MIL1553_BUS_B.
    pub bus: u8,
    /// 1 if the first two words are the commands of RT to RT.
    pub rt_to_rt: u8,
    /// Zeros.
    pub reserved: [u8; 28],
}

impl From<Message> for mil1553_message {
    fn from(message: Message) -> Self {
        Self {
            time_ns: values::c_time(message.time),
            count: message.words().len() as u32,
            words: values::c_array(message.words()),
            response_ns: message.response_ns,
            errors: message.errors.bits(),
            bus: values::c_bus(message.bus),
            rt_to_rt: message.rt_to_rt.into(),
            reserved: Default::default(),
        }
    }
}

/// Starts to record every message. `options` is 0 or MIL1553_MONITOR_EXACT.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_monitor_open(
    device: *const c_char,
    options: u32,
    monitor: *mut *mut mil1553_monitor,
) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let (out, device) = unsafe { (Out::handle("monitor", monitor)?, pointers::text("device", device)?) };
        let monitor = match options {
            0 => Monitor::open(&port(device)?, &Config::new())?,
            MIL1553_MONITOR_EXACT => Monitor::tap(&port(device)?)?,
            _ => return Err(values::unknown("option of a monitor", options)),
        };
        out.put(mil1553_monitor(monitor).into_handle());
        Ok(())
    })
}

/// Gives the oldest unread message.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_monitor_wait(
    monitor: *mut mil1553_monitor,
    message: *mut mil1553_message,
    timeout_ns: i64,
) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let out = unsafe { Out::new("message", message)? };
        let message = mil1553_monitor::find(monitor)?.0.wait(values::duration(timeout_ns)?)?;
        out.put(in_time("message", message)?.into());
        Ok(())
    })
}

/// Gives a new descriptor that is readable while mil1553_monitor_wait would not wait.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_monitor_descriptor(
    monitor: *mut mil1553_monitor,
    descriptor: *mut c_int,
) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let out = unsafe { Out::new("descriptor", descriptor)? };
        out.put(mil1553_monitor::find(monitor)?.0.descriptor()?.into_raw_fd());
        Ok(())
    })
}

/// Gives up the card.
#[unsafe(no_mangle)]
pub extern "C" fn mil1553_monitor_close(monitor: *mut mil1553_monitor) -> mil1553_result {
    guard(|| {
        mil1553_monitor::remove(monitor)?.0.close();
        Ok(())
    })
}
