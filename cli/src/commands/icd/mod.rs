//! `mil1553 icd`: checking and converting interface tables.

mod check;

use std::path::PathBuf;

use mil1553_transport::links::refuse_overlap;

use crate::support::exit::usage;
use crate::support::files;
use crate::support::icd::SettingsArgs;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check and convert interface tables, which --icd gives to the other commands
    #[command(subcommand, after_help = EXAMPLES)]
    Icd(Action),
}

#[derive(clap::Subcommand)]
pub enum Action {
    Check(check::Args),
    Convert(ConvertArgs),
}

const EXAMPLES: &str = "\
Examples:
  mil1553 icd check platform.xlsx --sheet 'Bus 1'
  mil1553 icd convert platform.xlsx platform.toml --bit-numbering msb0

A table:
  message,rt,sa,direction,words,rate_hz,parameter,word,type,scale,unit,value
  attitude,9,3,T,2,50,pitch,1,signed,0.01,deg,-2.5
  ,,,,,,count,2,unsigned,,,counter";

/// Write a table in its versioned form, TOML
#[derive(clap::Args)]
pub struct ConvertArgs {
    /// CSV, TSV, XLSX, ODS or TOML; - is standard input
    #[arg(value_name = "FILE")]
    icd: PathBuf,
    /// The file to write; - is standard output
    #[arg(default_value = "-")]
    output: PathBuf,
    /// Overwrite an existing file
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    settings: SettingsArgs,
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Icd(Action::Check(args)) => args.run(),
            Self::Icd(Action::Convert(args)) => args.run(),
        }
    }
}

impl ConvertArgs {
    fn run(self) -> anyhow::Result<()> {
        if self.output.extension().is_some_and(|extension| !extension.eq_ignore_ascii_case("toml")) {
            return Err(usage(format_args!("{}: only TOML is written; name it .toml", self.output.display())));
        }
        refuse_overlap(&[Some(&self.icd)], &[Some(&self.output)])?;
        files::write(&self.output, self.force, &self.settings.load(&self.icd)?.to_toml())
    }
}
