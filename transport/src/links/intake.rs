//! The reading thread's end of a source.

use std::fs::File;
use std::io::{self, Read};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use mil1553_ccsds::{Packet, PacketError, ReadError, SharedQueue, Wait};
use nix::poll::PollFlags;

use super::file::{Framing, PacketFile};
use super::kernel;
use super::report::Report;
use crate::Error;

/// How often a thread with a silent input looks whether its source has stopped.
const STOP_INTERVAL: Duration = Duration::from_millis(50);
/// After a stop, the time for counting what is left in a file, and in anything whose writer may go on for ever.
pub(super) const FILE_COUNTING_TIME: Duration = Duration::from_secs(10);
const STREAM_COUNTING_TIME: Duration = Duration::from_millis(250);

/// What a source shares with its thread.
pub(super) struct Intake {
    pub queue: SharedQueue,
    pub report: Arc<Report>,
    pub framing: Framing,
    /// From then on packets are only counted.
    pub stopped_at: OnceLock<Instant>,
    /// Nobody wants even the count.
    pub is_abandoned: AtomicBool,
    /// Whether the stop has cut a pipe short, whose writer had not finished.
    pub is_cut: AtomicBool,
    /// What was wrong with a file.
    fault: Mutex<Option<Error>>,
}

impl Intake {
    pub fn new(report: Report, framing: Framing) -> Self {
        let (stopped_at, is_abandoned, is_cut, fault) = Default::default();
        Self {
            queue: super::backlog(framing.limit),
            report: Arc::new(report),
            framing,
            stopped_at,
            is_abandoned,
            is_cut,
            fault,
        }
    }

    pub fn fault(&self) -> MutexGuard<'_, Option<Error>> {
        self.fault.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Queues a packet that has been counted, and waits for room. After a stop it stays pending without a place.
    pub fn hold(&self, packet: Packet<'_>) {
        let _ = self.queue.send(packet, Wait::Forever);
    }

    /// Waits until `find` finds input within the time that it is given. After a stop, only input that is there counts.
    pub fn next<T>(&self, find: impl FnMut(Duration) -> Option<T>) -> Option<T> {
        self.next_within(STREAM_COUNTING_TIME, find)
    }

    fn next_within<T>(&self, counting_time: Duration, mut find: impl FnMut(Duration) -> Option<T>) -> Option<T> {
        while !self.is_abandoned.load(Relaxed) {
            match self.stopped_at.get() {
                Some(stopped_at) if stopped_at.elapsed() < counting_time => return find(Duration::ZERO),
                Some(_) => {
                    if find(Duration::ZERO).is_some() {
                        self.report.warn("more packets are waiting than were counted");
                    }
                    return None;
                }
                None => {}
            }
            if let Some(found) = find(STOP_INTERVAL) {
                return Some(found);
            }
        }
        None
    }

    pub fn read_file(self: Arc<Self>, file: File) {
        let is_stored = file.metadata().is_ok_and(|metadata| metadata.is_file());
        let counting_time = if is_stored { FILE_COUNTING_TIME } else { STREAM_COUNTING_TIME };
        let input = Input { file, intake: Arc::clone(&self), counting_time };
        let mut packets = PacketFile::new(Box::new(input), self.framing, Arc::clone(&self.report));
        packets.feed(|packet| {
            self.hold(packet);
            true
        });
        if let Some(fault) = packets.stopping_fault() {
            *self.fault() = Some(fault);
            self.queue.close();
            packets.count_rest();
            return;
        }
        match packets.finish() {
            Err(error) if self.is_cut.load(Relaxed) && is_truncation(&error) => self.report.count(),
            result => *self.fault() = result.err(),
        }
        self.queue.close();
    }
}

fn is_truncation(error: &Error) -> bool {
    let Error::Input { cause: ReadError::Stream(error), .. } = error else { return false };
    matches!(error.cause, PacketError::Truncated { .. } | PacketError::ShortHeader { .. })
}

/// A file or pipe that ends early when its source has stopped.
struct Input {
    file: File,
    intake: Arc<Intake>,
    counting_time: Duration,
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let find = |timeout| (!kernel::wait_for(&self.file, PollFlags::POLLIN, timeout).is_empty()).then_some(());
        if self.intake.next_within(self.counting_time, find).is_none() {
            self.intake.is_cut.store(true, Relaxed);
            return Ok(0);
        }
        match self.file.read(buffer) {
            // Another reader of the pipe was quicker.
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Err(io::ErrorKind::Interrupted.into()),
            result => result,
        }
    }
}
