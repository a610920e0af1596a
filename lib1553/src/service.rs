//! A thread that keeps serving a card, for programs that would rather block on queues.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::Waker;

/// How long a step may sleep. The waker ends it sooner.
const STEP_LIMIT: Duration = Duration::from_secs(1);

/// Something that runs on a card and needs a thread's attention.
pub trait Service: Send + 'static {
    /// What ends it.
    type Error: Send + 'static;

    /// Does what is due, then sleeps on its card for at most `timeout`.
    ///
    /// # Errors
    ///
    /// Only what ends the service.
    fn step(&mut self, timeout: Duration) -> Result<(), Self::Error>;

    /// The waker of the card that it sleeps on.
    fn waker(&self) -> Waker;
}

/// Steps a [`Service`] until it fails, or this is stopped or dropped.
///
/// Use it with hardware or a shared bus. At virtual pace the thread would race ahead of the rest.
#[derive(Debug)]
pub struct ServiceThread<S: Service> {
    thread: Option<JoinHandle<Result<S, S::Error>>>,
    stopping: Arc<AtomicBool>,
    waker: Waker,
}

impl<S: Service> ServiceThread<S> {
    /// Starts the thread. If the service fails it is dropped at once, which closes its queues.
    ///
    /// # Errors
    ///
    /// If the system gives no thread.
    pub fn spawn(name: &str, mut service: S) -> std::io::Result<Self> {
        let (stopping, waker) = (Arc::<AtomicBool>::default(), service.waker());
        let stop = Arc::clone(&stopping);
        let thread = thread::Builder::new().name(name.replace('\0', "")).spawn(move || {
            while !stop.load(Ordering::Acquire) {
                service.step(STEP_LIMIT)?;
            }
            Ok(service)
        })?;
        Ok(Self { thread: Some(thread), stopping, waker })
    }

    /// Has the service take a step now, for example after something was queued for it.
    pub fn wake(&self) {
        self.waker.wake();
    }

    /// Whether the service has failed. [`stop`](Self::stop) gives the reason.
    #[must_use]
    pub fn has_ended(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// Ends the thread, and gives back the service.
    ///
    /// # Errors
    ///
    /// The error that ended the service.
    pub fn stop(mut self) -> Result<S, S::Error> {
        let ended = self.join().expect("only stopping or dropping takes the thread");
        ended.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    fn join(&mut self) -> Option<thread::Result<Result<S, S::Error>>> {
        let thread = self.thread.take()?;
        self.stopping.store(true, Ordering::Release);
        self.wake();
        Some(thread.join())
    }
}

impl<S: Service> Drop for ServiceThread<S> {
    fn drop(&mut self) {
        self.join();
    }
}
