//! The options of the commands that take an interface table.

use std::path::{Path, PathBuf};

use anyhow::Context;
use mil1553_icd::{BitNumbering, FirstWord, Icd, Settings};

use super::{files, output};

/// Further notes about a table are only counted.
const SHOWN_NOTES: usize = 10;
const HEADING: &str = "Interface table";

/// How to read the table, which is the argument `icd`.
#[derive(clap::Args, Debug, Clone)]
pub struct SettingsArgs {
    /// The workbook's sheet [default: the only one with a table]
    #[arg(long, value_name = "NAME", requires = "icd", help_heading = HEADING)]
    sheet: Option<String>,
    /// Which bit has the lowest number, and that number: lsb0, msb0, lsb1 or msb1 [default: lsb0]
    #[arg(long, value_name = "HOW", requires = "icd", help_heading = HEADING)]
    bit_numbering: Option<BitNumbering>,
    /// The number of a message's first data word [default: 1]
    #[arg(long, value_name = "0|1", requires = "icd", help_heading = HEADING)]
    first_word: Option<FirstWord>,
}

impl SettingsArgs {
    /// The outer error is that the file cannot be opened.
    pub fn read(&self, path: &Path) -> anyhow::Result<Result<Icd, mil1553_icd::Error>> {
        let mut settings = Settings::default();
        settings.sheet.clone_from(&self.sheet);
        settings.bit_numbering = self.bit_numbering;
        settings.first_word = self.first_word;
        Ok(Icd::read(files::open(path)?, &settings))
    }

    /// Reads the table, and tells what was ignored or assumed.
    pub fn load(&self, path: &Path) -> anyhow::Result<Icd> {
        let name = files::input_name(path);
        let icd = self.read(path)?.with_context(|| name.clone())?;
        for note in icd.notes().iter().take(SHOWN_NOTES) {
            output::note(format_args!("{name}: {note}"));
        }
        if let Some(more @ 1..) = icd.notes().len().checked_sub(SHOWN_NOTES) {
            output::note(format_args!("{name}: and {more} more; `mil1553 icd check` lists them"));
        }
        Ok(icd)
    }
}

#[derive(clap::Args, Debug, Clone)]
pub struct IcdArgs {
    /// An interface table, which names messages and parameters: CSV, TSV, XLSX, ODS or TOML
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    pub icd: Option<PathBuf>,
    #[command(flatten)]
    settings: SettingsArgs,
}

impl IcdArgs {
    pub fn load(&self) -> anyhow::Result<Option<Icd>> {
        self.icd.as_deref().map(|path| self.settings.load(path)).transpose()
    }

    /// What to call the table in a message.
    pub fn name(&self) -> String {
        self.icd.as_deref().map(files::input_name).unwrap_or_default()
    }
}

#[derive(clap::Args, Debug, Clone)]
pub struct SetArgs {
    /// A number in engineering units, a state, text, or a signal such as sine(-5,5,10s), in place of the table's value
    #[arg(long, value_name = "PARAMETER=VALUE", requires = "icd", help_heading = HEADING)]
    pub set: Vec<String>,
}
