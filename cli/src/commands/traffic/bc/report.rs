//! What `bc` prints as a schedule runs, and what it makes of the run.

use std::io::{self, BufWriter, StdoutLock, Write};
use std::time::Duration;

use lib1553::bc::{FrameInfo, Outcome, TransferError};
use serde::Serialize;
use serde_json::json;

use crate::support::output;

#[derive(Serialize)]
struct MessageLine<'a> {
    event: &'static str,
    frame: u64,
    frame_time_ns: u64,
    name: Option<&'a str>,
    #[serde(flatten)]
    fields: &'a Outcome,
}

/// `1 frame`, `2 frames`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub struct Report {
    out: BufWriter<StdoutLock<'static>>,
    json: bool,
    quiet: bool,
    pub frames: u64,
    messages: u64,
    failed: u64,
    first_failure: Option<Outcome>,
    missed: u64,
    overruns: u64,
}

impl Report {
    pub fn new(json: bool, quiet: bool) -> Self {
        let out = BufWriter::new(io::stdout().lock());
        Self { out, json, quiet, frames: 0, messages: 0, failed: 0, first_failure: None, missed: 0, overruns: 0 }
    }

    fn write_json(&mut self, line: &impl Serialize) -> io::Result<()> {
        serde_json::to_writer(&mut self.out, line)?;
        writeln!(self.out)
    }

    pub fn message(&mut self, frame: FrameInfo, name: Option<&str>, outcome: &Outcome) -> io::Result<()> {
        self.print("message", frame, name, outcome)
    }

    pub fn inserted(&mut self, frame: FrameInfo, outcome: &Outcome) -> io::Result<()> {
        self.print("inserted", frame, None, outcome)
    }

    fn print(&mut self, event: &'static str, at: FrameInfo, name: Option<&str>, outcome: &Outcome) -> io::Result<()> {
        let (failed, frame) = (has_failed(outcome), at.number);
        self.messages += u64::from(outcome.result != Err(TransferError::Skipped));
        if failed {
            self.failed += 1;
            self.first_failure.get_or_insert(*outcome);
        }
        if self.quiet && !failed {
            return Ok(());
        }
        if self.json {
            let frame_time_ns = at.start.as_nanos() as u64;
            return self.write_json(&MessageLine { event, frame, frame_time_ns, name, fields: outcome });
        }
        match name.or((event != "message").then_some(event)) {
            Some(name) => writeln!(self.out, "frame {frame} {}: {outcome}", mil1553_text::printable(name)),
            None => writeln!(self.out, "frame {frame}: {outcome}"),
        }
    }

    pub fn missed(&mut self, frames: u64) -> io::Result<()> {
        self.missed += frames;
        output::warn(format_args!("the host was late: {frames} frames ran on time, but their outcomes are lost"));
        if self.json { self.write_json(&json!({ "event": "missed", "frames": frames })) } else { Ok(()) }
    }

    pub fn overrun(&mut self, late: Duration) -> io::Result<()> {
        self.overruns += 1;
        output::warn(format_args!("messages outlasted their frame; later frames are {} us later", late.as_micros()));
        if self.json {
            self.write_json(&json!({ "event": "overrun", "late_ns": late.as_nanos() as u64 }))
        } else {
            Ok(())
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    /// Sums the run up in one line, which is an error if the bus has failed.
    pub fn finish(mut self) -> anyhow::Result<()> {
        self.flush()?;
        let Self { frames, messages, failed, missed, overruns, .. } = self;
        let mut summary = format!("{}, {}, {failed} failed", counted(frames, "frame"), counted(messages, "message"));
        for (count, what) in [(missed, "frames without outcomes"), (overruns, "overruns")] {
            if count > 0 {
                summary += &format!(", {count} {what}");
            }
        }
        if let Some(first) = &self.first_failure {
            summary += &format!("; the first was {first}");
        }
        anyhow::ensure!(failed == 0 && overruns == 0, summary);
        output::note(summary);
        Ok(())
    }
}

/// Whether a message was sent and got no valid response.
fn has_failed(outcome: &Outcome) -> bool {
    matches!(outcome.result, Err(TransferError::NoResponse | TransferError::InvalidResponse))
}
