//! The one loop of the commands that run until they are stopped, and the options that stop them.

use std::time::{Duration, Instant};

use anyhow::bail;
use indicatif::ProgressBar;

use super::{exit, output, parse, progress, stop};

#[derive(Debug, Clone, Copy, clap::Args)]
pub struct TimeArgs {
    /// Stop after this long
    #[arg(long, value_name = "SECONDS", value_parser = parse::seconds, visible_alias = "seconds")]
    pub timeout: Option<Duration>,
}

impl TimeArgs {
    /// The time until `--timeout`.
    pub fn left(&self, started: Instant) -> Duration {
        self.timeout.map_or(Duration::MAX, |timeout| timeout.saturating_sub(started.elapsed()))
    }
}

#[derive(Debug, Clone, Copy, clap::Args)]
pub struct StopArgs {
    /// Stop after receiving this many packets; it is an error if the time runs out first
    #[arg(long, value_name = "N", value_parser = parse::whole)]
    pub count: Option<u64>,
    #[command(flatten)]
    pub time: TimeArgs,
}

/// The work of one such command.
pub trait Job {
    /// What is left of it to report.
    type Rest;

    /// What `--count` counts.
    const UNIT: &str;

    /// Does what is due. False if nothing more is to be done.
    fn serve(&mut self) -> anyhow::Result<bool>;

    /// Sleeps until there may be work, for at most `timeout`.
    fn idle(&mut self, timeout: Duration) -> anyhow::Result<()>;

    /// How far it has counted.
    fn counted(&self) -> u64;

    /// Whether its thread serves a card, and so must never wait for output.
    fn serves_card(&self) -> bool {
        false
    }

    /// Whether it has no use once the reader of standard output has gone.
    fn needs_reader(&self) -> bool {
        true
    }

    /// Whether nothing else shows that it is at work.
    fn needs_progress_bar(&self) -> bool;

    /// Takes in what is on its way, before the count is judged.
    fn wind_down(&mut self) {}

    /// Leaves the bus, whatever has ended the loop.
    fn close(self) -> Self::Rest;
}

impl StopArgs {
    /// Runs `job` until it is done, a limit is reached, Ctrl-C is pressed, or its reader has gone.
    pub fn run<J: Job>(&self, mut job: J) -> (J::Rest, anyhow::Result<()>) {
        let bar = if job.needs_progress_bar() { progress::bar(self.count, J::UNIT) } else { ProgressBar::hidden() };
        let spooling = if job.serves_card() { output::start_spooling() } else { Ok(()) };
        let served = spooling.map_err(anyhow::Error::from).and_then(|()| self.serve(&mut job, &bar));
        job.wind_down();
        let served = served.and_then(|timed_out| self.judge(timed_out, &job));
        let rest = job.close();
        bar.finish_and_clear();
        (rest, exit::gravest([served, output::finish_spooling()]))
    }

    /// Says whether the time ran out.
    fn serve<J: Job>(&self, job: &mut J, bar: &ProgressBar) -> anyhow::Result<bool> {
        let started = Instant::now();
        while job.serve()? && self.count.is_none_or(|count| job.counted() < count) {
            bar.set_position(job.counted());
            if stop::requested() || (job.needs_reader() && output::closed()) {
                break;
            }
            let left = self.time.left(started);
            if left.is_zero() {
                return Ok(true);
            }
            job.idle(left.min(stop::CHECK_INTERVAL))?;
        }
        Ok(false)
    }

    fn judge<J: Job>(&self, timed_out: bool, job: &J) -> anyhow::Result<()> {
        match self.count {
            Some(count) if timed_out && job.counted() < count => {
                bail!("timed out after {} of {count} {}", job.counted(), J::UNIT)
            }
            _ => Ok(()),
        }
    }
}

/// A fault that the chip runs on after is told at once, and fails the command at its end.
#[derive(Default)]
pub struct Faults(Option<anyhow::Error>);

impl Faults {
    /// Gives back an error that is fatal. `who` is put before the text of a hardware fault, which names no card.
    pub fn survive(&mut self, error: lib1553::Error, who: impl std::fmt::Display) -> anyhow::Result<()> {
        if error.kind() != lib1553::ErrorKind::Hardware {
            return Err(error.into());
        }
        let is_fatal = error.is_fatal();
        let error = anyhow::Error::from(error).context(who.to_string());
        if is_fatal {
            return Err(error);
        }
        if self.0.is_none() {
            output::warn(exit::describe(&error));
            self.0 = Some(error);
        }
        Ok(())
    }

    pub fn finish(self) -> anyhow::Result<()> {
        self.0.map_or(Ok(()), Err)
    }
}

/// The verdict on a command that has lost at least `lost` of the messages that its card took in.
pub fn fail_if_lost(lost: u64) -> anyhow::Result<()> {
    anyhow::ensure!(lost == 0, "the host was too late; messages lost in all: at least {lost}");
    Ok(())
}
