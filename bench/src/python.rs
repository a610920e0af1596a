//! The Python package, which a script of its own measures.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::ensure;

use crate::measure::{Length, figure};

#[derive(clap::Args)]
#[group(id = "python-options")]
pub struct Options {
    /// A Python that has the packages mil1553 and pychapter10
    #[arg(long, value_name = "PROGRAM", default_value = "python3")]
    python: PathBuf,
}

pub fn run(options: &Options, sample: Option<PathBuf>, length: Length) -> anyhow::Result<()> {
    let imported =
        Command::new(&options.python).args(["-c", "import mil1553, chapter10"]).stderr(Stdio::null()).status();
    if !imported.is_ok_and(|status| status.success()) {
        figure("skipped", "it needs `pip install ./bindings/python pychapter10`");
        return Ok(());
    }
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("../bindings/python/bench.py");
    let status =
        Command::new(&options.python).arg(script).args(sample).args(length.choose(None, Some("--short"))).status()?;
    ensure!(status.success(), "the Python benchmark ended with {status}");
    Ok(())
}
