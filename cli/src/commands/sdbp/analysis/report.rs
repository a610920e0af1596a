//! What `sdbp check` prints and writes.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use lib1553::RtAddress;
use mil1553_text::printable;
use sdbp::Profile;
use sdbp::check::{Checker, Finding, Frame, Packet, PacketKind, Place, Summary, Violation};
use serde_json::{Value, json};

use super::{html, tables};
use crate::support::output::{json, line};
use crate::support::table;
use crate::support::{exit, files};

/// The page lists this many violations; its counts cover all.
const LISTED_VIOLATIONS: usize = 500;

#[derive(clap::Args)]
pub struct Outputs {
    /// Write a self-contained report with a picture of the slots
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write the TM packets
    #[arg(long, value_name = "FILE")]
    tm_out: Option<PathBuf>,
    /// Write the TC packets, asynchronous ones too
    #[arg(long, value_name = "FILE")]
    tc_out: Option<PathBuf>,
    /// Write the event packets
    #[arg(long, value_name = "FILE")]
    event_out: Option<PathBuf>,
    /// Write only this terminal's packets
    #[arg(long, value_name = "ADDRESS")]
    rt: Option<RtAddress>,
    /// Overwrite files that exist
    #[arg(long)]
    force: bool,
    /// List each bus error, not only each violation
    #[arg(long)]
    bus_errors: bool,
    /// List the packet counts of each frame
    #[arg(long)]
    frames: bool,
    /// Print only the summary
    #[arg(long, conflicts_with_all = ["bus_errors", "frames"])]
    quiet: bool,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
}

impl Outputs {
    pub fn is_quiet(&self) -> bool {
        self.quiet
    }
}

struct Sink<'a> {
    path: &'a Path,
    file: BufWriter<Box<dyn Write + Send>>,
}

impl Sink<'_> {
    fn write(&mut self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> anyhow::Result<()> {
        write(&mut self.file).with_context(|| format!("cannot write {}", self.path.display()))
    }
}

pub struct Report<'a> {
    outputs: &'a Outputs,
    source: String,
    profile: Option<Profile>,
    html: Option<Sink<'a>>,
    /// TM, TCs and events.
    packets: [Option<Sink<'a>>; 3],
    /// False when a file has taken standard output.
    prints: bool,
    listed: Vec<Violation>,
    failure: Option<anyhow::Error>,
}

