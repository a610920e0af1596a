//! The options of the commands that run until they are stopped.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use indicatif::ProgressBar;

use crate::support::{parse, progress};

#[derive(clap::Args)]
pub struct Lasting {
    /// Stop after this long
    #[arg(long, value_name = "SECONDS", value_parser = parse::seconds)]
    timeout: Option<Duration>,
    /// Take commands from this file or pipe while running; - is standard input
    #[arg(long, value_name = "FILE")]
    pub commands: Option<PathBuf>,
    /// Print only what fails or is lost
    #[arg(short, long)]
    pub quiet: bool,
    /// Print JSON Lines
    #[arg(long)]
    pub json: bool,
}

impl Lasting {
    /// The time until `--timeout`.
    pub fn left(&self, started: Instant) -> Duration {
        self.timeout.map_or(Duration::MAX, |timeout| timeout.saturating_sub(started.elapsed()))
    }

    /// None where lines on the terminal show progress by themselves.
    pub fn bar(&self, total: Option<u64>, unit: &str) -> Option<ProgressBar> {
        (self.quiet || !std::io::stdout().is_terminal()).then(|| progress::bar(total, unit))
    }
}
