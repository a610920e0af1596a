//! Waiting for terminals that other processes are just starting.

use std::thread;
use std::time::{Duration, Instant};

use super::{BusStatus, Control};
use crate::{Error, RtAddress};

const GRACE: Duration = Duration::from_millis(500);
const GRACE_STEP: Duration = Duration::from_millis(20);

impl Control {
    /// Waits for `terminals`, or for any terminal if there are none, until half a second after the program `started`,
    /// and gives the status of the bus then. So a script needs no pause between starting them and using them.
    pub(crate) fn await_terminals(&self, terminals: &[RtAddress], started: Instant) -> Result<BusStatus, Error> {
        let look_again = || {
            if started.elapsed() + GRACE_STEP >= GRACE {
                return Ok(None);
            }
            thread::sleep(GRACE_STEP);
            self.status().map(Some)
        };
        settled(self.status()?, terminals, look_again)
    }
}

/// Looks at a bus until it has `terminals` and has stopped filling up, or the time is over.
fn settled(
    mut bus: BusStatus,
    terminals: &[RtAddress],
    mut look_again: impl FnMut() -> Result<Option<BusStatus>, Error>,
) -> Result<BusStatus, Error> {
    let complete = |bus: &BusStatus| {
        let present: Vec<_> = bus.cards.iter().filter_map(|card| card.rt).collect();
        !present.is_empty() && terminals.iter().all(|address| present.contains(address))
    };
    // On a new bus, a monitor or more terminals may be on their way.
    let mut steady = bus.time > GRACE;
    while !(steady && complete(&bus)) {
        let Some(later) = look_again()? else { break };
        steady = later.cards == bus.cards;
        bus = later;
    }
    Ok(bus)
}

#[cfg(test)]
mod tests {
    use crate::rt::{Config, RemoteTerminal};
    use crate::shared::PrivateBus;

    use super::*;

    #[test]
    fn a_controller_waits_for_its_terminals_and_one_look_longer() {
        let [five, six] = [RtAddress::of::<5>(), RtAddress::of::<6>()];
        // A terminal comes before the second look, and another before the fifth. There are nine.
        for (wanted, expected_looks) in [(&[][..], 3), (&[five], 3), (&[five, six], 6), (&[RtAddress::MAX], 9)] {
            let bus = PrivateBus::new().unwrap();
            let (mut terminals, mut looks) = (Vec::new(), 0);
            let look_again = || {
                looks += 1;
                if let Some(&(_, address)) = [(2, five), (5, six)].iter().find(|(look, _)| *look == looks) {
                    let terminal = RemoteTerminal::new(bus.card()?, &Config::new(address))?;
                    // Reading the clock waits until the bus has started the chip.
                    let _ = terminal.device().now();
                    terminals.push(terminal);
                }
                (looks < 9).then(|| bus.control().status()).transpose()
            };
            settled(bus.control().status().unwrap(), wanted, look_again).unwrap();
            assert_eq!(looks, expected_looks, "{wanted:?}");
        }
    }
}
