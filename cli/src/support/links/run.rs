//! The options and the summary that `sdbp run` and `ctdb run` have in common.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::ensure;
use mil1553_ccsds::Tally;
use serde::Serialize;

use super::file::{Oversize, PacketFile, PacketOutput, refuse_overlap};
use crate::support::messages::{RecordArgs, Recorder};
use crate::support::{files, output, parse};

/// The length of a run that is given neither a time nor a file.
const DEFAULT_DURATION: Duration = Duration::from_secs(10);
const MAX_STALL_MS: u64 = 60_000;

#[derive(Clone, Debug, clap::Args)]
pub struct RunOptions {
    /// Bus time to run [default: 10, or until the files have arrived]
    #[arg(long, value_name = "N", value_parser = parse::seconds)]
    pub seconds: Option<Duration>,
    /// Telemetry packets for the instrument to send, in place of generated ones
    #[arg(long, value_name = "FILE")]
    pub tm: Option<PathBuf>,
    /// Write the telemetry that reaches the bus controller
    #[arg(long, value_name = "FILE")]
    pub tm_out: Option<PathBuf>,
    /// Telecommands for the bus controller to send, in place of generated ones
    #[arg(long, value_name = "FILE")]
    pub tc: Option<PathBuf>,
    /// Write the telecommands that reach the instrument
    #[arg(long, value_name = "FILE")]
    pub tc_out: Option<PathBuf>,
    #[command(flatten)]
    recording: RecordArgs,
    /// Damage each word on the bus with this probability
    #[arg(long, value_name = "P", default_value = "0", value_parser = parse::probability)]
    pub word_error_rate: f64,
    /// Stall each host for up to this many milliseconds, about once a second
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = clap::value_parser!(u64).range(..=MAX_STALL_MS))]
    pub stall_ms: u64,
    /// Seed of the load, the errors and the stalls
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// Print the summary as one JSON object
    #[arg(long)]
    pub json: bool,
}

/// The packet files of a run.
pub struct RunFiles {
    pub tm: Option<PacketFile>,
    pub tc: Option<PacketFile>,
    pub tm_out: Option<PacketOutput>,
    pub tc_out: Option<PacketOutput>,
}

impl RunOptions {
    /// The bus time at which to stop. `None` leaves it to the files.
    pub fn duration(&self) -> Option<Duration> {
        self.seconds.or((self.tm.is_none() && self.tc.is_none()).then_some(DEFAULT_DURATION))
    }

    pub fn stall(&self) -> Duration {
        Duration::from_millis(self.stall_ms)
    }

    /// Refuses a run that would overwrite the file with its settings.
    pub fn spare(&self, settings: Option<&Path>) -> anyhow::Result<()> {
        refuse_overlap(&[self.tm.as_deref(), self.tc.as_deref(), settings], &self.outputs())
    }

    /// Opens the inputs, then the recording, and last the packet outputs, so that a refusal empties none of those. The
    /// limits are in octets.
    pub fn open(
        &self,
        tm_limit: usize,
        tc_limit: usize,
        oversize: Oversize,
    ) -> anyhow::Result<(RunFiles, Option<Recorder>)> {
        self.spare(None)?;
        let input = |path: &Option<PathBuf>, limit| {
            path.as_deref().map(|path| PacketFile::open_stoppable(path, limit, oversize))
        };
        let output = |path: &Option<PathBuf>| path.as_deref().map(PacketOutput::create).transpose();
        let (tm, tc) = (input(&self.tm, tm_limit).transpose()?, input(&self.tc, tc_limit).transpose()?);
        let recorder = self.recording.create()?;
        Ok((RunFiles { tm, tc, tm_out: output(&self.tm_out)?, tc_out: output(&self.tc_out)? }, recorder))
    }

