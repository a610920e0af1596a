//! The thread that takes a card's interrupt and passes it on to the clients.

use std::io;
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::sys::signal::SigSet;

use crate::board::{Acknowledged, Wiring};
use crate::event::{Event, readable};
use crate::options::POLL_PERIOD;
use crate::vfio::Function;
use crate::{InterruptMode, realtime};

/// How many interrupts are taken in one [`POLL_PERIOD`], so that a line which stays up cannot take a whole CPU.
const BURST: u32 = 4;
const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// Runs until it is dropped.
pub(super) struct Relay {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

struct Shared {
    function: Arc<dyn Function>,
    mode: InterruptMode,
    wiring: Option<Wiring>,
    /// Each client's channel and eventfd.
    clients: Mutex<Vec<(u8, Arc<Event>)>>,
    /// From before an interrupt is taken until the next can come.
    serving: AtomicBool,
    stop: Event,
}

/// Starts a thread that takes none of the signals which the program around it may be waiting for.
pub(super) fn spawn_thread(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    thread::Builder::new().name(name.into()).spawn(move || {
        // Blocking valid signals cannot fail.
        let _ = SigSet::all().thread_block();
        work();
    })
}

impl Relay {
    /// The function's interrupt has been set to `mode`. When polling, there is nothing for a thread to do.
    pub fn start(function: Arc<dyn Function>, mode: InterruptMode, wiring: Option<Wiring>) -> io::Result<Self> {
        let (clients, serving, stop) = (Mutex::default(), AtomicBool::new(false), Event::new()?);
        let shared = Arc::new(Shared { function, mode, wiring, clients, serving, stop });
        if mode == InterruptMode::Poll {
            return Ok(Self { shared, thread: None });
        }
        if mode.is_edge() {
            // While a request from before is on, the board sends no message.
            shared.acknowledge();
        }
        let relay = Arc::clone(&shared);
        Ok(Self { shared, thread: Some(spawn_thread("mil1553-irq", move || relay.run())?) })
    }

    pub fn mode(&self) -> InterruptMode {
        self.shared.mode
    }

    /// Whether it acknowledges as a board with this wiring needs.
    pub fn suits(&self, wiring: Option<Wiring>) -> bool {
        let acknowledge = |wiring: Wiring| (wiring.acknowledge, wiring.big_endian);
        self.shared.wiring.map(acknowledge) == wiring.map(acknowledge)
    }

    pub fn add(&self, channel: u8, event: Arc<Event>) {
        self.shared.clients().push((channel, event));
    }

    pub fn remove(&self, channel: u8) {
        self.shared.clients().retain(|(other, _)| *other != channel);
    }

    /// If this is false, every interrupt that the kernel had signalled has reached the clients.
    pub fn has_interrupt_under_way(&self) -> bool {
        let interrupt = &self.shared.function.events().interrupt;
        // Unmasking may signal anew just before the serving ends, hence the second look.
        interrupt.is_raised() || self.shared.serving.load(Ordering::SeqCst) || interrupt.is_raised()
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.shared.stop.raise();
        // A panic there has been printed.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

impl Shared {
    fn clients(&self) -> MutexGuard<'_, Vec<(u8, Arc<Event>)>> {
        self.clients.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn run(&self) {
        realtime::favour_interrupt_thread();
        let interrupt = &self.function.events().interrupt;
        let mut throttle = Throttle::new();
        loop {
            match readable([self.stop.as_fd(), interrupt.as_fd()], LONGEST_WAIT) {
                Ok(Some([true, _])) => return,
                Ok(Some([_, true])) => self.serve(&mut throttle),
                Ok(_) => {}
                Err(_) => thread::sleep(POLL_PERIOD),
            }
        }
    }

    fn serve(&self, throttle: &mut Throttle) {
        self.serving.store(true, Ordering::SeqCst);
        self.function.events().interrupt.take();
        let acknowledged = self.acknowledge();
        for (_, event) in self.clients().iter() {
            event.raise();
        }
        if self.mode == InterruptMode::Intx {
            if acknowledged == Acknowledged::Nothing {
                // The line stays up until a client has serviced its chip.
                thread::sleep(POLL_PERIOD);
            }
            throttle.pass();
            // A card that has gone needs no unmasking.
            let _ = self.function.unmask();
        } else if acknowledged == Acknowledged::Shown {
            throttle.pass();
        }
        self.serving.store(false, Ordering::SeqCst);
    }

    fn acknowledge(&self) -> Acknowledged {
        let Some(wiring) = self.wiring else { return Acknowledged::Nothing };
        // The clients meet a failure to reach the card too, and report it.
        let once = || wiring.acknowledge(self.function.regions()).unwrap_or(Acknowledged::Nothing);
        let acknowledged = once();
        // No further message comes until the status has been empty. While it is not, stand in for that message.
        if self.mode.is_edge() && acknowledged == Acknowledged::Shown && once() == Acknowledged::Shown {
            self.function.events().interrupt.raise();
        }
        acknowledged
    }
}

struct Throttle {
    since: Instant,
    passed: u32,
}

impl Throttle {
    fn new() -> Self {
        Self { since: Instant::now(), passed: 0 }
    }

    fn pass(&mut self) {
        self.passed += 1;
        if self.passed == BURST {
            thread::sleep(POLL_PERIOD.saturating_sub(self.since.elapsed()));
            *self = Self::new();
        }
    }
}
