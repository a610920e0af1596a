//! The picture in the HTML report that shows when things went wrong.

use std::fmt::{self, Display, Formatter};

use lib1553::RtAddress;
use sdbp::check::{Incidents, Summary};

use super::tables::count;

// In pixels.
const LEFT: f64 = 96.0;
const WIDTH: f64 = 1000.0;
const RIGHT: f64 = 24.0;
const ROW: f64 = 18.0;
const GAP: f64 = 3.0;
const TICKS: u32 = 4;

pub struct Timeline<'a>(pub &'a Summary);

impl Display for Timeline<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let rows: Vec<_> = self.0.units.keys().copied().map(Some).chain([None]).collect();
        let (width, height) = (LEFT + WIDTH + RIGHT, ROW * (rows.len() + 1) as f64);
        writeln!(f, "<svg viewBox=\"0 0 {width} {height}\" role=\"img\" aria-label=\"Errors over time\">")?;
        let seconds = self.0.timeline.period().as_secs_f64() * self.0.timeline.of(None).len() as f64;
        for share in (0..=TICKS).map(|tick| f64::from(tick) / f64::from(TICKS)) {
            writeln!(f, "<text x=\"{}\" y=\"12\">{:.2} s</text>", LEFT + WIDTH * share, seconds * share)?;
        }
        for (index, rt) in (1..).zip(rows) {
            self.row(f, rt, ROW * f64::from(index))?;
        }
        writeln!(
            f,
            "</svg>\n<p class=\"legend\"><span><i class=\"error\"></i>bus error</span> \
             <span><i class=\"dead\"></i>dead terminal</span> <span><i class=\"violation\"></i>violation</span></p>\n\
             <p class=\"note\">Time runs from the first sync. A terminal is dead from its eighth unanswered message in \
             a row. Point at a mark for its counts.</p>"
        )
    }
}

impl Timeline<'_> {
    fn row(&self, f: &mut Formatter<'_>, rt: Option<RtAddress>, y: f64) -> fmt::Result {
        let (timeline, height) = (&self.0.timeline, ROW - GAP);
        let label = rt.map_or("no terminal".into(), |rt| format!("RT {rt}"));
        writeln!(f, "<text class=\"side\" x=\"0\" y=\"{}\">{label}</text>", y + height - GAP)?;
        writeln!(f, "<rect class=\"empty\" x=\"{LEFT}\" y=\"{y}\" width=\"{WIDTH}\" height=\"{height}\"/>")?;
        let width = WIDTH / timeline.of(rt).len() as f64;
        for (index, Incidents { bus_errors, violations, is_dead, .. }) in (0..).zip(timeline.of(rt)) {
            let class = match (violations, is_dead, bus_errors) {
                (1.., ..) => "violation",
                (_, true, _) => "dead",
                (.., 1..) => "error",
                _ => continue,
            };
            let (x, from) = (LEFT + width * f64::from(index), timeline.period().as_secs_f64() * f64::from(index));
            let dead = if is_dead { "dead, " } else { "" };
            let (errors, violations) = (count(bus_errors, "bus error"), count(violations, "violation"));
            writeln!(
                f,
                "<rect class=\"{class}\" x=\"{x:.2}\" y=\"{y}\" width=\"{width:.2}\" height=\"{height}\">\
                 <title>{label} from {from:.3} s: {dead}{errors}, {violations}</title></rect>"
            )?;
        }
        Ok(())
    }
}
