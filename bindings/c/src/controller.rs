//! The bus controller, and its single transfers.

use std::ffi::c_char;
use std::sync::{Arc, Mutex};

use lib1553::bc::Outcome;
use lib1553::{Transfer, WordCount};
use mil1553_host::{Controller, Error, Run};

use crate::bus::port;
use crate::error::{Failure, guard, mil1553_result};
use crate::handles::{Handle, lock};
use crate::outcome::{mil1553_outcome, mil1553_transfer};
use crate::pointers::{self, Out};
use crate::schedule;
use crate::values::{self, MIL1553_MAX_DATA_WORDS};

/// A bus controller. On a real card or a shared bus it takes turns with other programs, as `mil1553 send` does.
pub struct mil1553_bc {
    pub(crate) controller: Controller,
    pub(crate) run: Mutex<Option<Arc<Run>>>,
}

impl Handle for mil1553_bc {
    const NAME: &str = "bus controller";
}

fn verdict(outcome: &Outcome) -> Result<(), Failure> {
    Error::of_outcome(outcome).map_or(Ok(()), |error| Err(error.into()))
}

/// Opens a bus controller.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_bc_open(device: *const c_char, bc: *mut *mut mil1553_bc) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let (out, device) = unsafe { (Out::handle("bc", bc)?, pointers::text("device", device)?) };
        let controller = Controller::open(&port(device)?)?;
        out.put(mil1553_bc { controller, run: Mutex::default() }.into_handle());
        Ok(())
    })
}

/// Sends 1 to 32 words to a terminal or to MIL1553_BROADCAST, once, on bus A.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_bc_send(
    bc: *mut mil1553_bc,
    rt: u32,
    subaddress: u32,
    words: *const u16,
    count: usize,
) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let words = unsafe { pointers::array("words", words, count, MIL1553_MAX_DATA_WORDS)? };
        let transfer = Transfer::bc_to_rt(values::destination(rt)?, values::subaddress(subaddress)?, words)?;
        verdict(&mil1553_bc::find(bc)?.controller.attempt(transfer.into())?)
    })
}

/// Reads 1 to 32 words from a terminal, once, on bus A.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_bc_receive(
    bc: *mut mil1553_bc,
    rt: u32,
    subaddress: u32,
    words: *mut u16,
    count: usize,
) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let out = unsafe { Out::new("words", words)? };
        let asked = WordCount::try_from(count)?;
        let transfer = Transfer::rt_to_bc(values::address(rt)?, values::subaddress(subaddress)?, asked);
        let outcome = mil1553_bc::find(bc)?.controller.attempt(transfer.into())?;
        verdict(&outcome)?;
        let data = outcome.result.unwrap_or_default().data;
        // SAFETY: by the header's contract, there is room for `count` words.
        unsafe { out.put_all(&data[..count]) };
        Ok(())
    })
}

/// Makes any transfer. `outcome` may be null. If the message went to the bus, it is written even after a failure, and
/// the call returns its result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_bc_transfer(
    bc: *mut mil1553_bc,
    transfer: *const mil1553_transfer,
    outcome: *mut mil1553_outcome,
) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let (transfer, out) = unsafe { (pointers::read("transfer", transfer)?, Out::optional("outcome", outcome)?) };
        let outcome = mil1553_bc::find(bc)?.controller.attempt(transfer.transaction()?)?;
        if let Some(out) = out {
            out.put((&outcome).into());
        }
        verdict(&outcome)
    })
}

/// Gives up the card. If a schedule is running, this stops it and returns what mil1553_bc_stop would.
#[unsafe(no_mangle)]
pub extern "C" fn mil1553_bc_close(bc: *mut mil1553_bc) -> mil1553_result {
    guard(|| {
        let bc = mil1553_bc::remove(bc)?;
        let run = lock(&bc.run).take();
        let stopped = run.map_or(Ok(()), |run| schedule::stop(&run));
        bc.controller.close();
        stopped
    })
}
