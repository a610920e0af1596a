//! What a role has to tell, until the program takes it.

use std::collections::VecDeque;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use nix::sys::eventfd::{EfdFlags, EventFd};

use crate::{Error, Kind, lock};

/// Over 45 s of a full bus with long messages.
const CAPACITY: usize = 1 << 16;

struct Waiting<E> {
    items: VecDeque<Result<E, Error>>,
    /// The oldest items, which have made way and have yet to be told of.
    dropped: u64,
    /// Why no more will come.
    end: Option<Error>,
    /// It can be read exactly while [`Queue::take`] has something to give.
    descriptor: Option<EventFd>,
}

impl<E> Waiting<E> {
    fn has_news(&self) -> bool {
        !self.items.is_empty() || self.end.is_some()
    }

    fn show(&self) {
        let Some(descriptor) = &self.descriptor else { return };
        // Either fails only if the descriptor is in that state already.
        if self.has_news() {
            let _ = descriptor.write(1);
        } else {
            let _ = descriptor.read();
        }
    }

    fn take(&mut self) -> Result<Option<E>, Error> {
        if self.dropped > 0 {
            let dropped = std::mem::take(&mut self.dropped);
            let cause = format!("the oldest {dropped} were dropped, because {CAPACITY} more were waiting to be read");
            return Err(Error::new(Kind::Lost, cause));
        }
        let Some(item) = self.items.pop_front() else {
            return self.end.clone().map_or(Ok(None), Err);
        };
        if self.items.is_empty() {
            self.show();
        }
        item.map(Some)
    }
}

/// Events, and the errors that a role goes on after, in their order.
pub(crate) struct Queue<E> {
    waiting: Mutex<Waiting<E>>,
    arrived: Condvar,
}

impl<E> Queue<E> {
    pub fn new() -> Self {
        let waiting = Waiting { items: VecDeque::new(), dropped: 0, end: None, descriptor: None };
        Self { waiting: Mutex::new(waiting), arrived: Condvar::new() }
    }

    pub fn push(&self, item: Result<E, Error>) {
        let mut waiting = lock(&self.waiting);
        if waiting.items.len() == CAPACITY {
            waiting.items.pop_front();
            waiting.dropped += 1;
        }
        waiting.items.push_back(item);
        if waiting.items.len() == 1 {
            waiting.show();
            self.arrived.notify_all();
        }
    }

    /// Tells of a loss, after what is waiting.
    pub fn push_loss(&self, what: impl std::fmt::Display) {
        self.push(Err(Error::new(Kind::Lost, what)));
    }

    /// Has `cause` follow what is waiting, for ever.
    pub fn end(&self, cause: Error) {
        let mut waiting = lock(&self.waiting);
        waiting.end = Some(cause);
        waiting.show();
        self.arrived.notify_all();
    }

    /// Discards what is waiting, and ends.
    pub fn close(&self) {
        let mut waiting = lock(&self.waiting);
        waiting.items = VecDeque::new();
        waiting.dropped = 0;
        drop(waiting);
        self.end(Error::closed());
    }

    /// The oldest item, after sleeping for at most `timeout` if there is none.
    pub fn take(&self, timeout: Duration) -> Result<Option<E>, Error> {
        let mut waiting = lock(&self.waiting);
        if !timeout.is_zero() && !waiting.has_news() {
            waiting = self.arrived.wait_timeout(waiting, timeout).unwrap_or_else(PoisonError::into_inner).0;
        }
        waiting.take()
    }

    /// Keeps only the events that are wanted, and no error.
    pub fn retain(&self, is_wanted: impl Fn(&E) -> bool) {
        let mut waiting = lock(&self.waiting);
        waiting.items.retain(|item| item.as_ref().is_ok_and(&is_wanted));
        waiting.show();
    }

    pub fn len(&self) -> usize {
        lock(&self.waiting).items.len()
    }

    pub fn descriptor(&self) -> std::io::Result<OwnedFd> {
        let mut waiting = lock(&self.waiting);
        let descriptor = match waiting.descriptor.take() {
            Some(descriptor) => descriptor,
            None => EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?,
        };
        let copy = waiting.descriptor.insert(descriptor).as_fd().try_clone_to_owned();
        waiting.show();
        copy
    }
}
