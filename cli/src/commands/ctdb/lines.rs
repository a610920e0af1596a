//! What `ctdb bc` and `ctdb rt` say of their events and counters.

use ctdb::{Diagnostics, End, Event, Totals};
use mil1553_transport::Outcome;
use serde_json::{Value, json};

use crate::support::end::{Spoken, Told};

impl Spoken for End {
    fn tell(&self, event: Event) -> Option<Told> {
        Some(Told::Remark { is_warning: event.is_error(), text: event.to_string() })
    }

    fn summarise(outcome: &Outcome<Totals>) -> Vec<(Value, String)> {
        let Totals { diagnostics, pending, .. } = outcome.summary;
        let Diagnostics { telemetry, housekeeping, cmd_rx, cmd_tx, errors, losses, .. } = diagnostics;
        let seconds = outcome.time.as_millis() as f64 / 1000.0;
        let tm_packets = telemetry.packets + housekeeping.packets;
        let fields = json!({
            "seconds": seconds,
            "tm_packets": tm_packets, "tm_octets": telemetry.octets + housekeeping.octets,
            "housekeeping_packets": housekeeping.packets, "housekeeping_octets": housekeeping.octets,
            "tc_packets": cmd_rx.packets, "tc_octets": cmd_rx.octets,
            "cmd_tx_packets": cmd_tx.packets, "cmd_tx_octets": cmd_tx.octets,
            "blocks": diagnostics.blocks, "interrupts": diagnostics.interrupts, "errors": errors, "losses": losses,
            "pending": pending, "dropped": outcome.dropped, "rejected": outcome.rejected,
        });
        let text = format!(
            "{seconds:.1} s: {tm_packets} telemetry packets, {} telecommands to the instrument and {} from it; \
             {errors} errors, {losses} of them losses; {pending} packets not yet sent",
            cmd_rx.packets, cmd_tx.packets
        );
        vec![(fields, text)]
    }
}
