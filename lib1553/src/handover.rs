//! Handing things from the thread that serves a card to one that prints or stores them.
//!
//! The sender never waits and never allocates. What finds the ring full is dropped and counted.
//!
//! ```
//! use std::time::Duration;
//!
//! let (mut sender, mut receiver) = lib1553::handover::ring(4);
//! assert!(sender.send(b"abc") && !sender.send(b"de"));
//! assert_eq!((receiver.receive(Duration::ZERO), sender.overflows()), (Some(b'a'), 1));
//! ```

use std::fmt;
use std::sync::mpsc::{self, SyncSender};
use std::time::{Duration, Instant};

use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

/// A ring with room for `capacity` items, and at least one.
#[must_use]
pub fn ring<T: Copy>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    let (producer, consumer) = HeapRb::new(capacity.max(1)).split();
    let (notify, notified) = mpsc::sync_channel(1);
    (Sender { producer, notify, overflows: 0 }, Receiver { consumer, notified })
}

/// The end for the thread that must not wait.
pub struct Sender<T> {
    producer: HeapProd<T>,
    notify: SyncSender<()>,
    overflows: u64,
}

impl<T: Copy> Sender<T> {
    /// Hands over all of `items`, or none if they do not fit, and says which.
    pub fn send(&mut self, items: &[T]) -> bool {
        if self.producer.vacant_len() < items.len() {
            self.overflows += 1;
            return false;
        }
        self.producer.push_slice(items);
        // It fails only if a notification is waiting already, or the receiver has gone.
        let _ = self.notify.try_send(());
        true
    }

    /// How many sends did not fit.
    #[must_use]
    pub fn overflows(&self) -> u64 {
        self.overflows
    }
}

/// The end for the thread that may take its time.
pub struct Receiver<T> {
    consumer: HeapCons<T>,
    notified: mpsc::Receiver<()>,
}

impl<T: Copy> Receiver<T> {
    /// The oldest item, if one comes within `timeout`.
    pub fn receive(&mut self, timeout: Duration) -> Option<T> {
        self.await_items(timeout);
        self.consumer.try_pop()
    }

    /// Moves as many items as fit into `buffer`, as soon as there is one or `timeout` has passed.
    pub fn receive_into<'a>(&mut self, buffer: &'a mut [T], timeout: Duration) -> &'a [T] {
        self.await_items(timeout);
        let count = self.consumer.pop_slice(buffer);
        &buffer[..count]
    }

    /// Whether the sender has gone, and every item has been received.
    #[must_use]
    pub fn is_finished(&self) -> bool {
        !self.consumer.write_is_held() && self.consumer.is_empty()
    }

    fn await_items(&mut self, timeout: Duration) {
        if !self.consumer.is_empty() {
            return;
        }
        // A notification can be older than the items that were last taken.
        let began = Instant::now();
        while self.notified.recv_timeout(timeout.saturating_sub(began.elapsed())).is_ok() && self.consumer.is_empty() {}
    }
}

impl<T> fmt::Debug for Sender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender").field("overflows", &self.overflows).finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for Receiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_sent_arrives_in_order_or_is_counted() {
        const SENT: u64 = 100_000;
        let (mut sender, mut receiver) = ring(16);
        let sending = std::thread::spawn(move || {
            let accepted: Vec<_> = (0..SENT).filter(|&number| sender.send(&[number])).collect();
            (accepted, sender.overflows())
        });
        let mut received = Vec::new();
        while !receiver.is_finished() {
            received.extend(receiver.receive(Duration::MAX));
        }
        let (accepted, overflows) = sending.join().unwrap();
        assert!(received == accepted && received.len() as u64 + overflows == SENT);
    }
}
