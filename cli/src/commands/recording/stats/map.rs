//! The report's map of terminals and subaddresses.

use std::fmt::{self, Formatter};

use lib1553::Direction;
use mil1553_capture::stats::{Channel, Subaddress};

use crate::support::html::legend;

const SUBADDRESS_FIELDS: u8 = 32;
/// The class, the least rate and the meaning of each shade.
const SHADES: [(&str, f64, &str); 3] = [("n1", 0.0, "under 1 a second"), ("n2", 1.0, "under 20"), ("n3", 20.0, "more")];

pub fn draw(f: &mut Formatter<'_>, channel: &Channel) -> fmt::Result {
    // Optional tags and quotes are left out, as there can be thousands of cells.
    f.write_str("<table class=map><tr><th>subaddress")?;
    (0..SUBADDRESS_FIELDS).try_for_each(|sa| write!(f, "<th colspan=2>{sa}"))?;
    for terminal in &channel.terminals {
        write!(f, "\n<tr><th>RT {}", terminal.rt)?;
        for place in (0..SUBADDRESS_FIELDS).flat_map(|sa| [(sa, Direction::Receive), (sa, Direction::Transmit)]) {
            match terminal.subaddresses.iter().find(|entry| (entry.sa, entry.direction) == place) {
                Some(entry) => cell(f, entry)?,
                None => f.write_str("<td>")?,
            }
        }
    }
    writeln!(f, "</table>")?;
    let keys = SHADES.map(|(class, _, meaning)| (class, meaning)).into_iter().chain([("error", "with errors")]);
    let note = "Each subaddress has receive on its left and transmit on its right. 0 and 31 are mode commands. \
        Point at a cell for its counts.";
    legend(f, keys, note)
}

fn cell(f: &mut Formatter<'_>, &Subaddress { messages, errors, rate_hz, .. }: &Subaddress) -> fmt::Result {
    if errors > 0 {
        return write!(f, "<td class=error title=\"{messages}, {errors} faulty\">");
    }
    let class = SHADES.iter().rfind(|(_, least, _)| rate_hz >= *least).unwrap_or(&SHADES[0]).0;
    write!(f, "<td class={class} title={messages}>")
}
