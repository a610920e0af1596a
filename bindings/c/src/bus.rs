//! The virtual bus, and the names of devices.

use std::ffi::{CString, c_char};
use std::ptr;

use lib1553::mock::VirtualBus;
use mil1553_host::{Port, Simulation, parse_fault};

use crate::error::mil1553_result::MIL1553_UNAVAILABLE;
use crate::error::{Failure, guard, mil1553_result};
use crate::handles::Handle;
use crate::pointers::{self, Out};
use crate::values;

/// Before the number of its handle, in the device name of a virtual bus.
const VIRTUAL_PREFIX: &str = "virtual:";

/// Buses A and B in virtual time, inside this process. With one thread, every run gives the same result.
pub struct mil1553_bus {
    pub(crate) simulation: Simulation,
    device: CString,
}

impl Handle for mil1553_bus {
    const NAME: &str = "virtual bus";
}

/// Where a role gets the card with this name.
pub(crate) fn port(device: &str) -> Result<Port, Failure> {
    let Some(number) = device.strip_prefix(VIRTUAL_PREFIX) else {
        return Ok(Port::Named(device.into()));
    };
    let bus = number.parse().ok().and_then(|number| mil1553_bus::find(ptr::without_provenance(number)).ok());
    let bus = bus.ok_or_else(|| Failure::new(MIL1553_UNAVAILABLE, format_args!("{device} is no open virtual bus")))?;
    Ok(Port::Simulated(bus.simulation.clone()))
}

/// Makes an empty bus at time zero. It has room for 64 cards.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_bus_open(bus: *mut *mut mil1553_bus) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let out = unsafe { Out::handle("bus", bus)? };
        let simulation = Simulation::new(VirtualBus::new());
        out.put(mil1553_bus::numbered(|number| {
            let device = CString::new(format!("{VIRTUAL_PREFIX}{number}")).expect("a number has no zero byte");
            mil1553_bus { simulation, device }
        }));
        Ok(())
    })
}

/// Gives the device name that opens a role on a new card of this bus. The text holds until the bus is closed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_bus_device(bus: *mut mil1553_bus, device: *mut *const c_char) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let out = unsafe { Out::new("device", device)? };
        out.put(mil1553_bus::find(bus)?.device.as_ptr());
        Ok(())
    })
}

/// Gives the bus time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_bus_now(bus: *mut mil1553_bus, time_ns: *mut i64) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let out = unsafe { Out::new("time_ns", time_ns)? };
        out.put(values::c_time(mil1553_bus::find(bus)?.simulation.bus().now()));
        Ok(())
    })
}

/// Lets bus time pass, at most MIL1553_MAX_TIMEOUT of it, and serves the roles meanwhile.
#[unsafe(no_mangle)]
pub extern "C" fn mil1553_bus_run(bus: *mut mil1553_bus, duration_ns: i64) -> mil1553_result {
    guard(|| Ok(mil1553_bus::find(bus)?.simulation.run_for(values::duration(duration_ns)?)?))
}

/// Puts a fault in force. It is written as `mil1553 fault` takes it or prints it: "cut-bus A",
/// "parity --word 1 --times 1" or "parity word=1 times=1".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_bus_inject(bus: *mut mil1553_bus, fault: *const c_char) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let text = unsafe { pointers::text("fault", fault)? };
        let fault = parse_fault(text)?;
        mil1553_bus::find(bus)?.simulation.bus().inject(fault)?;
        Ok(())
    })
}

/// Damages one bit in a share of all words, 0 to 1, drawn from `seed`.
#[unsafe(no_mangle)]
pub extern "C" fn mil1553_bus_set_word_error_rate(bus: *mut mil1553_bus, share: f64, seed: u64) -> mil1553_result {
    guard(|| {
        if !(0.0..=1.0).contains(&share) {
            return Err(Failure::invalid(format_args!("share is {share}, not 0 to 1")));
        }
        mil1553_bus::find(bus)?.simulation.bus().set_word_error_rate(share, seed);
        Ok(())
    })
}

/// Ends every fault, and the word errors.
#[unsafe(no_mangle)]
pub extern "C" fn mil1553_bus_clear_faults(bus: *mut mil1553_bus) -> mil1553_result {
    guard(|| {
        let bus = mil1553_bus::find(bus)?;
        bus.simulation.bus().clear_faults();
        bus.simulation.bus().set_word_error_rate(0.0, 0);
        Ok(())
    })
}

/// Ends the handle and the device name. The roles and cards on the bus go on until they are closed.
#[unsafe(no_mangle)]
pub extern "C" fn mil1553_bus_close(bus: *mut mil1553_bus) -> mil1553_result {
    guard(|| mil1553_bus::remove(bus).map(drop))
}
