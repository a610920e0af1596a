//! The report of `sdbp check` as a page.

use std::fmt::{self, Display, Formatter};

use sdbp::Profile;
use sdbp::check::{Rule, Summary, Usage, Violation};
use sdbp::wire::{Slot, Subframe};

use super::tables;
use super::timeline::Timeline;
use crate::support::html::{self, row};
use crate::support::table;

// The picture, in pixels.
const CELL: u32 = 16;
const LEFT: u32 = 96;
const TOP: u32 = 40;
/// A slot that was used once still has to show.
const FAINTEST: f64 = 0.3;

pub struct Page<'a> {
    pub source: &'a str,
    pub profile: Option<&'a Profile>,
    pub summary: &'a Summary,
    /// The first violations.
    pub listed: &'a [Violation],
}

fn label(usage: Usage) -> &'static str {
    match usage {
        Usage::Sync => "sync and time",
        Usage::TmData => "TM data",
        Usage::TmControl => "TM handshake",
        Usage::TcData => "TC data",
        Usage::TcControl => "TC handshake",
        Usage::Event => "event",
        _ => "other",
    }
}

/// The class and the text of the badge. It is green only if nothing at all went wrong.
fn verdict(summary: &Summary, violations: u64) -> (&'static str, String) {
    if summary.messages == 0 {
        return ("fail", "nothing to check".into());
    }
    let troubles = [
        (summary.bus_errors.values().sum(), "bus error"),
        (summary.timeline.dead_terminals().count() as u64, "dead terminal"),
        (summary.units.values().map(|unit| unit.tm_lost).sum(), "lost packet"),
        (summary.gaps, "gap"),
    ];
    let mut parts = vec![table::count(violations, "violation")];
    parts.extend(troubles.into_iter().filter(|&(count, _)| count > 0).map(|(count, noun)| table::count(count, noun)));
    let class = match (violations, parts.len()) {
        (0, 1) => "pass",
        (0, _) => "warn",
        _ => "fail",
    };
    (class, parts.join(", "))
}

impl Display for Page<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let summary = self.summary;
        let violations: u64 = summary.violations.values().sum();
        html::start(f, &format!("SDBP check: {}", self.source), verdict(summary, violations))?;
        writeln!(f, "<table class=\"facts\">")?;
        if let Some(profile) = self.profile {
            row(f, "td", ["Profile", profile.name()])?;
        }
        tables::facts(summary).iter().try_for_each(|(name, value)| row(f, "td", [*name, value]))?;
        writeln!(f, "</table>\n<h2>Timeline</h2>\n{}<h2>Subframes and slots</h2>", Timeline(summary))?;
        self.picture(f)?;

        writeln!(f, "<h2>Throughput by unit</h2>\n<table class=\"units\">")?;
        row(f, "th", tables::UNIT_HEADINGS)?;
        for &rt in summary.units.keys() {
            let name = self.profile.and_then(|profile| profile.unit(rt)).map(|unit| unit.name());
            row(f, "td", tables::unit_row(summary, rt, name))?;
        }
        writeln!(f, "</table>")?;
        if violations > 0 {
            self.violations(f, violations)?;
        }
        writeln!(f, "<details><summary>The {} rules</summary>\n<table>", Rule::ALL.len())?;
        row(f, "th", ["Rule", "Clause", "Demand", "Violations"])?;
        for rule in Rule::ALL {
            let count = summary.violations.get(rule).copied().unwrap_or_default();
            row(f, "td", [rule.name(), rule.clause(), rule.text(), &count.to_string()])?;
        }
        writeln!(f, "</table></details>\n</html>")
    }
}

