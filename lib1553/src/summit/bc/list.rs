//! Running a list of command blocks to its end.

use std::time::Duration;

use crate::summit::registers::{self, Control, Interrupts};
use crate::summit::tables::Block;
use crate::{Device, Error};

/// Far longer than a message with all its retries, so that only a dead card exceeds it.
pub(crate) const LIMIT: Duration = Duration::from_millis(100);
/// What each further message of a list adds to that.
pub(super) const MESSAGE_LIMIT: Duration = Duration::from_millis(10);
/// The events with which the chip leaves its list.
pub(crate) const ENDINGS: Interrupts =
    Interrupts::END_OF_LIST.union(Interrupts::ILLEGAL_OPCODE).union(Interrupts::ILLOGICAL_COMMAND);

pub(super) fn start<const N: usize>(device: &mut Device, address: u16, blocks: &[Block; N]) -> Result<(), Error> {
    device.write(address, blocks.map(|block| block.0).as_flattened())?;
    start_written(device, address)
}

pub(super) fn start_written(device: &mut Device, address: u16) -> Result<(), Error> {
    device.set_register(registers::POINTER, address)?;
    device.set_control(Control::START, true)
}

/// Gives the block at which the list ended, and leaves the chip ready for the next.
pub(super) fn await_end(device: &mut Device, limit: Duration) -> Result<u16, Error> {
    match find_end(device, limit) {
        Ok(end) => device.set_control(Control::START, false).map(|()| end),
        Err(error) => {
            // Leave nothing behind that the next list would take for its own end.
            let _ = device.stop().and_then(|()| device.service());
            Err(error)
        }
    }
}

fn find_end(device: &mut Device, limit: Duration) -> Result<u16, Error> {
    let deadline = device.now() + limit;
    loop {
        let left = deadline.saturating_sub(device.now());
        device.wait(left)?;
        device.service()?;
        while let Some(entry) = device.log.take() {
            if entry.events.contains(Interrupts::END_OF_LIST) {
                return Ok(entry.address);
            } else if entry.events.intersects(ENDINGS) {
                return Err(device.corrupt("the block that stopped the list", entry.address));
            }
        }
        if left.is_zero() {
            return Err(Error::Timeout { what: "a transfer", limit });
        }
    }
}
