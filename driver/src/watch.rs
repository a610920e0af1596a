//! One descriptor that stands for a wait, for programs that do their own sleeping.

use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::time::{Duration, Instant};

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

/// A timer that is set to zero never fires.
const AT_ONCE: Duration = Duration::from_nanos(1);

/// It can be read whenever one of its sources can, or the wait under way has run out.
#[derive(Debug)]
pub(crate) struct Watch {
    epoll: Epoll,
    timer: TimerFd,
    /// When the wait under way runs out.
    deadline: Option<Instant>,
}

impl Watch {
    /// The watch in `place`, which is made at the first call: most cards never need one.
    pub fn kept_in<'a>(place: &'a mut Option<Self>, sources: &[BorrowedFd<'_>]) -> io::Result<&'a mut Self> {
        match place {
            Some(watch) => Ok(watch),
            None => Ok(place.insert(Self::new(sources)?)),
        }
    }

    fn new(sources: &[BorrowedFd<'_>]) -> io::Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC | TimerFlags::TFD_NONBLOCK)?;
        let readable = EpollEvent::new(EpollFlags::EPOLLIN, 0);
        epoll.add(&timer, readable)?;
        for source in sources {
            epoll.add(source, readable)?;
        }
        Ok(Self { epoll, timer, deadline: None })
    }

    pub fn descriptor(&self) -> io::Result<OwnedFd> {
        self.epoll.0.try_clone()
    }

    /// Ends the wait if it was `signalled` or has run out, and says so. Otherwise it goes on, or one begins.
    pub fn is_over(&mut self, signalled: bool, timeout: Duration) -> io::Result<bool> {
        if signalled || self.deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            self.deadline = None;
            return Ok(true);
        }
        if self.deadline.is_none() {
            self.run_out_after(timeout)?;
        }
        Ok(false)
    }

    /// Has the wait under way run out now, because a blocking wait may take the signal that it is waiting for.
    pub fn cut_short(&mut self) -> io::Result<()> {
        if self.deadline.is_some() { self.run_out_after(Duration::ZERO) } else { Ok(()) }
    }

    fn run_out_after(&mut self, timeout: Duration) -> io::Result<()> {
        self.deadline = Some(Instant::now() + timeout);
        Ok(self.timer.set(Expiration::OneShot(timeout.max(AT_ONCE).into()), TimerSetTimeFlags::empty())?)
    }
}
