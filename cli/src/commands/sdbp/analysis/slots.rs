//! The picture in the HTML report that shows what each slot was used for.

use std::fmt::{self, Display, Formatter};

use sdbp::check::{Summary, Usage};
use sdbp::wire::{Slot, Subframe};

use crate::support::html;

// The picture, in pixels.
const CELL: u32 = 16;
const LEFT: u32 = 96;
const TOP: u32 = 40;
/// A slot that was used once still has to show.
const FAINTEST: f64 = 0.3;

pub struct Slots<'a>(pub &'a Summary);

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

impl Display for Slots<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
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
            let users: Vec<_> = self.0.users(subframe).map(|rt| rt.to_string()).collect();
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
}

impl Slots<'_> {
    fn cell(&self, f: &mut Formatter<'_>, subframe: Subframe, slot: Slot, x: u32) -> fmt::Result {
        let (cell, y, side) = (self.0.cell(subframe, slot), TOP + CELL * u32::from(slot.get() - 1), CELL - 1);
        let used = || Usage::ALL.iter().map(|&usage| (cell.messages(usage), usage)).filter(|&(count, _)| count > 0);
        write!(f, "<g><title>subframe {subframe}, slot {slot}")?;
        used().try_for_each(|(count, usage)| write!(f, "\n{}: {count}", label(usage)))?;
        for (name, count) in [("bus errors", cell.bus_errors), ("violations", cell.violations)] {
            if count > 0 {
                write!(f, "\n{name}: {count}")?;
            }
        }
        let (class, opacity) = used().max_by_key(|&(count, _)| count).map_or(("empty", 1.0), |(_, usage)| {
            let share = used().map(|(count, _)| count).sum::<u64>() as f64 / self.0.seconds();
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
