//! Finding the terminals on a bus.

use super::{BusController, Outcome, Slot, TransferError};
use crate::{Bus, Error, ModeCode, RtAddress, Transfer};

/// An address at which a scan has heard something.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Heard {
    /// The address.
    pub address: RtAddress,
    /// What came of asking it on each bus.
    pub outcomes: Vec<Outcome>,
}

impl Heard {
    /// Whether a valid status word came on some bus. Two terminals at one address garble each other's.
    #[must_use]
    pub fn is_terminal(&self) -> bool {
        self.outcomes.iter().any(|outcome| outcome.result.is_ok())
    }
}

impl BusController {
    /// Asks each address for its status word on each of `buses`, which changes nothing in a terminal.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn scan(&mut self, buses: &[Bus]) -> Result<Vec<Heard>, Error> {
        scan(buses, |slot| self.attempt(slot))
    }
}

pub(super) fn scan(
    buses: &[Bus],
    mut attempt: impl FnMut(Slot) -> Result<Outcome, Error>,
) -> Result<Vec<Heard>, Error> {
    let mut heard = Vec::new();
    for address in RtAddress::all() {
        let slot = Slot::new(Transfer::mode(address, ModeCode::TRANSMIT_STATUS, None)?);
        let outcomes = buses.iter().map(|&bus| attempt(slot.on(bus))).collect::<Result<Vec<_>, _>>()?;
        if outcomes.iter().any(|outcome| outcome.result != Err(TransferError::NoResponse)) {
            heard.push(Heard { address, outcomes });
        }
    }
    Ok(heard)
}
