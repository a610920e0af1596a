//! `mil1553 stats`.

mod named;

use std::io::{self, BufWriter, Write};

use anyhow::anyhow;
use mil1553_capture::stats::{Channel, Responses, Statistics, Summary};
use mil1553_icd::{Icd, Survey};

use crate::support::icd::IcdArgs;
use crate::support::messages::{FilterArgs, RecordingArgs};
use crate::support::table::table;
use crate::support::{exit, output, stop};

const STRICT_HELP: &str = "Exit with status 1 if the recording is damaged; with --icd also for an alarm, \
    a faulty message, traffic that the table lacks, or a message that never came";
const EXAMPLES: &str = "\
Examples:
  mil1553 stats flight.c10
  mil1553 stats flight.c10 --channel 5 --by subaddress
  mil1553 stats flight.c10 --json --strict
  mil1553 stats flight.c10 --icd platform.xlsx --strict";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("strict", |arg| arg.help(STRICT_HELP)))]
pub struct Args {
    #[command(flatten)]
    input: RecordingArgs,
    /// The finest table to print
    #[arg(long, value_enum, ignore_case = true, default_value = "terminal")]
    by: Depth,
    /// Print one JSON object with every table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filter: FilterArgs,
    #[command(flatten)]
    table: IcdArgs,
}

#[derive(clap::ValueEnum, Clone, Copy, PartialEq, PartialOrd)]
enum Depth {
    Channel,
    #[value(alias = "rt")]
    Terminal,
    #[value(alias = "sa")]
    Subaddress,
}

#[derive(serde::Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    summary: &'a Summary,
    warnings: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    icd: Option<&'a mil1553_icd::Summary<'a>>,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let (selection, icd) = (self.filter.selection()?, self.table.load()?);
        let mut selection = selection.expecting(icd.as_ref().map(Icd::parameters));
        let mut survey = icd.as_ref().map(Survey::new);
        let only_counts = selection.is_everything() && survey.is_none();
        let mut recording = self.input.open()?;
        let mut statistics = Statistics::default();
        if let Some(counted) = only_counts.then(|| recording.count_in_parts(&self.input.file)).flatten() {
            statistics = counted;
        } else if only_counts {
            recording.for_each(
                #[inline(always)]
                |record| {
                    statistics.add(record);
                    Ok(())
                },
            )?;
        } else {
            recording.try_for_each(|record| {
                selection.offer(record, |record| {
                    statistics.add(record);
                    survey.iter_mut().for_each(|survey| survey.add(record));
                    Ok(())
                })
            })?;
        }
        recording.hide_progress();
        if stop::requested() {
            output::note("stopped; these are the figures so far");
        }
        let summary = statistics.summary();
        let named = survey.map(|survey| survey.summary(selection.filter()));
        let printed = self.show(&Report { summary: &summary, warnings: recording.warnings(), icd: named.as_ref() });
        named.iter().for_each(named::warn);
        selection.finish();
        let departures = named.filter(|_| self.input.strict).and_then(|named| named.departures());
        let verdict =
            departures.map_or(Ok(()), |how| Err(anyhow!("the traffic departs from {}: {how}", self.table.name())));
        exit::gravest([printed.map_err(Into::into), recording.finish(), verdict])
    }

    fn show(&self, report: &Report<'_>) -> io::Result<()> {
        if self.json {
            return output::json(report);
        }
        let mut out = BufWriter::new(io::stdout().lock());
        print(&mut out, report.summary, self.by)?;
        report.icd.map_or(Ok(()), |named| named::print(&mut out, named))?;
        out.flush()
    }
}

fn print(out: &mut impl Write, summary: &Summary, depth: Depth) -> io::Result<()> {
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

    let channels = &summary.channels;
    let heads = ["channel", "messages", "errors", "msg/s", "kb/s", "load A", "load B", "peak", RESPONSE];
    let rows = channels.iter().map(|channel| {
        let percent = |share: f64| format!("{share:.1} %");
        [
            name(channel),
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
    table(out, heads, rows)?;

    let terminals =
        channels.iter().flat_map(|channel| channel.terminals.iter().map(move |terminal| (channel, terminal)));
    if depth >= Depth::Terminal {
        let rows = terminals.clone().map(|(channel, terminal)| {
            let [rt, messages, errors, words] =
                [terminal.rt.into(), terminal.messages, terminal.errors, terminal.words].map(|count| count.to_string());
            [
                name(channel),
                rt,
                messages,
                errors,
                words,
                format!("{:.1}", terminal.rate_hz),
                responses(terminal.response),
            ]
        });
        table(out, ["channel", "RT", "messages", "errors", "words", "msg/s", RESPONSE], rows)?;
        let flagged = terminals.clone().filter(|(_, terminal)| terminal.flagged > 0);
        let rows =
            flagged.map(|(channel, terminal)| [name(channel), terminal.rt.to_string(), terminal.flagged.to_string()]);
        table(out, ["channel", "RT", "status words with flags"], rows)?;
    }
    if depth >= Depth::Subaddress {
        let rows = terminals.flat_map(|(channel, terminal)| {
            terminal.subaddresses.iter().map(move |entry| {
                let [rt, sa, messages, errors, words] =
                    [terminal.rt.into(), entry.sa.into(), entry.messages, entry.errors, entry.words]
                        .map(|n| n.to_string());
                let rate = format!("{:.1}", entry.rate_hz);
                [name(channel), rt, sa, entry.direction.to_string(), messages, errors, words, rate]
            })
        });
        table(out, ["channel", "RT", "SA", "direction", "messages", "errors", "words", "msg/s"], rows)?;
    }
    Ok(())
}

const RESPONSE: &str = "response us min/mean/max";

fn name(channel: &Channel) -> String {
    channel.channel.map_or_else(|| "others".into(), |number| number.to_string())
}

fn responses(responses: Option<Responses>) -> String {
    let figures =
        |found: Responses| [found.min_ns, found.mean_ns, found.max_ns].map(|ns| format!("{:.1}", ns as f64 / 1e3));
    responses.map_or_else(|| "-".into(), |found| figures(found).join(" / "))
}
