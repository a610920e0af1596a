//! A card as a source of records.

use std::time::Duration;

use lib1553::monitor::{self, Event, Feed, Monitor};
use lib1553::rt::{self, RemoteTerminal};
use lib1553::{Destination, Device, Message, RtAddress};
use mil1553_capture::{Clock, Record};

use crate::support::live::Faults;

/// Chapter 10 wants the time of day once a second.
const CLOCK_INTERVAL_NS: i64 = 1_000_000_000;
const MICROSECOND_NS: i64 = 1_000;

/// What a [`Listener`] has heard.
pub enum Heard<'a> {
    Message(Record<'a>),
    /// Something was lost; the text says what.
    Loss(String),
    /// An event of the card's own terminal.
    Terminal(rt::Event),
}

/// A monitor whose messages have the time of day, and a mark after each overrun.
pub struct Listener {
    feed: Feed,
    clock: Clock,
    message: Option<Message>,
    overrun: bool,
    /// What times are rounded down to.
    resolution_ns: i64,
    /// The least number of messages lost so far.
    pub lost: u64,
    pub faults: Faults,
}

impl Listener {
    /// Starts to listen for the messages of `terminals`, or for all, and to answer too if there is an `address`.
    pub fn new(
        device: Device,
        terminals: Option<impl Iterator<Item = Destination>>,
        address: Option<RtAddress>,
    ) -> anyhow::Result<Self> {
        let clock = Clock::system(nanoseconds(device.now()));
        let config = match terminals {
            Some(terminals) => monitor::Config::new().terminals(terminals),
            None => monitor::Config::new(),
        };
        let feed = match address {
            Some(address) => Feed::of_terminal(RemoteTerminal::new(device, &rt::Config::new(address).monitor(config))?),
            None => Feed::new(Monitor::new(device, &config)?),
        };
        // The time tag is far coarser, and so every format holds the time exactly.
        Ok(Self::of(feed?, clock, MICROSECOND_NS))
    }

    /// Starts to listen to the wire of the virtual bus that `device` is on.
    pub fn exact(device: Device) -> anyhow::Result<Self> {
        let clock = Clock::system(nanoseconds(device.now()));
        Ok(Self::of(Feed::exact(device)?, clock, 1))
    }

    fn of(feed: Feed, clock: Clock, resolution_ns: i64) -> Self {
        Self { feed, clock, message: None, overrun: false, resolution_ns, lost: 0, faults: Faults::default() }
    }

    /// The card's time, and what ties it to the time of day.
    pub fn now(&self) -> (i64, Clock) {
        (nanoseconds(self.feed.now()), self.clock)
    }

    /// Closes the card. What it has already seen can still be waited for.
    pub fn stop(&mut self) {
        self.feed.stop();
    }

    /// The next thing heard within `timeout`.
    pub fn wait(&mut self, timeout: Duration) -> anyhow::Result<Option<Heard<'_>>> {
        let event = loop {
            match self.feed.wait(timeout) {
                Ok(Some(rt::Event::Monitor(event))) => break Some(event),
                Ok(other) => return Ok(other.map(Heard::Terminal)),
                Err(error) if error.is_fatal() => return Err(error.into()),
                Err(error) => self.faults.survive(error, "own RT")?,
            }
        };
        Ok(match event {
            Some(Event::Message(message)) => {
                let mut record = Record::from(&*self.message.insert(message));
                record.time_ns -= record.time_ns % self.resolution_ns;
                let intervals = (record.time_ns - self.clock.time_ns()) / CLOCK_INTERVAL_NS;
                if intervals > 0 {
                    self.clock = self.clock.read_at(self.clock.time_ns() + intervals * CLOCK_INTERVAL_NS);
                }
                record.clock = Some(&self.clock);
                record.overrun = std::mem::take(&mut self.overrun);
                Some(Heard::Message(record))
            }
            Some(Event::Overrun(lost)) => {
                self.overrun = true;
                self.lost += lost;
                Some(Heard::Loss(format!("overrun: the host was too late, and at least {lost} messages are lost")))
            }
            Some(Event::LogOverrun) => {
                Some(Heard::Loss("overrun of the card's interrupt log: the count of lost messages may be low".into()))
            }
            Some(Event::TimeUncertain) => Some(Heard::Loss(
                "the host was away too long: the next times may be late by multiples of 4.19 s".into(),
            )),
            _ => None,
        })
    }
}

fn nanoseconds(time: Duration) -> i64 {
    time.as_nanos().try_into().unwrap_or(i64::MAX)
}
