//! Eventfds, and waiting for descriptors.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::eventfd::{EfdFlags, EventFd};

/// A flag that can be waited for. It stays raised until it is taken, so no signal is lost.
#[derive(Debug)]
pub(crate) struct Event(File);

impl Event {
    pub fn new() -> io::Result<Self> {
        let flags = EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK;
        Ok(OwnedFd::from(EventFd::from_flags(flags)?).into())
    }

    pub fn raise(&self) {
        // It fails only when the count is full, and then the flag is raised already.
        let _ = (&self.0).write(&1_u64.to_ne_bytes());
    }

    /// Lowers the flag, and tells whether it was raised.
    pub fn take(&self) -> bool {
        (&self.0).read(&mut [0; size_of::<u64>()]).is_ok()
    }

    pub fn is_raised(&self) -> bool {
        matches!(readable([self.as_fd()], Duration::ZERO), Ok(Some([true])))
    }
}

impl From<OwnedFd> for Event {
    fn from(fd: OwnedFd) -> Self {
        Self(fd.into())
    }
}

impl AsFd for Event {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Which of `fds` can be read or have been hung up, as soon as one has; `None` if a signal handler ran first.
pub(crate) fn readable<const N: usize>(fds: [BorrowedFd<'_>; N], timeout: Duration) -> io::Result<Option<[bool; N]>> {
    let mut fds = fds.map(|fd| PollFd::new(fd, PollFlags::POLLIN));
    match ppoll(&mut fds, Some(timeout.into()), None) {
        Ok(_) => Ok(Some(fds.map(|fd| fd.any() == Some(true)))),
        Err(Errno::EINTR) => Ok(None),
        Err(errno) => Err(errno.into()),
    }
}
