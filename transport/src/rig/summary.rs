//! The comparison of what arrived with what was sent, and its verdict.

use std::fmt;
use std::time::Duration;

use mil1553_ccsds::Tally;
use serde::Serialize;

use crate::Error;

/// What a run carried. It displays as a few [rows](row).
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
#[must_use]
pub struct Summary {
    /// The length of the run.
    pub bus_seconds: f64,
    /// Telemetry packets that arrived unchanged.
    pub tm_packets: u64,
    /// The octets of those.
    pub tm_octets: u64,
    /// Their rate.
    pub tm_rate_kbps: f64,
    /// Telecommands that arrived unchanged.
    pub tc_packets: u64,
    /// The octets of those.
    pub tc_octets: u64,
    /// Packets of any stream that did not arrive unchanged.
    pub lost: u64,
    /// Arrivals of a packet after its first.
    pub duplicated: u64,
    /// Arrivals that match nothing sent.
    pub corrupt: u64,
    /// Packets that a later one overtook.
    pub reordered: u64,
    /// Packets still queued or on the bus when the time was up.
    pub in_flight: u64,
    /// Packets of the files that were not sent at all, once they have been [counted](super::Run::count_unsent).
    pub unsent: u64,
    /// Transfers that had to be repeated.
    pub retries: u64,
    #[serde(skip)]
    allowed_losses: u64,
    #[serde(skip)]
    unconfirmed: u64,
}

impl Summary {
    /// The summary of a run with these two streams.
    pub fn new(bus_time: Duration, tm: Tally, tc: Tally, retries: u64) -> Self {
        let Tally { lost, duplicated, corrupt, reordered, in_flight, .. } = tm + tc;
        Self {
            bus_seconds: bus_time.as_secs_f64(),
            tm_packets: tm.delivered,
            tm_octets: tm.delivered_octets,
            tm_rate_kbps: rate_kbps(tm.delivered_octets, bus_time),
            tc_packets: tc.delivered,
            tc_octets: tc.delivered_octets,
            lost,
            duplicated,
            corrupt,
            reordered,
            in_flight,
            unsent: 0,
            retries,
            allowed_losses: 0,
            unconfirmed: 0,
        }
    }

    /// Adds what has gone wrong in one more stream.
    pub fn with_faults_of(self, stream: Tally) -> Self {
        Self {
            lost: self.lost + stream.lost,
            duplicated: self.duplicated + stream.duplicated,
            corrupt: self.corrupt + stream.corrupt,
            reordered: self.reordered + stream.reordered,
            in_flight: self.in_flight + stream.in_flight,
            ..self
        }
    }

    /// Lets this many of the losses pass, because they are of a mode that makes no second try.
    pub fn allowing_losses(self, allowed_losses: u64) -> Self {
        Self { allowed_losses, ..self }
    }

    /// Notes telecommands that their sender gave up, whether or not they arrived.
    pub fn with_unconfirmed(self, unconfirmed: u64) -> Self {
        Self { unconfirmed, ..self }
    }

    /// Whether every packet arrived once, unchanged and in order, but for the losses that are allowed.
    ///
    /// # Errors
    ///
    /// [`Error::Failed`], with the counts.
    pub fn verdict(&self) -> Result<(), Error> {
        if self.lost > self.allowed_losses || self.duplicated + self.corrupt + self.reordered > 0 {
            return Err(Error::Failed(format!("not every packet arrived as it was sent: {}", self.faults())));
        }
        if self.unconfirmed > 0 {
            return Err(Error::Failed(format!("{} TCs were never confirmed", self.unconfirmed)));
        }
        Ok(())
    }

    fn faults(&self) -> String {
        let Self { lost, duplicated, corrupt, reordered, .. } = self;
        format!("{lost} lost, {duplicated} duplicated, {corrupt} corrupt, {reordered} reordered")
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { tm_packets, tm_octets, tm_rate_kbps, tc_packets, tc_octets, .. } = self;
        let unsent = if self.unsent > 0 { format!(", {} of the files not sent", self.unsent) } else { String::new() };
        let rows = [
            row("bus time", format_args!("{:.3} s", self.bus_seconds)),
            row("telemetry", format_args!("{tm_packets} packets, {tm_octets} octets, {tm_rate_kbps:.2} kb/s")),
            row("telecommands", format_args!("{tc_packets} packets, {tc_octets} octets")),
            row("delivery", format_args!("{}, {} still on their way{unsent}", self.faults(), self.in_flight)),
            row("retries", self.retries),
        ];
        f.write_str(&rows.join("\n"))
    }
}

/// One line of a summary in text.
pub fn row(label: &str, value: impl fmt::Display) -> String {
    format!("{label:<14}{value}")
}

/// The rate of `octets` in `time`, to the nearest bit a second.
pub fn rate_kbps(octets: u64, time: Duration) -> f64 {
    if time.is_zero() { 0.0 } else { (octets as f64 * 8.0 / time.as_secs_f64()).round() / 1000.0 }
}
