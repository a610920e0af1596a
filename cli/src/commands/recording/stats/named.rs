//! The figures of an interface table's messages and parameters.

use std::io::{self, Write};

use mil1553_capture::parameters::Value;
use mil1553_icd::{MessageFigures, Summary};

use crate::support::output;
use crate::support::table::{Tables, figure};

/// Further messages that stayed away show only in the table.
const SHOWN_ABSENCES: usize = 10;
const SECOND_NS: f64 = 1e9;

/// What the figures alone would let a reader overlook.
pub fn warn(summary: &Summary<'_>) {
    if let Some(message) = summary.messages.iter().find(|message| message.is_on_several_channels) {
        let name = message.name;
        output::warn(format_args!("{name} came on several channels, which count together; choose one with --channel"));
    }
    summary.messages.iter().filter_map(MessageFigures::absence).take(SHOWN_ABSENCES).for_each(output::warn);
}

pub fn print(out: &mut impl Write, summary: &Summary<'_>) -> io::Result<()> {
    messages(out, summary)?;
    parameters(out, summary)?;
    strays(out, summary)
}

pub fn messages<T: Tables>(out: &mut T, summary: &Summary<'_>) -> Result<(), T::Error> {
    let rows = summary.messages.iter().map(|message| {
        let [count, faulty] = [message.count, message.faulty].map(|count| count.to_string());
        let gap_s = message.longest_gap_ns.map(|ns| ns as f64 / SECOND_NS);
        let [rate, gap] =
            [message.rate_hz, gap_s].map(|number| number.map_or_else(|| "-".into(), |number| format!("{number:.3}")));
        [message.name.into(), count, faulty, rate, figure(message.table_rate_hz), gap]
    });
    out.table(["message", "count", "faulty", "Hz", "table Hz", "longest gap s"], rows)
}

fn parameters(out: &mut impl Write, summary: &Summary<'_>) -> io::Result<()> {
    let exact = |value: Option<Value>| value.map_or_else(|| "-".into(), |value| value.to_string());
    let rows = summary.parameters.iter().map(|parameter| {
        let [count, alarms] = [parameter.count, parameter.alarms].map(|count| count.to_string());
        let unit = parameter.unit.unwrap_or_default().into();
        [parameter.name.into(), count, exact(parameter.min), exact(parameter.max), figure(parameter.mean), unit, alarms]
    });
    out.table(["parameter", "count", "min", "max", "mean", "unit", "alarms"], rows)
}

/// What only the recording has, and what only the table has.
pub fn strays<T: Tables>(out: &mut T, summary: &Summary<'_>) -> Result<(), T::Error> {
    let rows = summary.unknown.iter().map(|stray| {
        [
            stray.address.clone(),
            stray.words.map_or_else(|| "-".into(), |words| words.to_string()),
            stray.count.to_string(),
        ]
    });
    out.table(["not in the table", "words", "count"], rows)?;
    out.table(["never came"], summary.missing.iter().map(|&name| [name.into()]))
}
