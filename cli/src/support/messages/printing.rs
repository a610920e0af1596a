//! How messages are shown.

use std::path::PathBuf;

use mil1553_capture::parameters::Parameters;
use mil1553_capture::{Format, Writer};

use super::Recorder;
use crate::support::files;
use crate::support::icd::IcdArgs;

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
    #[arg(long, conflicts_with = "definitions")]
    log: bool,
    /// Print CSV with a column for each parameter
    #[arg(long, requires = "definitions", conflicts_with_all = ["json", "log"])]
    wide: bool,
    #[command(flatten)]
    values: ValueArgs,
}

/// Where the engineering values are defined.
#[derive(clap::Args, Debug, Clone)]
#[command(group = clap::ArgGroup::new("definitions").args(["parameters", "icd"]))]
pub struct ValueArgs {
    /// Show the engineering values that this TOML file defines
    #[arg(long, value_name = "FILE")]
    parameters: Option<PathBuf>,
    #[command(flatten)]
    table: IcdArgs,
}

impl ValueArgs {
    pub fn load(&self) -> anyhow::Result<Option<Parameters>> {
        match &self.parameters {
            Some(path) => files::load(path, str::parse).map(Some),
            None => Ok(self.table.load()?.map(|icd| icd.parameters().clone())),
        }
    }
}

impl PrintArgs {
    pub fn parameters(&self) -> anyhow::Result<Option<Parameters>> {
        self.values.load()
    }

    /// Whether it is anything but plain text.
    pub fn is_chosen(&self) -> bool {
        self.json || self.csv || self.log || self.values.parameters.is_some() || self.values.table.icd.is_some()
    }

    /// Standard output in the chosen form.
    pub fn open(&self, parameters: Option<Parameters>) -> anyhow::Result<Recorder> {
        let chosen = [(self.json, Format::Json), (self.csv, Format::Csv), (self.log, Format::Log)];
        let format = chosen.into_iter().find(|&(given, _)| given).map_or(Format::Text, |(_, format)| format);
        Recorder::printing(|out| match parameters {
            Some(parameters) if self.wide => Writer::with_parameter_columns(out, parameters),
            Some(parameters) => Writer::with_parameters(out, format, parameters),
            None => Writer::new(out, format),
        })
    }
}
