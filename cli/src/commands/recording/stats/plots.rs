//! The report's pictures over time, and that of response times.

use std::fmt::{self, Formatter};

use lib1553::Bus;
use mil1553_capture::parameters::{Parameter, Parameters};
use mil1553_capture::stats::{ChannelHistory, Extremes, History, Series, Traffic};
use mil1553_icd::{ParameterFigures, Summary};

use crate::support::html::chart::{Chart, Span};
use crate::support::html::{Escaped, legend};
use crate::support::table::{count, figure};

const SECOND_NS: f64 = 1e9;
/// The marks of errors and flags have so many steps in all channels together, and one channel at most a quarter.
const MARK_STEPS: usize = 1_024;
const LEAST_SHARERS: usize = 4;
const LEAST_LOAD_STEPS: i64 = 40;
const LOAD_ROWS: usize = 3;
const PLOT_ROWS: usize = 4;
/// A terminal answers within these times (4.3.3.8), and a controller waits at least the last (4.3.3.9).
const RESPONSE_LIMITS_US: [f64; 2] = [4.0, 12.0];
const TIME_OUT_US: f64 = 14.0;

pub struct Plots<'a> {
    history: &'a History<'a>,
    start_ns: i64,
    length_ns: i64,
    mark_step_ns: i64,
}

impl<'a> Plots<'a> {
    pub fn new(history: &'a History<'a>, channels: usize) -> Self {
        let [start_ns, end_ns] = history.span_ns().unwrap_or_default();
        let length_ns = end_ns.saturating_sub(start_ns);
        let mark_step_ns = length_ns / (MARK_STEPS / channels.max(LEAST_SHARERS)) as i64;
        Self { history, start_ns, length_ns, mark_step_ns }
    }

    fn chart<'c, 'f>(&self, f: &'c mut Formatter<'f>, label: &str, rows: usize) -> Result<Chart<'c, 'f>, fmt::Error> {
        Chart::start(f, label, rows, self.length_ns as f64 / SECOND_NS, "s")
    }

