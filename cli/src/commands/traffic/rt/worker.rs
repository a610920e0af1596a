//! A thread for each terminal, as a thread can sleep on only one card.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::Context;
use lib1553::rt::{Event, RemoteTerminal, Setup};
use lib1553::{Device, Health, RtAddress, StatusFlags, Subaddress, Waker, syntax};

use crate::commands::traffic::orders::Place;

/// The waker ends a sleep sooner.
const LONGEST_SLEEP: Duration = Duration::from_secs(1);
/// More than the card can hold, so that stopping ends even under traffic.
const MOST_EVENTS_AFTER_STOP: usize = 4096;
const QUEUED_ORDERS: usize = 16;

/// A line of `--commands`.
#[derive(clap::Subcommand)]
pub enum Order {
    Data {
        rt: RtAddress,
        sa: Subaddress,
        #[arg(value_name = "WORD", value_delimiter = ',', value_parser = syntax::word)]
        data: Vec<u16>,
    },
    Flags {
        rt: RtAddress,
        #[arg(value_name = "FLAG", value_delimiter = ',', value_parser = syntax::host_flag)]
        flags: Vec<StatusFlags>,
    },
    Vector {
        rt: RtAddress,
        #[arg(value_parser = syntax::word)]
        word: u16,
    },
}

impl Order {
    pub fn rt(&self) -> RtAddress {
        let (Self::Data { rt, .. } | Self::Flags { rt, .. } | Self::Vector { rt, .. }) = self;
        *rt
    }

    fn apply(self, terminal: &mut RemoteTerminal) -> Result<(), lib1553::Error> {
        match self {
            Self::Data { sa, data, .. } => terminal.set_data(sa, &data),
            Self::Flags { flags, .. } => terminal.set_flags(flags.into_iter().collect()),
            Self::Vector { word, .. } => terminal.set_vector_word(word),
        }
    }
}

/// What a worker tells the main thread.
#[allow(clippy::large_enum_variant, reason = "boxing would allocate for every message")]
pub enum News {
    Event(RtAddress, Event),
    /// A worker has ended.
    Ended,
}

/// The way to a worker from other threads.
#[derive(Clone)]
pub struct Handle {
    pub address: RtAddress,
    orders: SyncSender<(Place, Order)>,
    stopping: Arc<AtomicBool>,
    waker: Waker,
}

impl Handle {
    pub fn order(&self, place: Place, order: Order) -> bool {
        self.orders.send((place, order)).map(|()| self.waker.wake()).is_ok()
    }

    pub fn stop(&self) {
        if !self.stopping.swap(true, Ordering::AcqRel) {
            self.waker.wake();
        }
    }
}

pub struct Worker {
    pub handle: Handle,
    thread: JoinHandle<anyhow::Result<Health>>,
}

impl Worker {
    /// The terminal answers from when this returns.
    pub fn start(card: Device, setup: &Setup, news: SyncSender<News>) -> anyhow::Result<Self> {
        let address = setup.config.address();
        let terminal = setup.start(card).with_context(|| format!("RT {address}"))?;
        let stopping = Arc::<AtomicBool>::default();
        let (orders, queue) = mpsc::sync_channel(QUEUED_ORDERS);
        let handle = Handle { address, orders, stopping: Arc::clone(&stopping), waker: terminal.device().waker() };
        let thread = thread::Builder::new().name(format!("rt {address}")).spawn(move || {
            let health = serve(address, terminal, &queue, &stopping, &news).with_context(|| format!("RT {address}"));
            // Nobody listens once the output has failed.
            let _ = news.send(News::Ended);
            health
        })?;
        Ok(Self { handle, thread })
    }

    pub fn join(self) -> anyhow::Result<Health> {
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

fn serve(
    address: RtAddress,
    mut terminal: RemoteTerminal,
    orders: &Receiver<(Place, Order)>,
    stopping: &AtomicBool,
    news: &SyncSender<News>,
) -> Result<Health, lib1553::Error> {
    let tell = |event| _ = news.send(News::Event(address, event));
    while !stopping.load(Ordering::Acquire) {
        let event = match orders.try_recv() {
            Ok((place, order)) => {
                order.apply(&mut terminal).unwrap_or_else(|cause| place.warn(cause));
                terminal.poll()?
            }
            Err(_) => terminal.wait(LONGEST_SLEEP)?,
        };
        event.into_iter().for_each(tell);
    }
    for _ in 0..MOST_EVENTS_AFTER_STOP {
        let Some(event) = terminal.poll()? else { break };
        tell(event);
    }
    Ok(terminal.stop()?.health())
}
