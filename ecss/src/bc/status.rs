//! The bus controller's counters, for people and for JSON.

use std::fmt;

use mil1553_text::printable;
use serde::Serialize;

use super::Machine;
use super::link::Link;

const NOT_POLLED: &str = "not_polled";
const DEAD: &str = "dead";

/// The counters of one terminal.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct TerminalStatus {
    /// Its address.
    pub rt: u8,
    /// Its name in the profile.
    pub name: String,
    /// The first that holds of `not_polled`, `dead` (its last eight messages got no response), `protocol_errors` and `ok`.
    pub state: &'static str,
    /// Its health word at the last reading.
    pub health: Option<u16>,
    /// Blocks that were acquired whole.
    pub tm_blocks: u64,
    /// Their octets.
    pub tm_octets: u64,
    /// Blocks that were acquired with a bus error.
    pub tm_failed: u64,
    /// Packets that were distributed without a known fault.
    pub tc_packets: u64,
    /// Verified Length blocks that it has refused, each try counted.
    pub tc_failed: u64,
    /// Blocks that were sent to it again.
    pub retries: u64,
    /// DTCs that had another count when they were read (8.6.1.1r).
    pub late_confirmations: u64,
    /// Resets of the acquisition protocol.
    pub resets: u64,
    /// Its messages that failed.
    pub bus_errors: u64,
    /// How often it has broken the protocol.
    pub protocol_errors: u64,
}

/// The state and the counters of a [`Machine`]. It displays as a table.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// The name of its profile.
    pub profile: String,
    /// The time of the frames so far.
    pub bus_seconds: f64,
    /// `A` or `B`.
    pub bus: String,
    /// Frames that ran as planned.
    pub frames: u64,
    /// Frames that had only their sync and time, because the host was late.
    pub late_frames: u64,
    /// Packets that the application has taken.
    pub tm_packets: u64,
    /// Their octets.
    pub tm_octets: u64,
    /// Packets that were distributed without a known fault.
    pub tc_packets: u64,
    /// Blocks that were sent again.
    pub retries: u64,
    /// Messages that failed.
    pub bus_errors: u64,
    /// How often a terminal has broken the protocol.
    pub protocol_errors: u64,
    /// By terminal, in the order of the profile.
    pub units: Vec<TerminalStatus>,
}

fn state_of(link: &Link, protocol_errors: u64) -> &'static str {
    if !link.is_polled {
        NOT_POLLED
    } else if link.is_dead() {
        DEAD
    } else if protocol_errors > 0 {
        "protocol_errors"
    } else {
        "ok"
    }
}

impl Status {
    /// That of `machine` now.
    pub fn of(machine: &Machine) -> Self {
        let terminals = machine.profile.terminals().iter().zip(&machine.links).zip(&machine.protocol_errors);
        let units: Vec<_> = terminals
            .map(|((terminal, link), &protocol_errors)| TerminalStatus {
                rt: terminal.rt.get(),
                name: terminal.name.clone(),
                state: state_of(link, protocol_errors),
                health: link.monitoring.map(|monitoring| monitoring.health.bits()),
                tm_blocks: link.acquisition.blocks,
                tm_octets: link.acquisition.octets,
                tm_failed: link.acquisition.failed,
                tc_packets: link.distribution.outbox.packets,
                tc_failed: link.distribution.failed,
                retries: link.distribution.outbox.resent,
                late_confirmations: link.distribution.late_confirmations,
                resets: link.acquisition.resets,
                bus_errors: link.bus_errors,
                protocol_errors,
            })
            .collect();
        let total = |count: fn(&TerminalStatus) -> u64| units.iter().map(count).sum();
        Self {
            profile: machine.profile.name().into(),
            bus_seconds: (machine.frames_run + machine.late_frames) as f64 / f64::from(machine.profile.frames()),
            bus: machine.bus().to_string(),
            frames: machine.frames_run,
            late_frames: machine.late_frames,
            tm_packets: machine.inbox.account().delivered,
            tm_octets: machine.inbox.octets,
            tc_packets: total(|unit| unit.tc_packets),
            retries: total(|unit| unit.retries),
            bus_errors: total(|unit| unit.bus_errors),
            protocol_errors: total(|unit| unit.protocol_errors),
            units,
        }
    }

    /// The totals on one line.
    pub fn totals(&self) -> String {
        format!(
            "{}, and {} that the host was late for; {} ({} octets); {}, {}; {}",
            counted(self.frames, "frame", "frames"),
            self.late_frames,
            counted(self.tm_packets, "TM packet", "TM packets"),
            self.tm_octets,
            counted(self.tc_packets, "TC", "TCs"),
            counted(self.retries, "retry", "retries"),
            counted(self.bus_errors, "bus error", "bus errors"),
        )
    }
}

fn counted(count: u64, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "profile {} on bus {}: {}", printable(&self.profile), self.bus, self.totals())?;
        write!(f, "RT  health  TM blocks  damaged      TCs  refused  bus errors  name")?;
        for TerminalStatus {
            rt, name, state, health, tm_blocks, tm_failed, tc_packets, tc_failed, bus_errors, ..
        } in &self.units
        {
            let health = match (*state, health) {
                (NOT_POLLED, _) => "off".into(),
                (DEAD, _) => DEAD.into(),
                (_, Some(word)) => format!("{word:04X}"),
                (_, None) => "-".into(),
            };
            let name = printable(name);
            write!(
                f,
                "\n{rt:>2}{health:>8}{tm_blocks:>11}{tm_failed:>9}{tc_packets:>9}{tc_failed:>9}{bus_errors:>12}  {name}"
            )?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::Status;

    fn totals(count: u64) -> String {
        let status = Status {
            profile: "flat".into(),
            bus_seconds: 1.0,
            bus: "A".into(),
            frames: count,
            late_frames: 0,
            tm_packets: count,
            tm_octets: 64,
            tc_packets: count,
            retries: count,
            bus_errors: count,
            protocol_errors: 0,
            units: Vec::new(),
        };
        status.totals()
    }

    #[test]
    fn one_of_a_kind_is_in_the_singular() {
        assert_eq!(
            totals(1),
            "1 frame, and 0 that the host was late for; 1 TM packet (64 octets); 1 TC, 1 retry; 1 bus error"
        );
        assert_eq!(
            totals(2),
            "2 frames, and 0 that the host was late for; 2 TM packets (64 octets); 2 TCs, 2 retries; 2 bus errors"
        );
    }
}
