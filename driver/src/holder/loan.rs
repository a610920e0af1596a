//! One channel's use of a VFIO function: accesses, and waiting on its eventfds.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use vmm_sys_util::eventfd::EventFd;

use super::function::{Function, borrow, event};
use crate::direct::{Location, Port, Signal};
use crate::host::{Host, PciDevice};
use crate::{Error, InterruptMode, Problem, ProblemKind, Waker};

/// Short enough that the shortest messages cannot fill the chip's 16-entry log in between.
const POLL_PERIOD: Duration = Duration::from_micros(250);
/// How often a program that never waits looks for the kernel's request to let go.
const RELEASE_CHECK_PERIOD: Duration = Duration::from_millis(50);
/// Longer waits return early; this keeps a time-out within what the system call takes.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

pub(super) struct VfioPort {
    pub function: Arc<Function>,
    name: String,
    channel: u8,
    relayed: Arc<EventFd>,
    woken: Arc<EventFd>,
    opened: Instant,
    next_poll: Duration,
    next_release_check: Duration,
}

impl VfioPort {
    pub fn open(host: &Host, device: &PciDevice, channel: u8, mode: InterruptMode, name: &str) -> Result<Self, Error> {
        let function = Function::open(host, device, mode, name)?;
        let (relayed, woken) = (Arc::new(event()?), Arc::new(event()?));
        let mut channels = function.channels();
        if channels.iter().any(|(open, _)| *open == channel) {
            let cause = format!("channel {channel} is in use in this process");
            return Err(Problem::new(ProblemKind::InUse, cause, "close it first").about(name));
        }
        channels.push((channel, Arc::clone(&relayed)));
        drop(channels);
        let (opened, next_poll, next_release_check) = (Instant::now(), Duration::ZERO, Duration::ZERO);
        Ok(Self { function, name: name.into(), channel, relayed, woken, opened, next_poll, next_release_check })
    }

    #[cold]
    fn failure(&self, action: &str, cause: io::Error) -> Error {
        Error::Io { action: format!("{}: cannot {action}", self.name), cause }
    }

    #[cold]
    fn released(&self) -> Error {
        Error::Removed { device: self.name.clone(), cause: "the kernel asked for it back" }
    }

    /// Which of `events` are signalled, as soon as one is; `None` if a signal handler ran first.
    fn ready<const N: usize>(&self, events: [&EventFd; N], timeout: Duration) -> Result<Option<[bool; N]>, Error> {
        let mut fds = events.map(|event| PollFd::new(borrow(event), PollFlags::POLLIN));
        match ppoll(&mut fds, Some(timeout.into()), None) {
            Ok(_) => Ok(Some(fds.map(|fd| fd.any() == Some(true)))),
            Err(Errno::EINTR) => Ok(None),
            Err(errno) => Err(self.failure("wait for an interrupt", errno.into())),
        }
    }
}

impl Port for VfioPort {
    fn size(&self, bar: u8) -> u64 {
        self.function.bars[usize::from(bar)].size()
    }

    #[inline]
    fn read(&mut self, at: Location) -> Result<u32, Error> {
        let Function { bars, file, .. } = &*self.function;
        bars[usize::from(at.bar)].read(file, at.offset, at.width).map_err(|error| self.failure("read the card", error))
    }

    #[inline]
    fn write(&mut self, at: Location, value: u32) -> Result<(), Error> {
        let Function { bars, file, .. } = &*self.function;
        let written = bars[usize::from(at.bar)].write(file, at.offset, at.width, value);
        written.map_err(|error| self.failure("write to the card", error))
    }

    fn check(&mut self) -> Result<(), Error> {
        let now = self.now();
        if now >= self.next_release_check {
            if self.ready([&self.function.release], Duration::ZERO)? == Some([true]) {
                return Err(self.released());
            }
            self.next_release_check = now + RELEASE_CHECK_PERIOD;
        }
        Ok(())
    }

    fn wait(&mut self, timeout: Duration) -> Result<Signal, Error> {
        let polling = self.function.mode == InterruptMode::Poll;
        let limit = if polling { self.next_poll.saturating_sub(self.now()) } else { LONGEST_WAIT };
        let events = [&self.function.release, &*self.woken, &self.function.interrupt, &*self.relayed];
        let Some([release, woken, raised, relayed]) = self.ready(events, timeout.min(limit))? else {
            return Ok(Signal::Relayed);
        };
        // An eventfd counts until it is read, so nothing that comes from here on is lost.
        if release {
            Err(self.released())
        } else if woken && self.woken.read().is_ok() {
            Ok(Signal::Woken)
        } else if raised && self.function.interrupt.read().is_ok() {
            Ok(Signal::Raised)
        } else if raised || relayed {
            // If another channel took the interrupt first, its relay may be yet to come.
            let _ = self.relayed.read();
            Ok(Signal::Relayed)
        } else if timeout >= limit {
            self.next_poll = self.now() + POLL_PERIOD;
            Ok(Signal::Relayed)
        } else {
            Ok(Signal::Timeout)
        }
    }

    fn relay(&mut self) {
        for (_, relayed) in self.function.channels().iter().filter(|(channel, _)| *channel != self.channel) {
            // Fails only when the count is full, and then the channel has been told.
            let _ = relayed.write(1);
        }
    }

    fn unmask(&mut self) -> Result<(), Error> {
        self.function.unmask().map_err(|error| self.failure("unmask the interrupt", error))
    }

    fn is_edge(&self) -> bool {
        matches!(self.function.mode, InterruptMode::Msi | InterruptMode::MsiX)
    }

    fn now(&self) -> Duration {
        self.opened.elapsed()
    }

    fn waker(&self) -> Waker {
        let woken = Arc::clone(&self.woken);
        Waker::new(move || drop(woken.write(1)))
    }
}

impl Drop for VfioPort {
    fn drop(&mut self) {
        self.function.channels().retain(|(channel, _)| *channel != self.channel);
        // This channel may have left the line masked for the others. A card that has gone needs no unmasking.
        let _ = self.function.unmask();
    }
}
