//! The writing thread's end of a sink.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use mil1553_ccsds::{Packet, SharedQueue, Wait};

use super::report::Report;
use crate::Error;

/// At the end, how long a reader may take nothing before the rest is dropped.
pub(super) const LINGER: Duration = Duration::from_secs(2);
/// How often a thread looks at a reader that is absent or has no room.
pub(super) const READER_INTERVAL: Duration = Duration::from_millis(20);

/// What a sink shares with its thread.
pub(super) struct Outlet {
    pub queue: SharedQueue,
    pub report: Report,
    pub limit: usize,
    /// Grows while the thread is worth waiting for.
    pub progress: AtomicU64,
    /// Packets that have left the queue and are not yet written.
    pub in_hand: AtomicU64,
    /// Packets that are whole in a pipe, and that its reader has yet to take.
    pub in_pipe: AtomicU64,
    /// No further packet will come.
    pub is_finishing: AtomicBool,
    pub is_abandoned: AtomicBool,
}

impl Outlet {
    pub fn new(report: Report, limit: usize) -> Self {
        let (progress, in_hand, in_pipe, is_finishing, is_abandoned) = Default::default();
        Self { queue: super::backlog(limit), report, limit, progress, in_hand, in_pipe, is_finishing, is_abandoned }
    }

    pub fn note_progress(&self) {
        self.progress.fetch_add(1, Relaxed);
    }

    /// Hands each packet to `write` until the sink is finished.
    pub fn drain(&self, mut write: impl FnMut(Packet<'_>) -> Result<(), Error>) -> Result<(), Error> {
        let mut buffer = Vec::with_capacity(self.limit);
        while let Ok(packet) = self.queue.receive(&mut buffer, Wait::Forever) {
            self.in_hand.store(1, Relaxed);
            write(packet)?;
            self.in_hand.store(0, Relaxed);
            self.note_progress();
        }
        Ok(())
    }
}
