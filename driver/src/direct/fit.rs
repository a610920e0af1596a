//! Making sure that a board description fits a card, before anything is written to it.

use super::Port;
use crate::Error;
use crate::access::{BARS, wait_until};
use crate::board::layout::Layout;
use crate::board::{RESET_LIMIT, Wiring};
use crate::registers::CONTROL;

pub(super) fn vanished(device: &str) -> Error {
    Error::Removed { device: device.into(), cause: "it reads as all ones" }
}

/// Refuses a description that reaches past a BAR, or into what the kernel keeps there.
pub(super) fn check_spans(
    port: &impl Port,
    layout: &Layout,
    channel: u8,
    board: &str,
    device: &str,
) -> Result<(), Error> {
    let msix = port.msix_spans()?;
    for (table, span) in layout.spans(channel) {
        let (bar, size) = (span.bar, port.size(span.bar));
        let cause = if span.end > size {
            format!("needs {:#x} bytes in BAR {bar} for [{table}], which has {size:#x}; {}", span.end, list_bars(port))
        } else if let Some(kept) = msix.iter().find(|kept| kept.overlaps(span)) {
            format!("puts [{table}] over the MSI-X table, at {:#x} to {:#x} of BAR {bar}", kept.start, kept.end - 1)
        } else {
            continue;
        };
        return Err(Error::unsupported(device, format!("board {board} {cause}")));
    }
    Ok(())
}

fn list_bars(port: &impl Port) -> String {
    let present = (0..BARS as u8).filter(|&bar| port.size(bar) > 0);
    let bars: Vec<_> = present.map(|bar| format!("BAR {bar} of {:#x}", port.size(bar))).collect();
    format!("the card has {}", if bars.is_empty() { "no BAR".into() } else { bars.join(", ") })
}

/// Refuses a site that holds no chip. The kernel may just have reset the card, so all ones is waited out.
pub(super) fn await_site(port: &impl Port, wiring: &Wiring, channel: u8, device: &str) -> Result<(), Error> {
    let Some(probe) = wiring.present else { return Ok(()) };
    let (at, mut found) = (probe.place.of(channel), 0);
    wait_until(port, RESET_LIMIT, || {
        found = wiring.read(port, at)?;
        Ok(found != at.width.ones() || probe.matches(found))
    })?;
    if probe.matches(found) {
        return Ok(());
    }
    if !port.is_present() {
        return Err(vanished(device));
    }
    let (found, wanted) = (found & probe.mask, probe.value);
    let cause = format!("channel {channel} holds no chip: its type, at {at}, is {found:#x}, not {wanted:#x}");
    Err(Error::Unsupported { device: device.into(), cause, vacant: true })
}

/// Waits until the chip answers.
pub(super) fn await_chip(port: &impl Port, wiring: &Wiring, channel: u8, device: &str) -> Result<(), Error> {
    if wait_until(port, RESET_LIMIT, || Ok(wiring.read_register(port, channel, CONTROL)? != u16::MAX))? {
        return Ok(());
    }
    if !port.is_present() {
        return Err(vanished(device));
    }
    let at = wiring.registers.word(channel, CONTROL.into());
    Err(Error::unsupported(device, format!("the chip of channel {channel} reads as all ones, at {at}")))
}
