//! The remote terminal.

use std::ffi::{c_char, c_int};
use std::os::fd::IntoRawFd;

use lib1553::rt::{Config, Event, Setup, Target};
use lib1553::{Direction, ModeCode, RtAddress, StatusFlags};
use mil1553_host::Terminal;

use self::mil1553_event_kind::*;
use crate::bus::port;
use crate::error::{Failure, guard, in_time, mil1553_result};
use crate::handles::Handle;
use crate::pointers::{self, Out};
use crate::values::{self, MIL1553_MAX_DATA_WORDS, MIL1553_NONE};

/// A flag of the status word that a terminal's host can set.
pub const MIL1553_STATUS_INSTRUMENTATION: u16 = 0x0200;
/// Likewise.
pub const MIL1553_STATUS_SERVICE_REQUEST: u16 = 0x0100;
/// Likewise.
pub const MIL1553_STATUS_BUSY: u16 = 0x0008;
/// Likewise.
pub const MIL1553_STATUS_SUBSYSTEM_FLAG: u16 = 0x0004;
/// Likewise.
pub const MIL1553_STATUS_TERMINAL_FLAG: u16 = 0x0001;

/// A remote terminal. It answers without the program, and queues an event for each message.
pub struct mil1553_rt(Terminal);

impl Handle for mil1553_rt {
    const NAME: &str = "remote terminal";
}

/// What has happened at a terminal. Pass over kinds that you do not know.
#[repr(C)]
pub enum mil1553_event_kind {
    /// Something that this release has no kind for.
    MIL1553_EVENT_OTHER = 0,
    /// Data has arrived at a subaddress.
    MIL1553_EVENT_RECEIVED = 1,
    /// A subaddress has been read.
    MIL1553_EVENT_TRANSMITTED = 2,
    /// A legal mode command, which the chip has answered and carried out.
    MIL1553_EVENT_MODE = 3,
    /// A command was illegal, and got the message error bit.
    MIL1553_EVENT_ILLEGAL = 4,
    /// A message was faulty after its command, and got no answer.
    MIL1553_EVENT_INVALID = 5,
}

/// One message at a terminal.
#[repr(C)]
pub struct mil1553_event {
    /// What has happened.
    pub kind: mil1553_event_kind,
    /// The subaddress, 1 to 30, or MIL1553_NONE for a mode command.
    pub sa: i32,
    /// 0 to 31, or MIL1553_NONE for a subaddress.
    pub mode_code: i32,
    /// Its bus, or MIL1553_NONE. The chip keeps it for data that has arrived, and for legal mode codes other than 16.
    pub bus: i32,
    /// The chip's 16-bit count of 64 us at its start. It is MIL1553_NONE when `bus` is.
    pub time_tag: i32,
    /// The number of words in `data`.
    pub count: u32,
    /// The words that have arrived, or the one that the chip sent for mode code 18 or 19.
    pub data: [u16; MIL1553_MAX_DATA_WORDS],
    /// The command's transmit bit.
    pub transmit: u8,
    /// 1 if it was a broadcast. It is 0 when `bus` is MIL1553_NONE.
    pub broadcast: u8,
    /// 1 if the data came from another terminal.
    pub rt_to_rt: u8,
    /// Zeros.
    pub reserved: [u8; 21],
}

impl mil1553_event {
    const OTHER: Self = Self {
        kind: MIL1553_EVENT_OTHER,
        sa: MIL1553_NONE,
        mode_code: MIL1553_NONE,
        bus: MIL1553_NONE,
        time_tag: MIL1553_NONE,
        count: 0,
        data: [0; MIL1553_MAX_DATA_WORDS],
        transmit: 0,
        broadcast: 0,
        rt_to_rt: 0,
        reserved: [0; 21],
    };

    fn at(kind: mil1553_event_kind, target: Target) -> Self {
        let (direction, sa, mode_code) = match target {
            Target::Subaddress(direction, subaddress) => (direction, subaddress.get().into(), MIL1553_NONE),
            Target::ModeCode(code) => (code.direction(), MIL1553_NONE, code.get().into()),
        };
        Self { kind, sa, mode_code, transmit: (direction == Direction::Transmit).into(), ..Self::OTHER }
    }
}

