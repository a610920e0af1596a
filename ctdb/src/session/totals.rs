//! An end's counters, for programs and for people.

use std::fmt;
use std::time::Duration;

use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::Diagnostics;

/// What an [`End`](super::End) has done. It serialises as the fields of `mil1553 ctdb`'s summary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Totals {
    /// The time since it was made.
    pub time: Duration,
    /// Its counters.
    pub diagnostics: Diagnostics,
}

impl Totals {
    fn seconds(&self) -> f64 {
        self.time.as_millis() as f64 / 1000.0
    }
}

impl Serialize for Totals {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Diagnostics { mut telemetry, housekeeping, cmd_rx, cmd_tx, blocks, interrupts, errors, losses, .. } =
            self.diagnostics;
        telemetry.merge(housekeeping);
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("seconds", &self.seconds())?;
        for (name, traffic) in [("tm", telemetry), ("housekeeping", housekeeping), ("tc", cmd_rx), ("cmd_tx", cmd_tx)] {
            map.serialize_entry(&format!("{name}_packets"), &traffic.packets)?;
            map.serialize_entry(&format!("{name}_octets"), &traffic.octets)?;
        }
        for (name, count) in [("blocks", blocks), ("interrupts", interrupts), ("errors", errors), ("losses", losses)] {
            map.serialize_entry(name, &count)?;
        }
        map.end()
    }
}

impl fmt::Display for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Diagnostics { telemetry, housekeeping, cmd_rx, cmd_tx, errors, .. } = self.diagnostics;
        write!(
            f,
            "{:.1} s: {} telemetry packets, {} telecommands to the instrument and {} from it; {errors} errors",
            self.seconds(),
            telemetry.packets + housekeeping.packets,
            cmd_rx.packets,
            cmd_tx.packets
        )
    }
}
