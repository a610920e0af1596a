//! The summary of `ecss check`, as cells and as JSON.

use ecss::Profile;
use ecss::check::{BlockTotals, Rule, Summary, UnitTotals};
use lib1553::RtAddress;
use serde_json::{Value, json};

use crate::support::check::{Conclusion, RuleCount, merged, name_cell};
use crate::support::table::{breakdown, count};

const UNIT_HEADINGS: [&str; 12] = [
    "RT",
    "Unit",
    "TM blocks",
    "TM",
    "kb/s",
    "TC blocks",
    "TCs",
    "Failed",
    "Lost",
    "Repeats",
    "Bus errors",
    "Violations",
];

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
        protocol: "ECSS",
        profile: profile.map(|profile| profile.name().into()),
        messages: summary.messages,
        rules: Rule::ALL.iter().map(rule_count).collect(),
        troubles: vec![
            (summary.bus_errors.values().sum(), "bus error"),
            (total(summary, |blocks| blocks.failed), "failed block"),
            (total(summary, |blocks| blocks.lost), "lost block"),
            (summary.gaps, "gap"),
        ],
        facts: facts(summary),
        units,
        pictures: String::new(),
        json: summary_json(summary, profile),
    }
}

fn name(profile: Option<&Profile>, rt: RtAddress) -> Option<&str> {
    Some(&profile?.terminal(rt)?.name)
}

/// One count over all units and both directions.
fn total(summary: &Summary, count: fn(&BlockTotals) -> u64) -> u64 {
    summary.units.values().map(|unit| count(&unit.tm) + count(&unit.tc)).sum()
}

fn unit_row(summary: &Summary, rt: RtAddress, name: Option<&str>) -> [String; UNIT_HEADINGS.len()] {
    let UnitTotals { tm, tc, bus_errors, violations, .. } = summary.units[&rt];
    [
        rt.to_string(),
        name_cell(name),
        tm.blocks.to_string(),
        tm.packets.to_string(),
        format!("{:.2}", summary.rate_kbps(tm.octets)),
        tc.blocks.to_string(),
        tc.packets.to_string(),
        (tm.failed + tc.failed).to_string(),
        (tm.lost + tc.lost).to_string(),
        (tm.repeats + tc.repeats).to_string(),
        bus_errors.to_string(),
        violations.to_string(),
    ]
}

fn facts(summary: &Summary) -> Vec<(&'static str, String)> {
    let seen = format!("{:.3} s, {}", summary.duration.as_secs_f64(), count(summary.messages, "message"));
    let cycle = summary.frames_per_cycle.map_or(String::new(), |frames| format!(", {frames} to a cycle"));
    let time_sync = if summary.has_time_sync { "with" } else { "without" };
    let mut facts = vec![("Seen", seen), ("Frames", format!("{}{cycle}, {time_sync} time sync", summary.frames))];
    let mut noted = vec![
        ("gaps in the observation", summary.gaps),
        ("bus switches", summary.bus_switches),
        ("blocks that are not packets", total(summary, |blocks| blocks.opaque)),
    ];
    noted.extend(summary.noted.iter().map(|(note, &count)| (note.name(), count)));
    noted.retain(|&(_, count)| count > 0);
    if !noted.is_empty() {
        let parts: Vec<_> = noted.iter().map(|(name, count)| format!("{name}: {count}")).collect();
        facts.push(("Noted", parts.join(", ")));
    }
    facts.push(("Bus errors", breakdown(summary.bus_errors.iter().map(|(kind, &count)| (kind.name(), count)))));
    facts.push(("Violations", breakdown(summary.violations.iter().map(|(rule, &count)| (rule.name(), count)))));
    facts
}

fn summary_json(summary: &Summary, profile: Option<&Profile>) -> Value {
    let units = summary.units.iter().map(|(&rt, unit)| {
        let head = json!({
            "rt": rt.get(),
            "name": name(profile, rt),
            "tm_rate_kbps": summary.rate_kbps(unit.tm.octets),
            "repeats": unit.tm.repeats + unit.tc.repeats,
            "bus_errors": unit.bus_errors,
            "violations": unit.violations,
        });
        [blocks_json("tm", unit.tm), blocks_json("tc", unit.tc)].into_iter().fold(head, merged)
    });
    json!({
        "event": "summary",
        "bus_seconds": summary.duration.as_secs_f64(),
        "messages": summary.messages,
        "violations": summary.violations.values().sum::<u64>(),
        "bus_errors": summary.bus_errors.values().sum::<u64>(),
        "violations_by_rule": Value::from_iter(summary.violations.iter().map(|(rule, &n)| (rule.name(), n))),
        "bus_errors_by_kind": Value::from_iter(summary.bus_errors.iter().map(|(kind, &n)| (kind.name(), n))),
        "noted": Value::from_iter(summary.noted.iter().map(|(note, &n)| (note.name(), n))),
        "gaps": summary.gaps,
        "bus_switches": summary.bus_switches,
        "frames": summary.frames,
        "frames_per_cycle": summary.frames_per_cycle,
        "time_sync": summary.has_time_sync,
        "units": units.collect::<Vec<_>>(),
    })
}

fn blocks_json(prefix: &str, totals: BlockTotals) -> Value {
    let BlockTotals { blocks, packets, octets, opaque, failed, lost, .. } = totals;
    let counts = [
        ("blocks", blocks),
        ("packets", packets),
        ("octets", octets),
        ("opaque", opaque),
        ("failed", failed),
        ("lost", lost),
    ];
    counts.into_iter().map(|(name, count)| (format!("{prefix}_{name}"), count)).collect()
}
