//! The report of `stats --html`.

use std::fmt::{self, Display, Formatter};

use mil1553_capture::parameters::Parameters;
use mil1553_capture::stats::{Channel, History};

use super::plots::Plots;
use super::{Report, named, tables};
use crate::support::html::{self, Escaped, row};
use crate::support::table::{Tables, count};

/// The others are in the tables. This keeps the page small.
const MOST_DRAWN_CHANNELS: usize = 16;

pub struct Page<'a> {
    pub source: &'a str,
    pub report: &'a Report<'a>,
    pub history: &'a History<'a>,
    pub parameters: &'a Parameters,
    /// Why the figures are not those of the whole recording.
    pub is_filtered: bool,
    pub was_stopped: bool,
}

impl Display for Page<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Report { summary, icd, .. } = self.report;
        html::start(f, &format!("Recording: {}", self.source), self.verdict())?;
        self.facts(f)?;
        tables::channels(&mut Html(f), summary)?;

        let mut drawn: Vec<_> = summary.channels.iter().filter(|channel| channel.channel.is_some()).collect();
        if drawn.len() > MOST_DRAWN_CHANNELS {
            writeln!(
                f,
                "<p>Only the {MOST_DRAWN_CHANNELS} busiest channels are drawn. Choose others with --channel.</p>"
            )?;
            drawn.sort_by_key(|channel| std::cmp::Reverse(channel.counts.messages));
            drawn.truncate(MOST_DRAWN_CHANNELS);
            drawn.sort_by_key(|channel| channel.channel);
        }
        let plots = Plots::new(self.history, drawn.len());
        drawn.into_iter().try_for_each(|channel| self.channel(f, &plots, channel))?;
        if let Some(icd) = icd {
            writeln!(f, "<h2>Parameters</h2>")?;
            plots.parameters(f, self.parameters, icd)?;
            writeln!(f, "<h2>Messages of the interface table</h2>")?;
            named::messages(&mut Html(f), icd)?;
            named::strays(&mut Html(f), icd)?;
        }
        writeln!(f, "</html>")
    }
}

impl Page<'_> {
    /// The class and the text of the badge. It is green only if nothing at all went wrong.
    fn verdict(&self) -> (&'static str, String) {
        let Report { summary, warnings, icd } = self.report;
        let counts = &summary.counts;
        if counts.messages == 0 {
            return ("fail", "no messages".into());
        }
        let failures = [(counts.errors, "faulty message"), (counts.overruns, "overrun"), (*warnings, "warning")];
        let mut parts: Vec<_> =
            failures.iter().filter(|(number, _)| *number > 0).map(|&(n, noun)| count(n, noun)).collect();
        parts.extend(icd.and_then(mil1553_icd::Summary::departures).map(|_| "departs from the table".into()));
        let has_failed = !parts.is_empty();
        parts.extend((counts.flagged > 0).then(|| count(counts.flagged, "flagged message")));
        parts.extend(self.was_stopped.then(|| "stopped before the end".into()));
        match (has_failed, parts.join(", ")) {
            (true, text) => ("fail", text),
            (_, text) if text.is_empty() => ("pass", "no errors".into()),
            (_, text) => ("warn", text),
        }
    }

    fn facts(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Report { summary, warnings, icd } = self.report;
        let counts = &summary.counts;
        let start = summary.start_clock.map(|start| format!(" from {start}")).unwrap_or_default();
        let filtered = if self.is_filtered { ", of those that pass the filters" } else { "" };
        writeln!(f, "<table class=\"facts\">")?;
        row(f, "td", ["Messages", &format!("{} in {:.3} s{start}{filtered}", counts.messages, summary.bus_seconds)])?;
        for (name, kinds) in [("Errors", &counts.error_kinds), ("Flags", &counts.flags)] {
            row(f, "td", [name, &crate::support::table::breakdown(kinds.iter().map(|(&kind, &count)| (kind, count)))])?;
        }
        if *warnings > 0 {
            row(
                f,
                "td",
                ["Damage", &format!("{} about the file, as printed by the command", count(*warnings, "warning"))],
            )?;
        }
        icd.and_then(mil1553_icd::Summary::departures).map_or(Ok(()), |how| row(f, "td", ["Table", &how]))?;
        writeln!(f, "</table>")
    }

    fn channel(&self, f: &mut Formatter<'_>, plots: &Plots<'_>, channel: &Channel) -> fmt::Result {
        let Some(history) = channel.channel.and_then(|number| self.history.channel(number)) else {
            return Ok(());
        };
        writeln!(f, "<h2>Channel {}</h2>\n<h3>Load, errors and flags</h3>", Escaped(&tables::label(channel)))?;
        plots.timeline(f, history)?;
        writeln!(f, "<h3>Terminals and subaddresses</h3>")?;
        super::map::draw(f, channel)?;
        writeln!(f, "<h3>Response times</h3>")?;
        plots.responses(f, history)?;
        writeln!(f, "<details><summary>{}</summary>", count(channel.terminals.len() as u64, "terminal"))?;
        tables::terminals(&mut Html(f), std::slice::from_ref(channel))?;
        writeln!(f, "</details>")
    }
}

struct Html<'a, 'f>(&'a mut Formatter<'f>);

impl Tables for Html<'_, '_> {
    type Error = fmt::Error;

    fn table<const N: usize>(
        &mut self,
        heads: [&str; N],
        mut rows: impl Iterator<Item = [String; N]> + Clone,
    ) -> fmt::Result {
        if rows.clone().next().is_none() {
            return Ok(());
        }
        writeln!(self.0, "<table class=\"figures\">")?;
        row(self.0, "th", heads)?;
        rows.try_for_each(|cells| row(self.0, "td", cells))?;
        writeln!(self.0, "</table>")
    }
}
