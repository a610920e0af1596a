//! A card as a source of records.

use std::time::Duration;

use lib1553::monitor::{self, Event, Monitor};
use lib1553::rt::{self, RemoteTerminal};
use lib1553::{Device, Message, RtAddress};
use mil1553_capture::{Clock, Record};

use super::Selection;

/// Chapter 10 wants the time of day once a second.
const CLOCK_INTERVAL_NS: i64 = 1_000_000_000;
const MICROSECOND_NS: i64 = 1_000;

enum Role {
    Monitor(Monitor),
    Both(RemoteTerminal),
}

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
    role: Role,
    clock: Clock,
    message: Option<Message>,
    overrun: bool,
    /// The least number of messages lost so far.
    pub lost: u64,
}

impl Listener {
    /// Starts to listen for what `selection` needs, and to answer too if there is an `address`.
    pub fn new(device: Device, selection: &Selection, address: Option<RtAddress>) -> anyhow::Result<Self> {
        let clock = Clock::system(nanoseconds(device.now()));
        let config = monitor::Config::new();
        let config = match selection.terminals() {
            Some(terminals) => config.terminals(terminals),
            None => config,
        };
        let role = match address {
            Some(address) => Role::Both(RemoteTerminal::new(device, &rt::Config::new(address).monitor(config))?),
            None => Role::Monitor(Monitor::new(device, &config)?),
        };
        Ok(Self { role, clock, message: None, overrun: false, lost: 0 })
    }

    /// The card's time, and what ties it to the time of day.
    pub fn now(&self) -> (i64, Clock) {
        let device = match &self.role {
            Role::Monitor(monitor) => monitor.device(),
            Role::Both(terminal) => terminal.device(),
        };
        (nanoseconds(device.now()), self.clock)
    }

    /// The next thing heard within `timeout`.
    pub fn wait(&mut self, timeout: Duration) -> anyhow::Result<Option<Heard<'_>>> {
        let event = match &mut self.role {
            Role::Monitor(monitor) => monitor.wait(timeout)?,
            Role::Both(terminal) => match terminal.wait(timeout)? {
                Some(rt::Event::Monitor(event)) => Some(event),
                other => return Ok(other.map(Heard::Terminal)),
            },
        };
        Ok(match event {
            Some(Event::Message(message)) => {
                let mut record = Record::from(&*self.message.insert(message));
                // The time tag is far coarser, and so every format holds the time exactly.
                record.time_ns -= record.time_ns % MICROSECOND_NS;
                let intervals = (record.time_ns - self.clock.time_ns()) / CLOCK_INTERVAL_NS;
                if intervals > 0 {
                    self.clock = self.clock.read_at(self.clock.time_ns() + intervals * CLOCK_INTERVAL_NS);
                }
                (record.clock, record.overrun) = (Some(&self.clock), std::mem::take(&mut self.overrun));
                Some(Heard::Message(record))
            }
            Some(Event::Overrun(lost)) => {
                (self.overrun, self.lost) = (true, self.lost + lost);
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