impl<'a> Report<'a> {
    pub fn new(outputs: &'a Outputs, source: String, profile: Option<Profile>) -> anyhow::Result<Self> {
        let paths = [&outputs.html, &outputs.tm_out, &outputs.tc_out, &outputs.event_out].map(Option::as_deref);
        let identity = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.into());
        let mut named = vec![identity(Path::new(&source))];
        for path in paths.into_iter().flatten() {
            if named.contains(&identity(path)) {
                return Err(exit::usage(format_args!("{} is named twice", path.display())));
            }
            named.push(identity(path));
        }
        let prints = !paths.into_iter().flatten().any(files::is_standard);
        let [html, tm, tc, events] = paths.map(|path| {
            path.map(|path| anyhow::Ok(Sink { path, file: BufWriter::new(files::create(path, outputs.force)?) }))
                .transpose()
        });
        Ok(Self {
            outputs,
            source,
            profile,
            html: html?,
            packets: [tm?, tc?, events?],
            prints,
            listed: Vec::new(),
            failure: None,
        })
    }

    /// Keeps the first failure for [`status`](Self::status).
    pub fn take(&mut self, finding: Finding<'_>) {
        let result = match finding {
            Finding::Packet(packet) => self.extract(packet),
            _ if self.prints && !self.outputs.quiet => self.print(&finding).map_err(Into::into),
            _ => Ok(()),
        };
        self.failure = self.failure.take().or(result.err());
        if let Finding::Violation(violation) = finding
            && self.listed.len() < LISTED_VIOLATIONS
        {
            self.listed.push(violation);
        }
    }

    pub fn status(&mut self) -> anyhow::Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }

    /// Passes on what has been written so far, for readers of a live bus.
    pub fn flush(&mut self) -> anyhow::Result<()> {
        self.packets.iter_mut().flatten().try_for_each(|sink| sink.write(|file| file.flush()))
    }

    fn extract(&mut self, packet: Packet<'_>) -> anyhow::Result<()> {
        let [tm, tc, events] = &mut self.packets;
        let sink = match packet.kind {
            PacketKind::Tm => tm,
            PacketKind::Event => events,
            _ => tc,
        };
        let wanted = self.outputs.rt.is_none() || self.outputs.rt == packet.rt;
        match sink {
            Some(sink) if wanted => sink.write(|file| file.write_all(packet.octets)),
            _ => Ok(()),
        }
    }

    fn print(&self, finding: &Finding<'_>) -> io::Result<()> {
        let as_json = self.outputs.json;
        match finding {
            Finding::Violation(Violation { place, rule, rt, detail, .. }) if as_json => json(&placed(
                "violation",
                place,
                *rt,
                json!({"rule": rule.name(), "clause": rule.clause(), "detail": detail}),
            )),
            Finding::Violation(Violation { place, rule, rt, detail, .. }) => {
                line(format_args!("{}  {rule} ({}): {detail}", describe(place, *rt), rule.clause()))
            }
            Finding::BusError(error) if self.outputs.bus_errors => match (error.kind.name(), error.bus.to_string()) {
                (kind, bus) if as_json => {
                    json(&placed("bus_error", &error.place, error.rt, json!({"kind": kind, "bus": bus})))
                }
                (kind, bus) => line(format_args!("{}  bus error on {bus}: {kind}", describe(&error.place, error.rt))),
            },
            &Finding::Frame(Frame { number, tm_packets, tm_octets, tc_packets, .. }) if self.outputs.frames => {
                if as_json {
                    return json(&json!({"event": "frame", "frame": number, "tm_packets": tm_packets,
                        "tm_octets": tm_octets, "tc_packets": tc_packets}));
                }
                line(format_args!("frame {number}: {tm_packets} TM packets, {tm_octets} octets, {tc_packets} TCs"))
            }
            _ => Ok(()),
        }
    }

    /// Reports what was seen, even if `input` ended in an error, and gives the verdict.
    pub fn finish(mut self, checker: Checker, input: anyhow::Result<()>) -> anyhow::Result<()> {
        let summary = checker.finish(|finding| self.take(finding));
        let violations: u64 = summary.violations.values().sum();
        let written = self.write(&summary);
        // A reader that has gone away must not turn a failed check into a success.
        let rest = match input.and(written) {
            Err(error) if !exit::is_closed_pipe(&error) => return Err(error),
            rest => rest,
        };
        ensure!(violations == 0, "{}: {}", self.source, table::count(violations, "violation"));
        rest?;
        ensure!(summary.messages > 0, "{}: there is no message to check", self.source);
        Ok(())
    }

    fn write(&mut self, summary: &Summary) -> anyhow::Result<()> {
        self.flush()?;
        if let Some(sink) = &mut self.html {
            let page =
                html::Page { source: &self.source, profile: self.profile.as_ref(), summary, listed: &self.listed };
            sink.write(|file| write!(file, "{page}").and_then(|()| file.flush()))?;
        }
        match (self.prints && summary.messages > 0, self.outputs.json) {
            (true, true) => json(&self.summary_json(summary))?,
            (true, false) => self.print_summary(summary)?,
            _ => {}
        }
        self.status()
    }

    fn name(&self, rt: RtAddress) -> Option<&str> {
        Some(self.profile.as_ref()?.unit(rt)?.name())
    }

    fn summary_json(&self, summary: &Summary) -> Value {
        let units = summary.units.iter().map(|(&rt, totals)| {
            let head =
                json!({"rt": rt.get(), "name": self.name(rt), "tm_rate_kbps": summary.rate_kbps(totals.tm_octets)});
            merged(head, json!(totals))
        });
        let [least, most] = [0, 1].map(|end| {
            let frame = summary.frame_range?[end];
            Some(json!({"tm_packets": frame.tm_packets, "tm_octets": frame.tm_octets, "tc_packets": frame.tc_packets}))
        });
        json!({"event": "summary", "bus_seconds": summary.seconds(), "messages": summary.messages,
            "violations": summary.violations.values().sum::<u64>(), "bus_errors": summary.bus_errors.values().sum::<u64>(),
            "violations_by_rule": Value::from_iter(summary.violations.iter().map(|(rule, &n)| (rule.name(), n))),
            "bus_errors_by_kind": Value::from_iter(summary.bus_errors.iter().map(|(kind, &n)| (kind.name(), n))),
            "max_sync_error_ns": summary.max_sync_error.as_nanos() as u64, "max_drift_ns": summary.max_drift.as_nanos() as u64,
            "gaps": summary.gaps, "bus_switches": summary.bus_switches, "time_steps": summary.time_steps,
            "dead_terminals": Value::from_iter(summary.timeline.dead_terminals().map(RtAddress::get)),
            "time_skipped": summary.time_skipped, "frame_min": least, "frame_max": most, "units": units.collect::<Vec<_>>()})
    }

    fn print_summary(&self, summary: &Summary) -> io::Result<()> {
        let mut rows = vec![tables::UNIT_HEADINGS.map(String::from)];
        rows.extend(summary.units.keys().map(|&rt| tables::unit_row(summary, rt, self.name(rt))));
        let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or_default();
        for row in &rows {
            let cell = |(column, text): (usize, &String)| match (column == tables::NAME_COLUMN, width(column)) {
                (true, width) => format!("{:<width$}", printable(text)),
                (false, width) => format!("{text:>width$}"),
            };
            line(row.iter().enumerate().map(cell).collect::<Vec<_>>().join("  "))?;
        }
        line("")?;
        tables::facts(summary).iter().try_for_each(|(name, value)| line(format_args!("{name:<12}{value}")))
    }
}

fn merged(mut first: Value, second: Value) -> Value {
    if let (Value::Object(first), Value::Object(second)) = (&mut first, second) {
        first.extend(second);
    }
    first
}

fn placed(event: &str, place: &Place, rt: Option<RtAddress>, rest: Value) -> Value {
    let time_ns = u64::try_from(place.time.as_nanos()).unwrap_or(u64::MAX);
    let head = json!({"event": event, "time_ns": time_ns, "frame": place.frame, "subframe": place.subframe.map(|n| n.get()),
        "slot": place.slot.map(|slot| slot.get()), "rt": rt.map(RtAddress::get)});
    merged(head, rest)
}

fn describe(place: &Place, rt: Option<RtAddress>) -> String {
    let [time, frame, subframe, slot, rt] = tables::place_row(place, rt);
    format!("{time} s  frame {frame} subframe {subframe:>2} slot {slot:>2}  RT {rt:>2}")
}
