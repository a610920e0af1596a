//! Results, their messages, and the guard that keeps a panic from reaching C.

use std::cell::Cell;
use std::ffi::c_char;
use std::fmt::Display;
use std::panic::{self, AssertUnwindSafe};

use mil1553_host::{Error, Kind};

use self::mil1553_result::*;
use crate::values::c_text;

/// What a call came to. Later releases may add failures, so treat every value but MIL1553_OK as one.
#[repr(C)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum mil1553_result {
    /// It worked.
    MIL1553_OK = 0,
    /// An argument is null, out of range or malformed.
    MIL1553_INVALID = 1,
    /// The handle has been closed, or is not one of this type.
    MIL1553_CLOSED = 2,
    /// The call's time-out has passed. The handle can be used again.
    MIL1553_TIMEOUT = 3,
    /// Messages or packets were lost, or may have been. The handle can be used again.
    MIL1553_LOST = 4,
    /// A terminal stayed silent.
    MIL1553_NO_RESPONSE = 5,
    /// An answer was damaged, or had too many or too few words.
    MIL1553_INVALID_RESPONSE = 6,
    /// A terminal was busy.
    MIL1553_BUSY = 7,
    /// A terminal found the command illegal.
    MIL1553_REFUSED = 8,
    /// A schedule left the message out.
    MIL1553_SKIPPED = 9,
    /// A message, or a whole schedule, did not go as the schedule expects.
    MIL1553_UNEXPECTED = 10,
    /// The card is missing, in use or not set up, or the virtual bus is full.
    MIL1553_UNAVAILABLE = 11,
    /// The card or its bus has gone.
    MIL1553_DISCONNECTED = 12,
    /// The card reports a fault of its own, or does not finish its work.
    MIL1553_HARDWARE = 13,
    /// A system call failed.
    MIL1553_SYSTEM = 14,
    /// A bug in this library. Close the handle.
    MIL1553_INTERNAL = 15,
    /// An end was closed with packets that it had received and nobody had read.
    MIL1553_UNREAD = 16,
}

/// Room for the longest message, a card's diagnosis with its cure, and its closing zero.
const MESSAGE_ROOM: usize = 2048;

thread_local! {
    /// It has no destructor, so calls from `atexit` handlers can still use it.
    static MESSAGE: Cell<[c_char; MESSAGE_ROOM]> = const { Cell::new([0; MESSAGE_ROOM]) };
}

/// A result other than success, with its message.
#[derive(Debug)]
pub(crate) struct Failure {
    result: mil1553_result,
    message: String,
}

impl Failure {
    pub(crate) fn new(result: mil1553_result, message: impl Display) -> Self {
        Self { result, message: message.to_string() }
    }

    pub(crate) fn invalid(message: impl Display) -> Self {
        Self::new(MIL1553_INVALID, message)
    }

    /// Makes it this thread's last failure.
    fn report(self) -> mil1553_result {
        MESSAGE.set(c_text(&self.message));
        self.result
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::new(result_of(error.kind), error)
    }
}

impl From<lib1553::Error> for Failure {
    fn from(error: lib1553::Error) -> Self {
        Error::from(error).into()
    }
}

impl From<lib1553::driver::Error> for Failure {
    fn from(error: lib1553::driver::Error) -> Self {
        lib1553::Error::from(error).into()
    }
}

impl From<lib1553::ValueError> for Failure {
    fn from(error: lib1553::ValueError) -> Self {
        Self::invalid(error)
    }
}

pub(crate) fn result_of(kind: Kind) -> mil1553_result {
    match kind {
        Kind::InvalidInput => MIL1553_INVALID,
        Kind::Closed => MIL1553_CLOSED,
        Kind::Timeout => MIL1553_TIMEOUT,
        Kind::Lost => MIL1553_LOST,
        Kind::NoResponse => MIL1553_NO_RESPONSE,
        Kind::InvalidResponse => MIL1553_INVALID_RESPONSE,
        Kind::Busy => MIL1553_BUSY,
        Kind::Refused => MIL1553_REFUSED,
        Kind::Unavailable => MIL1553_UNAVAILABLE,
        Kind::Disconnected => MIL1553_DISCONNECTED,
        Kind::Hardware => MIL1553_HARDWARE,
        Kind::System | Kind::Interrupted => MIL1553_SYSTEM,
    }
}

/// What a wait has brought, or its time-out.
pub(crate) fn in_time<T>(what: &str, arrival: Option<T>) -> Result<T, Failure> {
    arrival.ok_or_else(|| Failure::new(MIL1553_TIMEOUT, format_args!("no {what} came in time")))
}

/// Runs the body of an exported function.
pub(crate) fn guard(body: impl FnOnce() -> Result<(), Failure>) -> mil1553_result {
    match panic::catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(())) => MIL1553_OK,
        Ok(Err(failure)) => failure.report(),
        Err(payload) => {
            let formatted = payload.downcast_ref::<String>().map(String::as_str);
            let cause = formatted.or_else(|| payload.downcast_ref::<&str>().copied()).unwrap_or("a panic");
            Failure::new(MIL1553_INTERNAL, format_args!("a bug in libmil1553: {cause}")).report()
        }
    }
}

/// Why this thread's last failed call failed, in UTF-8; empty if none has. It is never null, and holds until the
/// thread's next failure or its end.
#[unsafe(no_mangle)]
pub extern "C" fn mil1553_error_message() -> *const c_char {
    MESSAGE.with(|message| message.as_ptr().cast_const().cast())
}

#[cfg(test)]
mod tests {
    use std::ffi::CStr;

    use super::*;

    fn message() -> String {
        // SAFETY: the buffer is this thread's, and always holds a closing zero.
        unsafe { CStr::from_ptr(mil1553_error_message()) }.to_str().unwrap().to_owned()
    }

    #[test]
    fn a_panic_becomes_a_result() {
        assert_eq!(guard(|| panic!("plain")), MIL1553_INTERNAL);
        assert_eq!(message(), "a bug in libmil1553: plain");
        assert_eq!(guard(|| panic::panic_any(String::from("formatted"))), MIL1553_INTERNAL);
        assert_eq!(message(), "a bug in libmil1553: formatted");
    }

    #[test]
    fn a_long_message_is_cut_between_characters() {
        assert_eq!(guard(|| Err(Failure::invalid("µ".repeat(2000)))), MIL1553_INVALID);
        assert_eq!(message(), "µ".repeat(1023));
    }
}
