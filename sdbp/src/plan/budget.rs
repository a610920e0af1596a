//! The subframe budget. A subframe carries one packet, however short.

use serde::Serialize;

use super::{Demand, Plan, Stream};
use crate::profile::{MAX_PERIOD, TM_SUBFRAMES};
use crate::wire::Subframe;

/// Subframes of a frame that carry TCs.
pub(super) const TC_SUBFRAMES: u8 = (Subframe::PER_FRAME as usize - TM_SUBFRAMES) as u8;
/// An acknowledgement and a content report.
const REPORTS_PER_TC: u8 = 2;
/// Keeps a rate of exactly N packets, given in decimal kb/s, from being rounded up to N + 1.
const ROUNDING_SLACK: f64 = 1e-9;

/// What a line of the budget is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Purpose {
    /// Subframes in which TCs go out.
    Telecommand,
    /// A TM packet that acknowledges each TC.
    Acknowledgement,
    /// A TM packet that reports each TC's content.
    ContentReport,
    /// One stream of one unit.
    Telemetry,
}

/// One line of the budget.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Line {
    /// What it is called.
    pub name: String,
    /// What it is for.
    pub purpose: Purpose,
    /// Whether it belongs to the instruments, not to the spacecraft.
    pub payload: bool,
    /// Subframes a second.
    pub subframes: f64,
    /// For a stream, what those subframes carry at its packet size.
    pub rate_kbps: Option<f64>,
}

/// How the 64 subframes of a second are spent.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Budget {
    /// The payload's lines, then the spacecraft's.
    pub lines: Vec<Line>,
    /// The subframes of the payload's streams.
    pub payload_subframes: f64,
    /// What those carry.
    pub payload_rate_kbps: f64,
    /// 64 less all lines. As in the missions' budgets, payload and spacecraft each count their TC subframes.
    pub margin_subframes: f64,
    /// The subframes for TM of any kind. A plan fits when these are at most 60.
    pub tm_subframes: f64,
}

impl Stream {
    fn packet_kbit(&self) -> f64 {
        self.packet_octets as f64 * f64::from(u8::BITS) / 1e3
    }

    /// What it produces: its rate if it has one, or else its packets.
    pub(super) fn average_kbps(&self) -> f64 {
        self.rate_kbps.unwrap_or(self.packets_per_second.unwrap_or_default() * self.packet_kbit())
    }

    fn packets(&self) -> f64 {
        (self.rate_kbps.unwrap_or_default() / self.packet_kbit()).max(self.packets_per_second.unwrap_or_default())
    }
}

impl Demand {
    /// Rounds up to a rate that a profile can hold. Only a unit with nothing else to send can skip frames.
    fn subframes(&self, stream: &Stream) -> f64 {
        let packets = stream.packets() * (1.0 - ROUNDING_SLACK);
        let alone = self.telecommands_per_second == 0 && self.streams.len() == 1;
        let fractions = (1..=MAX_PERIOD).rev().filter(|period| period.is_power_of_two());
        let mut fractions = fractions.map(|period| 1.0 / f64::from(period));
        fractions.find(|&fraction| alone && packets > 0.0 && packets <= fraction).unwrap_or(packets.ceil())
    }

    pub(super) fn tm_subframes(&self) -> f64 {
        let reports = f64::from(REPORTS_PER_TC * self.telecommands_per_second);
        self.streams.iter().fold(reports, |sum, stream| sum + self.subframes(stream))
    }
}

impl Plan {
    /// The budget, whether it fits or not.
    pub fn budget(&self) -> Budget {
        let mut lines = Vec::new();
        for (payload, group) in [(true, "Payload"), (false, "Spacecraft")] {
            let units = || self.units.iter().filter(|unit| unit.payload == payload);
            if units().next().is_none() {
                continue;
            }
            let telecommands: f64 = units().map(|unit| f64::from(unit.telecommands_per_second)).sum();
            let commanding = [
                (Purpose::Telecommand, "TC", telecommands.min(TC_SUBFRAMES.into())),
                (Purpose::Acknowledgement, "TC acknowledgement", telecommands),
                (Purpose::ContentReport, "TC content report", telecommands),
            ];
            for (purpose, name, subframes) in commanding {
                lines.push(Line { name: format!("{group} {name}"), purpose, payload, subframes, rate_kbps: None });
            }
            for (unit, stream) in units().flat_map(|unit| unit.streams.iter().map(move |stream| (unit, stream))) {
                let (name, subframes) = (format!("{} {}", unit.name, stream.name), unit.subframes(stream));
                let rate_kbps = Some(subframes * stream.packet_kbit());
                lines.push(Line { name, purpose: Purpose::Telemetry, payload, subframes, rate_kbps });
            }
        }
        let payload_streams = || lines.iter().filter(|line| line.payload && line.purpose == Purpose::Telemetry);
        Budget {
            payload_subframes: total(payload_streams().map(|line| line.subframes)),
            payload_rate_kbps: total(payload_streams().filter_map(|line| line.rate_kbps)),
            margin_subframes: Subframe::PER_FRAME as f64 - total(lines.iter().map(|line| line.subframes)),
            tm_subframes: total(self.units.iter().map(Demand::tm_subframes)),
            lines,
        }
    }
}

/// Unlike `sum`, this gives 0 and not -0 for nothing.
pub(super) fn total(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, |sum, value| sum + value)
}