impl From<Event> for mil1553_event {
    fn from(event: Event) -> Self {
        match event {
            Event::Received(message) => Self {
                bus: values::c_bus(message.bus).into(),
                time_tag: message.time_tag.into(),
                count: message.data.len() as u32,
                data: values::c_array(&message.data),
                broadcast: message.broadcast.into(),
                rt_to_rt: message.rt_to_rt.into(),
                ..Self::at(MIL1553_EVENT_RECEIVED, Target::Subaddress(Direction::Receive, message.subaddress))
            },
            Event::Mode(command) => Self {
                bus: values::c_bus(command.bus).into(),
                time_tag: command.time_tag.into(),
                count: command.data.is_some().into(),
                data: values::c_array(command.data.as_slice()),
                broadcast: command.broadcast.into(),
                ..Self::at(MIL1553_EVENT_MODE, Target::ModeCode(command.code))
            },
            Event::Transmitted(subaddress) => {
                Self::at(MIL1553_EVENT_TRANSMITTED, Target::Subaddress(Direction::Transmit, subaddress))
            }
            Event::VectorTransmitted => Self::at(MIL1553_EVENT_MODE, Target::ModeCode(ModeCode::TRANSMIT_VECTOR_WORD)),
            Event::Illegal(target) => Self::at(MIL1553_EVENT_ILLEGAL, target),
            Event::Invalid(target) => Self::at(MIL1553_EVENT_INVALID, target),
            _ => Self::OTHER,
        }
    }
}

fn setup(address: RtAddress, settings: Option<&str>) -> Result<Setup, Failure> {
    let Some(text) = settings else {
        return Setup::new(Config::new(address), &[]).map_err(Failure::invalid);
    };
    let setups = Setup::parse_file(text).map_err(Failure::invalid)?;
    let setup = setups.into_iter().find(|setup| setup.config.address() == address);
    setup.ok_or_else(|| Failure::invalid(format_args!("the settings have no terminal with rt = {address}")))
}

/// Starts to answer at an address, 0 to 30. `settings` is the text of a terminal file for `mil1553 rt` that has this
/// address; a device in it is ignored. If it is null, every subaddress is legal and subaddress 30 wraps around.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_rt_open(
    device: *const c_char,
    address: u32,
    settings: *const c_char,
    rt: *mut *mut mil1553_rt,
) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let (out, device, settings) = unsafe {
            (Out::handle("rt", rt)?, pointers::text("device", device)?, pointers::optional_text("settings", settings)?)
        };
        let setup = setup(values::address(address)?, settings)?;
        out.put(mil1553_rt(Terminal::open(&port(device)?, &setup)?).into_handle());
        Ok(())
    })
}

/// Sets what a subaddress transmits: up to 32 words, and zeros after them. A message has all of the old data or all of
/// the new, and only the new once this has returned.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_rt_set_data(
    rt: *mut mil1553_rt,
    subaddress: u32,
    words: *const u16,
    count: usize,
) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let words = unsafe { pointers::array("words", words, count, MIL1553_MAX_DATA_WORDS)? };
        let subaddress = values::subaddress(subaddress)?;
        Ok(mil1553_rt::find(rt)?.0.change(|terminal| terminal.set_data(subaddress, words))?)
    })
}

/// Sets the MIL1553_STATUS_ flags of all later status words.
#[unsafe(no_mangle)]
pub extern "C" fn mil1553_rt_set_flags(rt: *mut mil1553_rt, flags: u16) -> mil1553_result {
    guard(|| Ok(mil1553_rt::find(rt)?.0.change(|terminal| terminal.set_flags(StatusFlags::from_bits_retain(flags)))?))
}

/// Sets the answer to mode code 16.
#[unsafe(no_mangle)]
pub extern "C" fn mil1553_rt_set_vector_word(rt: *mut mil1553_rt, word: u16) -> mil1553_result {
    guard(|| Ok(mil1553_rt::find(rt)?.0.change(|terminal| terminal.set_vector_word(word))?))
}

/// Gives the oldest unread event.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_rt_wait(
    rt: *mut mil1553_rt,
    event: *mut mil1553_event,
    timeout_ns: i64,
) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let out = unsafe { Out::new("event", event)? };
        let event = mil1553_rt::find(rt)?.0.wait(values::duration(timeout_ns)?)?;
        out.put(in_time("event", event)?.into());
        Ok(())
    })
}

/// Gives a new descriptor that is readable while mil1553_rt_wait would not wait.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_rt_descriptor(rt: *mut mil1553_rt, descriptor: *mut c_int) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let out = unsafe { Out::new("descriptor", descriptor)? };
        out.put(mil1553_rt::find(rt)?.0.descriptor()?.into_raw_fd());
        Ok(())
    })
}

/// Leaves the bus.
#[unsafe(no_mangle)]
pub extern "C" fn mil1553_rt_close(rt: *mut mil1553_rt) -> mil1553_result {
    guard(|| {
        mil1553_rt::remove(rt)?.0.close();
        Ok(())
    })
}
