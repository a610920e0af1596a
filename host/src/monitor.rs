//! A bus monitor that is served in the background.

use std::os::fd::OwnedFd;
use std::time::Duration;

use lib1553::mock::Tap;
use lib1553::monitor::{self, Config, Event, Feed};
use lib1553::{Device, Message, rt};

use crate::queue::Queue;
use crate::served::{Role, Served, poll_all};
use crate::{Error, Port};

/// How often the tap of a shared bus is emptied. Its own thread does the waiting.
const FEED_INTERVAL: Duration = Duration::from_millis(2);

#[allow(clippy::large_enum_variant, reason = "one value exists, once")]
enum Source {
    Card(monitor::Monitor),
    /// The card is only there to be served.
    Tap {
        tap: Tap,
        told_drops: u64,
        _card: Device,
    },
    Feed(Feed),
}

impl Source {
    fn poll(&mut self) -> Result<Option<Event>, lib1553::Error> {
        match self {
            Self::Card(monitor) => monitor.poll(),
            Self::Tap { tap, told_drops, .. } => {
                if let Some(message) = tap.next() {
                    return Ok(Some(Event::Message(message)));
                }
                let dropped = tap.dropped() - *told_drops;
                *told_drops += dropped;
                Ok((dropped > 0).then_some(Event::Overrun(dropped)))
            }
            Self::Feed(feed) => match feed.wait(Duration::ZERO)? {
                Some(rt::Event::Monitor(event)) => Ok(Some(event)),
                _ => Ok(None),
            },
        }
    }
}

impl Role for Source {
    type Event = Message;

    fn service(&mut self, events: &Queue<Message>) -> Result<(), Error> {
        poll_all(events, || {
            match self.poll()? {
                Some(Event::Message(message)) => events.push(Ok(message)),
                Some(Event::Overrun(lost)) => events.push_loss(format_args!("at least {lost} messages were lost")),
                Some(Event::TimeUncertain) => {
                    events.push_loss(
                        "the host was away for so long that the next times may be late by a multiple of 4.19 s",
                    );
                }
                // An `Overrun` follows a `LogOverrun`.
                Some(_) => {}
                None => return Ok(false),
            }
            Ok(true)
        })
    }

    fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        match self {
            Self::Card(monitor) => monitor.idle(timeout)?,
            Self::Tap { .. } | Self::Feed(_) => std::thread::sleep(timeout.min(FEED_INTERVAL)),
        }
        Ok(())
    }
}

/// A bus monitor. Dropping it gives up its card.
pub struct Monitor(Served<Source>);

impl Monitor {
    /// Starts to record with a card's monitor.
    ///
    /// # Errors
    ///
    /// If the card cannot be had, or the settings are wrong.
    pub fn open(port: &Port, config: &Config) -> Result<Self, Error> {
        let _time = port.hold_time();
        let (device, server) = port.open()?;
        Served::start(Source::Card(monitor::Monitor::new(device, config)?), server).map(Self)
    }

    /// Starts to record a virtual bus as it is on the wire: with exact times, response times and kinds of error.
    ///
    /// # Errors
    ///
    /// For a real card, or if the bus is full.
    pub fn tap(port: &Port) -> Result<Self, Error> {
        let _time = port.hold_time();
        let (device, server) = port.open()?;
        let source = match port {
            Port::Named(_) => Source::Feed(Feed::exact(device)?),
            Port::Simulated(simulation) => Source::Tap { tap: simulation.bus().tap()?, told_drops: 0, _card: device },
        };
        Served::start(source, server).map(Self)
    }

    /// The oldest message, or `None` if none comes within `timeout`.
    ///
    /// # Errors
    ///
    /// [`Kind::Lost`](crate::Kind::Lost) in the place of messages that are missing, after which it goes on.
    pub fn wait(&self, timeout: Duration) -> Result<Option<Message>, Error> {
        self.0.next(timeout)
    }

    /// A descriptor that can be read while [`wait`](Self::wait) has something to give at once.
    ///
    /// # Errors
    ///
    /// If the system gives none.
    pub fn descriptor(&self) -> Result<OwnedFd, Error> {
        self.0.descriptor()
    }

    /// Gives up the card. Every later call fails, but for this one.
    pub fn close(&self) {
        self.0.close();
    }
}
