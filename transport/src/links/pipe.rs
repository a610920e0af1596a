//! Packets that go into a pipe. Each is kept until a reader has taken all of it out.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use mil1553_ccsds::Wait;
use nix::poll::PollFlags;

use super::file::never_waiting;
use super::kernel;
use super::outlet::{Outlet, READER_INTERVAL};
use crate::Error;

/// A pipe that has room takes this much at once.
const ATOMIC_OCTETS: usize = 4096;
/// How long a new packet may wait while the reader is watched.
const WATCH_INTERVAL: Duration = Duration::from_millis(2);

/// The packets that are in the pipe or on their way into it, oldest first.
#[derive(Default)]
struct Kept {
    octets: VecDeque<u8>,
    lengths: VecDeque<usize>,
    /// How many of the octets have gone into this pipe.
    written: usize,
    /// How many of those the reader had taken at the last look.
    read: usize,
}

impl Kept {
    /// Forgets the packets that the reader has taken whole.
    fn settle(&mut self, pipe: &File, outlet: &Outlet) {
        let mut read = self.written.saturating_sub(kernel::unread_octets(pipe));
        if read > self.read {
            outlet.note_progress();
        }
        while let Some(&length) = self.lengths.front().filter(|&&length| length <= read) {
            self.lengths.pop_front();
            self.octets.drain(..length);
            self.written -= length;
            read -= length;
        }
        self.read = read;
    }

    /// The packets of which every octet has gone into the pipe.
    fn whole_in_pipe(&self) -> usize {
        let mut unwritten = self.octets.len() - self.written;
        let mut packets = self.lengths.len();
        for length in self.lengths.iter().rev() {
            if unwritten == 0 {
                break;
            }
            unwritten = unwritten.saturating_sub(*length);
            packets -= 1;
        }
        packets
    }

    /// Serves one reader, until it leaves or the sink is finished.
    fn serve(&mut self, mut pipe: &File, outlet: &Outlet) -> io::Result<()> {
        let mut buffer = Vec::with_capacity(outlet.limit);
        self.written = 0;
        self.read = 0;
        while !outlet.is_abandoned.load(Relaxed) {
            let is_behind = self.written < self.octets.len();
            let is_watching = !self.octets.is_empty() && outlet.queue.with(|queue| queue.is_empty());
            let state = match (is_behind, is_watching) {
                (true, _) => kernel::wait_for(pipe, PollFlags::POLLOUT, READER_INTERVAL),
                (false, true) => kernel::wait_for(pipe, PollFlags::empty(), WATCH_INTERVAL),
                (false, false) => PollFlags::empty(),
            };
            self.settle(pipe, outlet);
            // What is in the pipe at the end stays there for its reader.
            let has_reader = !state.contains(PollFlags::POLLERR);
            let in_pipe = if has_reader { self.whole_in_pipe() } else { 0 };
            outlet.in_pipe.store(in_pipe as u64, Relaxed);
            outlet.in_hand.store((self.lengths.len() - in_pipe) as u64, Relaxed);
            if !has_reader && !self.lengths.is_empty() {
                return Err(ErrorKind::BrokenPipe.into());
            }
            // Once the sink has given up, the rest is counted as lost, and so must not arrive.
            if state.contains(PollFlags::POLLOUT) && !outlet.is_abandoned.load(Relaxed) {
                let unwritten = &self.octets.make_contiguous()[self.written..];
                match pipe.write(&unwritten[..unwritten.len().min(ATOMIC_OCTETS)]) {
                    Ok(octets) => self.written += octets,
                    // The next round finds out that the reader has gone, and what it has left.
                    Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::BrokenPipe) => {}
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    Err(error) => return Err(error),
                }
            } else if !is_behind {
                let wait = if self.octets.is_empty() { Wait::For(READER_INTERVAL) } else { Wait::No };
                match outlet.queue.receive(&mut buffer, wait) {
                    Ok(packet) => {
                        self.octets.extend(packet.octets());
                        self.lengths.push_back(packet.octets().len());
                    }
                    Err(_) if outlet.queue.is_finished() && self.lengths.is_empty() => break,
                    Err(_) => {}
                }
            }
        }
        Ok(())
    }
}

/// Writes to a pipe that has one reader, such as standard output.
pub(super) fn write_open(pipe: &File, outlet: &Outlet) -> Result<(), Error> {
    Kept::default().serve(pipe, outlet).map_err(Error::link(format_args!("cannot write to {}", outlet.report.name)))
}

/// Serves one reader after another. Each begins with the first packet that the one before did not take whole.
pub(super) fn write_named(path: &Path, outlet: &Outlet) -> Result<(), Error> {
    let mut kept = Kept::default();
    while !outlet.is_abandoned.load(Relaxed) {
        // Closing the pipe empties it.
        let served = never_waiting().write(true).open(path).and_then(|pipe| kept.serve(&pipe, outlet));
        match served {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => {}
            Err(error) if rustix::io::Errno::from_io_error(&error) == Some(rustix::io::Errno::NXIO) => {
                thread::sleep(READER_INTERVAL);
            }
            result => return result.map_err(Error::link(format_args!("cannot write to {}", path.display()))),
        }
    }
    Ok(())
}
