//! A monitor on a thread of its own.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::{Event, Monitor};
use crate::handover::{self, Receiver, Sender};
use crate::rt::{self, RemoteTerminal};
use crate::shared::Control;
use crate::shared::taps::{RemoteTap, Tapped};
use crate::summit::nanos;
use crate::{Device, Error, HardwareFault, Service, ServiceThread, Waker};

/// Events that can wait for the reader: over 20 s of a full bus with long messages.
const CAPACITY: usize = 1 << 15;
/// Events of one step. More than the card can hold, so that a step ends even under traffic.
const MAX_EVENTS: usize = 4096;
/// How often a virtual bus is asked for its exact messages, and how many replies one step takes.
const EXACT_INTERVAL: Duration = Duration::from_millis(10);
const MAX_REPLIES: usize = 128;

#[derive(Debug, Clone, Copy)]
#[allow(clippy::large_enum_variant, reason = "boxing would allocate for every message")]
enum Item {
    Event(rt::Event),
    Fault(HardwareFault, u16),
}

#[derive(Debug)]
#[allow(clippy::large_enum_variant, reason = "one value exists, once")]
enum Role {
    Monitor(Monitor),
    Terminal(RemoteTerminal),
    /// The card only keeps the bus running, and tells its time.
    Exact(RemoteTap, Device),
}

#[derive(Debug)]
struct Feeder {
    role: Role,
    sender: Sender<Item>,
    /// Messages that found the ring full, and that the reader has yet to be told of.
    dropped: u64,
    now_ns: Arc<AtomicU64>,
}

impl Feeder {
    fn device(&self) -> &Device {
        match &self.role {
            Role::Monitor(monitor) => monitor.device(),
            Role::Terminal(terminal) => terminal.device(),
            Role::Exact(_, device) => device,
        }
    }

    /// Hands over what the card has, and says whether that was all.
    fn drain(&mut self) -> Result<bool, Error> {
        for _ in 0..MAX_EVENTS {
            let polled = match &mut self.role {
                Role::Monitor(monitor) => monitor.poll().map(|event| event.map(rt::Event::Monitor)),
                Role::Terminal(terminal) => terminal.poll(),
                Role::Exact(..) => return self.drain_exact(),
            };
            match polled {
                Ok(Some(event)) => self.hand_over(Item::Event(event)),
                Ok(None) => return Ok(true),
                Err(error @ Error::Hardware { fault, bit_word }) if !error.is_fatal() => {
                    self.hand_over(Item::Fault(fault, bit_word));
                }
                Err(error) => return Err(error),
            }
        }
        Ok(false)
    }

