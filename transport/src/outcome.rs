//! What came of a session, and whether that is a success.

use std::time::Duration;

use lib1553::HardwareFault;

use crate::{Account, Error, Shortfall};

/// What came of a session.
#[derive(Debug)]
#[non_exhaustive]
#[must_use = "its verdict says whether the session worked"]
pub struct Outcome<S> {
    /// The end's counters.
    pub summary: S,
    /// The end's time when it left the bus.
    pub time: Duration,
    /// Every packet, from the input link to the other end, or from there to the output link.
    pub accounts: Vec<Account>,
    /// Packets that no reader took, or for which an input had no room.
    pub dropped: u64,
    /// Oversized and malformed packets on the inputs.
    pub rejected: u64,
    /// Every way in which it was less than a success.
    pub shortfalls: Vec<Shortfall>,
    pub(crate) fault: Option<HardwareFault>,
    pub(crate) failure: Option<Error>,
}

impl<S> Outcome<S> {
    /// Whether the session did its job, which includes delivering every file and pipe. If it is `strict`, every
    /// shortfall is a failure.
    ///
    /// # Errors
    ///
    /// The failure of a link or of the card, or else the shortfalls that count.
    pub fn verdict(self, strict: bool) -> Result<(), Error> {
        if let Some(failure) = self.failure {
            return Err(failure);
        }
        let counted = self.shortfalls.iter().filter(|shortfall| strict || shortfall.is_failure);
        let mut causes: Vec<_> = counted.map(|Shortfall { count, what, .. }| format!("{count} {what}")).collect();
        causes.extend(self.fault.map(|fault| fault.to_string()));
        if causes.is_empty() { Ok(()) } else { Err(Error::Failed(causes.join("; "))) }
    }
}
