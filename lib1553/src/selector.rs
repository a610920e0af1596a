//! Sleeping on several cards at once.

use std::os::fd::OwnedFd;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::PollTimeout;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};

use crate::Error;

/// Lets one thread sleep on the descriptors of several roles, and says which of them to poll.
///
/// The waker of any of their cards ends a wait.
#[derive(Debug)]
pub struct Selector {
    epoll: Epoll,
    /// The epoll set holds no reference to its descriptors.
    _descriptors: Vec<OwnedFd>,
    events: Vec<EpollEvent>,
    /// The roles that were last given out. They have not begun a wait since.
    ready: Vec<usize>,
}

impl Selector {
    /// Takes the `descriptor` of each role. From now on a role is known by its place in this list.
    ///
    /// # Errors
    ///
    /// If the system gives no epoll set.
    pub fn new(descriptors: Vec<OwnedFd>) -> Result<Self, Error> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC).map_err(cannot_wait)?;
        for (index, descriptor) in (0..).zip(&descriptors) {
            epoll.add(descriptor, EpollEvent::new(EpollFlags::EPOLLIN, index)).map_err(cannot_wait)?;
        }
        Ok(Self {
            epoll,
            events: vec![EpollEvent::empty(); descriptors.len().max(1)],
            ready: (0..descriptors.len()).collect(),
            _descriptors: descriptors,
        })
    }

    /// The roles to poll until they have no more events: at first all, and then those that the last wait found.
    #[must_use]
    pub fn ready(&self) -> &[usize] {
        &self.ready
    }

    /// Sleeps until some roles are [`ready`](Self::ready), for at most `timeout` on the host's clock.
    /// `is_ready` has to call that method of the role at the given place.
    ///
    /// # Errors
    ///
    /// That of `is_ready`, or if the system cannot wait.
    pub fn wait(
        &mut self,
        timeout: Duration,
        mut is_ready: impl FnMut(usize) -> Result<bool, Error>,
    ) -> Result<(), Error> {
        for place in (0..self.ready.len()).rev() {
            if !is_ready(self.ready[place])? {
                self.ready.swap_remove(place);
            }
        }
        // The others are looked at even so, or one busy card could keep them all from being served.
        let milliseconds = if self.ready.is_empty() { timeout.as_micros().div_ceil(1000) } else { 0 };
        let timeout = PollTimeout::try_from(milliseconds).unwrap_or(PollTimeout::MAX);
        let count = match self.epoll.wait(&mut self.events, timeout) {
            Err(Errno::EINTR) => 0,
            result => result.map_err(cannot_wait)?,
        };
        for event in &self.events[..count] {
            let index = event.data() as usize;
            if !self.ready.contains(&index) && is_ready(index)? {
                self.ready.push(index);
            }
        }
        self.ready.sort_unstable();
        Ok(())
    }
}

fn cannot_wait(cause: Errno) -> Error {
    mil1553_driver::Error::io("cannot wait for several cards")(cause).into()
}
