//! The bus controller's schedule.

use std::ffi::{c_char, c_int};
use std::os::fd::IntoRawFd;
use std::sync::Arc;

use mil1553_host::{Plan, Run};

use crate::controller::mil1553_bc;
use crate::error::mil1553_result::MIL1553_UNEXPECTED;
use crate::error::{Failure, guard, in_time, mil1553_result};
use crate::handles::{Handle, lock};
use crate::outcome::mil1553_outcome;
use crate::pointers::{self, Out};
use crate::values::{self, MIL1553_MAX_DATA_WORDS};

fn not_running() -> Failure {
    Failure::invalid("no schedule is running")
}

fn running(bc: *mut mil1553_bc) -> Result<Arc<Run>, Failure> {
    let bc = mil1553_bc::find(bc)?;
    lock(&bc.run).clone().ok_or_else(not_running)
}

pub(crate) fn stop(run: &Run) -> Result<(), Failure> {
    let totals = run.stop()?;
    if totals.is_success() { Ok(()) } else { Err(Failure::new(MIL1553_UNEXPECTED, totals)) }
}

/// Starts to repeat a schedule, given as the text of a file for `mil1553 bc`. Single transfers go between its slots.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_bc_start(bc: *mut mil1553_bc, schedule: *const c_char) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let text = unsafe { pointers::text("schedule", schedule)? };
        let bc = mil1553_bc::find(bc)?;
        let mut run = lock(&bc.run);
        *run = Some(bc.controller.run(&Plan::parse(text)?)?);
        Ok(())
    })
}

/// Gives the oldest unread outcome of the schedule. MIL1553_OK means that there is one: see its own `result`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_bc_wait(
    bc: *mut mil1553_bc,
    outcome: *mut mil1553_outcome,
    timeout_ns: i64,
) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let out = unsafe { Out::new("outcome", outcome)? };
        let report = running(bc)?.wait(values::duration(timeout_ns)?)?;
        out.put((&in_time("outcome", report)?).into());
        Ok(())
    })
}

/// Gives a new descriptor that is readable while mil1553_bc_wait would not wait. It serves this schedule only.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_bc_descriptor(bc: *mut mil1553_bc, descriptor: *mut c_int) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let out = unsafe { Out::new("descriptor", descriptor)? };
        out.put(running(bc)?.descriptor()?.into_raw_fd());
        Ok(())
    })
}

/// Gives new data, of the same length, to the schedule's slots with this name.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_bc_update(
    bc: *mut mil1553_bc,
    name: *const c_char,
    words: *const u16,
    count: usize,
) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let (name, words) =
            unsafe { (pointers::text("name", name)?, pointers::array("words", words, count, MIL1553_MAX_DATA_WORDS)?) };
        Ok(running(bc)?.update(name, words)?)
    })
}

/// Stops the schedule, and ends its waits with MIL1553_CLOSED. Where `mil1553 bc` would exit with 1, such as after a
/// message without a valid response, it returns MIL1553_UNEXPECTED, and the error message has the counts.
#[unsafe(no_mangle)]
pub extern "C" fn mil1553_bc_stop(bc: *mut mil1553_bc) -> mil1553_result {
    guard(|| {
        let bc = mil1553_bc::find(bc)?;
        let run = lock(&bc.run).take().ok_or_else(not_running)?;
        stop(&run)
    })
}
