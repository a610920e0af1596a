//! A bounded queue of packets between threads.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::packet::Packet;
use crate::queue::{Queue, QueueError};

/// How long to wait for room or for a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    /// Return at once.
    No,
    /// Give up after this long.
    For(Duration),
    /// Block until it can be done, or the queue is closed.
    Forever,
}

#[derive(Debug)]
struct State {
    queue: Queue,
    closed: bool,
    /// Notifying costs a system call, so it is left out when nobody waits.
    waiting: usize,
}

#[derive(Debug)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

/// A handle on a [`Queue`] that threads share. Clones are handles on the same queue.
#[derive(Clone, Debug)]
pub struct SharedQueue(Arc<Shared>);

impl SharedQueue {
    /// Room for `capacity` packets of at most `limit` octets each.
    pub fn new(capacity: usize, limit: usize) -> Self {
        let state = State { queue: Queue::new(capacity, limit), closed: false, waiting: 0 };
        Self(Arc::new(Shared { state: Mutex::new(state), changed: Condvar::new() }))
    }

    /// Copies a packet in. When the wait is over, the error is [`QueueError::Full`].
    pub fn send(&self, packet: Packet<'_>, wait: Wait) -> Result<(), QueueError> {
        let mut state = self.wait_while(wait, |queue| queue.is_full() && packet.octets().len() <= queue.limit());
        if state.closed {
            return Err(QueueError::Closed);
        }
        state.queue.push(packet)?;
        self.release(state);
        Ok(())
    }

    /// Moves the oldest packet into `buffer`. When the wait is over, the error is [`QueueError::Empty`]. A closed
    /// queue gives up the packets that it holds before it reports [`QueueError::Closed`].
    pub fn receive<'a>(&self, buffer: &'a mut Vec<u8>, wait: Wait) -> Result<Packet<'a>, QueueError> {
        let mut state = self.wait_while(wait, Queue::is_empty);
        let nothing = if state.closed { QueueError::Closed } else { QueueError::Empty };
        let packet = state.queue.pop().ok_or(nothing)?;
        buffer.clear();
        buffer.extend_from_slice(packet.octets());
        self.release(state);
        Ok(Packet::trusted(buffer))
    }

    /// Works on the queue in place, closed or not. Other threads wait meanwhile, so `work` should be short.
    pub fn with<T>(&self, work: impl FnOnce(&mut Queue) -> T) -> T {
        let mut state = self.lock();
        let before = state.queue.len();
        let result = work(&mut state.queue);
        if state.queue.len() != before {
            self.release(state);
        }
        result
    }

    /// Refuses further packets, and wakes every thread that waits.
    pub fn close(&self) {
        let mut state = self.lock();
        state.closed = true;
        self.release(state);
    }

    /// Whether the queue is closed and has given up its last packet.
    pub fn is_finished(&self) -> bool {
        let state = self.lock();
        state.closed && state.queue.is_empty()
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        // A queue is consistent between its method calls, whatever panicked.
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn release(&self, state: MutexGuard<'_, State>) {
        let waiting = state.waiting;
        drop(state);
        if waiting > 0 {
            self.0.changed.notify_all();
        }
    }

    fn wait_while(&self, wait: Wait, blocked: impl Fn(&Queue) -> bool) -> MutexGuard<'_, State> {
        let mut state = self.lock();
        let still = |state: &mut State| !state.closed && blocked(&state.queue);
        if wait == Wait::No || !still(&mut state) {
            return state;
        }
        state.waiting += 1;
        let changed = &self.0.changed;
        state = match wait {
            Wait::For(timeout) if Instant::now().checked_add(timeout).is_some() => {
                changed.wait_timeout_while(state, timeout, still).unwrap_or_else(PoisonError::into_inner).0
            }
            _ => changed.wait_while(state, still).unwrap_or_else(PoisonError::into_inner),
        };
        state.waiting -= 1;
        state
    }
}