impl Page<'_> {
    fn violations(&self, f: &mut Formatter<'_>, total: u64) -> fmt::Result {
        writeln!(f, "<h2>Violations</h2>")?;
        if total > self.listed.len() as u64 {
            writeln!(f, "<p>The first {} of {total}.</p>", self.listed.len())?;
        }
        writeln!(f, "<table>")?;
        row(f, "th", ["Time (s)", "Frame", "Subframe", "Slot", "RT", "Rule", "Clause", "What was seen"])?;
        for Violation { place, rt, rule, detail, .. } in self.listed {
            let rest = [rule.name(), rule.clause(), detail].map(String::from);
            row(f, "td", tables::place_row(place, *rt).into_iter().chain(rest))?;
        }
        writeln!(f, "</table>")
    }

    fn picture(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (width, height) =
            (LEFT + CELL * Subframe::PER_FRAME as u32, TOP + CELL * u32::from(Slot::REGULATION.get()));
        writeln!(f, "<svg viewBox=\"0 0 {width} {height}\" role=\"img\" aria-label=\"64 subframes of 24 slots\">")?;
        writeln!(
            f,
            "<text class=\"side\" x=\"0\" y=\"12\">subframe</text><text class=\"side\" x=\"0\" y=\"31\">user (RT)</text>"
        )?;
        for slot in Slot::all() {
            let y = TOP + CELL * u32::from(slot.get()) - CELL / 4;
            let purpose = match slot {
                Slot::SYNC => "sync",
                Slot::FIRST_DATA => "packet",
                Slot::REGULATION => "regulation",
                _ if slot == Slot::COMMAND[0] => "command",
                _ if slot == Slot::CONTROL[0] => "control",
                _ => "",
            };
            writeln!(
                f,
                "<text class=\"side\" x=\"0\" y=\"{y}\">{purpose}</text><text x=\"{}\" y=\"{y}\">{slot}</text>",
                LEFT - CELL
            )?;
        }
        for subframe in Subframe::all() {
            let x = LEFT + CELL * u32::from(subframe.get());
            let users: Vec<_> = self.summary.users(subframe).map(|rt| rt.to_string()).collect();
            let (middle, shown) =
                (x + CELL / 2, if users.len() > 1 { "*" } else { users.first().map_or("", String::as_str) });
            write!(f, "<text x=\"{middle}\" y=\"12\">{subframe}</text>")?;
            writeln!(
                f,
                "<text class=\"user\" x=\"{middle}\" y=\"31\">{shown}<title>RT {}</title></text>",
                users.join(", ")
            )?;
            Slot::all().try_for_each(|slot| self.cell(f, subframe, slot, x))?;
        }
        writeln!(f, "</svg>")?;
        let keys = Usage::ALL.iter().map(|&usage| (usage.name(), label(usage)));
        let note = "All frames are laid over each other. A slot has the colour of its commonest message, and is \
            paler the less often it was used. * is several users. Point at a slot for its counts.";
        html::legend(f, keys.chain([("dot", "bus error"), ("frame", "violation")]), note)
    }

    fn cell(&self, f: &mut Formatter<'_>, subframe: Subframe, slot: Slot, x: u32) -> fmt::Result {
        let (cell, y, side) = (self.summary.cell(subframe, slot), TOP + CELL * u32::from(slot.get() - 1), CELL - 1);
        let used = || Usage::ALL.iter().map(|&usage| (cell.messages(usage), usage)).filter(|&(count, _)| count > 0);
        write!(f, "<g><title>subframe {subframe}, slot {slot}")?;
        used().try_for_each(|(count, usage)| write!(f, "\n{}: {count}", label(usage)))?;
        for (name, count) in [("bus errors", cell.bus_errors), ("violations", cell.violations)] {
            if count > 0 {
                write!(f, "\n{name}: {count}")?;
            }
        }
        let (class, opacity) = used().max_by_key(|&(count, _)| count).map_or(("empty", 1.0), |(_, usage)| {
            let share = used().map(|(count, _)| count).sum::<u64>() as f64 / self.summary.seconds();
            (usage.name(), FAINTEST + (1.0 - FAINTEST) * share.min(1.0))
        });
        let violated = if cell.violations > 0 { " violated" } else { "" };
        write!(
            f,
            "</title><rect class=\"{class}{violated}\" x=\"{x}\" y=\"{y}\" width=\"{side}\" height=\"{side}\" \
             fill-opacity=\"{opacity:.2}\"/>"
        )?;
        if cell.bus_errors > 0 {
            write!(f, "<circle cx=\"{}.5\" cy=\"{}.5\" r=\"2.5\"/>", x + side / 2, y + side / 2)?;
        }
        writeln!(f, "</g>")
    }
}
