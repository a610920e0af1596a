//! The figures of a recording, as lines and tables.

use std::io::{self, Write};

use mil1553_capture::stats::{Channel, Responses, Summary, Terminal};
use mil1553_text::printable;

use super::Depth;
use crate::support::table::Tables;

pub fn print(out: &mut impl Write, summary: &Summary, depth: Depth) -> io::Result<()> {
    let counts = &summary.counts;
    write!(out, "Messages   {} in {:.3} s", counts.messages, summary.bus_seconds)?;
    match summary.start_clock {
        Some(start) => writeln!(out, " from {start}")?,
        None => writeln!(out)?,
    }
    writeln!(out, "Words      {}\nRT to RT   {}\nOn bus B   {}", counts.words, counts.rt_to_rt, counts.bus_b)?;
    for (name, total, kinds, meaning) in [
        ("Errors", counts.errors, &counts.error_kinds, " (found by the monitor)"),
        ("Flagged", counts.flagged, &counts.flags, " (by terminals, in their status words)"),
    ] {
        writeln!(out, "{name:<10} {total}{}", if total > 0 { meaning } else { "" })?;
        for (kind, count) in kinds.iter().filter(|&(_, &count)| count > 0) {
            writeln!(out, "  {kind:<14} {count}")?;
        }
    }
    if counts.overruns > 0 {
        writeln!(out, "Overruns   {} (the recorder lost messages there)", counts.overruns)?;
    }

    channels(out, summary)?;
    if depth >= Depth::Terminal {
        terminals(out, &summary.channels)?;
    }
    if depth >= Depth::Subaddress {
        subaddresses(out, &summary.channels)?;
    }
    Ok(())
}

pub fn channels<T: Tables>(out: &mut T, summary: &Summary) -> Result<(), T::Error> {
    let channels = &summary.channels;
    let heads = ["channel", "messages", "errors", "msg/s", "kb/s", "load A", "load B", "peak", RESPONSE];
    let rows = channels.iter().map(|channel| {
        let percent = |share: f64| format!("{share:.1} %");
        [
            label(channel),
            channel.counts.messages.to_string(),
            channel.counts.errors.to_string(),
            format!("{:.1}", channel.counts.rate_hz),
            format!("{:.1}", channel.counts.rate_kbps),
            percent(channel.load_a_percent),
            percent(channel.load_b_percent),
            percent(channel.peak_load_percent),
            responses(channel.counts.response),
        ]
    });
    out.table(heads, rows)
}

fn each_terminal(channels: &[Channel]) -> impl Iterator<Item = (&Channel, &Terminal)> + Clone {
    channels.iter().flat_map(|channel| channel.terminals.iter().map(move |terminal| (channel, terminal)))
}

pub fn terminals<T: Tables>(out: &mut T, channels: &[Channel]) -> Result<(), T::Error> {
    let rows = each_terminal(channels).map(|(channel, terminal)| {
        let [rt, messages, errors, words] =
            [terminal.rt.into(), terminal.messages, terminal.errors, terminal.words].map(|count| count.to_string());
        [number(channel), rt, messages, errors, words, format!("{:.1}", terminal.rate_hz), responses(terminal.response)]
    });
    out.table(["channel", "RT", "messages", "errors", "words", "msg/s", RESPONSE], rows)?;
    let flagged = each_terminal(channels).filter(|(_, terminal)| terminal.flagged > 0);
    let rows =
        flagged.map(|(channel, terminal)| [number(channel), terminal.rt.to_string(), terminal.flagged.to_string()]);
    out.table(["channel", "RT", "status words with flags"], rows)
}

fn subaddresses(out: &mut impl Write, channels: &[Channel]) -> io::Result<()> {
    let rows = each_terminal(channels).flat_map(|(channel, terminal)| {
        terminal.subaddresses.iter().map(move |entry| {
            let [rt, sa, messages, errors, words] =
                [terminal.rt.into(), entry.sa.into(), entry.messages, entry.errors, entry.words].map(|n| n.to_string());
            let rate = format!("{:.1}", entry.rate_hz);
            [number(channel), rt, sa, entry.direction.to_string(), messages, errors, words, rate]
        })
    });
    out.table(["channel", "RT", "SA", "direction", "messages", "errors", "words", "msg/s"], rows)
}

const RESPONSE: &str = "response us min/mean/max";

/// A channel's number, and its name if it has one.
pub fn label(channel: &Channel) -> String {
    channel.name.as_ref().map_or_else(|| number(channel), |name| format!("{} ({})", number(channel), printable(name)))
}

fn number(channel: &Channel) -> String {
    channel.channel.map_or_else(|| "others".into(), |number| number.to_string())
}

fn responses(responses: Option<Responses>) -> String {
    let figures =
        |found: Responses| [found.min_ns, found.mean_ns, found.max_ns].map(|ns| format!("{:.1}", ns as f64 / 1e3));
    responses.map_or_else(|| "-".into(), |found| figures(found).join(" / "))
}
