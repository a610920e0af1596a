//! What `ctdb bc` and `ctdb rt` print: the packets that have no link to go to, and the closing counters.

use std::io;
use std::time::Duration;

use ctdb::{Channel, Diagnostics};
use mil1553_ccsds::Packet;
use serde::Serialize;
use serde_json::json;

use crate::support::{links, output};

pub struct Lines {
    pub json: bool,
    /// Whether standard output carries packets, so that lines have to go to standard error.
    pub stdout_is_taken: bool,
}

impl Lines {
    pub fn packet(&self, channel: Channel, packet: Packet<'_>, elapsed: Duration) -> io::Result<()> {
        let event = match channel {
            Channel::Telemetry => "tm",
            Channel::CmdRx => "tc",
            Channel::CmdTx => "cmd_tx",
        };
        let (apid, sequence, octets) = (packet.header().apid, packet.header().count.get(), packet.octets().len());
        if self.json {
            let fields = json!({
                "event": event, "time_ns": elapsed.as_nanos() as u64, "apid": apid.get(), "sequence": sequence,
                "octets": octets, "packet": packet.octets(),
            });
            return self.line(&fields.to_string());
        }
        // Beside a stream of packets, standard error is for messages.
        if self.stdout_is_taken {
            return Ok(());
        }
        let seconds = elapsed.as_secs_f64();
        self.line(&format!("{seconds:>12.6}  {event:<8}  apid {apid}  sequence {sequence:>5}  {octets:>4} octets"))
    }

    pub fn summary(&self, totals: &Totals) -> io::Result<()> {
        if self.json {
            return self.line(&serde_json::to_string(totals)?);
        }
        output::note(totals);
        Ok(())
    }

    fn line(&self, text: &str) -> io::Result<()> {
        if self.stdout_is_taken { links::run::to_standard_error(text) } else { output::line(text) }
    }
}

/// The closing counters.
#[derive(Serialize)]
#[serde(tag = "event", rename = "summary")]
pub struct Totals {
    seconds: f64,
    tm_packets: u64,
    tm_octets: u64,
    housekeeping_packets: u64,
    housekeeping_octets: u64,
    tc_packets: u64,
    tc_octets: u64,
    cmd_tx_packets: u64,
    cmd_tx_octets: u64,
    blocks: u64,
    interrupts: u64,
    errors: u64,
    losses: u64,
    pending: u64,
    pub dropped: u64,
    pub rejected: u64,
}

impl Totals {
    pub fn new(elapsed: Duration, counters: Diagnostics, pending: u64) -> Self {
        let Diagnostics { telemetry, housekeeping, cmd_rx, cmd_tx, blocks, interrupts, errors, losses, .. } = counters;
        Self {
            seconds: elapsed.as_millis() as f64 / 1000.0,
            tm_packets: telemetry.packets + housekeeping.packets,
            tm_octets: telemetry.octets + housekeeping.octets,
            housekeeping_packets: housekeeping.packets,
            housekeeping_octets: housekeeping.octets,
            tc_packets: cmd_rx.packets,
            tc_octets: cmd_rx.octets,
            cmd_tx_packets: cmd_tx.packets,
            cmd_tx_octets: cmd_tx.octets,
            blocks,
            interrupts,
            errors,
            losses,
            pending,
            dropped: 0,
            rejected: 0,
        }
    }
}

impl std::fmt::Display for Totals {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { seconds, tm_packets, tc_packets, cmd_tx_packets, errors, losses, pending, .. } = self;
        write!(
            f,
            "{seconds:.1} s: {tm_packets} telemetry packets, {tc_packets} telecommands to the instrument and \
             {cmd_tx_packets} from it; {errors} errors, {losses} of them losses; {pending} packets not yet sent"
        )
    }
}
