//! How messages are shown.

use std::path::{Path, PathBuf};

use mil1553_capture::Format;
use mil1553_capture::parameters::Parameters;

use super::Recorder;
use crate::support::files;

#[derive(clap::Args, Debug, Clone)]
#[command(next_help_heading = "Output")]
pub struct PrintArgs {
    /// Print a JSON object for each message
    #[arg(long, conflicts_with_all = ["csv", "log"])]
    json: bool,
    /// Print CSV
    #[arg(long, conflicts_with = "log")]
    csv: bool,
    /// Print the exact text log, with counter times and clock lines
    #[arg(long)]
    log: bool,
    /// Print the engineering values that this TOML file defines, and only the messages that have some
    #[arg(long, value_name = "FILE", conflicts_with = "log")]
    parameters: Option<PathBuf>,
}

impl PrintArgs {
    pub fn parameters(&self) -> anyhow::Result<Option<Parameters>> {
        self.parameters.as_deref().map(load_parameters).transpose()
    }

    /// Whether it is anything but plain text.
    pub fn is_chosen(&self) -> bool {
        self.json || self.csv || self.log || self.parameters.is_some()
    }

    /// Standard output in the chosen form.
    pub fn open(&self, parameters: Option<Parameters>) -> anyhow::Result<Recorder> {
        let chosen = [(self.json, Format::Json), (self.csv, Format::Csv), (self.log, Format::Log)];
        let format = chosen.into_iter().find(|&(given, _)| given).map_or(Format::Text, |(_, format)| format);
        Recorder::create(Path::new("-"), format, false, parameters, &[])
    }
}

pub fn load_parameters(path: &Path) -> anyhow::Result<Parameters> {
    files::load(path, str::parse::<Parameters>)
}
