//! Recording beside another job.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};

use anyhow::ensure;

use super::{Heard, Listener, Recorder};
use crate::support::{output, stop};

/// A thread that writes what a listener hears.
pub struct Witness {
    thread: JoinHandle<anyhow::Result<()>>,
    stopping: Arc<AtomicBool>,
}

impl Witness {
    pub fn start(listener: Listener, recorder: Recorder) -> std::io::Result<Self> {
        let stopping = Arc::<AtomicBool>::default();
        let stop = Arc::clone(&stopping);
        let thread = thread::Builder::new().name("witness".into()).spawn(move || record(listener, recorder, &stop))?;
        Ok(Self { thread, stopping })
    }

    pub fn has_failed(&self) -> bool {
        self.thread.is_finished()
    }

    /// Completes the recording. It fails if any message is missing.
    pub fn finish(self) -> anyhow::Result<()> {
        self.stopping.store(true, Ordering::Relaxed);
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

fn record(mut listener: Listener, mut recorder: Recorder, stopping: &AtomicBool) -> anyhow::Result<()> {
    recorder.keep_time(listener.now())?;
    loop {
        let is_last_round = stopping.load(Ordering::Relaxed);
        if is_last_round {
            listener.stop();
        }
        match listener.wait(stop::CHECK_INTERVAL)? {
            Some(Heard::Message(record)) => recorder.record(record)?,
            Some(Heard::Loss(what)) => output::warn(format_args!("the recording: {what}")),
            Some(Heard::Terminal(_)) => {}
            None if is_last_round => break,
            None => recorder.keep_time(listener.now())?,
        }
    }
    recorder.finish()?;
    ensure!(listener.lost == 0, "the recording lacks at least {} messages", listener.lost);
    Ok(())
}