    /// Each stretch of a series, in seconds since the first message.
    fn spans<'s, T>(
        &self,
        step_ns: i64,
        cells: impl Iterator<Item = (i64, &'s T)>,
    ) -> impl Iterator<Item = (Span, &'s T)>
    where
        T: 's,
    {
        let seconds = |ns: i64| (ns as f64 - self.start_ns as f64) / SECOND_NS;
        cells
            .map(move |(ns, cell)| (Span { from: seconds(ns).max(0.0), to: seconds(ns.saturating_add(step_ns)) }, cell))
    }

    pub fn timeline(&self, f: &mut Formatter<'_>, history: &ChannelHistory) -> fmt::Result {
        let rows = self.incidents(&history.traffic.clone().thinned(self.mark_step_ns));
        // In much shorter steps than the peak's, a bus is either busy or idle.
        let least_step_ns = History::PEAK_WINDOW_NS.min(self.length_ns / LEAST_LOAD_STEPS);
        let load = history.traffic.clone().thinned(least_step_ns.max(self.mark_step_ns / 4));
        // Shorter stretches show every peak themselves.
        let has_peaks = load.step_ns() > History::PEAK_WINDOW_NS;
        let plots = Bus::BOTH.len() + usize::from(has_peaks);
        let mut chart = self.chart(f, "Load, errors and flags over time", plots * LOAD_ROWS + rows.len())?;
        let mut plot = |label, class, percent: &dyn Fn(&Traffic) -> f64| {
            let bars = self.spans(load.step_ns(), load.iter()).map(|(span, cell)| (span, [0.0, percent(cell)]));
            chart.plot(label, LOAD_ROWS, [0.0, 100.0])?.bars(class, bars.filter(|(_, [_, high])| *high > 0.0))
        };
        let share = |busy_ns: i64, of_ns: i64| 100.0 * busy_ns as f64 / of_ns as f64;
        plot("bus A, %", "bus_a", &|cell| share(cell.busy_ns[Bus::A as usize], load.step_ns()))?;
        plot("bus B, %", "bus_b", &|cell| share(cell.busy_ns[Bus::B as usize], load.step_ns()))?;
        if has_peaks {
            plot("peak, %", "peak", &|cell| share(cell.peak_busy_ns, History::PEAK_WINDOW_NS))?;
        }
        for Incidents { name, class, runs } in rows {
            let title = |span: Span, messages| format!("{messages} from {} s", figure(Some(span.from)));
            chart.marks(name, runs.into_iter().map(|(span, messages)| (span, class, title(span, messages))))?;
        }
        chart.finish()?;
        let keys = [("error", "error"), ("flag", "status flag"), ("violation", "messages lost by the recorder")];
        let peak = if has_peaks { " The peak is that of both buses in the busiest 100 ms of each step." } else { "" };
        let step = figure(Some(load.step_ns() as f64 / SECOND_NS));
        legend(f, keys, &format!("Load is in steps of {step} s.{peak} Point at a mark for its count."))
    }

    /// A row for each kind of error and flag that there was.
    fn incidents(&self, series: &Series<Traffic>) -> Vec<Incidents> {
        let kinds = |cell: &Traffic| {
            let errors = cell.errors().map(|(name, count)| (name, "error", count));
            let flags = cell.flags().map(|(name, count)| (name, "flag", count));
            errors.chain(flags).chain([("overrun", "violation", cell.overruns)]).collect::<Vec<_>>()
        };
        let empty =
            kinds(&Traffic::default()).into_iter().map(|(name, class, _)| Incidents { name, class, runs: Vec::new() });
        let mut rows: Vec<_> = empty.collect();
        for (span, cell) in self.spans(series.step_ns(), series.iter()) {
            for (row, (.., count)) in rows.iter_mut().zip(kinds(cell)).filter(|(_, (.., count))| *count > 0) {
                match row.runs.last_mut() {
                    Some((last, total)) if last.to >= span.from => (last.to, *total) = (span.to, *total + count),
                    _ => row.runs.push((span, count)),
                }
            }
        }
        rows.retain(|row| !row.runs.is_empty());
        rows
    }

    pub fn responses(&self, f: &mut Formatter<'_>, history: &ChannelHistory) -> fmt::Result {
        let Some(&most) = history.responses.iter().max() else {
            return writeln!(f, "<p class=\"note\">None was measured.</p>");
        };
        let step_us = f64::from(History::RESPONSE_STEP_NS) / 1e3;
        let end_us = TIME_OUT_US.max(history.responses.len() as f64 * step_us);
        let mut chart = Chart::start(f, "Response times", PLOT_ROWS, end_us, "us")?;
        let mut plot = chart.plot("responses", PLOT_ROWS, [0.0, most as f64])?;
        let bars = (0..).zip(&history.responses).filter(|(_, count)| **count > 0).map(|(step, &count)| {
            (Span { from: f64::from(step) * step_us, to: f64::from(step + 1) * step_us }, [0.0, count as f64])
        });
        plot.bars("value", bars)?;
        RESPONSE_LIMITS_US.into_iter().try_for_each(|limit| plot.border(limit, "the standard's limit in us"))?;
        chart.finish()
    }

    pub fn parameters(&self, f: &mut Formatter<'_>, parameters: &Parameters, summary: &Summary<'_>) -> fmt::Result {
        let keys = [("value", "least to greatest value"), ("limit", "limit"), ("violation", "alarm")];
        legend(f, keys, "Each step shows the whole range of its values, so that no peak is lost.")?;
        let figures: std::collections::HashMap<_, _> = summary.parameters.iter().map(|one| (one.name, one)).collect();
        for (parameter, values) in parameters.iter().zip(self.history.values()) {
            if let Some(figures) = figures.get(parameter.name()) {
                self.parameter(f, parameter, figures, values)?;
            }
        }
        Ok(())
    }

    fn parameter(
        &self,
        f: &mut Formatter<'_>,
        parameter: &Parameter,
        figures: &ParameterFigures<'_>,
        values: &Series<Extremes>,
    ) -> fmt::Result {
        let unit = parameter.unit().unwrap_or_default();
        let range =
            figures.min.zip(figures.max).map(|(min, max)| format!(", {min} to {max} {unit}")).unwrap_or_default();
        let facts = format!("{}, {}{range}", count(figures.count, "value"), count(figures.alarms, "alarm"));
        writeln!(f, "<h3>{} <small>{}</small></h3>", Escaped(parameter.name()), Escaped(&facts))?;

        let cells = || self.spans(values.step_ns(), values.iter());
        let limits = parameter.limits();
        let seen = values.iter().filter_map(|(_, cell)| cell.range).flatten();
        let widen = |[least, most]: [f64; 2], value: f64| [least.min(value), most.max(value)];
        if seen.clone().next().is_none() && figures.alarms == 0 {
            return Ok(());
        }
        let scale = seen
            .chain(limits.into_iter().flatten())
            .fold(None, |range, value| Some(widen(range.unwrap_or([value; 2]), value)));
        let [least, most] = scale.unwrap_or_default();
        let mut chart = self.chart(f, parameter.name(), PLOT_ROWS)?;
        let mut plot = chart.plot("", PLOT_ROWS, [least, most])?;
        for (class, has_alarm) in [("value", false), ("violation", true)] {
            let shown = cells().filter(|(_, cell)| (cell.alarms > 0) == has_alarm);
            // A value that is no number has no height of its own.
            plot.bars(
                class,
                shown.filter_map(|(span, cell)| Some((span, cell.range.or(has_alarm.then_some([least, most]))?))),
            )?;
        }
        for (name, limit) in ["min", "max"].into_iter().zip(limits) {
            limit.map_or(Ok(()), |limit| plot.level(limit, name))?;
        }
        chart.finish()
    }
}

/// When one kind of error or flag was seen, and how often in each run.
struct Incidents {
    name: &'static str,
    class: &'static str,
    runs: Vec<(Span, u64)>,
}
