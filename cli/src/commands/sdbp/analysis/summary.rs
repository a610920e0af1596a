//! The summary of `sdbp check`, as cells and as JSON.

use lib1553::RtAddress;
use sdbp::Profile;
use sdbp::check::{Rule, Summary};
use serde_json::{Value, json};

use super::slots::Slots;
use super::timeline::Timeline;
use crate::support::check::{Conclusion, RuleCount, merged, name_cell};
use crate::support::table::{breakdown, count};

const UNIT_HEADINGS: [&str; 12] =
    ["RT", "Unit", "TM", "TM/s", "kb/s", "Lost", "Events", "TCs", "Async", "Repeats", "Bus errors", "Violations"];

pub fn conclusion(summary: &Summary, profile: Option<&Profile>) -> Conclusion {
    let rule_count = |rule: &Rule| RuleCount {
        name: rule.name(),
        clause: rule.clause(),
        text: rule.text(),
        violations: summary.violations.get(rule).copied().unwrap_or_default(),
    };
    let mut units = vec![UNIT_HEADINGS.map(String::from).into()];
    units.extend(summary.units.keys().map(|&rt| unit_row(summary, rt, name(profile, rt)).into()));
    Conclusion {
        protocol: "SDBP",
        profile: profile.map(|profile| profile.name().into()),
        messages: summary.messages,
        rules: Rule::ALL.iter().map(rule_count).collect(),
        troubles: vec![
            (summary.bus_errors.values().sum(), "bus error"),
            (summary.timeline.dead_terminals().count() as u64, "dead terminal"),
            (summary.units.values().map(|unit| unit.tm_lost).sum(), "lost packet"),
            (summary.gaps, "gap"),
        ],
        facts: facts(summary),
        units,
        pictures: format!("<h2>Timeline</h2>\n{}<h2>Subframes and slots</h2>\n{}", Timeline(summary), Slots(summary)),
        json: summary_json(summary, profile),
    }
}

fn name(profile: Option<&Profile>, rt: RtAddress) -> Option<&str> {
    Some(profile?.unit(rt)?.name())
}

fn unit_row(summary: &Summary, rt: RtAddress, name: Option<&str>) -> [String; UNIT_HEADINGS.len()] {
    let unit = summary.units[&rt];
    [
        rt.to_string(),
        name_cell(name),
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

/// The bus as a whole, by name and value.
fn facts(summary: &Summary) -> Vec<(&'static str, String)> {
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

fn summary_json(summary: &Summary, profile: Option<&Profile>) -> Value {
    let units = summary.units.iter().map(|(&rt, totals)| {
        let head =
            json!({"rt": rt.get(), "name": name(profile, rt), "tm_rate_kbps": summary.rate_kbps(totals.tm_octets)});
        merged(head, json!(totals))
    });
    let [least, most] = [0, 1].map(|end| {
        let frame = summary.frame_range?[end];
        Some(json!({"tm_packets": frame.tm_packets, "tm_octets": frame.tm_octets, "tc_packets": frame.tc_packets}))
    });
    json!({"event": "summary", "bus_seconds": summary.seconds(), "messages": summary.messages,
        "violations": summary.violations.values().sum::<u64>(), "bus_errors": summary.bus_errors.values().sum::<u64>(),
        "violations_by_rule": Value::from_iter(summary.violations.iter().map(|(rule, &n)| (rule.name(), n))),
        "bus_errors_by_kind": Value::from_iter(summary.bus_errors.iter().map(|(kind, &n)| (kind.name(), n))),
        "max_sync_error_ns": summary.max_sync_error.as_nanos() as u64, "max_drift_ns": summary.max_drift.as_nanos() as u64,
        "gaps": summary.gaps, "bus_switches": summary.bus_switches, "time_steps": summary.time_steps,
        "dead_terminals": Value::from_iter(summary.timeline.dead_terminals().map(RtAddress::get)),
        "time_skipped": summary.time_skipped, "frame_min": least, "frame_max": most, "units": units.collect::<Vec<_>>()})
}
