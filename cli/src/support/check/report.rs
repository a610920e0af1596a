//! What a check prints and writes.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use lib1553::{Bus, RtAddress};
use serde_json::{Value, json};

use super::page::Page;
use super::{Check, Conclusion, Spot};
use crate::support::{exit, files, output, table};

/// The page lists this many violations; its counts cover all.
const LISTED_VIOLATIONS: usize = 500;

#[derive(clap::Args)]
pub struct ReportArgs {
    /// Write a self-contained report
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write the TM packets
    #[arg(long, value_name = "FILE")]
    tm_out: Option<PathBuf>,
    /// Write the TC packets
    #[arg(long, value_name = "FILE")]
    tc_out: Option<PathBuf>,
    /// Write only this terminal's packets
    #[arg(long, value_name = "ADDRESS")]
    rt: Option<RtAddress>,
    /// Overwrite files that exist
    #[arg(long)]
    force: bool,
    /// List each bus error, not only each violation
    #[arg(long)]
    bus_errors: bool,
    /// Print only the summary
    #[arg(short, long, conflicts_with = "bus_errors")]
    quiet: bool,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy)]
pub enum PacketFile {
    Tm,
    Tc,
    Events,
}

pub struct Violation {
    pub spot: Spot,
    pub rule: &'static str,
    pub clause: &'static str,
    pub detail: String,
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
    args: &'a ReportArgs,
    source: String,
    html: Option<Sink<'a>>,
    /// One for each [`PacketFile`].
    packets: [Option<Sink<'a>>; 3],
    /// False when a file has taken standard output.
    prints: bool,
    listed: Vec<Violation>,
    failure: Option<anyhow::Error>,
}

impl<'a> Report<'a> {
    /// Creates the files, among them that for the event packets of a protocol that has some.
    pub fn new(args: &'a ReportArgs, event_out: Option<&'a Path>, source: String) -> anyhow::Result<Self> {
        let paths = [args.html.as_deref(), args.tm_out.as_deref(), args.tc_out.as_deref(), event_out];
        let identity = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.into());
        let mut named = vec![identity(Path::new(&source))];
        for path in paths.into_iter().flatten() {
            if named.contains(&identity(path)) {
                return Err(exit::usage(format_args!("{} is named twice", path.display())));
            }
            named.push(identity(path));
        }
        let prints = !paths.into_iter().flatten().any(files::is_standard);
        if args.json && !prints {
            output::warn("--json prints nothing, because a file named - takes standard output");
        }
        let [html, tm, tc, events] = paths.map(|path| {
            path.map(|path| anyhow::Ok(Sink { path, file: BufWriter::new(files::create(path, args.force)?) }))
                .transpose()
        });
        Ok(Self { args, source, html: html?, packets: [tm?, tc?, events?], prints, listed: Vec::new(), failure: None })
    }

    pub fn violation(&mut self, violation: Violation) {
        let Violation { spot, rule, clause, detail } = &violation;
        let json = || spot.json("violation", json!({"rule": rule, "clause": clause, "detail": detail}));
        self.event(json, format_args!("{spot}  {rule} ({clause}): {detail}"));
        if self.listed.len() < LISTED_VIOLATIONS {
            self.listed.push(violation);
        }
    }

    pub fn bus_error(&mut self, spot: &Spot, kind: &str, bus: Bus) {
        if self.args.bus_errors {
            let json = || spot.json("bus_error", json!({"kind": kind, "bus": bus.to_string()}));
            self.event(json, format_args!("{spot}  bus error on {bus}: {kind}"));
        }
    }

    pub fn packet(&mut self, file: PacketFile, rt: Option<RtAddress>, octets: &[u8]) {
        let is_wanted = self.args.rt.is_none() || self.args.rt == rt;
        if let Some(sink) = self.packets[file as usize].as_mut().filter(|_| is_wanted) {
            let written = sink.write(|file| file.write_all(octets));
            self.keep(written);
        }
    }

    /// Prints a line in the form that was asked for, unless only the summary is wanted.
    pub fn event(&mut self, json: impl FnOnce() -> Value, text: impl Display) {
        if self.prints && !self.args.quiet {
            let printed = if self.args.json { output::json(&json()) } else { output::line(text) };
            self.keep(printed.map_err(Into::into));
        }
    }

    /// Keeps the first failure for [`status`](Self::status).
    fn keep(&mut self, result: anyhow::Result<()>) {
        self.failure = self.failure.take().or(result.err());
    }

    pub(super) fn is_quiet(&self) -> bool {
        self.args.quiet
    }

    pub(super) fn status(&mut self) -> anyhow::Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }

    /// Passes on what has been written so far, for readers of a live bus.
    pub(super) fn flush(&mut self) -> anyhow::Result<()> {
        self.packets.iter_mut().flatten().try_for_each(|sink| sink.write(|file| file.flush()))
    }

    /// Reports what was seen, even if `input` ended in an error, and gives the verdict.
    pub(super) fn finish(mut self, check: impl Check, input: anyhow::Result<()>) -> anyhow::Result<()> {
        let conclusion = check.finish(&mut self);
        let violations = conclusion.violations();
        let written = self.write(&conclusion);
        // A reader that has gone away must not turn a failed check into a success.
        let rest = match input.and(written) {
            Err(error) if !exit::is_closed_pipe(&error) => return Err(error),
            rest => rest,
        };
        ensure!(violations == 0, "{}: {}", self.source, table::count(violations, "violation"));
        rest?;
        ensure!(conclusion.messages > 0, "{}: there is no message to check", self.source);
        Ok(())
    }

    fn write(&mut self, conclusion: &Conclusion) -> anyhow::Result<()> {
        self.flush()?;
        if let Some(sink) = &mut self.html {
            let page = Page { source: &self.source, conclusion, listed: &self.listed };
            sink.write(|file| write!(file, "{page}").and_then(|()| file.flush()))?;
        }
        match (self.prints && conclusion.messages > 0, self.args.json) {
            (true, true) => output::json(&conclusion.json)?,
            (true, false) => conclusion.print()?,
            _ => {}
        }
        self.status()
    }
}
