//! A bus monitor that is served in the background.

use std::os::fd::OwnedFd;
use std::time::Duration;

use lib1553::mock::Tap;
use lib1553::monitor::{self, Config, Event};
use lib1553::shared::taps::{RemoteTap, Tapped};
use lib1553::shared::{Control, bus_name};
use lib1553::{Device, Message};

use crate::queue::Queue;
use crate::served::{Role, Served, poll_all};
use crate::{Error, Kind, Port};

/// How often a shared bus is asked for its exact messages.
const TAP_INTERVAL: Duration = Duration::from_millis(5);

/// The card of a tap only keeps its bus running, and has it served.
#[allow(clippy::large_enum_variant, reason = "one value exists, once")]
enum Source {
    Card(monitor::Monitor),
    Tap { tap: Tap, _card: Device },
    RemoteTap { tap: RemoteTap, _card: Device },
}

fn tell(event: Event, messages: &Queue<Message>) {
    match event {
        Event::Message(message) => messages.push(Ok(message)),
        Event::Overrun(lost) => messages.push_loss(format_args!("at least {lost} messages were lost")),
        Event::TimeUncertain => {
            messages.push_loss("the host was away for so long that the next times may be late by a multiple of 4.19 s");
        }
        // An `Overrun` follows a `LogOverrun`.
        _ => {}
    }
}

impl Role for Source {
    type Event = Message;

    fn service(&mut self, messages: &Queue<Message>) -> Result<(), Error> {
        match self {
            Self::Card(monitor) => {
                poll_all(messages, || Ok(monitor.poll()?.map(|event| tell(event, messages)).is_some()))
            }
            // It is emptied every millisecond, and holds far more than that.
            Self::Tap { tap, .. } => {
                tap.for_each(|message| messages.push(Ok(message)));
                Ok(())
            }
            Self::RemoteTap { tap, .. } => {
                let asked = poll_all(messages, || {
                    let (taken, has_more) = tap.take()?;
                    for tapped in taken {
                        match tapped {
                            Tapped::Message(message) => messages.push(Ok(message)),
                            Tapped::Lost(lost) => tell(Event::Overrun(lost), messages),
                        }
                    }
                    Ok(has_more)
                });
                asked.map_err(|error| Error::new(Kind::Disconnected, error))
            }
        }
    }

    fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        match self {
            Self::Card(monitor) => monitor.idle(timeout)?,
            Self::Tap { .. } | Self::RemoteTap { .. } => std::thread::sleep(timeout.min(TAP_INTERVAL)),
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
            Port::Named(name) => {
                let bus =
                    bus_name(name).ok_or_else(|| Error::invalid("only a virtual bus knows its exact messages"))?;
                Source::RemoteTap { tap: RemoteTap::open(Control::find(bus)?)?, _card: device }
            }
            Port::Simulated(simulation) => Source::Tap { tap: simulation.bus().tap()?, _card: device },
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
