//! Mass memory and downlink.

use serde::Serialize;

use super::budget::total;
use super::{Plan, Stream};

/// Megabits in an hour at 1 kb/s.
const MBIT_PER_KBPS_HOUR: f64 = 3.6;

/// The mass memory that bridges a time without a downlink.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Memory {
    /// The time to bridge.
    pub hours: f64,
    /// The rate of the instruments that it is sized for.
    pub instrument_rate_kbps: f64,
    /// What they produce in that time.
    pub instrument_mbit: f64,
    /// The spacecraft's own data.
    pub spacecraft_mbit: f64,
    /// The margin on the spacecraft's data.
    pub spacecraft_margin_mbit: f64,
    /// All of it.
    pub total_mbit: f64,
}

/// The average rate that the downlink allows. A contact sends what was stored over one period
/// together with what is produced during the contact.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Downlink {
    /// The rate of the link.
    pub rate_kbps: f64,
    /// The length of a contact.
    pub contact_hours: f64,
    /// The time over which data is stored for it.
    pub period_hours: f64,
    /// What one contact carries.
    pub contact_mbit: f64,
    /// The part of that which is produced during the contact.
    pub real_time_mbit: f64,
    /// The part that comes from the memory.
    pub stored_mbit: f64,
    /// The highest average rate on the bus.
    pub max_average_kbps: f64,
    /// The same, less the spacecraft's data and margin as the memory is sized for them.
    pub max_instrument_kbps: f64,
    /// What the streams of the plan produce.
    pub planned_kbps: f64,
}

impl Plan {
    fn average_kbps(&self, payload_only: bool) -> f64 {
        let units = self.units.iter().filter(|unit| unit.payload || !payload_only);
        total(units.flat_map(|unit| &unit.streams).map(Stream::average_kbps))
    }

    /// The size of the mass memory.
    pub fn memory(&self) -> Memory {
        let hours = self.memory.hours;
        let instrument_rate_kbps = self.memory.instrument_rate_kbps.unwrap_or_else(|| self.average_kbps(true));
        let instrument_mbit = instrument_rate_kbps * hours * MBIT_PER_KBPS_HOUR;
        let spacecraft_mbit = match &self.memory.spacecraft {
            Some(items) => total(items.iter().map(|item| item.mbit)),
            None => (self.average_kbps(false) - self.average_kbps(true)) * hours * MBIT_PER_KBPS_HOUR,
        };
        let spacecraft_margin_mbit = spacecraft_mbit * self.memory.spacecraft_margin_percent / 100.0;
        let total_mbit = instrument_mbit + spacecraft_mbit + spacecraft_margin_mbit;
        Memory { hours, instrument_rate_kbps, instrument_mbit, spacecraft_mbit, spacecraft_margin_mbit, total_mbit }
    }

    /// What the downlink allows.
    pub fn downlink(&self) -> Downlink {
        let (link, memory) = (&self.downlink, self.memory());
        let max_average_kbps = link.rate_kbps * link.contact_hours / (link.period_hours + link.contact_hours);
        let spacecraft_kbps =
            (memory.spacecraft_mbit + memory.spacecraft_margin_mbit) / memory.hours / MBIT_PER_KBPS_HOUR;
        Downlink {
            rate_kbps: link.rate_kbps,
            contact_hours: link.contact_hours,
            period_hours: link.period_hours,
            contact_mbit: link.rate_kbps * link.contact_hours * MBIT_PER_KBPS_HOUR,
            real_time_mbit: max_average_kbps * link.contact_hours * MBIT_PER_KBPS_HOUR,
            stored_mbit: max_average_kbps * link.period_hours * MBIT_PER_KBPS_HOUR,
            max_average_kbps,
            max_instrument_kbps: (max_average_kbps - spacecraft_kbps).max(0.0),
            planned_kbps: self.average_kbps(false),
        }
    }
}
