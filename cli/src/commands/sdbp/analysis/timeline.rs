//! The picture in the HTML report that shows when things went wrong.

use std::fmt::{self, Display, Formatter};

use lib1553::RtAddress;
use sdbp::check::{Incidents, Summary};

use crate::support::html::chart::{Chart, Span};
use crate::support::html::legend;
use crate::support::table::count;

pub struct Timeline<'a>(pub &'a Summary);

impl Display for Timeline<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let rows: Vec<_> = self.0.units.keys().copied().map(Some).chain([None]).collect();
        let seconds = self.0.timeline.period().as_secs_f64() * self.0.timeline.of(None).len() as f64;
        let mut chart = Chart::start(f, "Errors over time", rows.len(), seconds, "s")?;
        rows.into_iter().try_for_each(|rt| self.row(&mut chart, rt))?;
        chart.finish()?;
        let note = "Time runs from the first sync. A terminal is dead from its eighth unanswered message in a row. \
            Point at a mark for its counts.";
        legend(f, [("error", "bus error"), ("dead", "dead terminal"), ("violation", "violation")], note)
    }
}

impl Timeline<'_> {
    fn row(&self, chart: &mut Chart<'_, '_>, rt: Option<RtAddress>) -> fmt::Result {
        let label = rt.map_or("no terminal".into(), |rt| format!("RT {rt}"));
        let period = self.0.timeline.period().as_secs_f64();
        let marks = (0..).zip(self.0.timeline.of(rt)).filter_map(
            |(index, Incidents { bus_errors, violations, is_dead, .. })| {
                let class = match (violations, is_dead, bus_errors) {
                    (1.., ..) => "violation",
                    (_, true, _) => "dead",
                    (.., 1..) => "error",
                    _ => return None,
                };
                let (from, dead) = (period * f64::from(index), if is_dead { "dead, " } else { "" });
                let (errors, violations) = (count(bus_errors, "bus error"), count(violations, "violation"));
                Some((
                    Span { from, to: from + period },
                    class,
                    format!("{label} from {from:.3} s: {dead}{errors}, {violations}"),
                ))
            },
        );
        chart.marks(&label, marks)
    }
}