    fn drain_exact(&mut self) -> Result<bool, Error> {
        for _ in 0..MAX_REPLIES {
            let Role::Exact(tap, _) = &self.role else { break };
            let (taken, has_more) = tap.take()?;
            for tapped in taken {
                self.hand_over(Item::Event(rt::Event::Monitor(match tapped {
                    Tapped::Message(message) => Event::Message(message),
                    Tapped::Lost(lost) => Event::Overrun(lost),
                })));
            }
            if !has_more {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn hand_over(&mut self, item: Item) {
        let overrun = Item::Event(rt::Event::Monitor(Event::Overrun(self.dropped)));
        let fitted = if self.dropped > 0 { self.sender.send(&[overrun, item]) } else { self.sender.send(&[item]) };
        self.dropped = match item {
            _ if fitted => 0,
            Item::Event(rt::Event::Monitor(Event::Overrun(lost))) => self.dropped + lost,
            _ => self.dropped + 1,
        };
    }
}

impl Service for Feeder {
    type Error = Error;

    fn step(&mut self, timeout: Duration) -> Result<(), Error> {
        let is_drained = self.drain()?;
        self.now_ns.store(nanos(self.device().now()), Ordering::Relaxed);
        match &mut self.role {
            _ if !is_drained => Ok(()),
            Role::Monitor(monitor) => monitor.idle(timeout),
            Role::Terminal(terminal) => terminal.idle(timeout),
            Role::Exact(_, device) => device.wait(timeout.min(EXACT_INTERVAL)).map(drop),
        }
    }

    fn waker(&self) -> Waker {
        self.device().waker()
    }
}

/// A monitor that a thread serves, so that printing or storing its events never holds up the card.
///
/// It is for hardware and shared buses. What a slow reader loses is reported as an [`Event::Overrun`].
#[derive(Debug)]
pub struct Feed {
    thread: Option<ServiceThread<Feeder>>,
    receiver: Receiver<Item>,
    now_ns: Arc<AtomicU64>,
    /// What is left to tell after the thread's last event.
    last: Option<Result<rt::Event, Error>>,
}

impl Feed {
    /// Starts the thread.
    ///
    /// # Errors
    ///
    /// If the system gives no thread.
    pub fn new(monitor: Monitor) -> Result<Self, Error> {
        Self::spawn(Role::Monitor(monitor))
    }

    /// The same for a terminal that [also monitors](rt::Config::monitor).
    ///
    /// # Errors
    ///
    /// If the system gives no thread.
    pub fn of_terminal(terminal: RemoteTerminal) -> Result<Self, Error> {
        Self::spawn(Role::Terminal(terminal))
    }

    /// The messages of a [shared bus](crate::shared) as they were on the wire, where a card sees less: times to the
    /// nanosecond, response times, and each kind of error. `device` is a card on that bus.
    ///
    /// # Errors
    ///
    /// For a real card, or if the bus has too many such readers.
    pub fn exact(device: Device) -> Result<Self, Error> {
        let bus = crate::shared::bus_name(device.name());
        let control = Control::find(bus.ok_or(Error::Invalid("only a virtual bus knows its exact messages"))?)?;
        Self::spawn(Role::Exact(RemoteTap::open(control)?, device))
    }

    fn spawn(role: Role) -> Result<Self, Error> {
        let (sender, receiver) = handover::ring(CAPACITY);
        let now_ns = Arc::<AtomicU64>::default();
        let feeder = Feeder { role, sender, dropped: 0, now_ns: Arc::clone(&now_ns) };
        now_ns.store(nanos(feeder.device().now()), Ordering::Relaxed);
        let thread =
            ServiceThread::spawn("monitor", feeder).map_err(mil1553_driver::Error::io("cannot start a thread"));
        Ok(Self { thread: Some(thread?), receiver, now_ns, last: None })
    }

    /// The card's clock when it was last served.
    #[must_use]
    pub fn now(&self) -> Duration {
        Duration::from_nanos(self.now_ns.load(Ordering::Relaxed))
    }

    /// The next event, or `None` after `timeout` on the host's clock. The monitor's are [`rt::Event::Monitor`].
    ///
    /// # Errors
    ///
    /// If the card has failed or gone, after every event from before that. The feed goes on unless the error
    /// [is fatal](Error::is_fatal).
    pub fn wait(&mut self, timeout: Duration) -> Result<Option<rt::Event>, Error> {
        match self.receiver.receive(timeout) {
            Some(Item::Event(event)) => Ok(Some(event)),
            Some(Item::Fault(fault, bit_word)) => Err(Error::Hardware { fault, bit_word }),
            None if self.receiver.is_finished() => {
                self.stop();
                self.last.take().transpose()
            }
            None => Ok(None),
        }
    }

    /// Takes what the card has seen, and closes it. [`wait`](Self::wait) gives the rest, and then `None` at once.
    pub fn stop(&mut self) {
        let Some(thread) = self.thread.take() else { return };
        let drained = thread.stop().and_then(|mut feeder| feeder.drain().map(|_| feeder.dropped));
        self.last = match drained {
            Ok(0) => None,
            Ok(dropped) => Some(Ok(rt::Event::Monitor(Event::Overrun(dropped)))),
            Err(error) => Some(Err(error)),
        };
    }
}
