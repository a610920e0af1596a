//! A state machine that a thread keeps serving, and that other threads use under a lock.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use lib1553::{Error, ServiceThread, Waker};
use mil1553_ccsds::{Packet, QueueError, Wait};

/// What the two drivers have in common.
pub(crate) trait Drive: Send + 'static {
    type Machine: Send + 'static;

    fn serve(&mut self, machine: &mut Self::Machine) -> Result<(), Error>;
    fn sleep(&mut self, timeout: Duration) -> Result<(), Error>;
    fn waker(&self) -> Waker;
}

struct Guarded<M> {
    machine: M,
    ended: bool,
}

struct Shared<M> {
    guarded: Mutex<Guarded<M>>,
    served: Condvar,
}

impl<M> Shared<M> {
    fn lock(&self) -> MutexGuard<'_, Guarded<M>> {
        // A machine is consistent between its method calls, whichever user panicked.
        self.guarded.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct Worker<D: Drive> {
    driver: D,
    shared: Arc<Shared<D::Machine>>,
}

impl<D: Drive> lib1553::Service for Worker<D> {
    type Error = Error;

    fn step(&mut self, timeout: Duration) -> Result<(), Error> {
        self.driver.serve(&mut self.shared.lock().machine)?;
        self.shared.served.notify_all();
        self.driver.sleep(timeout)
    }

    fn waker(&self) -> Waker {
        self.driver.waker()
    }
}

impl<D: Drive> Drop for Worker<D> {
    fn drop(&mut self) {
        self.shared.lock().ended = true;
        self.shared.served.notify_all();
    }
}

pub(crate) struct Hosted<D: Drive> {
    shared: Arc<Shared<D::Machine>>,
    thread: ServiceThread<Worker<D>>,
}

impl<D: Drive> Hosted<D> {
    pub fn spawn(name: &str, driver: D, machine: D::Machine) -> std::io::Result<Self> {
        let shared =
            Arc::new(Shared { guarded: Mutex::new(Guarded { machine, ended: false }), served: Condvar::new() });
        Ok(Self { thread: ServiceThread::spawn(name, Worker { driver, shared: Arc::clone(&shared) })?, shared })
    }

    /// Works on the machine, then has the thread act on what was done.
    pub fn with<T>(&self, work: impl FnOnce(&mut D::Machine) -> T) -> T {
        let result = work(&mut self.shared.lock().machine);
        self.thread.wake();
        result
    }

    /// Tries after each service of the card, until `attempt` finds its queue neither full nor empty.
    pub fn retry<T>(
        &self,
        wait: Wait,
        mut attempt: impl FnMut(&mut D::Machine) -> Result<T, QueueError>,
    ) -> Result<T, QueueError> {
        let began = Instant::now();
        let mut guarded = self.shared.lock();
        loop {
            let error = match attempt(&mut guarded.machine) {
                Err(error @ (QueueError::Full { .. } | QueueError::Empty)) => error,
                result => return result,
            };
            let left = match wait {
                _ if guarded.ended => return Err(QueueError::Closed),
                Wait::No => Duration::ZERO,
                Wait::For(timeout) => timeout.saturating_sub(began.elapsed()),
                Wait::Forever => Duration::MAX,
            };
            if left.is_zero() {
                return Err(error);
            }
            guarded = self.shared.served.wait_timeout(guarded, left).unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    /// Like [`retry`](Self::retry), for something that the thread has to pass on.
    pub fn send(
        &self,
        wait: Wait,
        attempt: impl FnMut(&mut D::Machine) -> Result<(), QueueError>,
    ) -> Result<(), QueueError> {
        if self.shared.lock().ended {
            return Err(QueueError::Closed);
        }
        self.retry(wait, attempt).map(|()| self.thread.wake())
    }

    /// Like [`retry`](Self::retry), for a packet that is copied into `buffer`.
    pub fn receive<'a, T>(
        &self,
        buffer: &'a mut Vec<u8>,
        wait: Wait,
        take: impl Fn(&mut D::Machine) -> Option<(T, Packet<'_>)>,
    ) -> Result<(T, Packet<'a>), QueueError> {
        let tag = self.retry(wait, |machine| {
            let (tag, packet) = take(machine).ok_or(QueueError::Empty)?;
            buffer.clear();
            buffer.extend_from_slice(packet.octets());
            Ok(tag)
        })?;
        Ok((tag, Packet::new(buffer).expect("it is a copy of a packet")))
    }

    pub fn stop(self) -> Result<(), Error> {
        self.thread.stop().map(drop)
    }
}
