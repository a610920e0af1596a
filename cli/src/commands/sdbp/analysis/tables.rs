//! The cells that the terminal and the HTML report of `sdbp check` have in common.

use lib1553::RtAddress;
use sdbp::check::{Place, Summary};

use crate::support::table::{breakdown, count};

pub const UNIT_HEADINGS: [&str; 12] =
    ["RT", "Unit", "TM", "TM/s", "kb/s", "Lost", "Events", "TCs", "Async", "Repeats", "Bus errors", "Violations"];
pub const NAME_COLUMN: usize = 1;
const NONE: &str = "-";

pub fn unit_row(summary: &Summary, rt: RtAddress, name: Option<&str>) -> [String; UNIT_HEADINGS.len()] {
    let unit = summary.units[&rt];
    [
        rt.to_string(),
        name.unwrap_or(NONE).into(),
        unit.tm_packets.to_string(),
        format!("{:.2}", unit.tm_packets as f64 / summary.seconds()),
        format!("{:.2}", summary.rate_kbps(unit.tm_octets)),
        unit.tm_lost.to_string(),
        unit.events.to_string(),
        unit.tc_packets.to_string(),
        unit.async_tc_packets.to_string(),
        unit.repeats.to_string(),
        unit.bus_errors.to_string(),
        unit.violations.to_string(),
    ]
}

/// Time in seconds, frame, subframe, slot and terminal.
pub fn place_row(place: &Place, rt: Option<RtAddress>) -> [String; 5] {
    let show = |number: Option<u8>| number.map_or(NONE.into(), |number| number.to_string());
    [
        format!("{}.{:06}", place.time.as_secs(), place.time.subsec_micros()),
        place.frame.to_string(),
        show(place.subframe.map(|subframe| subframe.get())),
        show(place.slot.map(|slot| slot.get())),
        show(rt.map(RtAddress::get)),
    ]
}

/// The bus as a whole, by name and value.
pub fn facts(summary: &Summary) -> Vec<(&'static str, String)> {
    let mut facts = vec![("Seen", format!("{:.3} s, {}", summary.seconds(), count(summary.messages, "message")))];
    if let Some([least, most]) = summary.frame_range {
        let range =
            |least: u64, most: u64| if least == most { least.to_string() } else { format!("{least} to {most}") };
        let (tm, octets) = (range(least.tm_packets, most.tm_packets), range(least.tm_octets, most.tm_octets));
        let tc = range(least.tc_packets, most.tc_packets);
        facts.push(("A frame", format!("{tm} TM packets ({octets} octets) and {tc} TCs, after the first")));
    }
    let [error, drift] = [summary.max_sync_error, summary.max_drift].map(|time| time.as_secs_f64() * 1e6);
    facts.push((
        "Syncs",
        format!("within {error:.1} us of their place in the frame, {drift:.1} us of the first sync's grid"),
    ));
    let noted = [
        ("gaps in the observation", summary.gaps),
        ("bus switches", summary.bus_switches),
        ("time settings", summary.time_steps),
        ("time broadcasts skipped", summary.time_skipped),
    ];
    if noted.iter().any(|&(_, count)| count > 0) {
        let parts = noted.iter().filter(|&&(_, count)| count > 0).map(|(name, count)| format!("{name}: {count}"));
        facts.push(("Noted", parts.collect::<Vec<_>>().join(", ")));
    }
    let dead: Vec<_> = summary.timeline.dead_terminals().map(|rt| format!("RT {rt}")).collect();
    if !dead.is_empty() {
        facts.push(("Dead", format!("{}, for some or all of the time", dead.join(", "))));
    }
    facts.push(("Bus errors", breakdown(summary.bus_errors.iter().map(|(kind, &count)| (kind.name(), count)))));
    facts.push(("Violations", breakdown(summary.violations.iter().map(|(rule, &count)| (rule.name(), count)))));
    facts
}