    /// Prints the summary, with the protocol's own `fields` (in JSON) or `lines` (in text) after the common ones.
    /// It goes to standard error where standard output carries packets or a recording.
    pub fn print(&self, summary: &Summary, fields: &impl Serialize, lines: &[String]) -> anyhow::Result<()> {
        #[derive(Serialize)]
        struct Both<'a, T> {
            #[serde(flatten)]
            summary: &'a Summary,
            #[serde(flatten)]
            fields: &'a T,
        }
        let text = if self.json {
            serde_json::to_string(&Both { summary, fields })?
        } else {
            [&summary.lines()[..], lines].concat().join("\n")
        };
        if self.outputs().into_iter().flatten().any(files::is_standard) {
            Ok(to_standard_error(&text)?)
        } else {
            Ok(output::line(text)?)
        }
    }

    fn outputs(&self) -> [Option<&Path>; 3] {
        [self.tm_out.as_deref(), self.tc_out.as_deref(), self.recording.record.as_deref()]
    }
}

impl RunFiles {
    /// Whether there is an input, and every packet of every input has been accepted.
    pub fn inputs_finished(&mut self) -> bool {
        let mut inputs = [&mut self.tm, &mut self.tc].into_iter().flatten().peekable();
        inputs.peek().is_some() && inputs.all(PacketFile::is_finished)
    }

    /// Completes the outputs, then returns what was wrong with an input. Call it once the last packet has arrived.
    pub fn finish(self) -> anyhow::Result<()> {
        [self.tm_out, self.tc_out].into_iter().flatten().try_for_each(|mut output| output.flush())?;
        [self.tm, self.tc].into_iter().flatten().try_for_each(|input| input.finish().map(drop))
    }
}

/// What a run carried, found by comparing what arrived with what was sent.
#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    pub bus_seconds: f64,
    pub tm_packets: u64,
    pub tm_octets: u64,
    pub tm_rate_kbps: f64,
    pub tc_packets: u64,
    pub tc_octets: u64,
    pub lost: u64,
    pub duplicated: u64,
    pub corrupt: u64,
    pub reordered: u64,
    /// Packets still queued or on the bus when the time was up.
    pub in_flight: u64,
    pub retries: u64,
}

impl Summary {
    pub fn new(bus_time: Duration, tm: Tally, tc: Tally, retries: u64) -> Self {
        let Tally { lost, duplicated, corrupt, reordered, in_flight, .. } = tm + tc;
        Self {
            bus_seconds: bus_time.as_secs_f64(),
            tm_packets: tm.delivered,
            tm_octets: tm.delivered_octets,
            tm_rate_kbps: rate_kbps(tm.delivered_octets, bus_time),
            tc_packets: tc.delivered,
            tc_octets: tc.delivered_octets,
            lost,
            duplicated,
            corrupt,
            reordered,
            in_flight,
            retries,
        }
    }

    /// Fails unless every packet arrived once, unchanged and in order, but for `allowed` losses that the protocol
    /// allows.
    pub fn check(&self, allowed: u64) -> anyhow::Result<()> {
        let clean = self.lost <= allowed && self.duplicated + self.corrupt + self.reordered == 0;
        ensure!(clean, "not every packet arrived as it was sent: {}", self.faults());
        Ok(())
    }

    fn faults(&self) -> String {
        let Self { lost, duplicated, corrupt, reordered, .. } = self;
        format!("{lost} lost, {duplicated} duplicated, {corrupt} corrupt, {reordered} reordered")
    }

    fn lines(&self) -> [String; 5] {
        [
            row("bus time", format_args!("{:.3} s", self.bus_seconds)),
            row(
                "telemetry",
                format_args!("{} packets, {} octets, {:.2} kb/s", self.tm_packets, self.tm_octets, self.tm_rate_kbps),
            ),
            row("telecommands", format_args!("{} packets, {} octets", self.tc_packets, self.tc_octets)),
            row("delivery", format_args!("{}, {} still on their way", self.faults(), self.in_flight)),
            row("retries", self.retries),
        ]
    }
}

/// For a summary that cannot have standard output. Unlike a note, it has no prefix.
pub fn to_standard_error(text: &str) -> io::Result<()> {
    writeln!(io::stderr(), "{text}")
}

/// One line of a summary in text.
pub fn row(label: &str, value: impl std::fmt::Display) -> String {
    format!("{label:<14}{value}")
}

/// To the nearest bit a second.
pub fn rate_kbps(octets: u64, time: Duration) -> f64 {
    if time.is_zero() { 0.0 } else { (octets as f64 * 8.0 / time.as_secs_f64()).round() / 1000.0 }
}
