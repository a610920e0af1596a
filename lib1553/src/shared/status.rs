//! What a shared bus says of itself, and the text in which it says it.

use std::fmt::{self, Write};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use mil1553_driver::shared::Endpoint;

use super::Pace;
use crate::RtAddress;
use crate::mock::Variants;

/// What a card is running as.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// Nothing; a bus controller between one-shot transfers, too.
    Idle,
    /// A bus controller.
    Controller,
    /// A remote terminal.
    Terminal,
    /// A monitor.
    Monitor,
    /// A remote terminal that monitors the other terminals' traffic.
    TerminalAndMonitor,
}

impl Role {
    const NAMES: [(Self, &'static str); 5] = [
        (Self::Idle, "idle"),
        (Self::Controller, "bc"),
        (Self::Terminal, "rt"),
        (Self::Monitor, "monitor"),
        (Self::TerminalAndMonitor, "rt_monitor"),
    ];
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Self::NAMES.iter().filter(|(role, _)| role == self).try_for_each(|(_, name)| f.pad(name))
    }
}

/// One card of a shared bus.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct CardStatus {
    /// The number by which faults know it.
    pub card: u8,
    /// The process that has it.
    pub process: u32,
    /// What it is running as.
    pub role: Role,
    /// Its address, if it is running as a terminal.
    pub rt: Option<RtAddress>,
    /// How often lockstep ran out of patience with its host.
    pub late_services: u64,
    /// How many of its host's requests made no sense and were ignored.
    pub malformed_requests: u64,
}

/// A running shared bus.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct BusStatus {
    /// What follows `mock:`.
    pub name: String,
    /// The socket that hands out cards.
    pub socket: PathBuf,
    /// The server's process.
    pub process: u32,
    /// How its time follows the wall clock.
    pub pace: Pace,
    /// Whether it ends when its last card has left.
    pub transient: bool,
    /// Bus time.
    pub time: Duration,
    /// The share of words that are damaged at random.
    pub word_error_rate: f64,
    /// The variants that its cards' chips have.
    pub variants: Variants,
    /// Its cards, in the order in which they came.
    pub cards: Vec<CardStatus>,
}

/// The value of `key` in a line of `key=value` pairs. Keys of later releases are passed over.
fn value<T: FromStr>(line: &str, key: &str) -> Option<T> {
    line.split(' ').find_map(|pair| pair.strip_prefix(key)?.strip_prefix('='))?.parse().ok()
}

impl BusStatus {
    /// A line for the bus, then one for each card.
    pub(super) fn encode(&self) -> String {
        let Self { process, pace, transient, time, word_error_rate, variants, .. } = self;
        let mut text = format!(
            "process={process} pace={pace} transient={transient} time_ns={} word_error_rate={word_error_rate:e} \
             variants={variants}\n",
            time.as_nanos()
        );
        for CardStatus { card, process, role, rt, late_services, malformed_requests } in &self.cards {
            let rt = rt.map(|rt| format!(" rt={rt}")).unwrap_or_default();
            // Writing to a string cannot fail.
            let _ = writeln!(
                text,
                "card={card} process={process} role={role}{rt} late={late_services} malformed={malformed_requests}"
            );
        }
        text
    }

    pub(super) fn decode(endpoint: &Endpoint, text: &str) -> Option<Self> {
        let mut lines = text.lines();
        let bus = lines.next()?;
        let card = |line| {
            let role: String = value(line, "role")?;
            Some(CardStatus {
                card: value(line, "card")?,
                process: value(line, "process")?,
                role: Role::NAMES.iter().find(|(_, name)| *name == role)?.0,
                rt: value(line, "rt"),
                late_services: value(line, "late")?,
                malformed_requests: value(line, "malformed")?,
            })
        };
        Some(Self {
            name: endpoint.name().into(),
            socket: endpoint.socket(),
            process: value(bus, "process")?,
            pace: value(bus, "pace")?,
            transient: value(bus, "transient")?,
            time: Duration::from_nanos(value(bus, "time_ns")?),
            word_error_rate: value(bus, "word_error_rate")?,
            variants: value(bus, "variants").unwrap_or_default(),
            cards: lines.map(card).collect::<Option<_>>()?,
        })
    }
}
