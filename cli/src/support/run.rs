//! The options and the printing that the protocols' `run` commands have in common.

use std::path::{Path, PathBuf};
use std::time::Duration;

use mil1553_transport::links::{Framing, Oversize, PacketFile, PacketOutput, refuse_overlap};
use mil1553_transport::rig::{Conditions, Files, Run, Summary, Trial};
use serde::Serialize;

use super::links::PrefixArgs;
use super::messages::{RecordArgs, Recorder};
use super::{exit, files, output, parse, progress, stop};

/// The length of a run that is given neither a time nor a file.
const DEFAULT_DURATION: Duration = Duration::from_secs(10);
const MAX_STALL_MS: u64 = 60_000;

#[derive(Clone, Debug, clap::Args)]
pub struct RunOptions {
    /// Bus time to run [default: 10, or until the files have arrived]
    #[arg(long, value_name = "N", value_parser = parse::seconds)]
    seconds: Option<Duration>,
    /// Telemetry packets for the instrument to send, in place of generated ones
    #[arg(long, value_name = "FILE")]
    tm: Option<PathBuf>,
    /// Write the telemetry that reaches the bus controller
    #[arg(long, value_name = "FILE")]
    tm_out: Option<PathBuf>,
    /// Telecommands for the bus controller to send, in place of generated ones
    #[arg(long, value_name = "FILE")]
    tc: Option<PathBuf>,
    /// Write the telecommands that reach the instrument
    #[arg(long, value_name = "FILE")]
    tc_out: Option<PathBuf>,
    #[command(flatten)]
    prefix: PrefixArgs,
    #[command(flatten)]
    recording: RecordArgs,
    /// Damage each word on the bus with this probability
    #[arg(long, value_name = "P", default_value = "0", value_parser = parse::probability)]
    word_error_rate: f64,
    /// Stall each host for up to this many milliseconds, about once a second
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = parse::count_of("ms", 0..=MAX_STALL_MS))]
    stall_ms: u64,
    /// Seed of the load, the errors and the stalls
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = parse::whole)]
    seed: u64,
    /// Print the summary as one JSON object
    #[arg(long)]
    json: bool,
}

/// What a protocol allows in its files.
pub struct Limits {
    pub tm_octets: usize,
    pub tc_octets: usize,
    pub oversize: Oversize,
}

#[derive(Serialize)]
struct Both<'a, T> {
    #[serde(flatten)]
    summary: &'a Summary,
    #[serde(flatten)]
    fields: T,
}

impl RunOptions {
    /// The conditions of the run. It refuses one that would overwrite an input, or the file with its `settings`.
    pub fn conditions(&self, settings: Option<&Path>) -> anyhow::Result<Conditions> {
        refuse_overlap(&[self.tm.as_deref(), self.tc.as_deref(), settings], &self.outputs())?;
        let mut conditions = Conditions::default();
        conditions.tm_from_file = self.tm.is_some();
        conditions.tc_from_file = self.tc.is_some();
        conditions.duration = self.seconds.or((self.tm.is_none() && self.tc.is_none()).then_some(DEFAULT_DURATION));
        conditions.word_error_rate = self.word_error_rate;
        conditions.stall = Duration::from_millis(self.stall_ms);
        conditions.seed = self.seed;
        Ok(conditions)
    }

    /// Runs `trial`, and prints the summary. `details` gives the protocol's own part of that, for JSON and as text.
    pub fn run<T: Trial, F: Serialize>(
        &self,
        trial: T,
        conditions: &Conditions,
        limits: &Limits,
        details: impl FnOnce(&Run<T>) -> (F, String),
    ) -> anyhow::Result<()> {
        let (files, recorder) = self.open(limits)?;
        let mut recording = recorder.map(|recorder| trial.bus().tap().map(|tap| (tap, recorder))).transpose()?;
        let mut run = Run::new(trial, files, conditions, output::operator());
        let bar = progress::bar(conditions.duration.map(|duration| duration.as_secs()), "s of bus time");
        while !stop::requested() && run.advance()? {
            if let Some((tap, recorder)) = &mut recording {
                tap.try_for_each(|message| recorder.record(&message))?;
            }
            bar.set_position(run.now().as_secs());
        }
        bar.finish_and_clear();
        recording.map_or(Ok(()), |(_, recorder)| recorder.finish())?;

        run.count_unsent();
        let (summary, (fields, rows)) = (run.summary(), details(&run));
        let both = Both { summary: &summary, fields };
        let text = if self.json { output::json_text(&both)? } else { format!("{summary}\n{rows}") };
        let printed = output::line_beside(self.outputs().into_iter().flatten().any(files::is_standard), text);
        exit::gravest([run.finish().map_err(Into::into), printed.map_err(Into::into)])
    }

    /// Opens the inputs, then the recording, and last the packet outputs, so that a refusal empties none of those.
    fn open(&self, limits: &Limits) -> anyhow::Result<(Files, Option<Recorder>)> {
        let input = |path: &Option<PathBuf>, limit| {
            let framing = Framing::new(limit, limits.oversize).prefix(self.prefix.octets);
            path.as_deref().map(|path| PacketFile::open(path, framing, output::operator())).transpose()
        };
        let output = |path: &Option<PathBuf>| path.as_deref().map(PacketOutput::create).transpose();
        let mut files = Files::default();
        files.tm = input(&self.tm, limits.tm_octets)?;
        files.tc = input(&self.tc, limits.tc_octets)?;
        let recorder = self.recording.create()?;
        match output(&self.tm_out).and_then(|tm_out| Ok((tm_out, output(&self.tc_out)?))) {
            Ok(outputs) => (files.tm_out, files.tc_out) = outputs,
            Err(error) => {
                if let Some(recorder) = recorder {
                    recorder.abandon();
                }
                return Err(error.into());
            }
        }
        Ok((files, recorder))
    }

    fn outputs(&self) -> [Option<&Path>; 3] {
        [self.tm_out.as_deref(), self.tc_out.as_deref(), self.recording.record.as_deref()]
    }
}
