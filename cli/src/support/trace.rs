//! `--trace`: one file for all the cards of a command.

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::bail;
use mil1553_driver::Trace;

use super::files;

static TRACE: Mutex<Option<Trace>> = Mutex::new(None);

fn opened() -> MutexGuard<'static, Option<Trace>> {
    TRACE.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Debug, Clone, Default, clap::Args)]
pub struct TraceArgs {
    /// Write every access to the card into this new file
    #[arg(long, value_name = "FILE", help_heading = super::device::HEADING)]
    trace: Option<PathBuf>,
}

impl TraceArgs {
    /// The command's trace, if it is to have one.
    pub fn open(&self) -> anyhow::Result<Option<Trace>> {
        let mut trace = opened();
        if let Some(path) = self.trace.as_ref()
            && trace.is_none()
        {
            if path.is_file() && !files::is_standard(path) {
                bail!("{} exists; --trace needs a new file", path.display());
            }
            *trace = Some(Trace::new(files::create(path, false)?));
        }
        Ok(trace.clone())
    }
}

/// Writes the end of the trace. It fails if any of it is missing.
pub fn finish() -> anyhow::Result<()> {
    Ok(opened().as_ref().map_or(Ok(()), Trace::flush)?)
}
